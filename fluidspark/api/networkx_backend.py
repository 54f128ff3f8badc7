"""fluidspark as a backend of networkx: `asyn_fluidc(G, k, backend="fluidspark")`, and `asyn_lpa_communities`.

The rules are networkx's, and the random choices are not: a seed gives the same answer every time, but another one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from random import Random
from typing import Any

import networkx as nx
import numpy as np
import pyarrow as pa

import fluidspark
from fluidspark.core.arrow import from_numpy, to_numpy
from fluidspark.readers.weights import MAX_WEIGHT


@dataclass
class ConvertedGraph:
    """Nodes go by their place in the graph's order."""

    __networkx_backend__ = "fluidspark"

    nodes: list[Any]
    edges: dict[str, np.ndarray]  # src, dst and perhaps weight
    original: Any

    def is_directed(self) -> bool:
        return bool(self.original.is_directed())

    def is_multigraph(self) -> bool:
        return bool(self.original.is_multigraph())


def convert_from_nx(graph: Any, *_: Any, **__: Any) -> ConvertedGraph:
    places, rows = {node: place for place, node in enumerate(graph)}, [row for _, row in graph.adjacency()]
    degrees = np.fromiter(map(len, rows), np.int64, len(rows))
    src = np.repeat(
        np.fromiter((places[node] for node, _ in graph.adjacency()), np.int64, len(rows)), degrees
    )
    dst = np.fromiter(map(places.__getitem__, chain.from_iterable(rows)), np.int64, len(src))
    return ConvertedGraph(list(places), {"src": src, "dst": dst}, graph)


def convert_to_nx(value: Any, **_: Any) -> Any:
    return value.original if isinstance(value, ConvertedGraph) else value


def can_run(name: str, args: tuple, kwargs: dict) -> bool | str:
    graph = args[0] if args else kwargs["G"]
    graph = convert_to_nx(graph)
    if graph.is_directed():
        return "direction would be ignored"
    if nx.number_of_selfloops(graph):
        return "self-loops would be dropped"
    weight = args[1] if len(args) > 1 else kwargs.get("weight")
    if name == "asyn_lpa_communities" and weight is not None:
        sound = all(0 <= value <= MAX_WEIGHT for _, _, value in graph.edges(data=weight, default=1))
        return sound or "a weight is negative, NaN or over 1e100"
    return True


def asyn_fluidc(G: ConvertedGraph, k: int, max_iter: int = 100, seed: Any = None) -> Iterator[set[Any]]:
    if not isinstance(k, int):
        raise nx.NetworkXError("k must be an integer.")
    if not 0 < k <= len(G.nodes):
        raise nx.NetworkXError("k must be greater than 0, and at most the number of nodes.")
    if max_iter <= 0:
        raise ValueError("max_iter must be greater than 0")
    communities, components = _detect(G, None, seed, k=k, max_supersteps=max_iter)
    if components > 1:
        raise nx.NetworkXError("Fluid Communities require connected Graphs.")
    return iter(communities)


def asyn_lpa_communities(
    G: ConvertedGraph, weight: str | None = None, seed: Any = None
) -> Iterator[set[Any]]:
    return iter(_detect(G, weight, seed, algorithm="lpa", tolerance=0, max_supersteps=10_000)[0])


def _detect(
    graph: ConvertedGraph, weight: str | None, seed: Any, **options: Any
) -> tuple[list[set[Any]], int]:
    """The communities, and the number of components."""
    nodes, columns = graph.nodes, dict(graph.edges)
    if not len(columns["src"]):
        return [{node} for node in nodes], len(nodes)
    if weight is not None:
        links = (
            each.values() if graph.is_multigraph() else [each]
            for _, row in graph.original.adjacency()
            for each in row.values()
        )
        columns["weight"] = np.array(
            [sum(link.get(weight, 1) for link in parallel) for parallel in links], float
        )
    once = columns["src"] <= columns["dst"]
    edges = pa.table({name: from_numpy(values[once]) for name, values in columns.items()})
    # networkx hands over a generator, made from the caller's seed.
    options |= {
        "seed": (seed if hasattr(seed, "randint") else Random(seed)).randint(0, 2**31 - 2),
        "engine": "local",
    }
    result = fluidspark.detect(
        edges, vertices=np.arange(len(nodes)), weight=None if weight is None else "weight", **options
    )
    communities: list[set[Any]] = [set() for _ in range(result.summary["communities"])]
    table = result.tables["partitions"]
    for place, community in zip(
        to_numpy(table["id"]).tolist(), to_numpy(table["community"]).tolist(), strict=True
    ):
        communities[community].add(nodes[place])
    return communities, result.summary["components"]
