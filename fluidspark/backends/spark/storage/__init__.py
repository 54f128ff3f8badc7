"""Stores for the file systems that Spark reaches."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fluidspark.backends.spark.session import is_connect
from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.storage.store import LocalStore, Store, scheme_of

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_OBJECT_STORES = ("s3", "s3a", "s3n", "gs", "oss", "cos")  # where a file appears whole, when it is closed


def session_store(path: str, session: "SparkSession") -> Store:
    """The store in which this session finds a path. One with no scheme follows fs.defaultFS."""
    if scheme_of(path) == "file":
        return LocalStore()
    if is_connect(session):
        from fluidspark.backends.spark.storage.connect import client_store

        return client_store(path, session)
    hadoop = session._jsparkSession.sessionState().newHadoopConf()
    if (scheme_of(path) or scheme_of(hadoop.get("fs.defaultFS")) or "hdfs") == "file":
        return LocalStore()
    return HadoopStore(session._jvm, hadoop, path)


@contextmanager
def _as_os_error(path: str) -> Iterator[None]:
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    try:
        yield
    except (Py4JError, PySparkException) as error:
        cause = getattr(error, "java_exception", None)
        line = redact((str(error) if cause is None else cause.toString()).strip().partition("\n")[0])
        if "FileNotFoundException" in line:
            raise FileNotFoundError(f"{redact(path)} does not exist") from None
        denied = "AccessDenied" in line or "AccessControlException" in line
        raise (PermissionError if denied else OSError)(f"{redact(path)}: {line}") from None


class HadoopStore(Store):
    def __init__(self, jvm: Any, hadoop: Any, path: str) -> None:
        self._path, self._read_all = (
            jvm.org.apache.hadoop.fs.Path,
            jvm.org.apache.commons.io.IOUtils.toByteArray,
        )
        try:
            with _as_os_error(path):
                self._system = self._path(path).getFileSystem(hadoop)
        except OSError as error:
            if "ClassNotFound" not in str(error) and "UnsupportedFileSystem" not in str(error):
                raise InputError(f"cannot open {error}") from None
            version = jvm.org.apache.hadoop.util.VersionInfo.getVersion()
            fix = {
                "s3": "write s3a:// instead",
                "s3a": f"add --conf spark.jars.packages=org.apache.hadoop:hadoop-aws:{version}",
            }.get(scheme_of(path), "add its connector to spark.jars.packages")
            raise InputError(f"Spark has no file system for {redact(path)}: {fix}") from None

    def qualify(self, path: str) -> str:
        with _as_os_error(path):
            return str(self._system.makeQualified(self._path(path)).toString())

    def exists(self, path: str) -> bool:
        with _as_os_error(path):
            return bool(self._system.exists(self._path(path)))

    def is_folder(self, path: str) -> bool:
        with _as_os_error(path):
            return bool(self._system.isDirectory(self._path(path)))

    def read_bytes(self, path: str) -> bytes:
        with _as_os_error(path):
            stream = self._system.open(self._path(path))
            try:
                return bytes(self._read_all(stream))
            finally:
                stream.close()

    def write_bytes(self, path: str, data: bytes) -> None:
        with _as_os_error(path):
            target = self._path(path)
            if not data or self._system.getUri().getScheme() in _OBJECT_STORES:
                self._create(target, data)
                return
            partial = self._path(target.getParent(), f".{uuid.uuid4().hex}.partial")
            self._create(partial, data)
            if not self._system.rename(partial, target):  # many file systems cannot rename over a file
                self._system.delete(target, False)
                if not self._system.rename(partial, target):
                    raise OSError(f"cannot write {redact(path)}")

    def _create(self, path: Any, data: bytes) -> None:
        stream = self._system.create(path, True)
        try:
            stream.write(bytearray(data))
        finally:
            stream.close()

    def make_folder(self, path: str) -> None:
        with _as_os_error(path):
            if not self._system.mkdirs(self._path(path)):
                raise OSError(f"cannot make the folder {redact(path)}")

    def delete(self, path: str) -> None:
        with _as_os_error(path):
            self._system.delete(self._path(path), True)

    def move(self, source: str, target: str) -> None:
        with _as_os_error(source):
            if not self._system.rename(self._path(source), self._path(target)):
                raise OSError(f"cannot move {redact(source)} to {redact(target)}")

    def prune(self, path: str) -> None:
        try:
            with _as_os_error(path):
                if self._system.isDirectory(self._path(path)):
                    self._system.delete(self._path(path), False)
        except OSError:
            pass  # it is not empty

    def list(self, path: str) -> list[str]:
        if not self.is_folder(path):
            return []
        try:
            with _as_os_error(path):
                return sorted(item.getPath().getName() for item in self._system.listStatus(self._path(path)))
        except FileNotFoundError:
            return []
