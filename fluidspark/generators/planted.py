"""Equal planted communities at any size. Each row is a hash of its number, so any task can make any rows.

An edge starts at a random vertex. It ends anywhere with probability `mixing`, and otherwise in the same
community. A few edges are therefore loops or repeats, as in real edge lists. Edges between
communities may run to the later one, or be negative: at a mixing of 1, nothing else then shows the communities.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.jit import kernel
from fluidspark.core.random import draw, uniform
from fluidspark.generators.base import GeneratedGraph, require

_MAX_ROWS = 2**56


@dataclass(frozen=True)
class PlantedModel:
    vertices: int
    community_size: int
    mixing: float
    mean_degree: float
    seed: int
    bipartite: bool = False
    directed: bool = False
    signed: bool = False

    def __post_init__(self) -> None:
        require(0 <= self.mixing <= 1, "--mixing is a share of the edges, from 0 to 1")
        require(
            2 <= self.community_size <= self.vertices,
            f"--community-size {self.community_size} must be from 2 to --vertices, which is {self.vertices}",
        )
        require(
            self.mean_degree < self.vertices,
            f"{self.vertices} vertices allow no degree of {self.mean_degree:g}: lower --mean-degree",
        )
        require(
            not (self.bipartite and self.directed),
            "with --bipartite each edge runs from one kind to the other: drop --directed",
        )
        require(
            not (self.bipartite and (self.vertices % 2 or self.community_size % 2)),
            "half of each community is of each kind: make --vertices and --community-size even",
        )
        require(self.edges > 0, "this graph would have no edge: raise --mean-degree")
        require(max(self.vertices, self.edges) < _MAX_ROWS, "planted makes fewer than 2^56 rows")

    @property
    def edges(self) -> int:
        return round(self.vertices * self.mean_degree / 2)

    @property
    def edge_schema(self) -> pa.Schema:
        return pa.schema(dict.fromkeys(["src", "dst", "weight"][: 2 + self.signed], pa.int64()))

    @property
    def truth_schema(self) -> pa.Schema:
        return pa.schema({"id": pa.string() if self.bipartite else pa.int64(), "community": pa.int64()})

    def edge_rows(self, start: int, stop: int) -> tuple[np.ndarray, ...]:
        src, dst = self._ends(start, stop)
        if not (self.bipartite or self.directed or self.signed):
            return self._ids(src), self._ids(dst)
        ahead = dst // self.community_size - src // self.community_size
        if self.directed:
            src, dst = np.where(ahead < 0, (dst, src), (src, dst))
        ends = (
            (self._keys(src, 0), self._keys(dst, 1)) if self.bipartite else (self._ids(src), self._ids(dst))
        )
        return (*ends, np.where(ahead, -1, 1)) if self.signed else ends

    def truth_rows(self, start: int, stop: int) -> tuple[Any, np.ndarray]:
        """Ids and their communities."""
        places = np.arange(start, stop)
        communities = places // self.community_size
        if not self.bipartite:
            return self._ids(places), communities
        keys = pa.array(np.where(places % 2, self._keys(places, 1), self._keys(places, 0))).cast(pa.string())
        return pc.binary_join_element_wise(pc.if_else(places % 2 > 0, "dst", "src"), keys, ":"), communities

    def crossing(self, start: int, stop: int) -> int:
        """How many of these edge rows join two communities."""
        src, dst = self._ends(start, stop)
        return int(np.count_nonzero(src // self.community_size != dst // self.community_size))

    def realised(self, crossing: int) -> dict[str, float]:
        return {
            "vertices": self.vertices,
            "edges": self.edges,
            "mixing": crossing / self.edges,
            "mean_degree": 2 * self.edges / self.vertices,
            "communities": -(-self.vertices // self.community_size),
            "min_community": self.vertices % self.community_size or self.community_size,
            "max_community": self.community_size,
        }

    def _ends(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        src, dst = np.empty((2, stop - start), np.int64)
        _draw_ends(
            start, self.vertices, self.community_size, float(self.mixing), draw(self.seed, 0), src, dst
        )
        return src, dst

    def _ids(self, places: np.ndarray) -> np.ndarray:
        _permute(places, self.vertices, int(self.vertices - 1).bit_length(), draw(self.seed, 1))
        return places

    def _keys(self, places: np.ndarray, kind: int) -> np.ndarray:
        """Each pair of places has a vertex of each kind. The kinds are shuffled apart, so equal keys mean nothing."""
        keys, count = places // 2, self.vertices // 2
        _permute(keys, count, int(count - 1).bit_length(), draw(self.seed, 2 + kind))
        return keys

    def tables(self) -> dict[str, pa.Table]:
        return {
            "edges": pa.table(list(self.edge_rows(0, self.edges)), schema=self.edge_schema),
            "truth": pa.table(list(self.truth_rows(0, self.vertices)), schema=self.truth_schema),
        }


def planted(
    *,
    vertices: int = 1_000_000,
    community_size: int = 1000,
    mixing: float = 0.3,
    mean_degree: float = 20,
    seed: int = 0,
) -> GeneratedGraph:
    model = PlantedModel(vertices, community_size, mixing, mean_degree, seed)
    ids, communities = model.truth_rows(0, vertices)
    truth = np.empty(vertices, np.int64)
    truth[ids] = communities
    src, dst = model.edge_rows(0, model.edges)
    return GeneratedGraph(src, dst, truth)


@kernel
def _draw_ends(
    start: int, vertices: int, size: int, mixing: float, key: int, src: np.ndarray, dst: np.ndarray
) -> None:
    for row in range(len(src)):
        edge = draw(key, start + row)
        src[row] = draw(edge, 0) % vertices
        first = src[row] // size * size
        if uniform(edge, 1) < mixing:
            dst[row] = draw(edge, 2) % vertices
        else:
            dst[row] = first + draw(edge, 2) % min(size, vertices - first)


@kernel
def _permute(values: np.ndarray, count: int, bits: int, key: int) -> None:
    """A shuffle of 0..count-1 that needs no table: Feistel rounds on the bits, repeated until in range."""
    low_bits = bits // 2
    low_mask, high_mask = (1 << low_bits) - 1, (1 << (bits - low_bits)) - 1
    for row in range(len(values)):
        value = values[row]
        while True:
            high, low = value >> low_bits, value & low_mask
            for turn in range(2):
                high ^= draw(key ^ turn, low) & high_mask
                low ^= draw(key ^ (turn + 2), high) & low_mask
            value = (high << low_bits) | low
            if value < count:
                break
        values[row] = value
