"""Replacing a result on a local disk in one step, by exchanging its folder with a twin.

The twin lies beside the folder. It holds the new result and a hard link to each of the user's own files, so
whichever of the two bears the name is complete at every instant.
"""

import contextlib
import ctypes
import errno
import hashlib
import os
import shutil
from pathlib import Path

from fluidspark.storage.results import STATE, SUCCESS, is_own
from fluidspark.storage.store import remove_if_empty

_MOST_LINKS = 2000  # a folder with more files of the user's is in use for other things, and stays in place
_CURRENT_FOLDER = -100
_EXCHANGE = 2


def swap_in(folder: Path, staged: Path, files: list[str], replaced: set[str], claim: str) -> bool:
    """Put the staged `files` in place of the `replaced` ones; or change nothing, and say False.

    The `claim` of the caller's lease is all of the folder's state that the exchange keeps.
    """
    folder = folder.resolve()
    if os.path.ismount(folder) or _is_working_folder(folder):
        return False
    twin = _twin_of(folder)
    try:
        _make_like(folder, twin)
        (twin / claim).parent.mkdir(parents=True)
        os.link(folder / claim, twin / claim)
        _link_the_rest(folder, twin, replaced)
        for file in files:
            (twin / file).parent.mkdir(exist_ok=True)
            os.link(staged / file, twin / file)
        (twin / SUCCESS).touch()
        _exchange(twin, folder)
    except OSError:
        return False
    finally:
        clear_twin(folder)
    return True


def clear_twin(folder: Path) -> None:
    """Remove the twin, before or after the exchange. A user's file that is only there goes to the folder."""
    folder = folder.resolve()
    twin = _twin_of(folder)
    if twin.is_dir() and not twin.is_symlink():
        with contextlib.suppress(OSError):  # what is left is tried again by the next run
            (twin / SUCCESS).unlink(missing_ok=True)
            shutil.rmtree(twin / STATE, ignore_errors=True)
            _drain(twin, folder, depth=0)


def _twin_of(folder: Path) -> Path:
    return folder.parent / f"{STATE}-{hashlib.sha256(os.fsencode(folder.name)).hexdigest()[:16]}"


def _is_working_folder(folder: Path) -> bool:
    try:
        return Path.cwd().is_relative_to(folder)
    except FileNotFoundError:
        return False


def _make_like(model: Path, copy: Path) -> None:
    copy.mkdir()
    wanted, made = model.stat(), copy.stat()
    if (wanted.st_uid, wanted.st_gid) != (made.st_uid, made.st_gid):
        os.chown(copy, wanted.st_uid, wanted.st_gid)
    shutil.copystat(model, copy)


def _link_the_rest(folder: Path, twin: Path, replaced: set[str]) -> None:
    tables = {file.partition("/")[0] for file in replaced}
    pending, links = [folder], 0
    while pending:
        for path in pending.pop().iterdir():
            name = str(path.relative_to(folder))
            if name in (STATE, SUCCESS) or name in replaced:
                continue
            links += 1
            if links > _MOST_LINKS or (path.is_dir() and not os.access(path, os.W_OK)):
                raise OSError(errno.EMLINK, "the user's files cannot be linked")
            if path.is_dir() and not path.is_symlink():
                _make_like(path, twin / name)
                pending.append(path)
            elif name in tables:
                raise OSError(errno.EXDEV, "a table lies elsewhere, behind a link")
            else:
                os.link(path, twin / name, follow_symlinks=False)
    for table in tables:
        remove_if_empty(twin / table)


def _drain(source: Path, target: Path, depth: int) -> None:
    for path in list(source.iterdir()):
        if depth == 0 and path.name == STATE:
            continue  # a late newcomer's claim here is none on the folder
        counterpart = target / path.name
        if path.is_dir() and not path.is_symlink():
            _drain(path, counterpart, depth + 1)
        elif depth == 1 and is_own(source.name, path.name):
            path.unlink()
        elif not os.path.lexists(counterpart):
            target.mkdir(parents=True, exist_ok=True)
            path.rename(counterpart)
        elif os.path.samestat(path.lstat(), counterpart.lstat()):
            path.unlink()
        elif path.lstat().st_mtime_ns > counterpart.lstat().st_mtime_ns:
            path.replace(counterpart)  # the user replaced it between the link and the exchange
        else:
            path.unlink()
    remove_if_empty(source)


def _exchange(first: Path, second: Path) -> None:
    system = ctypes.CDLL(None, use_errno=True)
    one, other = os.fsencode(first), os.fsencode(second)
    if hasattr(system, "renameat2"):
        failed = system.renameat2(_CURRENT_FOLDER, one, _CURRENT_FOLDER, other, _EXCHANGE)
    elif hasattr(system, "renamex_np"):  # macOS
        failed = system.renamex_np(one, other, _EXCHANGE)
    else:
        raise OSError(errno.ENOSYS, "folders cannot be exchanged")
    if failed:
        raise OSError(ctypes.get_errno(), "folders cannot be exchanged")
