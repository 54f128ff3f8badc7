"""Stores for a Spark Connect client. The server offers no file operations, so the client does them itself."""

import contextlib
import os
import re
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from fluidspark.backends.spark.session import setting
from fluidspark.backends.spark.storage.paths import VOLUMES
from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.storage.store import LocalStore, Store, join, scheme_of

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_S3_SETTINGS = {
    "access.key": "access_key",
    "secret.key": "secret_key",
    "session.token": "session_token",
    "endpoint": "endpoint_override",
    "endpoint.region": "region",
}


def client_store(path: str, session: "SparkSession") -> Store:
    """A mounted path must be the same one on the server.

    For S3 the session's fs.s3a settings are used. A server hides its own keys, and then the client's count.
    """
    import pyarrow as pa
    from pyarrow import fs

    if path.startswith(VOLUMES):
        return VolumeStore()
    base = path if scheme_of(path) else _hadoop_setting(session, "fs.defaultFS") or "file:///"
    if scheme_of(base) == "file":
        return LocalStore()
    address = urlsplit(base)
    root = f"{address.scheme}://{address.netloc}"
    try:
        if address.scheme in ("s3", "s3a", "s3n"):
            return ArrowStore(fs.S3FileSystem(**_s3_settings(session, address.netloc)), root, address.netloc)
        system, inside = fs.FileSystem.from_uri(f"{root}/")
        return ArrowStore(system, root, inside)
    except (pa.ArrowException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            redact(f"a Spark Connect client must reach {path} itself, and cannot ({cause}): use spark-submit")
        ) from None


def _hadoop_setting(session: "SparkSession", key: str) -> str | None:
    return setting(session, key) or setting(session, f"spark.hadoop.{key}")


def _s3_settings(session: "SparkSession", bucket: str) -> dict[str, str]:
    settings = {}
    for key, keyword in _S3_SETTINGS.items():
        value = _hadoop_setting(session, f"fs.s3a.bucket.{bucket}.{key}")
        value = value or _hadoop_setting(session, f"fs.s3a.{key}")
        if value and "(redacted)" not in value:
            settings[keyword] = value
    if "region" not in settings and (region := _region_of(bucket, settings.get("endpoint_override", ""))):
        settings["region"] = region
    return settings


def _region_of(bucket: str, endpoint: str) -> str | None:
    """Hadoop follows a bucket to its region, and pyarrow does not."""
    from pyarrow import fs

    endpoint = endpoint or os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL", "")
    if endpoint and not endpoint.rstrip("/").endswith("s3.amazonaws.com"):
        named = re.search(r"[.-]([a-z]{2}(?:-[a-z]+)+-\d+)\.(?:vpce\.)?amazonaws\.com", endpoint)
        return named[1] if named else None
    try:
        return str(fs.resolve_s3_region(bucket))
    except OSError:
        return None


class VolumeStore(LocalStore):
    def qualify(self, path: str) -> str:
        return str(self.local_path(path))


class ArrowStore(Store):
    """One of pyarrow's file systems, in which Spark's `root` URL is the path `inside`."""

    def __init__(self, system: Any, root: str, inside: str) -> None:
        self._system, self._root, self._inside = system, root, inside

    def qualify(self, path: str) -> str:
        if scheme_of(path):
            return path
        if not path.startswith("/"):
            raise InputError(
                f"under Spark Connect, {path} could lie anywhere in {self._root}: give it in full"
            )
        return self._root + path

    def _key(self, path: str) -> str:
        return join(self._inside, *filter(None, self.qualify(path).split("/")[3:])).rstrip("/")

    def _kind(self, path: str) -> str:
        return str(self._system.get_file_info(self._key(path)).type.name)

    def exists(self, path: str) -> bool:
        return self._kind(path) != "NotFound"

    def is_folder(self, path: str) -> bool:
        return self._kind(path) == "Directory"

    def read_bytes(self, path: str) -> bytes:
        with self._system.open_input_file(self._key(path)) as file:
            return bytes(file.read())

    def write_bytes(self, path: str, data: bytes) -> None:
        key = self._key(path)
        direct = not data or self._system.type_name != "hdfs"  # an object appears whole
        folder, _, name = key.rpartition("/")
        first = key if direct else f"{folder}/.{name}.partial"
        with self._system.open_output_stream(first, compression=None) as file:
            file.write(data)
        if not direct:
            self._system.move(first, key)

    def make_folder(self, path: str) -> None:
        self._system.create_dir(self._key(path))

    def delete(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            kind = self._kind(path)
            if kind == "Directory":
                self._system.delete_dir(self._key(path))
            elif kind == "File":
                self._system.delete_file(self._key(path))

    def move(self, source: str, target: str) -> None:
        if not self.is_folder(source):
            self._system.move(self._key(source), self._key(target))
            return
        self.make_folder(target)
        for name in self.list(source):
            self.move(join(source, name), join(target, name))
        self.delete(source)

    def prune(self, path: str) -> None:
        """pyarrow can only remove a folder with all in it, such as a lease that has just come. So it stays."""

    def list(self, path: str) -> list[str]:
        from pyarrow import fs

        if not self.is_folder(path):
            return []
        found = self._system.get_file_info(fs.FileSelector(self._key(path), allow_not_found=True))
        return sorted(item.base_name for item in found)
