"""Local moving: each node in turn joins the neighbouring community that raises modularity most.

A node of strength k scores a community by w - scale · k · volume, where w is its weight into that community, and
a part's *scale* is its resolution over its total strength. With `virtual` edges, w includes them, and a node may
also leave for a label of its own, which is its number plus the number of nodes.

Only the neighbours of a node that moved are looked at again (Ozaki et al. 2016). Small parts go whole to a
thread. A large part is swept in sub-rounds (Hamann et al. 2018): the threads propose moves for a range of
nodes, and the moves are then checked and made one by one.
"""

import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import running_starts, sum_labels
from fluidspark.core.jit import borrowing, inline, prefetch
from fluidspark.core.threads import in_spans, in_threads, thread_count
from fluidspark.metrics.virtual import scalar, virtual_weight
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.tuning import TUNING

ROUNDING = 1e-6  # a gain under this share of a node's strength is no gain

_APART = 1024  # spare items, so that two threads never write to one line of memory
_CACHED = 2**17  # an array of fewer items stays in the processor's cache


class _State(NamedTuple):
    """What the kernels read and change. The weights and the factors, which may be None, must go beside it."""

    offsets: np.ndarray
    neighbours: np.ndarray
    strengths: np.ndarray
    labels: np.ndarray
    volumes: np.ndarray  # by label
    active: np.ndarray  # the nodes to look at
    mostly_settled: bool  # then it pays to ask first whether a node could gain at all
    tally: np.ndarray  # by label; this and the next are a thread's own
    seen: np.ndarray  # the labels of a row


class _Factors(NamedTuple):
    """Tables of `Strengths`."""

    nodes: np.ndarray
    labels: np.ndarray


class _Sweeps(NamedTuple):
    """What to sweep, and how it went. All but the last two are by part."""

    bounds: np.ndarray
    scales: np.ndarray
    caps: np.ndarray
    supersteps: np.ndarray
    moves: np.ndarray
    moves_by_superstep: np.ndarray
    tolerance: float

    def span(self, low: int, high: int) -> "_Sweeps":
        return self._replace(
            bounds=self.bounds[low : high + 1],
            scales=self.scales[low:high],
            caps=self.caps[low:high],
            supersteps=self.supersteps[low:high],
            moves=self.moves[low:high],
            moves_by_superstep=np.zeros_like(self.moves_by_superstep),
        )


class _Proposals(NamedTuple):
    rows: np.ndarray
    targets: np.ndarray
    gains: np.ndarray  # in weight, before the volumes are charged for


def move_nodes(
    network: Network,
    labels: np.ndarray,
    scales: np.ndarray,
    most_sweeps: int,
    tolerance: float,
    history: MoveLog | None = None,
    in_turn: bool = False,
    mostly_settled: bool = False,
) -> np.ndarray:
    """Sweep each part that has a scale until at most the tolerated share of its nodes moves, and count its moves.

    This changes `labels`, of which no two parts may share one. `in_turn` forbids sub-rounds.
    """
    start = time.perf_counter()
    moves = np.zeros(network.parts, np.int64)
    supersteps = moves.copy() if history is None else history.supersteps
    by_superstep = np.zeros(int(supersteps.max()) + most_sweeps, np.int64)
    large = (network.entries() > TUNING.threaded_entries) & (not in_turn)
    caps = np.where((scales > 0) & ~large, most_sweeps, 0)
    sweeps = _Sweeps(network.bounds, scales, caps, supersteps, moves, by_superstep, float(tolerance))
    mover = _Mover(network, labels, mostly_settled)
    if caps.any():
        loads = running_starts(network.entries() * (caps > 0))
        by_superstep += sum(in_spans(lambda low, high: mover.in_turn(sweeps.span(low, high)), loads))
    for part in np.flatnonzero((scales > 0) & large).tolist():
        caps[part] = most_sweeps
        by_superstep += mover.in_sub_rounds(sweeps.span(part, part + 1))
    if history is not None:
        history.add(by_superstep, time.perf_counter() - start)
    return moves


class _Mover:
    def __init__(self, network: Network, labels: np.ndarray, mostly_settled: bool) -> None:
        strengths = network.strengths
        volumes = sum_labels(labels, strengths, len(labels) * strengths.ndim)
        self._graph = network.graph
        self._factors = None if strengths.ndim == 1 else _Factors(strengths, volumes)
        self._shared = scalar(strengths), labels, scalar(volumes), np.ones(len(labels), np.bool_)
        self._labels, self._mostly_settled = len(volumes), mostly_settled

    def in_turn(self, sweeps: _Sweeps) -> np.ndarray:
        _move_parts(self._thread_state(sweeps), self._graph.weights, self._factors, sweeps)
        return sweeps.moves_by_superstep

    def in_sub_rounds(self, sweeps: _Sweeps) -> np.ndarray:
        """For one part. Once few of its nodes are active, they are not worth the threads."""
        offsets = self._graph.offsets
        low, high = sweeps.bounds.tolist()
        states = [self._thread_state(sweeps) for _ in range(thread_count())]
        cuts = np.linspace(low, high, TUNING.sub_rounds + 1).astype(np.int64).tolist()
        worth_threads = TUNING.threaded_entries / TUNING.sub_rounds / (offsets[high] - offsets[low])
        while sweeps.caps[0] and states[0].active[low:high].mean() >= worth_threads:
            moved = sum(self._sub_round(states, *span, float(sweeps.scales[0])) for span in pairwise(cuts))
            sweeps.caps[0] -= 1
            if _ends_part(sweeps, 0, moved):
                return sweeps.moves_by_superstep
        return self.in_turn(sweeps)

    def _sub_round(self, states: list[_State], start: int, end: int, scale: float) -> int:
        state = states[0]
        rows = (np.flatnonzero(state.active[start:end]) + start).astype(np.uint32)
        state.active[start:end] = False
        entries = np.linspace(state.offsets[start], state.offsets[end], len(states) + 1).astype(np.int64)
        firsts = np.searchsorted(state.offsets, entries[1:-1]).astype(np.uint32)
        shares = np.split(rows, np.searchsorted(rows, firsts))

        def propose(thread: int) -> _Proposals:
            share = shares[thread]
            found = _Proposals(share, np.empty_like(share), np.empty(len(share)))
            _propose(states[thread], self._graph.weights, self._factors, scale, found)
            return found

        proposals = in_threads(propose, range(len(states)))
        moved, refused = np.sum([_accept(state, self._factors, scale, found) for found in proposals], axis=0)
        if refused > moved:  # in a clique, all rows ask for a place that only the first can have
            return int(moved) + self._once_in_turn(state, start, end, scale)
        return int(moved)

    def _once_in_turn(self, state: _State, start: int, end: int, scale: float) -> int:
        bounds, scales, caps = np.array([start, end]), np.array([scale]), np.ones(1, np.int64)
        supersteps, moves, by_superstep = np.zeros((3, 1), np.int64)
        sweeps = _Sweeps(bounds, scales, caps, supersteps, moves, by_superstep, 0.0)
        _move_parts(state, self._graph.weights, self._factors, sweeps)
        return int(moves[0])

    def _thread_state(self, sweeps: _Sweeps) -> _State:
        room = sweeps.bounds[-1] - sweeps.bounds[0] + _APART  # pages that are never written take no memory
        work = np.zeros(self._labels, np.float32), np.empty(room, np.uint32)
        offsets, neighbours, _ = self._graph
        return _State(offsets, neighbours, *self._shared, self._mostly_settled, *work)


@inline
def _ends_part(sweeps: _Sweeps, part: int, moved: int) -> bool:
    """Note a sweep's moves, and say whether they were few enough."""
    sweeps.moves[part] += moved
    sweeps.moves_by_superstep[sweeps.supersteps[part]] += moved
    sweeps.supersteps[part] += moved > 0
    return bool(moved <= sweeps.tolerance * (sweeps.bounds[part + 1] - sweeps.bounds[part]))


@inline
def _move(state: _State, factors: _Factors | None, row: int, target: int) -> None:
    own = state.labels[row]
    state.labels[row] = target
    state.volumes[own] -= state.strengths[row]
    state.volumes[target] += state.strengths[row]
    if factors is not None:
        for column in range(factors.nodes.shape[1]):
            factors.labels[own, column] -= factors.nodes[row, column]
            factors.labels[target, column] += factors.nodes[row, column]


@inline
def _wake_neighbours(state: _State, row: int, target: int) -> None:
    """For threads. The faster `|=` of `_move_parts` would write back a False over another thread's True."""
    for entry in range(np.uint64(state.offsets[row]), np.uint64(state.offsets[row + np.uint64(1)])):
        if state.labels[state.neighbours[entry]] != target:
            state.active[state.neighbours[entry]] = True


@inline
def _choose(
    state: _State, weights: np.ndarray | None, factors: _Factors | None, row: int, scale: float
) -> tuple[np.uint32, float]:
    """A row's best community, and how much more weight it has there than in its own."""
    offsets, neighbours, strengths, labels, volumes, _, mostly_settled, tally, seen = state
    own = labels[row]
    strength = strengths[row]
    if factors is None and mostly_settled:
        lead = np.float32(0)  # of its own community over all others together
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)])):
            side = np.float32(2 * np.int32(labels[neighbours[entry]] == own) - 1)
            lead += side if weights is None else side * weights[entry]
        if lead >= scale * strength * (volumes[own] - strength):
            return own, 0.0
    count = np.uint64(0)
    for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)])):
        label = np.uint32(labels[neighbours[entry]])
        seen[count] = label
        count += np.uint64(tally[label] == 0)
        tally[label] += np.float32(1) if weights is None else weights[entry]
    inside = np.float64(tally[own])
    slack = ROUNDING * strength
    if factors is not None:
        inside += virtual_weight(factors.nodes, row, factors.labels, own)
        inside -= virtual_weight(factors.nodes, row, factors.nodes, row)
        slack += ROUNDING
        seen[count] = np.uint32(len(labels) + np.int64(row))
        count += np.uint64(1)
    best = inside - scale * strength * (volumes[own] - strength) + slack
    chosen, chosen_weight = own, inside
    tally[own] = 0
    for place in range(count):
        label = seen[place]
        weight = np.float64(tally[label])
        if factors is None:
            tally[label] = 0
        else:
            weight += virtual_weight(factors.nodes, row, factors.labels, label)
        if weight <= best:  # most are ruled out without a look at their volume
            continue
        score = weight - scale * strength * volumes[label]
        if score > best and label != own:
            chosen, best, chosen_weight = label, score, weight
    if factors is not None:  # only now, as a label whose weights cancelled is listed twice
        for place in range(count):
            tally[seen[place]] = 0
    return chosen, chosen_weight - inside


@borrowing
def _move_parts(state: _State, weights: np.ndarray | None, factors: _Factors | None, sweeps: _Sweeps) -> None:
    for part in range(len(sweeps.scales)):
        for _ in range(sweeps.caps[part]):
            moved = 0
            for row in range(np.uint64(sweeps.bounds[part]), np.uint64(sweeps.bounds[part + 1])):
                if not state.active[row]:
                    continue
                state.active[row] = False
                chosen = _choose(state, weights, factors, row, sweeps.scales[part])[0]
                if chosen != state.labels[row]:
                    _move(state, factors, row, chosen)
                    moved += 1
                    for other in state.neighbours[state.offsets[row] : state.offsets[row + np.uint64(1)]]:
                        state.active[other] |= state.labels[other] != chosen  # no branch to mispredict
            if _ends_part(sweeps, part, moved):
                break


@borrowing
def _propose(
    state: _State, weights: np.ndarray | None, factors: _Factors | None, scale: float, found: _Proposals
) -> None:
    """Fill in where each row would go if it alone moved."""
    offsets, neighbours, _, labels, volumes, _, _, tally, _ = state
    rows = found.rows
    last = len(rows) - 1
    for place in range(len(rows)):
        prefetch(neighbours, offsets[rows[min(place + 6, last)]])
        prefetch(neighbours, offsets[rows[min(place + 6, last)]] + 16)
        if len(labels) > _CACHED:
            ahead = rows[min(place + 3, last)]
            for entry in range(np.uint64(offsets[ahead]), np.uint64(offsets[ahead + 1])):
                prefetch(labels, neighbours[entry])
        if len(labels) > _CACHED and not state.mostly_settled:
            ahead = rows[min(place + 1, last)]
            for entry in range(np.uint64(offsets[ahead]), np.uint64(offsets[ahead + 1])):
                prefetch(tally, labels[neighbours[entry]])
                prefetch(volumes, labels[neighbours[entry]])
        row = np.uint64(rows[place])
        chosen, gain = _choose(state, weights, factors, row, scale)
        found.targets[place] = chosen
        found.gains[place] = gain
        if chosen != labels[row]:
            _wake_neighbours(state, row, chosen)


@borrowing
def _accept(state: _State, factors: _Factors | None, scale: float, found: _Proposals) -> tuple[int, int]:
    """Make the moves that still gain with the volumes as they are by then, and count them and the others."""
    labels, volumes = state.labels, state.volumes
    moved = asked = 0
    for place in range(len(found.rows)):
        row, target = found.rows[place], found.targets[place]
        prefetch(volumes, found.targets[min(place + 16, len(found.rows) - 1)])
        if target == labels[row]:
            continue
        asked += 1
        strength = state.strengths[row]
        exists = volumes[target] > 0 or target == len(labels) + row
        if exists and found.gains[place] > scale * strength * (
            volumes[target] - volumes[labels[row]] + strength
        ):
            _move(state, factors, row, target)
            moved += 1
        else:
            state.active[row] = True
    return moved, asked - moved
