"""Lake tables and streaming sinks. Their logs, not their folders, say which files are current."""

import glob
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from fluidspark.core.secrets import redact
from fluidspark.errors import InputError

SINK = "sink"
# A file that shows what its folder is.
MARKERS = {
    "delta": "_delta_log/*",
    "hudi": ".hoodie/*",
    "iceberg": "metadata/*.metadata.json",
    SINK: "_spark_metadata/*",
}

_TABLE_DATA = ("", ".parquet", ".orc", ".avro")
_BATCH = re.compile(r"\d+(\.compact)?")


def table_format(folder: str) -> str | None:
    """The kind of table whose root this is, on a mounted disk."""
    kind = "iceberg" if folder.endswith(".metadata.json") else _marked(folder)
    return None if kind == SINK else kind


def _marked(folder: str) -> str | None:
    for kind, marker in MARKERS.items():
        inner = os.path.join(folder, marker.partition("/")[0])
        if os.path.isdir(inner) and (
            marker.endswith("/*") or glob.glob(os.path.join(glob.escape(folder), marker))
        ):
            return kind
    return None


def current_on_disk(paths: list[str]) -> list[bool]:
    """`current`, on a mounted disk."""
    real = list(map(os.path.realpath, paths))
    folders = {
        str(above) for folder in set(map(os.path.dirname, real)) for above in Path(folder, "_").parents
    }
    return current(real, {folder: kind for folder in folders if (kind := _marked(folder))}, _log_on_disk)


def _log_on_disk(folder: str) -> Iterable[str]:
    for file in Path(folder, MARKERS[SINK]).parent.iterdir():
        if is_batch(file.name):
            yield from file.read_text(errors="replace").splitlines()


def is_batch(name: str) -> bool:
    """Whether a file in a sink's log is a finished one."""
    return bool(_BATCH.fullmatch(name))


def current(
    paths: list[str], tables: Mapping[str, str], read_log: Callable[[str], Iterable[str]]
) -> list[bool]:
    """Whether each file holds current rows, given the kinds of the `tables` in the folders above them.

    A sink's log is followed here. A table's needs its own reader, so its files are refused.
    """
    kept = [True] * len(paths)
    for folder, kind in sorted(tables.items()):
        inside = [place for place, path in enumerate(paths) if path.startswith(folder.rstrip("/") + "/")]
        if kind == SINK:
            committed = _committed(read_log(folder), folder)
            for place in inside:
                kept[place] &= paths[place].rpartition("/")[2] in committed
        elif any(os.path.splitext(paths[place])[1].lower() in _TABLE_DATA for place in inside):
            raise InputError(
                f"{redact(folder)} is a {kind.title()} table, whose files may hold deleted rows: "
                "give it as table:NAME, or that folder as an input of its own, and choose rows with --where"
            )
    return kept


def _committed(lines: Iterable[str], folder: str) -> set[str]:
    with suppress(ValueError, KeyError, TypeError):
        entries = [json.loads(line) for line in lines if line.strip() not in ("", "v1")]
        return {unquote(entry["path"]).rpartition("/")[2] for entry in entries}
    raise InputError(
        f"the streaming log in {redact(folder)}/_spark_metadata is damaged, or of a later version"
    )
