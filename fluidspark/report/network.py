"""A result's graph, put together again from its vertices and the edge list."""

import json
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import positions
from fluidspark.core.graph import cancelling_rows, graph_from_entries
from fluidspark.engine.scores.communities import LINKED
from fluidspark.errors import InputError
from fluidspark.metrics.quality import merge_repeats
from fluidspark.readers.edges import check_rows
from fluidspark.readers.weights import WeightRule
from fluidspark.report.digests import read_communities
from fluidspark.report.stored import StoredResult


@dataclass
class StoredGraph:
    """Each edge is there once, and its ends are rows of `vertices`."""

    vertices: pa.Table
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray | None
    directed: bool = False


def join_network(result: StoredResult, edges: pa.Table, name: str) -> StoredGraph:
    """Refuses edges that do not give every vertex the degrees that the run found, inside and in all."""
    check_rows(edges, WeightRule(signed=True))
    vertices = result.table("partitions").sort_by([("community", "ascending"), ("id", "ascending")])
    count, run = len(vertices), result.run

    def differs(how: str) -> InputError:
        return InputError(f"{name} is not the graph of this run: {how}")

    one, other = (positions(edges[end], vertices["id"]).astype(np.int64) for end in ("src", "dst"))
    if (one < 0).any() or (other < 0).any():
        raise differs("it has other vertices")
    options, proper = json.loads(run["options"]), one != other
    if options.get("max_degree"):  # a hub was left with no edge
        linked = vertices["degree"].to_numpy() > 0
        proper &= linked[one] & linked[other]
    weights = edges["weight"].to_numpy()[proper] if "weight" in edges.column_names else None
    one, other, directed = one[proper], other[proper], bool(options.get("directed"))
    if repeats := options.get("repeats"):
        one, other, weights = _merged(one, other, weights, count, repeats, directed)
    pairs = np.minimum(one, other) * count + np.maximum(one, other)
    if weights is not None and (weights < 0).any():
        lasting = ~cancelling_rows(one, other, weights, directed)
        if len(np.unique(pairs[lasting])) == run["edges"]:  # an older result may count the others as edges
            one, other, weights, pairs = (column[lasting] for column in (one, other, weights, pairs))
    keys, _, net = merge_repeats(pairs, weights)
    if len(keys) != run["edges"]:
        raise differs(f"it has {len(keys):,} edges, and the run had {run['edges']:,}")
    sources, targets = np.divmod(keys, count)
    labels = vertices["community"].to_numpy()
    for column, chosen in (("degree", slice(None)), ("internal_degree", labels[sources] == labels[targets])):
        found = np.bincount(sources[chosen], minlength=count) + np.bincount(targets[chosen], minlength=count)
        if not np.array_equal(found, vertices[column].to_numpy()):
            raise differs("it has other edges")
    if net is not None and not np.isclose(net.clip(0).sum(), run["total_weight"], rtol=1e-9, atol=0):
        raise differs("it has other weights")
    if not directed:
        return StoredGraph(vertices, sources, targets, net)
    arcs, _, weights = merge_repeats(one * count + other, weights)
    return StoredGraph(vertices, *np.divmod(arcs, count), weights, directed=True)


def _merged(
    one: np.ndarray, other: np.ndarray, weights: np.ndarray | None, count: int, repeats: str, directed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    ends = (one, other) if directed else (np.minimum(one, other), np.maximum(one, other))
    amounts = np.ones(len(one)) if weights is None or repeats == "count" else weights
    graph = graph_from_entries(
        count, [(ends[0].astype(np.uint32), ends[1].astype(np.uint32), amounts)], repeats
    )
    return graph.rows().astype(np.int64), graph.neighbours.astype(np.int64), graph.weights


def community_network(result: StoredResult) -> StoredGraph:
    """The graph whose vertices are the communities that the table `links` covers."""
    communities = read_communities(result, 10 * LINKED)
    rows = communities.linked(LINKED)
    place = {row["community"]: index for index, row in enumerate(rows)}
    links = [
        (place[link["source"]], place[link["target"]], link["weight"])
        for link in communities.links
        if link["source"] != link["target"] and link["source"] in place and link["target"] in place
    ]
    sources, targets, weights = np.array(links, np.float64).reshape(-1, 3).T
    vertices = pa.Table.from_pylist([{"id": row["community"], **row} for row in rows])
    return StoredGraph(vertices, sources.astype(np.int64), targets.astype(np.int64), weights)
