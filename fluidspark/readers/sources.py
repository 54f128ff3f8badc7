"""What callers give as edges or labels: paths, and the objects of other libraries."""

import os
import re
from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import TYPE_CHECKING, Any, TypeAlias

from fluidspark.core.secrets import redact
from fluidspark.readers.files import local_path, matches
from fluidspark.readers.memory import comes_from

if TYPE_CHECKING:
    import pyarrow as pa
    from graphframes import GraphFrame
    from pyspark.sql import DataFrame

    from fluidspark import Result

Location: TypeAlias = str | os.PathLike[str]
# An iterable is a list of paths or rows, an array, a pandas or polars frame, a sparse matrix or a networkx graph.
EdgeSource: TypeAlias = "Location | Iterable[object] | pa.Table | DataFrame | GraphFrame"
LabelSource: TypeAlias = "Location | Result | Mapping[Any, object] | Iterable[object] | pa.Table | DataFrame"

_STORAGE = re.compile(r"table:|(?!https?:)[\w+.-]{2,}:/")


def paths_in(source: object) -> list[str]:
    """The source's paths, or none if it is something else."""
    items: Any = source if isinstance(source, list | tuple) else [source]
    paths = [os.fspath(item) for item in takewhile(lambda item: isinstance(item, str | os.PathLike), items)]
    return paths if len(paths) == len(items) else []


def stored_paths(source: object) -> list[str]:
    """The source's paths as the table `run` keeps them."""
    return [redact(os.path.abspath(path) if os.path.exists(path) else path) for path in paths_in(source)]


def is_list_of_names(source: object) -> bool:
    """Whether a list of texts holds vertices or labels, rather than paths."""
    if not isinstance(source, list | tuple) or not all(isinstance(item, str) for item in source):
        return False
    return not all(_STORAGE.match(item) or matches(local_path(item) or "") for item in source)


def spark_frame(source: Any) -> "DataFrame | None":
    """The DataFrame in a GraphFrame or a result, or the source itself if it is one; else None."""
    if comes_from(source, "graphframes"):
        source = source.edges
    elif comes_from(source, "fluidspark") and hasattr(source, "tables"):
        source = source.tables["partitions"]
    elif type(source).__module__.startswith("pyspark.pandas"):
        source = source.to_spark()
    return source if comes_from(source, "pyspark") and hasattr(source, "sparkSession") else None
