"""Which engine runs a command."""

import dataclasses
import os
import re
import sys
from typing import TYPE_CHECKING, Any

from fluidspark.runs.outputs import open_store
from fluidspark.errors import InputError
from fluidspark.readers.files import list_files, local_path, matches, missing, table_format
from fluidspark.readers.memory import comes_from
from fluidspark.readers.sizes import BYTES_PER_WEIGHT, Size, size_in_memory, size_of_files
from fluidspark.storage.store import LocalStore, scheme_of
from fluidspark.core.machine import memory_bytes, under_spark_submit
from fluidspark.options.running import RunOptions
from fluidspark.core.secrets import redact, remember

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

USABLE_MEMORY = 0.8
_STORAGE = re.compile(r"table:|(?!https?:)[\w+.-]{2,}:/")


def choose_session(sources: list[Any], options: RunOptions) -> "SparkSession | None":
    """The session to run on, or None for the local engine. A source may be None, or a list of paths."""
    remember(options.conf)
    sources = [source for source in sources if not is_list_of_names(source)]
    sources = [each for source in sources if source is not None for each in paths_in(source) or [source]]
    frames = [frame for source in sources if (frame := spark_frame(source)) is not None]
    paths = [source for source in sources if isinstance(source, str)]
    reason = "a Spark DataFrame" if frames else _why_spark(paths, options)
    if options.engine == "local" and reason:
        raise InputError(f"{reason} needs Spark: drop --engine local")
    if not (frames or _may_see_other_files(options)):
        for path in paths:
            local = local_path(path)
            if local is not None and not matches(local):
                raise missing(local)
    if frames:
        session: SparkSession = frames[0].sparkSession
        return session
    wanted = options.engine == "spark" or (options.engine == "auto" and (reason or under_spark_submit()))
    if not wanted and _fits(sources, options):
        return None
    from fluidspark.backends.spark.session import get_session

    return get_session(options)


def session_for(folder: str, options: RunOptions, prefer_spark: bool = False) -> "SparkSession | None":
    """The session of a command that reads nothing and writes to `folder`."""
    if options.engine == "auto" and (prefer_spark or scheme_of(folder) not in ("", "file")):
        options = dataclasses.replace(options, engine="spark")
    return choose_session([], options)


def paths_in(source: Any) -> list[str]:
    """The source's paths, or none if it is something else."""
    items = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return []
    return [os.fspath(item) for item in items]


def stored_paths(source: Any) -> list[str]:
    """The source's paths as the table `run` keeps them."""
    return [redact(os.path.abspath(path) if os.path.exists(path) else path) for path in paths_in(source)]


def is_list_of_names(source: Any) -> bool:
    """Whether a list of texts holds vertices or labels, rather than paths."""
    if not isinstance(source, list | tuple) or not all(isinstance(item, str) for item in source):
        return False
    return not all(_STORAGE.match(item) or matches(local_path(item) or "") for item in source)


def spark_frame(source: Any) -> Any:
    """The DataFrame in a GraphFrame or a result, or the source itself if it is one; else None."""
    if comes_from(source, "graphframes"):
        source = source.edges
    elif comes_from(source, "fluidspark") and hasattr(source, "tables"):
        source = source.tables["partitions"]
    elif type(source).__module__.startswith("pyspark.pandas"):
        source = source.to_spark()
    return source if comes_from(source, "pyspark") and hasattr(source, "sparkSession") else None


def _why_spark(paths: list[str], options: RunOptions) -> str | None:
    for name in ("master", "remote", "conf", "where", "output_table"):
        if getattr(options, name, None) and not (name in ("master", "conf") and options.engine == "local"):
            return "--" + name.replace("_", "-")
    if (kind := getattr(options, "format", None)) in ("delta", "iceberg"):
        return f"--format {kind}"
    for path in paths:
        local = local_path(path)
        if local is None:
            return redact(path)
        if kind := table_format(local):
            return f"the {kind.title()} table {path}"
    return None


def _may_see_other_files(options: RunOptions) -> bool:
    """Whether a plain path may be on a cluster's or a server's file system."""
    if options.engine == "local":
        return False
    configured = options.engine == "spark" and (
        _session_has_other_default()
        or any(name in os.environ for name in ("HADOOP_CONF_DIR", "SPARK_REMOTE"))
    )
    default_changed = any(key.endswith("fs.defaultFS") for key, _ in options.conf)
    return bool(
        under_spark_submit() or options.remote or options.master == "yarn" or configured or default_changed
    )


def _session_has_other_default() -> bool:
    sql = sys.modules.get("pyspark.sql")
    session = sql.SparkSession.getActiveSession() if sql else None
    return session is not None and not isinstance(open_store("", session), LocalStore)


def _fits(sources: list[Any], options: RunOptions) -> bool:
    """False where Spark should take over. Refuses what neither engine can hold."""
    # A pipe can be read only once.
    local = [local_path(source) or "" for source in sources if isinstance(source, str)]
    names = [name for path in local for name in matches(path) if os.path.isfile(name) or os.path.isdir(name)]
    stored = size_of_files([file for name in names for file in list_files(_data_of(name))])
    held = [size_in_memory(source) for source in sources if not isinstance(source, str)]
    total = Size(*map(sum, zip(stored, *held, strict=True)))
    needed = total.bytes + total.edges * BYTES_PER_WEIGHT * (getattr(options, "weight", None) is not None)
    if needed <= USABLE_MEMORY * memory_bytes():
        return True
    if options.engine == "auto" and stored.bytes * 2 > total.bytes:
        return False
    mend = "use --engine spark" if stored.bytes * 2 > total.bytes else "save it as Parquet, and give the path"
    raise InputError(
        f"about {total.edges:,.0f} edges need {needed / USABLE_MEMORY / 1e9:.3g} GB of memory "
        f"on the local engine, and there are {memory_bytes() / 1e9:.3g} GB: {mend}"
    )


def _data_of(path: str) -> str:
    """Of an earlier result, only the partition is read."""
    partitions = os.path.join(path, "partitions")
    return partitions if os.path.isdir(partitions) else path
