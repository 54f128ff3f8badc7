"""Publishing on a local disk, interrupted at every file operation."""

import contextlib
import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pytest

from fluidspark import FluidsparkError, InputError
from fluidspark.backends.local.backend import LOCAL
from fluidspark.runs.outputs import check_output, publishing, read_table
from fluidspark.storage import locking, results, swapping
from fluidspark.storage.store import LocalStore

USERS_FILES = {"notes.txt": "a", "plots/one/x.png": "b", "partitions/_README": "c", "levels/notes.md": "d"}


def tables_of(generation):
    extra = "levels" if generation == 1 else "events"
    names = ("partitions", "communities", extra, "run")
    return {name: pa.table({"generation": [generation] * 3, "format_version": [1] * 3}) for name in names}


def publish(folder, generation, overwrite=True):
    with publishing(folder, overwrite, LOCAL) as out:
        out.commit(tables_of(generation))


def generation_in(folder):
    """What a plain reader finds: None without _SUCCESS, or else the one generation that is there in full."""
    if not (folder / "_SUCCESS").exists():
        return None
    found = {}
    for file in folder.glob("[!.]*/*.parquet"):
        found.setdefault(file.parent.name, []).extend(results.read_arrow(LocalStore(), [str(file)])[0])
    generation = found["run"][0].as_py()
    assert found == {name: list(table[0]) for name, table in tables_of(generation).items()}
    return generation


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


def test_a_newer_format_and_a_damaged_file_are_refused(tmp_path):
    with publishing(tmp_path / "newer", False, LOCAL) as out:
        out.commit({"run": pa.table({"format_version": [2]})})
    with pytest.raises(InputError, match="upgrade fluidspark"):
        read_table(tmp_path / "newer", "run", LOCAL)
    publish(tmp_path / "out", 1)
    next((tmp_path / "out/partitions").iterdir()).write_bytes(b"PAR1")
    with pytest.raises(InputError, match="is damaged"):
        read_table(tmp_path / "out", "partitions", LOCAL)


@pytest.fixture(params=["flock", "lease"])
def lock_kind(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr(locking, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(locking, "SILENT_BEATS", 10_000)
    if request.param == "lease":
        monkeypatch.setattr(locking.fcntl, "flock", refuse)


def test_a_second_run_is_refused_while_the_first_lives(tmp_path, lock_kind):
    with publishing(tmp_path, True, LOCAL) as first:
        with pytest.raises(InputError, match="another run is writing"):
            publish(tmp_path, 2)
        first.commit(tables_of(1))
    assert generation_in(tmp_path) == 1


def test_racing_runs_never_overlap(tmp_path, lock_kind):
    folder, inside, crowds, failures = tmp_path / "out", [], [], []

    def race(generation):
        for _ in range(10):
            try:
                with publishing(folder, True, LOCAL) as out:
                    inside.append(generation)
                    out.commit(tables_of(generation))
                    crowds.append(len(inside))
                    inside.remove(generation)
            except locking.FolderBusy:
                continue
            except Exception as error:
                failures.append(error)

    racers = [threading.Thread(target=race, args=(generation,)) for generation in (1, 2, 3, 4)]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    assert failures == [] and set(crowds) == {1} and generation_in(folder) in (1, 2, 3, 4)


def test_a_lease_outlives_publishing_while_a_newcomer_tries_for_a_file_lock(tmp_path, monkeypatch):
    """The newcomer's lock file exists for a moment, even where it cannot be locked."""
    folder, meanwhile = tmp_path / "out", []

    def refuse(*_):
        while meanwhile:
            meanwhile.pop()()
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr(locking, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(locking, "SILENT_BEATS", 10_000)
    monkeypatch.setattr(locking.fcntl, "flock", refuse)
    publish(folder, 1)
    with publishing(folder, True, LOCAL) as first:
        meanwhile.append(lambda: first.commit(tables_of(2)))
        with contextlib.suppress(locking.FolderBusy):
            publish(folder, 3)
    assert generation_in(folder) == 2


def test_a_file_lock_holds_on_both_sides_of_the_exchange(tmp_path, monkeypatch):
    folder, exchange, rmtree = tmp_path / "out", swapping._exchange, shutil.rmtree

    def assert_busy():
        with pytest.raises(locking.FolderBusy):
            publish(folder, 3)

    def with_a_late_newcomer(path, **options):
        """It found the state folder before the exchange, and makes its lock file there only now."""
        rmtree(path, **options)
        path.mkdir()
        (path / locking.LOCK).touch()
        os.utime(path / locking.LOCK, (2**32, 2**32))

    publish(folder, 1)
    with publishing(folder, True, LOCAL) as first:
        with monkeypatch.context() as patch:
            patch.setattr(
                swapping, "_exchange", lambda *pair: (assert_busy(), exchange(*pair), assert_busy())
            )
            patch.setattr(shutil, "rmtree", with_a_late_newcomer)
            first.commit(tables_of(2))
        assert_busy()
    assert generation_in(folder) == 2 and os.listdir(tmp_path) == ["out"]


def test_a_lease_is_taken_though_the_last_holder_removes_its_folder(tmp_path, monkeypatch):
    store, mkdir = LocalStore(), Path.mkdir
    holders = [locking.Lease(store, str(tmp_path))]

    def mkdir_and_lose_it(*args, **kwargs):
        mkdir(*args, **kwargs)
        while holders:
            holders.pop().release()

    monkeypatch.setattr(locking, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(Path, "mkdir", mkdir_and_lose_it)
    newcomer = locking.Lease(store, str(tmp_path))
    newcomer.check()
    newcomer.release()


@pytest.fixture
def quiet_holder(tmp_path, monkeypatch):
    """A lease that is renewed only when the test says so."""
    with monkeypatch.context() as patch:
        patch.setattr(locking.Lease, "_keep", lambda _: None)
        holder = locking.Lease(LocalStore(), str(tmp_path))
    monkeypatch.setattr(locking, "BEAT_SECONDS", 0.02)
    yield holder
    holder.release()


def test_a_listing_that_spans_a_renewal_still_shows_the_holder(tmp_path, monkeypatch, quiet_holder):
    class Slow(LocalStore):
        def list(self, path):
            """A listing need only show the files that exist from its start to its end."""
            before = super().list(path)
            quiet_holder._renew()
            return [name for name in super().list(path) if name in before]

    def give_up(_):
        raise locking.FolderBusy(str(tmp_path))

    monkeypatch.setattr(locking.Lease, "_outlast_others", give_up)
    with pytest.raises(locking.FolderBusy):
        locking.Lease(Slow(), str(tmp_path)).release()


def test_a_run_that_stalls_in_a_renewal_does_not_win_its_lease_back(tmp_path, monkeypatch, quiet_holder):
    write, successors = quiet_holder._store.write_bytes, []

    def stall_then_write(*args):
        successors.append(locking.Lease(LocalStore(), str(tmp_path)))
        write(*args)

    monkeypatch.setattr(quiet_holder._store, "write_bytes", stall_then_write)
    quiet_holder._renew()
    successors[0].check()
    successors[0].release()
    with pytest.raises(FluidsparkError, match="another took over"):
        quiet_holder.check()


def test_a_dead_runs_lease_is_taken_over_and_a_stalled_run_cannot_publish(tmp_path, monkeypatch):
    store, leases = LocalStore(), tmp_path / ".fluidspark/leases"
    dead = subprocess.Popen([sys.executable, "-c", ""])
    dead.wait()
    monkeypatch.setattr(locking, "BEAT_SECONDS", 0.02)
    for owner, patience in ((f"{locking._machine()}-{dead.pid}-x", 10**9), ("elsewhere-1-x", 3)):
        monkeypatch.setattr(locking, "SILENT_BEATS", patience)
        store.write_bytes(f"{leases}/{owner}.000000007", b"")
        locking.Lease(store, str(tmp_path)).release()
        assert not leases.exists()
    stalled = locking.Lease(store, str(tmp_path))
    with stalled._guard:
        successor = locking.Lease(store, str(tmp_path))
    with pytest.raises(FluidsparkError, match="another took over"):
        stalled.check()
    stalled.release()
    successor.check()
    successor.release()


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
