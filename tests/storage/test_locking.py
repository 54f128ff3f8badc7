"""One run at a time in a folder."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from fluidspark import FluidsparkError, InputError
from fluidspark.backends.local.backend import LOCAL
from fluidspark.runs.outputs import publishing
from fluidspark.storage import locking, swapping
from fluidspark.storage.store import LocalStore
from tests import needs
from tests.storage.generations import generation_in, publish, tables_of


@pytest.fixture
def quick_beats(monkeypatch):
    monkeypatch.setattr(locking, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(locking, "SILENT_BEATS", 10_000)


def test_a_second_run_is_refused_while_the_first_lives(tmp_path, quick_beats):
    with publishing(tmp_path, True, LOCAL) as first:
        with pytest.raises(InputError, match="another run is writing"):
            publish(tmp_path, 2)
        first.commit(tables_of(1))
    assert generation_in(tmp_path) == 1


def test_racing_runs_never_overlap(tmp_path, quick_beats):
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


def test_two_mounts_of_one_folder_share_the_lock(tmp_path, quick_beats):
    """Each mount grants its own file locks, as two machines do on some cluster file systems."""
    (disk := tmp_path / "disk").mkdir()
    with needs.bound(disk, tmp_path / "one") as one, needs.bound(disk, tmp_path / "other") as other:
        publish(one / "out", 1)
        with publishing(one / "out", True, LOCAL) as first:

            def run_table():
                with pytest.raises(InputError, match="another run is writing"):
                    publish(other / "out", 3)
                return tables_of(2)["run"]

            first.commit(tables_of(2) | {"run": run_table})
    assert generation_in(disk / "out") == 2


def test_the_lease_holds_on_both_sides_of_the_exchange(tmp_path, monkeypatch):
    folder, exchange, claims = tmp_path / "out", swapping._exchange, []

    def note_claims():
        claims.append([path.name for path in (folder / ".fluidspark/leases").glob("*.000000000")])

    publish(folder, 1)
    monkeypatch.setattr(swapping, "_exchange", lambda *pair: (note_claims(), exchange(*pair), note_claims()))
    with publishing(folder, True, LOCAL) as first:
        first.commit(tables_of(2))
        note_claims()
    assert claims == claims[:1] * 3 and len(claims[0]) == 1
    assert generation_in(folder) == 2 and os.listdir(tmp_path) == ["out"]


def test_pruning_through_pyarrow_spares_a_lease_that_has_just_come(tmp_path):
    from pyarrow import fs

    from fluidspark.backends.spark.storage.connect import ArrowStore

    class Raced(ArrowStore):
        def list(self, path):
            return []  # as it was a moment before

    (lease := tmp_path / "leases/newcomer.000000000").parent.mkdir()
    lease.touch()
    Raced(fs.LocalFileSystem(), "s3a://lake", str(tmp_path)).prune("s3a://lake/leases")
    assert lease.exists()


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
