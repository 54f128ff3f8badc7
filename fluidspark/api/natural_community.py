"""`fluidspark.natural_community`: the community around given vertices."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fluidspark.backends.choice import choose_session, spark_frame
from fluidspark.runs.inputs import cast_id, load_edges
from fluidspark.engine.around import Around, around_in_memory
from fluidspark.engine.ids import widened
from fluidspark.errors import InputError
from fluidspark.core.arrow import from_numpy, from_strings
from fluidspark.options.around import AroundOptions
from fluidspark.options.fields import parse_options
from fluidspark.core.progress import Progress

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def natural_community(edges: Any, vertex: Any, **options: Any) -> Any:
    """The natural community around one vertex, or around a list of them, as a table of `id` and `strength`.

    A member's strength is the share of its edges, or of their weight, that stays in the community. `edges` is
    anything that `detect` reads; a Spark DataFrame gives one, and all else gives a pandas DataFrame. The
    keywords are the options of `fluidspark around`, such as `fitness="H"` and `t=0.05`.

    >>> triangles = [("a", "b"), ("b", "c"), ("c", "a"), ("x", "y"), ("y", "z"), ("z", "x"), ("c", "x")]
    >>> natural_community(triangles, "a")["id"].tolist()
    ['a', 'b', 'c']
    """
    found, session = find_around(edges, vertex, parse_options(AroundOptions, {"quiet": True, **options}))
    table = pa.table({"id": found.members, "strength": found.strengths})
    return session.createDataFrame(table) if session and spark_frame(edges) is not None else table.to_pandas()


def find_around(source: Any, vertex: Any, options: AroundOptions) -> tuple[Around, "SparkSession | None"]:
    given = list(vertex) if isinstance(vertex, Iterable) and not isinstance(vertex, str) else [vertex]
    if not given or any(each is None for each in given):
        raise InputError("give at least one vertex to grow the community from")
    progress = Progress(options.quiet)
    session = choose_session([source, options.vertices], options)
    if session is None:
        edges = load_edges(source, options, None)
        progress.note(edges.description)
        found = around_in_memory(edges, _seeds(given, edges.table), options)
        return found._replace(members=found.members.cast(edges.table.schema[0].type)), None

    from fluidspark.backends.spark.around import around_on_spark
    from fluidspark.backends.spark.errors import translated

    with translated():
        edges = load_edges(source, options, session)
        progress.note(edges.description)
        with progress.phase("grow"):
            return around_on_spark(edges, _seeds(given, edges.table), options, progress), session


def _seeds(given: list[Any], edges: Any) -> pa.Array:
    ids: list[Any] = list(dict.fromkeys(cast_id(each, edges) for each in given))
    return widened(from_strings(ids) if isinstance(ids[0], str) else from_numpy(np.array(ids, np.int64)))
