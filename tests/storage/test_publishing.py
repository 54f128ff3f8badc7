"""Publishing on a local disk, interrupted at every file operation."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from fluidspark import FluidsparkError, InputError
from fluidspark.backends.local.backend import LOCAL
from fluidspark.runs.outputs import check_output, publishing, read_table
from fluidspark.storage import swapping
from tests.storage.generations import generation_in, publish, tables_of

USERS_FILES = {"notes.txt": "a", "plots/one/x.png": "b", "partitions/_README": "c", "levels/notes.md": "d"}


def add_users_files(folder):
    for name, text in USERS_FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def assert_users_files(folder):
    assert {name: (folder / name).read_text() for name in USERS_FILES} == USERS_FILES


@pytest.fixture(params=["exchange", "journal"])
def way(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EINVAL, "not on this file system")

    if request.param == "journal":
        monkeypatch.setattr(swapping, "_exchange", refuse)
    return request.param


def interrupt(patch, at, action, operations):
    """Call `action` in place of each of these operations from number `at` on. Returns their counter."""
    counter = itertools.count()

    def wrap(original):
        return lambda *args, **kwargs: action() if next(counter) >= at else original(*args, **kwargs)

    for name in operations:
        patch.setattr(os, name, wrap(getattr(os, name)))
    return counter


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("earlier", [True, False])
def test_a_kill_at_any_instant_leaves_one_whole_result(tmp_path, monkeypatch, way, earlier):
    monkeypatch.setattr(os, "fsync", lambda _: None)  # it is slow, and a kill loses nothing without it
    changes = ("mkdir", "rename", "replace", "link", "unlink", "rmdir", "fsync")
    seen = set()
    for at in itertools.count():
        folder = tmp_path / str(at) / "out"
        if earlier:
            publish(folder, 1)
            add_users_files(folder)
        tables_of(2)
        if (child := os.fork()) == 0:
            try:
                interrupt(pytest.MonkeyPatch(), at, lambda: os.kill(os.getpid(), signal.SIGKILL), changes)
                publish(folder, 2)
                os._exit(0)
            finally:
                os._exit(1)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        seen.add(found := generation_in(folder))
        if earlier:
            assert_users_files(folder)
            assert read_table(folder, "run", LOCAL)["generation"][0].as_py() == (found or 1)
            assert generation_in(folder) == (found or 1)
        publish(folder, 3, overwrite=earlier or found is not None)
        assert generation_in(folder) == 3
        assert os.listdir(folder.parent) == ["out"] and not (folder / ".fluidspark").exists()
        if earlier:
            assert_users_files(folder)
        if status == 0:
            break
    assert seen == ({None, 2} if not earlier else {1, 2} if way == "exchange" else {1, None, 2})


def test_a_disk_that_fills_at_any_instant_leaves_the_earlier_result(tmp_path, way):
    def full():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    folder = tmp_path / "out"
    publish(folder, 1)
    for at in itertools.count():
        with pytest.MonkeyPatch.context() as patch:
            interrupt(patch, at, full, ("mkdir", "link", "fsync"))
            try:
                publish(folder, 2)
                break
            except (OSError, FluidsparkError) as error:
                assert "No space left" in str(error)
        assert generation_in(folder) == 1
    assert at > 8 and generation_in(folder) == 2


def test_overwrite_removes_stale_tables_and_nothing_else(tmp_path, way):
    folder = tmp_path / "out"
    publish(folder, 1)
    shutil.copytree(folder / "partitions", folder / "backup")
    (folder / "link").symlink_to("backup")
    (folder / "empty").mkdir()
    folder.chmod(0o750)
    publish(folder, 2)
    kept = {"backup", "link", "empty"}
    assert set(os.listdir(folder)) == {"_SUCCESS", "partitions", "communities", "events", "run"} | kept
    assert pd.read_parquet(folder / "link")["generation"].tolist() == [1, 1, 1]
    assert duckdb.sql(f"select sum(generation) from '{folder}/partitions/*.parquet'").fetchall() == [(6,)]
    assert folder.stat().st_mode & 0o777 == 0o750


def test_a_result_does_not_replace_the_generated_graph_beside_it(tmp_path, way):
    with publishing(tmp_path, False, LOCAL) as out:
        out.commit({"edges": pa.table({"src": [1], "dst": [2]})})
    publish(tmp_path, 1)
    publish(tmp_path, 2)
    assert read_table(tmp_path, "edges", LOCAL).num_rows == 1 and not (tmp_path / "levels").exists()


def test_a_file_saved_during_the_exchange_is_kept(tmp_path, monkeypatch):
    folder, exchange = tmp_path / "out", swapping._exchange
    publish(folder, 1)
    monkeypatch.setattr(swapping, "_exchange", lambda *pair: (add_users_files(folder), exchange(*pair)))
    publish(folder, 2)
    assert_users_files(folder)


def test_the_working_folder_and_a_linked_folder_stay_what_they_are(tmp_path, monkeypatch):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    publish(tmp_path / "link", 1)
    publish(tmp_path / "link", 2)
    assert (tmp_path / "link").is_symlink() and generation_in(tmp_path / "real") == 2
    monkeypatch.chdir(tmp_path / "real")
    publish(".", 3)
    assert generation_in(Path()) == 3


@pytest.mark.parametrize(
    ("file", "complaint"),
    [
        ("out", "not a folder"),
        ("out/_SUCCESS", "another program"),
        ("out/run", "in the way"),
        ("out/partitions/mine.parquet", "in the way"),
        ("out/communities/list.txt", "in the way"),
    ],
)
def test_what_fluidspark_did_not_write_is_never_replaced(tmp_path, file, complaint):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    for attempt in (lambda: check_output(tmp_path / "out", True), lambda: publish(tmp_path / "out", 1)):
        with pytest.raises(InputError, match=complaint):
            attempt()
    assert sorted(tmp_path.rglob("*")) == before and (tmp_path / file).read_text() == "mine"


def test_a_result_is_replaced_only_on_request_and_an_unfinished_one_always(tmp_path):
    publish(tmp_path, 1)
    with pytest.raises(InputError, match="add --overwrite"):
        publish(tmp_path, 2, overwrite=False)
    (tmp_path / "_SUCCESS").unlink()
    with pytest.raises(InputError, match="not a finished result"):
        read_table(tmp_path, "run", LOCAL)
    publish(tmp_path, 2, overwrite=False)
    assert generation_in(tmp_path) == 2 and read_table(tmp_path, "levels", LOCAL) is None


def test_bad_input_leaves_nothing_and_a_crash_leaves_its_scratch(tmp_path):
    folder = tmp_path / "new" / "out"

    def fail(error):
        with pytest.raises(type(error)), publishing(folder, False, LOCAL) as out:
            out.store.write_bytes(f"{out.work}/step", b"saved")
            raise error

    fail(InputError("bad row"))
    assert os.listdir(tmp_path) == []
    fail(RuntimeError("crash"))
    fail(InputError("mistyped column"))
    with publishing(folder, False, LOCAL) as out:
        assert out.store.read_bytes(f"{out.work}/step") == b"saved"
        out.commit(tables_of(1))
    assert not (folder / ".fluidspark").exists()


def test_a_partition_that_lost_rows_is_not_published(tmp_path):
    with pytest.raises(FluidsparkError, match="only 2 of 3"), publishing(tmp_path, False, LOCAL) as out:
        out.commit({"partitions": pa.table({"id": [1, 2]}), "run": pa.table({"vertices": [3]})})
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("lost", ["partitions", "communities"])
def test_a_result_that_lost_a_table_replaces_nothing(tmp_path, way, lost):
    def run_table():
        shutil.rmtree(next(tmp_path.glob(f".fluidspark/new/*/{lost}")))
        return tables_of(2)["run"]

    publish(tmp_path, 1)
    with (
        pytest.raises(FluidsparkError, match="nothing was replaced"),
        publishing(tmp_path, True, LOCAL) as out,
    ):
        out.commit(tables_of(2) | {"run": run_table})
    assert generation_in(tmp_path) == 1


def test_a_newer_format_and_a_damaged_file_are_refused(tmp_path):
    with publishing(tmp_path / "newer", False, LOCAL) as out:
        out.commit({"run": pa.table({"format_version": [2]})})
    with pytest.raises(InputError, match="upgrade fluidspark"):
        read_table(tmp_path / "newer", "run", LOCAL)
    publish(tmp_path / "out", 1)
    next((tmp_path / "out/partitions").iterdir()).write_bytes(b"PAR1")
    with pytest.raises(InputError, match="is damaged"):
        read_table(tmp_path / "out", "partitions", LOCAL)


def test_local_publishing_imports_neither_pandas_nor_pyspark(tmp_path):
    script = """
import sys, pyarrow as pa
from fluidspark.runs.outputs import publishing, read_table
one = pa.Array.from_buffers(pa.int64(), 1, [None, pa.py_buffer((1).to_bytes(8, "little"))])
from fluidspark.backends.local.backend import LOCAL
with publishing(sys.argv[1], False, LOCAL) as out:
    out.commit({"run": pa.Table.from_arrays([one], ["format_version"])})
assert read_table(sys.argv[1], "run", LOCAL).num_rows == 1
assert not {"pandas", "pyspark"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
