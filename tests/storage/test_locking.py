"""One run at a time in a folder, by a file lock or by a lease."""

import contextlib
import errno
import os
import shutil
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
from tests.storage.generations import generation_in, publish, tables_of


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
