"""Reading lake tables by their paths; and finding them, and streaming sinks, where only Spark reaches."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

from pyspark.sql import SparkSession

from fluidspark.backends.spark.reading.files import names_under
from fluidspark.backends.spark.reading.frames import read_dataframe
from fluidspark.backends.spark.storage import session_store
from fluidspark.backends.spark.storage.paths import common_folder, literal_path
from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.listing.lakes import MARKERS, SINK, is_batch
from fluidspark.storage.store import join

_TABLES = {kind: marker for kind, marker in MARKERS.items() if kind != SINK}
_LOG = MARKERS[SINK].removesuffix("/*")
_NOTHING_THERE = ("PATH_NOT_FOUND", "Path does not exist", "AccessDenied", "AccessControlException")
_THREADS = 16


def read_lake(kind: str, path: str, request: Request, session: SparkSession) -> EdgeList:
    shown = redact(path).removeprefix("file:")
    newest = _newest_metadata(path, shown, session) if kind == "iceberg" else None
    edges = read_dataframe(
        session.read.format(kind).load(newest or path), f"the {kind.title()} table {shown}", request
    )
    if newest is None:
        return edges
    warning = (
        f"a catalog manages {shown}, and only it knows the current version: "
        f"this is the newest, {newest.rpartition('/')[2]}; to ask the catalog, give table:NAME"
    )
    return replace(edges, warnings=(warning,))


def _newest_metadata(root: str, shown: str, session: SparkSession) -> str | None:
    """Of an Iceberg table that a catalog manages. Any other has a pointer of its own."""
    if root.endswith(".metadata.json"):
        return None
    files = matching(join(literal_path(root), MARKERS["iceberg"]), session) or []
    numbered = [(int(found[1]), file) for file in files if (found := re.search(r"/(\d+)-[^/]*$", file))]
    if len(dict(numbered)) < len(numbered) or 0 < len(numbered) < len(files):
        raise InputError(
            f"{shown} holds the metadata of rival commits or tables, and only its catalog knows which is current: "
            "give table:NAME, or the path of a .metadata.json file"
        )
    return max(numbered)[1] if numbered else None


def tables_around(paths: list[str], session: SparkSession) -> dict[str, str]:
    """The kind of each table that one of these files lies in, by its folder."""
    common = common_folder([path.rpartition("/")[0] for path in paths])
    root = re.match(r"[^/]*(//[^/]*)?", common).end()  # type: ignore[union-attr]
    folders = {path[:end] for path in paths for end in range(root, len(path)) if path[end] == "/"}
    above = [literal_path(folder) for folder in folders if len(folder) <= len(common)]
    depth = max(path.count("/") for path in paths) - common.count("/")
    below = [literal_path(common) + "/*" * level for level in range(1, depth)]
    # A folder above may be huge, so its markers are asked for by name. Those below are listed once for all kinds.
    inner = ",".join(marker.partition("/")[0] for marker in _TABLES.values())
    patterns = [f"{folder}/{marker}" for folder in above for marker in _TABLES.values()]
    patterns += [f"{folder}/{{{inner}}}/*" for folder in below]
    with ThreadPoolExecutor(_THREADS) as pool:
        find = partial(matching, session=session)
        marks, logs = (
            pool.map(find, patterns),
            pool.map(find, [f"{folder}/{_LOG}" for folder in above + below]),
        )
        tables = {
            name.rsplit("/", 2)[0]: kind
            for name in (name for names in marks for name in names or ())
            for kind, marker in _TABLES.items()
            if fnmatchcase("/".join(name.split("/")[-2:]), marker)
        }
    # Spark says that a sink's log is there, but lists and reads nothing in it.
    if any(names is not None for names in logs):
        store = session_store(common, session)
        tables = {folder: SINK for folder in folders if store.exists(join(folder, _LOG))} | tables
    return tables


def matching(pattern: str, session: SparkSession) -> list[str] | None:
    """None where there is no such path, or the user may not look, as in the folders above their own."""
    try:
        return names_under(pattern, session, recursive=False)
    except Exception as error:
        if any(sign in str(error) for sign in _NOTHING_THERE):
            return None
        raise


def sink_log(folder: str, session: SparkSession) -> list[str]:
    store, log = session_store(folder, session), join(folder, _LOG)
    batches = (store.read_bytes(join(log, name)) for name in store.list(log) if is_batch(name))
    return [line for batch in batches for line in batch.decode(errors="replace").splitlines()]
