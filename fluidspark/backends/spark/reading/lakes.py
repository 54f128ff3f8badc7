"""Finding lake tables and streaming sinks on a file system that only Spark reaches."""

import re
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from functools import partial

from pyspark.sql import SparkSession

from fluidspark.backends.spark.reading.files import names_under, spark_path
from fluidspark.backends.spark.storage.paths import common_folder
from fluidspark.readers.lakes import MARKERS, SINK, is_batch

_FOLDERS = [marker.partition("/")[0] for marker in MARKERS.values()]
_MARKED = re.compile(rf"(.*?)/((?:{'|'.join(map(re.escape, _FOLDERS))})/[^/]+)")
_NOTHING_THERE = ("PATH_NOT_FOUND", "Path does not exist", "AccessDenied", "AccessControlException")
_THREADS = 16


def tables_around(paths: list[str], session: SparkSession) -> dict[str, str]:
    """The kind of each table that one of these files lies in, by its folder."""
    common = common_folder([path.rpartition("/")[0] for path in paths])
    root = re.match(r"[^/]*(//[^/]*)?", common).end()  # type: ignore[union-attr]
    above = [common[:end] for end in range(root, len(common) + 1) if common[end : end + 1] in ("/", "")]
    # A folder above may be huge, so its markers are asked for by name. Those below are listed.
    patterns = [f"{spark_path(folder)}/{marker}" for folder in above for marker in MARKERS.values()]
    depth = max(path.count("/") for path in paths) - common.count("/")
    patterns += [
        f"{spark_path(common)}{'/*' * level}/{{{','.join(_FOLDERS)}}}/*" for level in range(1, depth)
    ]
    with ThreadPoolExecutor(_THREADS) as pool:
        found = [name for names in pool.map(partial(matching, session=session), patterns) for name in names]
    return {
        name[: marked.end(1)]: kind
        for name in found
        for marked in _MARKED.finditer(name)
        for kind, marker in reversed(MARKERS.items())
        if fnmatchcase(marked[2], marker)
    }


def matching(pattern: str, session: SparkSession) -> list[str]:
    """None where the user may not look, as in the folders above their own."""
    try:
        return names_under(pattern, session, recursive=False)
    except Exception as error:
        if any(sign in str(error) for sign in _NOTHING_THERE):
            return []
        raise


def sink_log(folder: str, session: SparkSession) -> list[str]:
    names = matching(f"{spark_path(folder)}/{MARKERS[SINK]}", session)
    batches = [spark_path(name) for name in names if is_batch(name.rpartition("/")[2])]
    return [row[0] for row in session.read.text(batches).collect()] if batches else []
