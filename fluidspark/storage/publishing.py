"""Putting a result in place, so that a reader finds the old one, the new one or no _SUCCESS.

While a run holds OUT, OUT/.fluidspark has its lease and:

    work/       scratch, which outlives a crash so that the rerun can resume
    new/TOKEN/  the tables being written
    old/        the earlier result's files, while they are being replaced
    journal     the names of both sets of files, for as long as the replacement may have to be undone
"""

import contextlib
import json
import uuid
from collections.abc import Iterator
from pathlib import Path

from fluidspark.errors import FluidsparkError, InputError
from fluidspark.storage.locking import FolderBusy, Lease
from fluidspark.storage.results import STATE, SUCCESS, check_folder, is_own, own_files, replaced_files
from fluidspark.storage.store import Store, join, remove_if_empty
from fluidspark.storage.swapping import clear_twin, swap_in


class LockedFolder:
    """A result's folder, locked. Write tables under `staging`, then `publish`."""

    def __init__(self, store: Store, folder: str) -> None:
        self.store, self.folder = store, folder
        self.work = self._state("work")
        self.staging = self._state("new", uuid.uuid4().hex[:12])
        self._local = store.local_path(folder)
        self._made = _missing_folders(self._local) if self._local else []
        self._was_absent = not store.exists(folder)
        try:
            self._lock = Lease(store, folder)
        except BaseException:
            self._remove_empty_folders()
            raise

    def _state(self, *names: str) -> str:
        return join(self.folder, STATE, *names)

    def publish(self, new: list[str]) -> None:
        """`new` are the files that were written under `staging`, as TABLE/NAME."""
        self._lock.check()
        if lost := set(new) - set(own_files(self.store, self.staging)):
            raise FluidsparkError(
                f"{min(lost)} vanished before it was published, so nothing was replaced: "
                f"is another run writing to {self.folder}?"
            )
        tables = sorted(_tables_of(new))
        check_folder(self.store, self.folder, True, tables)
        old = replaced_files(self.store, self.folder, tables)
        staged = self.store.local_path(self.staging)
        if self._local and staged and self.store.exists(join(self.folder, SUCCESS)):
            with self._lock.paused() as claim:
                if swap_in(self._local, staged, new, set(old), claim):
                    return
        self._move_in(old, new)

    def _move_in(self, old: list[str], new: list[str]) -> None:
        store, aside = self.store, self._state("old")
        if store.exists(join(self.folder, SUCCESS)):
            old.insert(0, SUCCESS)
        # Whatever takes room on the disk comes before the first change to the result.
        store.write_bytes(join(self.staging, SUCCESS), b"")
        store.write_bytes(self._state("journal"), json.dumps({"old": old, "new": new}).encode())
        store.make_folder(aside)
        for root, files in ((aside, old), (self.folder, new)):
            for table in _tables_of(files):
                store.make_folder(join(root, table))
        self._move(old, self.folder, aside)
        self._move(new, self.staging, self.folder)
        for table in _tables_of(old) - _tables_of(new):
            store.prune(join(self.folder, table))
        self._move([SUCCESS], self.staging, self.folder)

    def _move(self, files: list[str], source: str, target: str) -> None:
        for file in files:
            self._lock.check()
            self.store.move(join(source, file), join(target, file))

    def recover(self) -> None:
        """Undo a replacement that did not reach its end, and remove all but the scratch folder."""
        self._lock.check()
        store, journal = self.store, self._state("journal")
        if "journal" in (names := store.list(self._state())):
            old, new = _read_journal(store, journal)
            if not store.exists(join(self.folder, SUCCESS)):
                self._roll_back(old, new)
            for table in _tables_of(new):
                store.prune(join(self.folder, table))
            store.delete(journal)
        for name in names:
            # Earlier releases had a lock file.
            if name in ("old", "new", "lock") or name.endswith(".partial"):
                # A reader may hold an old file open, and the tasks of a dead driver may still be writing.
                with contextlib.suppress(OSError):
                    store.delete(self._state(name))
        if self._local:
            clear_twin(self._local)

    def _roll_back(self, old: list[str], new: list[str]) -> None:
        for file in new:
            self.store.delete(join(self.folder, file))
        for table in _tables_of(old):
            self.store.make_folder(join(self.folder, table))
        missing = [file for file in reversed(old) if not self.store.exists(join(self.folder, file))]
        self._move(missing, self._state("old"), self.folder)

    def release(self, keep_work: bool) -> None:
        try:
            self.recover()
            with contextlib.suppress(OSError):  # a file that a worker holds open is left for the next run
                (self.store.prune if keep_work else self.store.delete)(self.work)
        finally:
            self._lock.release()
            self._remove_empty_folders()

    def _remove_empty_folders(self) -> None:
        self.store.prune(self._state())
        if self._was_absent:
            self.store.prune(self.folder)
        for folder in self._made:
            remove_if_empty(folder)


@contextlib.contextmanager
def locked(store: Store, folder: str) -> Iterator[LockedFolder]:
    """Lock and recover a folder. Scratch is kept after a failure, unless bad input made it useless."""
    held = LockedFolder(store, folder)
    inherited = True
    try:
        inherited = store.exists(held.work)  # a mistyped option must not cost a crashed run its progress
        held.recover()
        yield held
    except BaseException as error:
        with contextlib.suppress(Exception):  # the first failure is the one to report
            held.release(keep_work=inherited or not isinstance(error, InputError))
        raise
    held.release(keep_work=False)


def recover(store: Store, folder: str) -> None:
    """Bring back the earlier result, if a run died while it was replacing it."""
    if not store.exists(join(folder, SUCCESS)) and store.exists(join(folder, STATE, "journal")):
        with contextlib.suppress(FolderBusy, OSError):  # a reader may have no right to write
            LockedFolder(store, folder).release(keep_work=True)


def _read_journal(store: Store, path: str) -> tuple[list[str], list[str]]:
    with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
        journal = json.loads(store.read_bytes(path))
        old, new = journal["old"], journal["new"]
        parts = [file.partition("/") for file in [*old, *new] if file != SUCCESS]
        if all(table.isidentifier() and is_own(table, name) for table, _, name in parts):
            return old, new
    raise FluidsparkError(f"{path} is damaged: remove it, and run again with --overwrite")


def _tables_of(files: list[str]) -> set[str]:
    return {file.partition("/")[0] for file in files if file != SUCCESS}


def _missing_folders(path: Path) -> list[Path]:
    return [folder for folder in (path, *path.parents) if not folder.exists()]
