"""What a block keeps of directions and signs. Its rows stay symmetric, and hold the net weight of both directions."""

import numpy as np

from fluidspark.core.graph import Graph, cancels
from fluidspark.core.jit import kernel
from fluidspark.metrics.virtual import Masses, undirected_masses


def both_ways(inward: Graph, outward: Graph) -> tuple[Graph, np.ndarray]:
    """From ascending rows of arcs: the graph, and the part of each entry's weight that comes in. No weight is 1."""
    room = len(inward.neighbours) + len(outward.neighbours)
    offsets, neighbours = np.zeros_like(inward.offsets), np.empty(room, np.uint32)
    weights, coming = np.zeros((2, room))
    _merge_rows(*inward, *outward, offsets, neighbours, weights, coming)
    return Graph(offsets, neighbours[: offsets[-1]], weights[: offsets[-1]]), coming[: offsets[-1]]


def directed_masses(outward: Graph, inward: Graph) -> np.ndarray:
    """From the rows of the arcs that go out, and of those that come in."""
    table = undirected_masses(outward)
    masses = Masses.of(table)
    positive_in, negative_in = inward.strengths_by_sign().T
    masses.positive_surplus[:] = masses.positive - positive_in
    masses.negative_surplus[:] = masses.negative - negative_in
    masses.positive[:] += positive_in
    masses.negative[:] += negative_in
    masses.side[:] = np.where(outward.degrees() > 0, 1, -np.sign(inward.degrees()))
    return table


@kernel
def _merge_rows(
    in_offsets: np.ndarray,
    sources: np.ndarray,
    in_weights: np.ndarray | None,
    out_offsets: np.ndarray,
    targets: np.ndarray,
    out_weights: np.ndarray | None,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    coming: np.ndarray,
) -> None:
    end = one = other = 0
    for row in range(len(offsets) - 1):
        while one < in_offsets[row + 1] or other < out_offsets[row + 1]:
            source = np.int64(sources[one]) if one < in_offsets[row + 1] else 2**32
            target = np.int64(targets[other]) if other < out_offsets[row + 1] else 2**32
            neighbours[end] = min(source, target)
            if source <= target:
                weights[end] = coming[end] = 1.0 if in_weights is None else in_weights[one]
                one += 1
            if target <= source:
                weights[end] += 1.0 if out_weights is None else out_weights[other]
                other += 1
            if cancels(weights[end], abs(coming[end]) + abs(weights[end] - coming[end])):
                weights[end] = (
                    0  # opposite arcs still link their ends, but rounding must not make them friends
                )
            end += 1
        offsets[row + 1] = end
