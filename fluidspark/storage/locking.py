"""One run at a time in a folder, with nothing to clean up after a run that died.

There is one scheme for every file system. Some grant the kernel's file locks and yet keep them to one machine.
"""

import contextlib
import hashlib
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from fluidspark.core.secrets import redact
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.storage.results import STATE
from fluidspark.storage.store import Store, join

LEASES = "leases"
BEAT_SECONDS = 3.0
SILENT_BEATS = 10  # a holder that misses this many is taken for dead

_TRIES = 100


class FolderBusy(InputError):
    def __init__(self, folder: str) -> None:
        super().__init__(f"another run is writing to {folder}: wait for it to end, or choose another -o")


class Lease:
    """An empty file named MACHINE-PROCESS-TOKEN.BEAT, renewed by a thread.

    A run writes its file and then lists the folder. It holds the lease if it is alone there: of two runs that
    start together, at least one sees the other. A holder whose process is gone, or whose beat stands still,
    is removed. No clocks are compared.

    The file of beat 0 is the claim, and stays beside the latest beat. It is never written again, so no listing
    can miss it, and a run that was removed cannot come back by renewing.
    """

    def __init__(self, store: Store, folder: str) -> None:
        self._store, self._folder, self._leases = store, folder, join(folder, STATE, LEASES)
        self._owner = f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex}"
        self._beat, self._lost = 0, False
        self._guard, self._done = threading.Lock(), threading.Event()
        while True:
            self._claim()
            holders = self._holders().keys()
            gone = set(filter(_is_gone, holders))
            for owner in gone:
                self._remove(owner)
            if holders - gone == {self._owner}:
                break
            store.delete(self._file(0))
            self._outlast_others()
        self._thread = threading.Thread(target=self._keep, name="fluidspark lease", daemon=True)
        self._thread.start()

    def _file(self, beat: int) -> str:
        return join(self._leases, f"{self._owner}.{beat:09}")

    def _claim(self) -> None:
        for _ in range(_TRIES):
            # A run that leaves removes the empty folders, perhaps just after this one has made them.
            with contextlib.suppress(FileNotFoundError, FileExistsError):
                self._store.write_bytes(self._file(0), b"")
                return
        raise InputError(f"cannot make the folder {redact(self._leases)}: choose another -o")

    def _held(self) -> bool:
        # A listing, because `exists` on a mounted disk answers no where it should fail.
        return self._file(0) in (join(self._leases, name) for name in self._store.list(self._leases))

    def _remove(self, owner: str) -> None:
        for name in self._store.list(self._leases):  # sorted, so the claim goes first
            if name.partition(".")[0] == owner:
                self._store.delete(join(self._leases, name))

    def _holders(self) -> dict[str, str]:
        """The latest file of each run."""
        return {name.partition(".")[0]: name for name in self._store.list(self._leases) if name[0] != "."}

    def _outlast_others(self) -> None:
        first_seen: dict[str, tuple[str, float]] = {}
        while True:
            time.sleep(random.uniform(0, BEAT_SECONDS / 6))  # so that two newcomers fall out of step
            holders = self._holders()
            if not holders:
                return
            for owner, name in holders.items():
                earlier, since = first_seen.setdefault(owner, (name, time.monotonic()))
                if _is_gone(owner) or time.monotonic() - since > BEAT_SECONDS * SILENT_BEATS:
                    self._remove(owner)
                elif name > earlier:
                    raise FolderBusy(self._folder)

    def _keep(self) -> None:
        while not self._done.wait(BEAT_SECONDS) and not self._lost:
            with self._guard, contextlib.suppress(OSError):  # the next beat tries again
                self._renew()

    def _renew(self) -> None:
        self._lost = not self._held()
        if not self._lost:
            self._beat += 1
            self._store.write_bytes(self._file(self._beat), b"")
            if self._beat > 1:
                self._store.delete(self._file(self._beat - 1))

    def check(self) -> None:
        with self._guard:
            if self._lost or not self._held():
                raise FluidsparkError(f"this run stalled, and another took over {self._folder}")

    @contextlib.contextmanager
    def paused(self) -> Iterator[str]:
        """With no renewal meanwhile. Gives the claim's path within the folder."""
        with self._guard:
            yield join(STATE, LEASES, self._file(0).rpartition("/")[2])

    def release(self) -> None:
        self._done.set()
        self._thread.join()
        self._remove(self._owner)
        self._store.prune(self._leases)


def _machine() -> str:
    """A name shared by just those processes that can see each other's process ids."""
    marks = [socket.gethostname()]
    with contextlib.suppress(OSError):
        marks += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]


def _is_gone(owner: str) -> bool:
    machine, _, rest = owner.partition("-")
    process = rest.partition("-")[0]
    if machine != _machine() or not process.isdecimal():
        return False
    if os.name == "nt":  # where signal 0 would interrupt it
        import psutil

        return not psutil.pid_exists(int(process))
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
