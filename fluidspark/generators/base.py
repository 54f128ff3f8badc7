"""What every generator returns, and the checks that they share."""

from dataclasses import dataclass, field

import numpy as np

from fluidspark.core.graph import Graph, graph_from_edges
from fluidspark.errors import InputError


@dataclass(frozen=True)
class GeneratedGraph:
    """Edges between the vertices 0..n-1, and `truth[v]`, the community of vertex v.

    A graph that evolves has the snapshot of each edge in `time`, and a row of `truth` for each snapshot.
    """

    src: np.ndarray
    dst: np.ndarray
    truth: np.ndarray
    other_truths: dict[str, np.ndarray] = field(default_factory=dict)
    time: np.ndarray | None = None

    @property
    def vertices(self) -> int:
        return int(self.truth.shape[-1])

    def pairs(self) -> np.ndarray:
        return np.column_stack([self.src, self.dst])

    def graph(self) -> Graph:
        return graph_from_edges(self.vertices, self.src, self.dst)

    def snapshot(self, time: int) -> "GeneratedGraph":
        present = self.time == time
        return GeneratedGraph(self.src[present], self.dst[present], self.truth[time])

    def mixing(self) -> float:
        """The share of edges that join two communities."""
        when = () if self.time is None else (self.time,)
        crossing = self.truth[(*when, self.src)] != self.truth[(*when, self.dst)]
        return float(crossing.mean()) if len(crossing) else 0.0

    def realised(self) -> dict[str, float]:
        """What the graph turned out to be. Degrees and sizes range over all its snapshots."""
        shift = 0 if self.time is None else self.time * self.vertices
        degrees = sum(np.bincount(ends + shift, minlength=self.truth.size) for ends in (self.src, self.dst))
        sizes = [np.unique(row, return_counts=True)[1] for row in np.atleast_2d(self.truth)]
        return {
            "vertices": self.vertices,
            "edges": len(self.src),
            "mixing": self.mixing(),
            "mean_degree": 2 * len(self.src) / self.truth.size,
            "min_degree": int(np.min(degrees)),
            "max_degree": int(np.max(degrees)),
            "communities": max(map(len, sizes)),
            "min_community": int(min(map(np.min, sizes))),
            "max_community": int(max(map(np.max, sizes))),
        }

    def renamed(self, ids: np.ndarray) -> "GeneratedGraph":
        """The same graph with vertex v called `ids[v]`, so that ids do not give the communities away."""

        def moved(labels: np.ndarray) -> np.ndarray:
            result = np.empty_like(labels)
            result[..., ids] = labels
            return result

        others = {name: moved(labels) for name, labels in self.other_truths.items()}
        return GeneratedGraph(ids[self.src], ids[self.dst], moved(self.truth), others, self.time)


def random_source(seed: int) -> np.random.Generator:
    return np.random.default_rng(seed % 2**64)


def require(condition: bool, reason: str) -> None:
    if not condition:
        raise InputError(reason)
