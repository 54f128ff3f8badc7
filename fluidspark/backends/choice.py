"""Which engine runs a command. It is decided here alone, and the backend is then passed in."""

import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fluidspark.algorithms import modules_needed
from fluidspark.backends.base import Backend
from fluidspark.backends.local.backend import LOCAL
from fluidspark.backends.local.planning import fits_in_memory
from fluidspark.core.machine import under_spark_submit
from fluidspark.core.progress import Progress
from fluidspark.core.secrets import redact, remember
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.output import OutputOptions
from fluidspark.options.running import RunOptions
from fluidspark.readers.files import local_path, matches, missing
from fluidspark.readers.listing.lakes import table_format
from fluidspark.readers.sources import is_list_of_names, paths_in, spark_frame
from fluidspark.storage.store import LocalStore, scheme_of

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def choose_backend(
    sources: Sequence[object], options: RunOptions, output: str | None = None, prefer_spark: bool = False
) -> Backend:
    """For a command that reads `sources` and writes to `output`. A source may be None, or a list of paths."""
    remember(options.conf)
    sources = [source for source in sources if not is_list_of_names(source)]
    sources = [each for source in sources if source is not None for each in _items(source)]
    frames = [frame for source in sources if (frame := spark_frame(source)) is not None]
    paths = [source for source in sources if isinstance(source, str)]
    reason = "a Spark DataFrame" if frames else _why_spark(paths, options)
    if options.engine == "local" and reason:
        raise InputError(f"{reason} needs Spark: drop --engine local")
    if frames:
        return backend_of(frames[0].sparkSession)
    preferred = prefer_spark or scheme_of(output or "") not in ("", "file")
    asked = options.engine == "spark" or (options.engine == "auto" and preferred)
    if not _may_see_other_files(options, asked):
        for local in filter(None, map(local_path, paths)):
            if not matches(local):
                raise missing(local)
    wanted = asked or (options.engine == "auto" and (reason or under_spark_submit()))
    if not wanted and fits_in_memory(sources, options):
        return LOCAL
    from fluidspark.backends.spark.session import get_session

    return backend_of(get_session(options))


def start_backend(
    source: object, options: Options, output: OutputOptions, progress: Progress, command: bool = False
) -> Backend:
    """The backend of `detect` or `track`, once it is seen to have what the run needs.

    A session that a `command` starts ends with it.
    """
    session_ends = command and _running_session() is None
    with progress.phase("startup"):
        sources = [
            *_items(source),
            options.vertices,
            options.init,
            options.fixed,
            options.match,
            options.truth,
        ]
        backend = choose_backend(sources, options, output.output, bool(output.output_table))
        backend.check_workers(modules_needed([options.algorithm]))
        if output.output_table:
            with backend.errors():
                backend.catalog_table(output.output_table).check(session_ends)
    return backend


def backend_of(session: "SparkSession | None") -> Backend:
    if session is None:
        return LOCAL
    from fluidspark.backends.spark.backend import SparkBackend  # only now, as pyspark is slow to import

    return SparkBackend(session)


def _items(source: object) -> Sequence[object]:
    paths: Sequence[object] = paths_in(source)
    return paths or [source]


def _why_spark(paths: list[str], options: RunOptions) -> str | None:
    for name in ("master", "remote", "conf", "where"):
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


def _may_see_other_files(options: RunOptions, asked: bool) -> bool:
    """Whether a plain path may be on a cluster's or a server's file system."""
    if options.engine == "local":
        return False
    configured = asked and (
        _session_has_other_default()
        or any(name in os.environ for name in ("HADOOP_CONF_DIR", "SPARK_REMOTE"))
    )
    default_changed = any(key.endswith("fs.defaultFS") for key, _ in options.conf)
    return bool(
        under_spark_submit() or options.remote or options.master == "yarn" or configured or default_changed
    )


def _session_has_other_default() -> bool:
    return not isinstance(backend_of(_running_session()).store(""), LocalStore)


def _running_session() -> "SparkSession | None":
    if "pyspark.sql" not in sys.modules:
        return None
    from fluidspark.backends.spark.session import running_session

    return running_session()
