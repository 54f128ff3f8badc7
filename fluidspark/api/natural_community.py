"""`fluidspark.natural_community`: the community around given vertices."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from fluidspark.api.keywords import AroundKeywords, with_keywords
from fluidspark.api.result import Result
from fluidspark.backends.base import Backend, Run
from fluidspark.backends.choice import choose_backend
from fluidspark.backends.local.planning import explaining_memory
from fluidspark.core.arrow import from_numpy, from_strings
from fluidspark.core.progress import Progress
from fluidspark.engine.around import Around
from fluidspark.engine.ids import widened
from fluidspark.errors import InputError
from fluidspark.options.around import AroundOptions
from fluidspark.options.fields import parse_options
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.ids import IdType
from fluidspark.readers.sources import EdgeSource
from fluidspark.runs.ids import cast_id, restore_ids
from fluidspark.runs.inputs import load_edges, only_links, tell_of


@with_keywords(AroundKeywords, AroundOptions)
def natural_community(edges: EdgeSource, vertex: object, **options: Unpack[AroundKeywords]) -> Any:
    """The natural community around one vertex, or around a list of them, as a table of `id` and `strength`.

    A member's strength is the share of its edges, or of their weight, that stays in the community. `edges` is
    anything that `detect` reads; a Spark DataFrame gives one, and all else gives a pandas DataFrame. A higher
    `t` gives a larger community. Give a node that is itself a tuple in a list.

    >>> triangles = [("a", "b"), ("b", "c"), ("c", "a"), ("x", "y"), ("y", "z"), ("z", "x"), ("c", "x")]
    >>> natural_community(triangles, "a")["id"].tolist()
    ['a', 'b', 'c']
    >>> len(natural_community(triangles, "a", t=10))
    6
    """
    found, id_type, backend = find_around(
        edges, vertex, parse_options(AroundOptions, {"quiet": True, **options})
    )
    run = Run(
        {"partitions": pa.table({"id": found.members, "strength": found.strengths})}, {}, id_type=id_type
    )
    restore_ids(run, backend)
    return Result._of(run, backend, edges).partitions


def find_around(
    source: EdgeSource, vertex: object, options: AroundOptions
) -> tuple[Around, IdType | None, Backend]:
    """The members' ids are as a run holds them; the type is the caller's."""
    given = (
        list(vertex)
        if isinstance(vertex, Iterable) and not isinstance(vertex, str | bytes | bytearray)
        else [vertex]
    )
    if not given or any(each is None for each in given):
        raise InputError("give at least one vertex to grow the community from")
    if options.directed or options.signed:
        raise InputError(
            f"a natural community knows no {'signs: drop --signed' if options.signed else 'direction: drop --directed'}"
        )
    if options.repeats not in (None, "sum") or options.max_degree is not None:
        raise InputError(
            "a natural community is grown on the edges as they are: drop --repeats and --max-degree"
        )
    progress = Progress(options.quiet)
    backend = choose_backend([source, options.vertices], options)
    with explaining_memory(source, options), backend.errors():
        edges = only_links(load_edges(source, options, backend), backend, options)
        tell_of(edges, progress)
        with progress.phase("grow"):
            found = backend.around(edges, _seeds(given, edges), options, progress)
    return found, None if edges.kinds else edges.id_type, backend


def _seeds(given: list[Any], edges: EdgeList) -> pa.Array:
    ids: list[Any] = list(dict.fromkeys(cast_id(each, edges) for each in given))
    return widened(from_strings(ids) if isinstance(ids[0], str) else from_numpy(np.array(ids, np.int64)))
