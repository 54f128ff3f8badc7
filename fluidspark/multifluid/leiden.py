"""Raising the modularity of each part of a network: local moving and contraction, level by level.

This is Louvain, with moves again on the way back down (Rotta and Noack 2011). It comes in two manners:

- *Refining* is Leiden (Traag, Waltman and van Eck 2019): what is contracted are pieces of the communities, which can
  then change sides. The first level is not refined, as the graph of its pieces would be nearly as large as itself.
- Otherwise the heaviest nodes of each contracted level move first. That costs some 0.3% of modularity, but the
  order then follows from the graph, so another seed or a few more edges lead to much the same communities.
"""

from functools import partial

import numpy as np

from fluidspark.core.arrays import (
    by_first_member,
    gather,
    group_values,
    ratio,
    renumbered,
    sort_spans,
    sum_labels,
)
from fluidspark.core.jit import kernel, prefetch
from fluidspark.core.subgraphs import in_lane
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.moves import move_nodes
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.tuning import TUNING


def raise_modularity(
    network: Network,
    scales: np.ndarray,
    most_sweeps: int,
    *,
    refining: bool,
    start: np.ndarray | None = None,
    history: MoveLog | None = None,
) -> np.ndarray:
    """From single nodes, or from the communities `start`. A part whose scale is 0 stays as it is."""
    most_sweeps = min(most_sweeps, TUNING.sweeps)

    def climb(level: Network, labels: np.ndarray, scales: np.ndarray, history: MoveLog | None) -> np.ndarray:
        move_nodes(level, labels, scales, most_sweeps, TUNING.calm, history)
        pieces = renumbered(_refined(level, labels, scales) if refining and level is not network else labels)
        bounds = level.label_bounds(pieces)
        scales = scales * (np.diff(bounds) < level.sizes())
        if not scales.any():
            return labels
        if not refining:
            pieces = _heaviest_first(level, pieces, bounds)
        above = by_first_member(group_values(pieces, labels, bounds[-1]))
        labels = gather(by_first_member(climb(level.contracted(pieces), above, scales, None)), pieces)
        move_nodes(level, labels, scales, most_sweeps, TUNING.calm, history, mostly_settled=True)
        return labels

    labels = np.arange(len(network.strengths), dtype=np.uint32) if start is None else by_first_member(start)
    return renumbered(climb(network, labels, scales, history))


def _heaviest_first(network: Network, labels: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    volumes = sum_labels(labels, scalar(network.strengths), bounds[-1])
    order = sort_spans(ratio(np.ones(len(volumes)), volumes), bounds)
    return gather(group_values(order, np.arange(len(order), dtype=np.uint32), len(order)), labels)


def _refined(network: Network, labels: np.ndarray, scales: np.ndarray) -> np.ndarray:
    pieces = np.arange(len(labels), dtype=np.uint32)
    strengths = scalar(network.strengths)
    given = (*network.graph, strengths, network.bounds, scales, labels)
    network.in_lanes(partial(_merge_singles, *given, pieces, strengths.copy()))
    return pieces


@kernel
def _merge_singles(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    strengths: np.ndarray,
    bounds: np.ndarray,
    scales: np.ndarray,
    labels: np.ndarray,
    pieces: np.ndarray,
    volumes: np.ndarray,
    lane: int,
    lanes: int,
) -> None:
    """Each node that is still alone joins the best piece of its own community. A lane has its own communities."""
    tally, seen = np.zeros(len(labels), np.float32), np.empty(len(labels) + 1, np.uint32)
    last = np.uint64(len(neighbours) - 1)
    for part in range(len(scales)):
        for row in range(
            np.uint64(bounds[part]), np.uint64(bounds[part + 1] if scales[part] else bounds[part])
        ):
            own, strength = labels[row], strengths[row]
            if not in_lane(own, lane, lanes) or volumes[row] != strength:
                continue
            count = np.uint64(0)
            for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)])):
                prefetch(labels, neighbours[min(entry + np.uint64(32), last)])
                other = neighbours[entry]
                if labels[other] == own:
                    seen[count] = piece = pieces[other]
                    count += np.uint64(tally[piece] == 0)
                    tally[piece] += np.float32(1) if weights is None else weights[entry]
            chosen, best = np.uint32(row), 0.0
            for place in range(count):
                piece = seen[place]
                score, tally[piece] = tally[piece] - scales[part] * strength * volumes[piece], 0
                if score > best:
                    chosen, best = piece, score
            if best > 0:
                pieces[row] = chosen
                volumes[chosen] += strength
