"""The one pass over the input: each chunk of rows becomes its distinct ids and pairs of positions among them.

With `stamped`, a chunk also reports a fingerprint. Their sum does not depend on the order or the split of
the rows, so it tells a rerun whether saved work is still good.
"""

from functools import partial
from typing import TypedDict

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import to_numpy
from fluidspark.core.hashing import mix
from fluidspark.engine import ids
from fluidspark.engine.exchange import Loaded, Source, Step
from fluidspark.engine.messages import IDS, Array, Arrays, Task, Topic
from fluidspark.options.reading import ReadOptions
from fluidspark.readers.edges import EdgeList, check_rows
from fluidspark.readers.weights import WeightRule, WeightSurvey

ChunkEdges = TypedDict("ChunkEdges", {"src": Array, "dst": Array, "weights": Array | None})
EDGES = Topic[ChunkEdges]("edges")
AttributeColumns = Arrays[str]  # whichever the loaded table has, beside its ids
Attributes = TypedDict("Attributes", {"id": pa.Array, "columns": AttributeColumns})
ATTRIBUTES = Topic[Attributes]("attributes")


TOPICS = (IDS, EDGES, ATTRIBUTES)  # all that chunks are sent as
_SAMPLE = 512


def sources_of(
    edges: EdgeList, attributes: dict[str, object], options: ReadOptions, stamped: bool
) -> dict[str, Source]:
    """`attributes` are tables of an `id` and what is known of that vertex."""
    loader = partial(
        _load_edges, stamped=stamped, rule=WeightRule.of(options), count=options.repeats == "count"
    )
    sources: dict[str, Source] = {"edges": (edges.table, loader)}
    if edges.vertices is not None:
        sources["vertices"] = (edges.vertices, partial(_load_vertices, stamped=stamped))
    return sources | {name: (table, load_attributes) for name, table in attributes.items()}


def _load_edges(task: Task, rows: pa.Table, stamped: bool, rule: WeightRule, count: bool) -> Loaded:
    check_rows(rows, rule)
    sources, targets = rows["src"].chunks, rows["dst"].chunks
    distinct, codes = ids.encode([*sources, *targets])
    src, dst = np.concatenate(codes[: len(sources)]), np.concatenate(codes[len(sources) :])
    weights = np.array(to_numpy(rows["weight"])) + 0.0 if "weight" in rows.schema.names else None  # no -0.0
    if count:
        weights = np.ones(len(src)) if weights is None else 1.0 * (weights != 0)
    survey = WeightSurvey() if weights is None else WeightSurvey.of(weights, rule.distance)
    IDS.keep(task, {"ids": distinct})
    EDGES.keep(task, {"src": src, "dst": dst, "weights": weights})
    # Sampling the ends, not the distinct ids, gives each block a like share of the edges.
    spaced = np.linspace(0, len(src) - 1, min(len(src), _SAMPLE // 2)).astype(np.int64)
    sample, stamp = ids.take(distinct, np.concatenate([src[spaced], dst[spaced]])), 0
    if stamped:
        hashed = ids.hashes(distinct)
        stamps = mix(hashed[src], hashed[dst])
        stamp = int((stamps if weights is None else mix(stamps, weights.view(np.int64))).sum())
    return {"rows": len(rows), "sample": sample, "stamp": stamp, "weights": survey}


def _load_vertices(task: Task, rows: pa.Table, stamped: bool) -> Loaded:
    check_rows(rows)
    distinct, codes = ids.encode(rows["id"].chunks)
    IDS.keep(task, {"ids": (distinct)})
    spaced = np.linspace(0, len(distinct) - 1, min(len(distinct), _SAMPLE)).astype(np.int64)
    stamp = int(ids.hashes(distinct)[np.concatenate(codes)].sum()) if stamped else 0
    return {"rows": len(rows), "sample": ids.take(distinct, spaced), "stamp": stamp}


def load_attributes(task: Task, rows: pa.Table) -> Loaded:
    """A `label` of any type becomes a hash. Every other column is a number."""
    rows = rows.drop_null()
    keys = ids.widened(rows["id"]).combine_chunks()
    columns = {
        name: ids.hashes(rows[name].combine_chunks())
        if name == "label"
        else to_numpy(rows[name].cast(pa.int64() if pa.types.is_integer(rows[name].type) else pa.float64()))
        for name in rows.schema.names
        if name != "id"
    }
    ATTRIBUTES.keep(task, {"id": (keys), "columns": columns})
    stamps = ids.hashes(keys)
    for values in columns.values():
        stamps = mix(stamps, np.array(values).view(np.int64))
    return {
        "rows": len(rows),
        "stamp": int(stamps.sum()),
        "columns": {name: each.dtype.str for name, each in columns.items()},
    }


def rows_of(loaded: Step[Loaded]) -> int:
    return sum(report["rows"] for report in loaded.reports)
