"""Crashes, damaged scratch, a full disk and long-lived sessions, on one machine."""

import gc
import shutil
import subprocess
import sys

import pytest

import fluidspark
from fluidspark.backends.spark.messaging.checkpoints import Journal
from fluidspark.backends.spark.messaging.exchange import CARRIED_BYTES
from fluidspark.backends.spark.session.executors import check_executors
from fluidspark.cli import main
from tests import needs
from tests.tracking.graphs import contents, numbers, planted_edges, words

pytestmark = pytest.mark.slow

PREGEL = {"k": 6, "max_task_edges": 0, "max_supersteps": 2}


@pytest.fixture(scope="module")
def crashed(spark, tmp_path_factory):
    """A folder with edges, and the output of a run that died just before it could publish."""
    folder = tmp_path_factory.mktemp("crashed")
    planted_edges().to_parquet(folder / "edges.parquet")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fluidspark.runs.outputs.Output.commit", lambda *_: 1 / 0)
        command = words("detect", folder / "edges.parquet", output=folder / "out", engine="spark", **PREGEL)
        spark.conf.set(CARRIED_BYTES, "0")
        assert main(command) == 1
        spark.conf.unset(CARRIED_BYTES)
    return folder


def flip_bytes(file):
    data = bytearray(file.read_bytes())
    data[::37] = bytes(byte ^ 1 for byte in data[::37])
    file.write_bytes(data)


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*-partitions/*", flip_bytes),
        ("*-partitions/0-*", lambda file: file.unlink()),
        ("journal/2", lambda file: file.write_bytes(file.read_bytes()[:-9])),
    ],
    ids=["flipped", "missing", "cut-short"],
)
def test_damaged_scratch_is_never_believed(crashed, tmp_path, capsys, pattern, damage, monkeypatch):
    shutil.copytree(crashed / "out", tmp_path / "out")
    files = list((tmp_path / "out").rglob(pattern))
    assert files
    for file in files:
        damage(file)
    if damage is not flip_bytes:  # one recomputation in full is enough
        monkeypatch.setattr(Journal, "record", stop_at_step(2))
    command = words("detect", crashed / "edges.parquet", output=tmp_path / "out", engine="spark", **PREGEL)
    status = main(command)
    assert "starting again" in capsys.readouterr().err
    if damage is flip_bytes:
        expected = fluidspark.detect(crashed / "edges.parquet", engine="local", **PREGEL)
        assert status == 0 and numbers(tmp_path / "out") == numbers(expected.partitions)
    else:
        assert status == 1 and not (tmp_path / "out/_SUCCESS").exists()


def stop_at_step(last):
    record = Journal.record

    def stopping(self, step, *rest):
        if step >= last:
            raise KeyboardInterrupt
        record(self, step, *rest)

    return stopping


@pytest.mark.parametrize("change", ["nothing", "seed", "input"])
def test_a_rerun_resumes_only_the_same_run(crashed, tmp_path, capsys, monkeypatch, change):
    shutil.copytree(crashed / "out", tmp_path / "out")
    edges = planted_edges().sample(frac=1, random_state=0)
    edges.iloc[0, 1] += change == "input"
    edges.to_parquet(tmp_path / "edges.parquet")
    monkeypatch.setattr(Journal, "record", stop_at_step(1))
    options = {"output": tmp_path / "out", "engine": "spark", "seed": int(change == "seed"), **PREGEL}
    status = main(words("detect", tmp_path / "edges.parquet", **options))
    resumed = "resuming" in capsys.readouterr().err
    assert (status, resumed) == ((0, True) if change == "nothing" else (1, False))


def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path):
    """The disk is a 200 KiB tmpfs that only this test's processes see. It is also OUT itself."""
    private = ["unshare", "--map-root-user", "--mount"]
    needs.working("user namespaces that may mount", *private, "mount", "-t", "tmpfs", "none", tmp_path)
    planted_edges().to_parquet(tmp_path / "small.parquet")
    planted_edges(vertices=60_000).to_parquet(tmp_path / "large.parquet")
    script = """
        set -e; mkdir disk; mount -t tmpfs -o size=200k none disk
        "$0" -m fluidspark detect small.parquet -o disk -a lpa; cp -a disk before
        "$0" -m fluidspark detect large.parquet -o disk -a lpa --overwrite || echo "status $?"
        cp -a disk after
        "$0" -m fluidspark detect small.parquet -o disk -k 2 --overwrite; cp -a disk last
    """
    command = [*private, "sh", "-c", script, sys.executable]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "status 1" in done.stdout and "No space left" in done.stderr and "Traceback" not in done.stderr
    assert contents(tmp_path / "after") == contents(tmp_path / "before")
    assert set(numbers(tmp_path / "last").values()) == {0, 1}


def test_a_run_on_a_fuse_mount_ends_well(spark, configure, tmp_path):
    """FUSE, like NFS, keeps a file that is deleted while open, and so its folder is not empty."""
    (tmp_path / "disk").mkdir()
    with needs.bound(tmp_path / "disk", tmp_path / "mount") as mount:
        planted_edges().to_parquet(tmp_path / "edges.parquet")
        command = words("detect", tmp_path / "edges.parquet", output=mount / "out", engine="spark", **PREGEL)
        assert main(command) == 0
        configure(CARRIED_BYTES, 0)
        assert main([*command, *words(overwrite=True, init=mount / "out", scratch=mount / "scratch")]) == 0
        assert [path.name for path in (tmp_path / "disk").rglob(".*")] == []
        assert list((tmp_path / "disk/scratch").iterdir()) == []
        with open(next((mount / "out/partitions").iterdir()), "rb"):
            assert (
                main(words("detect", tmp_path / "edges.parquet", output=mount / "out", overwrite=True)) == 0
            )


def test_fifty_calls_leave_no_cached_data_and_no_scratch(spark, configure, tmp_path):
    def cached():
        return set(spark.sparkContext._jsc.getPersistentRDDs())

    edges = planted_edges(vertices=200, community_size=50)
    frame = spark.createDataFrame(edges.assign(day=edges.index % 2)).coalesce(1)
    gc.collect()
    configure(CARRIED_BYTES, 2**20)
    before, settings, tables = cached(), spark.sql("SET").collect(), spark.catalog.listTables()
    for call in range(50):
        large = call in (10, 20, 30)  # a large graph's tables stay in Spark, and belong to the result
        configure(CARRIED_BYTES, 0 if large else 2**20)
        options = {"k": 4, "seed": call, "scratch": tmp_path}
        if call == 20:
            result = fluidspark.track(frame, time="day", window=1, **options)
        elif call == 30:
            result = fluidspark.detect(frame, max_task_edges=0, max_supersteps=1, **options)
        elif call == 40:
            with pytest.raises(fluidspark.InputError):
                fluidspark.detect(frame, **options | {"k": 999})
        else:
            result = fluidspark.detect(frame, **options)
        with result:
            assert result.summary["communities"] == 4 and bool(cached() - before) == large
        assert cached() <= before and list(tmp_path.iterdir()) == []
    assert (spark.sql("SET").collect(), spark.catalog.listTables()) == (settings, tables)


def test_a_module_that_executors_lack_is_named(spark):
    check_executors(spark, ["json"])
    with pytest.raises(fluidspark.InputError, match=r"cannot import not_installed .*scripts/pack"):
        check_executors(spark, ["not_installed"])
