"""Where a Spark run keeps its working files, and for how long."""

import hashlib
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from fluidspark.backends.spark.session import is_connect, is_local, setting
from fluidspark.backends.spark.storage import session_store
from fluidspark.engine.encoding import DAMAGED
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.storage.store import join

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_READ_FAILURES = (
    DAMAGED,
    "FAILED_READ_FILE",
    "PATH_NOT_FOUND",
    "ChecksumException",
    "FileNotFoundException",
    "while reading file",
)


def temporary_scratch(given: str | None, session: "SparkSession") -> tuple[str, Callable[[], None]]:
    """A folder for one call, and a function that removes it."""
    if not (parent := given or _default_parent(session)):
        raise InputError("this session names no folder for working files: give scratch=, on shared storage")
    store, folder = session_store(parent, session), join(parent, f"fluidspark-{uuid.uuid4().hex}")

    def remove() -> None:
        with suppress(Exception):  # at exit the session may be gone
            store.delete(folder)

    return folder, remove


@contextmanager
def lasting_scratch(given: str | None, work: str, session: "SparkSession") -> Iterator[str]:
    folder = join(given, f"fluidspark-{hashlib.sha256(work.encode()).hexdigest()[:16]}") if given else work
    store = session_store(folder, session)
    inherited = store.exists(folder)
    try:
        yield folder
    except FluidsparkError as error:
        if is_damage(error, folder) or (isinstance(error, InputError) and not inherited):
            store.delete(folder)
        raise
    if given:
        with suppress(
            OSError
        ):  # the result is in place, and that a worker holds a file open must not fail it
            store.delete(folder)


def is_damage(error: BaseException, scratch: str) -> bool:
    text = f"{error} {error.__cause__}"
    mentioned = scratch.rstrip("/").rpartition("/")[2] in text
    return DAMAGED in text or (mentioned and any(sign in text for sign in _READ_FAILURES))


def _default_parent(session: "SparkSession") -> str:
    """A place that every executor can reach."""
    if is_local(session) and not is_connect(session):
        return f"file://{tempfile.gettempdir()}"
    return setting(session, "spark.checkpoint.dir") or setting(session, "spark.sql.warehouse.dir")
