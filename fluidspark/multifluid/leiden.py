"""Raising the modularity of each part of a network: local moving and contraction, level by level.

This is Louvain, with moves again on the way back (Rotta and Noack 2011). With `refining` it is Leiden (Traag,
Waltman and van Eck 2019): what is contracted are pieces of the communities, which can then change sides.
"""

from functools import partial

import numpy as np

from fluidspark.core.jit import kernel, prefetch
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.moves import MoveLog, Mover, work_arrays
from fluidspark.multifluid.network import Network, by_first_member, in_lane, renumbered

SWEEPS = 20
_MOST_REFINED = 2**20  # entries: the graph of a larger part's pieces would take as much memory again
_ROUGH = 0.01  # the share of moving nodes at which the way up goes on; the way back is ten times as strict


def raise_modularity(
    network: Network,
    scales: np.ndarray,
    start: np.ndarray | None = None,
    *,
    refining: bool = True,
    cap: int = SWEEPS,
    history: MoveLog | None = None,
) -> np.ndarray:
    """From single nodes, or from the communities `start`. A part whose scale is 0 stays as it is."""
    labels = np.arange(len(network.strengths), dtype=np.uint32) if start is None else by_first_member(start)
    return renumbered(_climb(network, labels, scales, scales > 0, refining, cap, history))


def _climb(
    network: Network,
    labels: np.ndarray,
    scales: np.ndarray,
    wanted: np.ndarray,
    refining: bool,
    cap: int,
    history: MoveLog | None = None,
) -> np.ndarray:
    Mover(network, labels, scales).move(wanted, cap, _ROUGH, history)
    refined = wanted & refining & (network.entries() <= _MOST_REFINED)
    pieces = _refined(network, labels, scales * refined) if refined.any() else labels
    if refined.any() and not refined.all():
        pieces = np.where(network.spread(refined), pieces, labels)
    pieces = renumbered(pieces)
    wanted = wanted & (np.diff(network.label_bounds(pieces)) < network.sizes())
    if not wanted.any():
        return labels
    above = np.empty(int(pieces.max()) + 1, np.uint32)
    above[pieces] = labels
    above = _climb(network.contracted(pieces), by_first_member(above), scales, wanted, refining, SWEEPS)
    labels = by_first_member(above[pieces])
    Mover(network, labels, scales).move(wanted, cap, _ROUGH / 10, history)
    return labels


def _refined(network: Network, labels: np.ndarray, scales: np.ndarray) -> np.ndarray:
    pieces, strengths = np.arange(len(labels), dtype=np.uint32), scalar(network.strengths)
    network.in_lanes(
        partial(
            _merge_singles,
            *network.graph,
            strengths,
            network.bounds,
            scales,
            labels,
            pieces,
            strengths.copy(),
        )
    )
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
    tally, seen = work_arrays(offsets, 0, len(labels), len(labels))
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
