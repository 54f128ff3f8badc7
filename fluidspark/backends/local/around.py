"""The natural community around given vertices, from a graph in memory."""

import pyarrow as pa

from fluidspark.algorithms.growth.units import in_units, weight_unit
from fluidspark.algorithms.natural import grow_around
from fluidspark.core.arrow import positions, to_numpy
from fluidspark.core.graph import graph_from_edges
from fluidspark.core.progress import Progress
from fluidspark.engine.around import Around, as_around, numbered, refuse_unknown
from fluidspark.options.growth import FitnessOptions
from fluidspark.readers.edges import EdgeList, check_rows


def around(edges: EdgeList, seeds: pa.Array, options: FitnessOptions, progress: Progress) -> Around:
    table, listed = edges.table, [] if edges.vertices is None else [edges.vertices]
    for rows in (table, *listed):
        check_rows(rows)
    ids, (src, dst, *_) = numbered(table["src"], table["dst"], *(rows["id"] for rows in listed))
    places = positions(seeds, ids)
    refuse_unknown(seeds, places >= 0)
    weights = None
    if "weight" in table.column_names and len(table):
        weights = to_numpy(table["weight"])
        weights = in_units(weights, weight_unit(float(weights.min()), float(weights.max()), len(weights)))
    graph = graph_from_edges(len(ids), src, dst, weights)
    strengths = graph.strengths()
    found = as_around(ids, strengths, grow_around(graph, strengths, float(strengths.sum()), places, options))
    return found._replace(members=found.members.cast(table.schema[0].type))
