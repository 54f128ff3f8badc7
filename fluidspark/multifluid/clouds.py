"""Telling a cloud from a graph with communities.

The neighbour graph of one cloud of points can be cut into tiles that seem to earn their description, as it
counts each edge as independent evidence. But the edges across such a cut close as many triangles as any other.
"""

import numpy as np

from fluidspark.core.arrays import ratio, sum_labels
from fluidspark.core.jit import kernel
from fluidspark.core.threads import in_spans
from fluidspark.metrics.description import Fit, Summary
from fluidspark.multifluid.network import Network

MOST_EDGES = 250_000  # larger components are not looked at: triangles are dear
MOST_INSIDE = 0.8  # nor are those with a larger share of their weight inside communities
_AMPLE = 2.0  # a split that saves its labels' length this many times over stands anyway
_CLUSTERED = 1.4  # how many more triangles than chance the border edges of a cloud close
_SEAMLESS = 0.7  # and the share of the inner edges' overlap of neighbours that they have


def are_clouds(network: Network, labels: np.ndarray) -> np.ndarray:
    """For each part. Weights are left out: in a neighbour graph they only make near points nearer."""
    graph, count = network.graph._replace(weights=None), int(labels.max()) + 1
    plain = Network.of(graph, network.bounds)
    parts = np.repeat(np.arange(network.parts, dtype=np.uint32), np.diff(network.label_bounds(labels)))
    amounts = (np.ones(len(labels)), plain.strengths, plain.connected(labels)[1])
    summary = Summary.of(Fit(*(sum_labels(labels, each, count) for each in amounts), parts), network.parts)  # type: ignore[call-arg]
    scant = summary.edge_saving(plain.entries() / 2) < _AMPLE * summary.label_length()

    def count_triangles(low: int, high: int) -> np.ndarray:
        return _border_sums(*graph[:2], labels, network.bounds[low : high + 1], scant[low:high])

    closed, expected, across, within = np.concatenate(
        in_spans(count_triangles, graph.offsets[network.bounds])
    ).T
    overlap = ratio(across, summary.total - summary.internal)
    return scant & (closed > _CLUSTERED * expected) & (overlap >= _SEAMLESS * ratio(within, summary.internal))


@kernel
def _border_sums(
    offsets: np.ndarray, neighbours: np.ndarray, labels: np.ndarray, bounds: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """For each part: the triangles on border edges, those of chance, and the overlaps of border and inner edges."""
    sums, marks = np.zeros((len(wanted), 4)), np.full(len(labels), -1, np.int32)
    for part in range(len(wanted)):
        pairs = 0.0
        for row in range(bounds[part], bounds[part + 1] if wanted[part] else 0):
            degree = offsets[row + 1] - offsets[row]
            pairs += degree * (degree - 1.0)
            for entry in range(offsets[row], offsets[row + 1]):
                marks[neighbours[entry]] = row
            for entry in range(offsets[row], offsets[row + 1]):
                other = neighbours[entry]
                fewer = offsets[other + 1] - offsets[other]
                if fewer > degree or (fewer == degree and other > row):  # each edge once, from its larger end
                    continue
                common = 0
                for beyond in range(offsets[other], offsets[other + 1]):
                    common += marks[neighbours[beyond]] == row
                crosses = labels[other] != labels[row]
                sums[part, 0] += crosses * common
                sums[part, 1] += crosses * (degree - 1.0) * (fewer - 1.0)
                sums[part, 2 if crosses else 3] += 2 * common / max(fewer - 1, 1)
        sums[part, 1] *= pairs / max(offsets[bounds[part + 1]] - offsets[bounds[part]], 1.0) ** 2
    return sums
