"""The diffusion and propagation algorithm (Šubelj and Bajec 2011): label propagation with a preference for each vertex.

A vertex's *presence* is how likely a random walk inside its community is to be there. Defensive propagation hears
each neighbour by its presence, which guards the cores; offensive propagation by the rest, which lets the borders
spread. A label loses a share of its strength with each hop, and that share is set anew after each sweep.
"""

import time

import numpy as np

from fluidspark.algorithms.base import BETTER, Algorithm, Component, Detection
from fluidspark.algorithms.propagation import WEIGHTED_TIE, tally_row, without_equal_weights
from fluidspark.algorithms.rules import break_tie, lpa_rule
from fluidspark.algorithms.scores import summary_of
from fluidspark.core.arrays import rank, running_starts
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.random import draw, shuffle
from fluidspark.core.subgraphs import contract, inside_groups, internal_sums, take_rows
from fluidspark.options import Options

_FIRST_ATTENUATIONS = (0.5, 0.1)
_MOST_ATTENUATION = 0.5  # while more of the vertices move there are no communities to guard yet


class _Propagation:
    """The runs of one component. `found` gathers their supersteps."""

    def __init__(self, options: Options, found: Detection) -> None:
        self._options, self._found = options, found

    def run(
        self, graph: Graph, offensive: bool, start: tuple[np.ndarray, ...] | None = None
    ) -> tuple[np.ndarray, ...]:
        """Labels, presences and each label's hops, from a `start` of the same or from single vertices."""
        count, options, found = graph.vertices, self._options, self._found
        state = start or (np.arange(count, dtype=np.uint32), np.full(count, 1 / count), np.zeros(count))
        reach = graph.strengths() if offensive else internal_sums(graph, state[0])[1]
        moved = count
        for sweep in range(options.max_supersteps):
            share, began = moved / count, time.perf_counter()
            attenuation = (*_FIRST_ATTENUATIONS, share * (share < _MOST_ATTENUATION))[min(sweep, 2)]
            key = draw(options.seed, len(found.history))
            moved = _sweep(*graph, *state, reach, offensive, attenuation, key)
            found.history.append((moved, time.perf_counter() - began))
            if moved <= options.tolerance * count and sweep >= len(_FIRST_ATTENUATIONS):
                break
        else:
            found.converged, found.unsettled = False, max(found.unsettled, moved)
        return state

    def from_cores(self, graph: Graph, defended: tuple[np.ndarray, ...]) -> np.ndarray:
        """The half of each community with the least presence is set free, and the cores spread over it again."""
        labels, presences, hops = defended
        codes = rank(labels)[1]
        starts = running_starts(np.bincount(codes))
        order = np.lexsort((presences, codes))
        border = presences <= presences[order[(starts[:-1] + starts[1:] - 1) // 2]][codes]
        freed = rank(np.where(border, np.arange(len(codes)) + len(starts), codes))[1]
        return self.run(graph, True, (freed, presences * ~border, hops * ~border))[0]


def detect(component: Component, options: Options) -> Detection:
    """Offensive propagation on the graph of the defended communities parts a core from its whiskers.

    The core is then taken apart in the same way, until it has none. The partition with the best modularity wins.
    """
    whole = graph = without_equal_weights(component.graph)
    labels, core = np.zeros(graph.vertices, np.int64), np.arange(graph.vertices)
    found, best = Detection(labels.copy()), 0.0
    propagation = _Propagation(options, found)

    def offer(inner: np.ndarray) -> None:
        nonlocal best
        labels[core] = inner + labels.max() + 1
        labels[:] = rank(labels)[1]
        if (modularity := summary_of(whole, labels).modularity().item()) > best + BETTER:
            found.labels, best = labels.copy(), modularity

    while graph.edges:
        defended = propagation.run(graph, False)
        names, communities = rank(defended[0])
        offer(communities)
        offer(propagation.from_cores(graph, defended))
        groups = rank(propagation.run(contract(graph, communities, len(names))[0], True)[0])[1][communities]
        sizes = np.bincount(groups)
        if len(sizes) == 1:
            break
        offer(groups)
        if 2 * sizes.max() <= len(core):  # no core stands out
            break
        inside = groups == sizes.argmax()
        rows = take_rows(inside_groups(graph, groups), np.flatnonzero(inside))
        graph, core = (
            rows._replace(neighbours=(np.cumsum(inside) - 1).astype(np.uint32)[rows.neighbours]),
            core[inside],
        )
    found.supersteps = len(found.history)
    return found


@kernel
def _sweep(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    presences: np.ndarray,
    hops: np.ndarray,
    reach: np.ndarray,
    offensive: bool,
    attenuation: float,
    key: int,
) -> int:
    """`reach` is the weight that a vertex shares its presence over: all if `offensive`, and else its inner edges."""
    order, tally, moved = np.arange(len(labels)), np.zeros(len(labels)), 0
    seen, values = np.empty(len(labels) + 1, np.uint32), np.empty(len(labels) + 1)
    votes = (1 - presences if offensive else presences) * np.maximum(1 - attenuation * hops, 0)
    shuffle(order, key)
    for row in order:
        start, end, own = np.uint64(offsets[row]), np.uint64(offsets[row + 1]), labels[row]
        count = tally_row(neighbours, weights, votes, labels, start, end, tally, seen)
        mine, best = lpa_rule(tally, seen, count, values, own)
        chosen, ties = own, np.uint64(0)
        if best > mine * (1 + WEIGHTED_TIE):
            for place in range(count):
                seen[ties] = seen[place]
                ties += np.uint64(values[place] * (1 + WEIGHTED_TIE) >= best)
            chosen = break_tie(seen, ties, key, row)
        presence, inner, nearest = 0.0, 0.0, np.inf
        for entry in range(start, end):
            other, weight = neighbours[entry], 1.0 if weights is None else weights[entry]
            if not offensive and chosen != own:
                reach[other] += weight * (1.0 * (labels[other] == chosen) - (labels[other] == own))
            if labels[other] == chosen:
                presence += presences[other] * weight / max(reach[other], weight)
                inner, nearest = inner + weight, min(nearest, hops[other])
        if chosen != own:
            labels[row], hops[row], moved = chosen, nearest + 1, moved + 1
        if inner:
            presences[row] = min(presence, 1.0)
        reach[row] = reach[row] if offensive else inner
        votes[row] = (1 - presences[row] if offensive else presences[row]) * max(
            1 - attenuation * hops[row], 0
        )
    return moved


DPA = Algorithm(detect, options=("weight",), whole=lambda vertices, edges, options: vertices <= 3)
