"""The few file operations that results and scratch folders need, and the mounted disk that offers them."""

import errno
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):/")
_STILL_OPEN = (".fuse_hidden", ".nfs")
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1)


def scheme_of(path: str) -> str:
    """`s3a` for s3a://bucket/key, and nothing for a plain path."""
    found = _SCHEME.match(path)
    return found[1].lower() if found else ""


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names])


def without_scheme(path: str) -> str:
    """The path of a `file:` URL, whose host Hadoop ignores too. Any other path stays as it is."""
    return re.sub(r"^file:(//[^/]*(?=/)|(?=/))", "", path, flags=re.IGNORECASE)


class Store(ABC):
    """A file system. Paths are text, plain or qualified, and are never patterns. Failures are OSErrors."""

    @abstractmethod
    def qualify(self, path: str) -> str:
        """The absolute path with its scheme, as Spark takes it."""

    def local_path(self, path: str) -> Path | None:
        """Where plain Python finds the path, if it lies on a mounted disk."""
        return None

    @abstractmethod
    def exists(self, path: str) -> bool: ...

    @abstractmethod
    def is_folder(self, path: str) -> bool: ...

    @abstractmethod
    def read_bytes(self, path: str) -> bytes: ...

    @abstractmethod
    def write_bytes(self, path: str, data: bytes) -> None:
        """No reader finds a part of the file, though one may find none. Missing folders are made."""

    @abstractmethod
    def make_folder(self, path: str) -> None: ...

    @abstractmethod
    def delete(self, path: str) -> None:
        """Remove a file, or a folder with all in it. It need not exist."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Rename to a path that is free, in a folder that exists. An object store copies, then deletes."""

    @abstractmethod
    def prune(self, path: str) -> None:
        """Remove a folder if it is empty, and never what another process puts there meanwhile."""

    @abstractmethod
    def list(self, path: str) -> list[str]:
        """The sorted names in a folder; none if there is no such folder."""


class LocalStore(Store):
    def qualify(self, path: str) -> str:
        return f"file://{self.local_path(path)}"  # Hadoop takes a path as it is, with no percent escapes

    def local_path(self, path: str) -> Path:
        return Path(without_scheme(path)).expanduser().absolute()

    def exists(self, path: str) -> bool:
        return os.path.lexists(self.local_path(path))

    def is_folder(self, path: str) -> bool:
        return os.path.isdir(self.local_path(path))

    def read_bytes(self, path: str) -> bytes:
        return self.local_path(path).read_bytes()

    def write_bytes(self, path: str, data: bytes) -> None:
        target = self.local_path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        if not data and not target.exists():
            return target.touch()
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def make_folder(self, path: str) -> None:
        self.local_path(path).mkdir(parents=True, exist_ok=True)

    def delete(self, path: str) -> None:
        target = self.local_path(path)
        if target.is_dir() and not target.is_symlink():
            _patiently(shutil.rmtree, target)
        else:
            target.unlink(missing_ok=True)

    def move(self, source: str, target: str) -> None:
        os.rename(self.local_path(source), self.local_path(target))

    def prune(self, path: str) -> None:
        folder = self.local_path(path)
        with suppress(OSError):
            if not remove_if_empty(folder) and all(
                name.startswith(_STILL_OPEN) for name in os.listdir(folder)
            ):
                _patiently(os.rmdir, folder)

    def list(self, path: str) -> list[str]:
        try:
            return sorted(os.listdir(self.local_path(path)))
        except (FileNotFoundError, NotADirectoryError):
            return []


def _patiently(remove: Callable[[Path], None], folder: Path) -> None:
    """FUSE and NFS keep a deleted file under a hidden name until a moment after its last reader has closed it."""
    for pause in _PAUSES:
        try:
            return remove(folder)
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EBUSY, errno.ENOENT) or not folder.is_dir():
                raise
        time.sleep(pause)
    remove(folder)


def remove_if_empty(folder: Path) -> bool:
    try:
        folder.rmdir()
    except OSError:
        return False
    return True
