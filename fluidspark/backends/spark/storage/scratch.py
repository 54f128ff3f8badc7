"""Where a Spark run keeps its working files, and for how long."""

import hashlib
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from fluidspark.backends.spark.messaging.encoding import DAMAGED
from fluidspark.backends.spark.session import is_connect, is_local
from fluidspark.backends.spark.storage import session_store
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.storage.store import join

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_READ_FAILURES = (DAMAGED, "FAILED_READ_FILE", "PATH_NOT_FOUND", "ChecksumException")


@contextmanager
def temporary_scratch(given: str | None, session: "SparkSession") -> Iterator[str]:
    """A folder for one call, removed however it ends."""
    parent = given or _default_parent(session)
    store, folder = session_store(parent, session), join(parent, f"fluidspark-{uuid.uuid4().hex}")
    try:
        yield folder
    finally:
        with suppress(OSError):
            store.delete(folder)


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
        store.delete(folder)


def is_damage(error: BaseException, scratch: str) -> bool:
    text = f"{error} {error.__cause__}"
    mentioned = scratch.rstrip("/").rpartition("/")[2] in text
    return DAMAGED in text or (mentioned and any(sign in text for sign in _READ_FAILURES))


def _default_parent(session: "SparkSession") -> str:
    """A place that every executor can reach."""
    if is_local(session) and not is_connect(session):
        return f"file://{tempfile.gettempdir()}"
    return str(session.conf.get("spark.checkpoint.dir", None) or session.conf.get("spark.sql.warehouse.dir"))
