"""Local moving: each node in turn joins the neighbouring community that scores best.

Only the neighbours of a node that moved are looked at again (Ozaki et al. 2016). Small parts go whole to a
thread. A large part is swept in sub-rounds (Hamann et al. 2018): the threads propose moves for a range of
nodes, which lie in a random order, and the moves are then checked and made one by one.
"""

import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from fluidspark.algorithms.base import ignore_superstep
from fluidspark.core.arrays import running_starts, sum_labels
from fluidspark.core.jit import borrowing, inline, kernel, prefetch
from fluidspark.core.threads import in_spans, in_threads, thread_count
from fluidspark.metrics.virtual import scalar, virtual_weight
from fluidspark.multifluid.network import Network

Factors = tuple[np.ndarray, np.ndarray] | None

ROUNDING = 1e-6  # a gain under this share of a node's strength is no gain
LARGE_ENTRIES = 2**19  # a constant, as the two ways to sweep give different results
GAIN, COST, JOIN, STAY = range(4)  # the columns of a model

_SUB_ROUNDS = 8
_FEW_ENTRIES = 2**16  # a sweep over fewer is not worth the threads
_APART = 1024  # spare items, so that two threads never write to one line of memory
_CACHED = 2**16  # an array of fewer items stays in the processor's cache


class MoveLog:
    """The moves of each superstep, added up over the parts. Each part counts its own supersteps."""

    def __init__(self, parts: int, watch: Callable[[int], None] = ignore_superstep) -> None:
        self.supersteps, self._watch = np.zeros(parts, np.int64), watch
        self.rows: list[tuple[int, float]] = []  # (moved, seconds)

    def add(self, moved: np.ndarray, seconds: float) -> None:
        """The seconds are shared out by moves."""
        for superstep in np.flatnonzero(moved).tolist():
            self.rows += [(0, 0.0)] * (superstep + 1 - len(self.rows))
            (before, spent), count = self.rows[superstep], int(moved[superstep])
            self.rows[superstep] = (before + count, spent + seconds * count / int(moved.sum()))
            self._watch(count)

    def add_superstep(self, moved: np.ndarray, start: float) -> None:
        """One superstep of all parts at once, which began at that time. `moved` is by part."""
        self.add(np.bincount(self.supersteps, moved).astype(np.int64), time.perf_counter() - start)
        self.supersteps += moved > 0

    def extend(self, parts: np.ndarray, rows: list[tuple[int, float]]) -> None:
        """With the `rows` of another log, in which these parts went on."""
        first = int(self.supersteps[parts].max())
        for superstep, (moved, seconds) in enumerate(rows, first):
            self.add(np.append(np.zeros(superstep, np.int64), moved), seconds)
        self.supersteps[parts] = first + len(rows)


class Mover:
    """Changes `labels`, of which no two parts may share one.

    With no `model` it raises modularity: a node of strength k scores community c by w − scale·k·volume(c),
    where w is its weight into c, and `scales` has each part's resolution over its total strength. A `model`
    has a row for each community, and the score is GAIN·w − COST·k·volume + JOIN (for its own, STAY).

    With `virtual` edges, w includes them. With no model a node may then also leave for a label of its own,
    which is its number plus the number of nodes.
    """

    def __init__(
        self, network: Network, labels: np.ndarray, scales: np.ndarray, model: np.ndarray | None = None
    ) -> None:
        self._network, self._scales = network, scales
        count = len(labels) * network.strengths.ndim if model is None else len(model)
        self._state = (
            *network.graph,
            *_state_of(network.strengths, labels, sum_labels(labels, network.strengths, count), model),
        )
        self._count = count
        self._active = np.ones(len(labels), np.bool_)

    def count_unsettled(self, wanted: np.ndarray) -> np.ndarray:
        """How many nodes of each `wanted` part would move, under a model. `move` then starts from just those."""
        network = self._network
        looked = network.spread(wanted)

        def look(low: int, high: int) -> np.ndarray:
            rows = (np.flatnonzero(looked[low:high]) + low).astype(np.uint32)
            work = work_arrays(network.graph.offsets, low, high, self._count)
            return _proposals(*self._state, self._active[:0], rows, 0.0, *work)[0]

        movers = np.concatenate(in_spans(look, network.graph.offsets))
        self._active[:] = False
        self._active[movers] = True
        return np.diff(np.searchsorted(movers, network.bounds))

    def move(self, wanted: np.ndarray, cap: int, tolerance: float, history: MoveLog | None = None) -> None:
        """Sweep each `wanted` part until at most the tolerated share of its nodes moves, or `cap` times."""
        network, start = self._network, time.perf_counter()
        clocks = np.zeros(network.parts, np.int64) if history is None else history.supersteps
        entries, length = network.entries(), int(clocks.max()) + cap
        large = entries > LARGE_ENTRIES
        caps = np.where(wanted & ~large, cap, 0)

        def move_small(low: int, high: int) -> np.ndarray:
            return self._move_in_turn(low, high, caps[low:high], clocks, length, tolerance)

        moved = np.zeros(length, np.int64)
        if caps.any():
            moved += np.sum(in_spans(move_small, running_starts(entries * (caps > 0))), axis=0)
        for part in np.flatnonzero(wanted & large).tolist():
            self._move_in_sub_rounds(part, cap, clocks, moved, tolerance)
        if history is not None:
            history.add(moved, time.perf_counter() - start)

    def _move_in_turn(
        self, low: int, high: int, caps: np.ndarray, clocks: np.ndarray, length: int, tolerance: float
    ) -> np.ndarray:
        parts = (self._network.bounds[low : high + 1], self._scales[low:high], caps, clocks[low:high])
        work = work_arrays(self._network.graph.offsets, *parts[0][[0, -1]].tolist(), self._count)
        _move_parts(
            *self._state, self._active, *parts, float(tolerance), *work, moved := np.zeros(length, np.int64)
        )
        return moved

    def _move_in_sub_rounds(
        self, part: int, cap: int, clocks: np.ndarray, moved: np.ndarray, tolerance: float
    ) -> None:
        network, active, scale = self._network, self._active, float(self._scales[part])
        offsets, (low, high) = network.graph.offsets, network.bounds[part : part + 2].tolist()
        lanes = [work_arrays(offsets, low, high, self._count) for _ in range(thread_count())]
        cuts = [low + (high - low) * step // _SUB_ROUNDS for step in range(_SUB_ROUNDS + 1)]

        def propose_share(share: tuple[np.ndarray, tuple]) -> tuple:
            return _proposals(*self._state, active, share[0], scale, *share[1])

        for sweep in range(cap):
            if np.count_nonzero(active[low:high]) * (offsets[high] - offsets[low]) < _FEW_ENTRIES * (
                high - low
            ):
                moved += self._move_in_turn(
                    part, part + 1, np.array([cap - sweep]), clocks, len(moved), tolerance
                )
                return
            count = 0
            for start, end in pairwise(cuts):
                rows = (np.flatnonzero(active[start:end]) + start).astype(np.uint32)
                active[start:end] = False
                for found in in_threads(
                    propose_share, zip(np.array_split(rows, len(lanes)), lanes, strict=True)
                ):
                    count += _accept(*self._state[3:], scale, *found)
            moved[clocks[part]] += count
            clocks[part] += count > 0
            if count <= tolerance * (high - low):
                return


def _state_of(
    strengths: np.ndarray, labels: np.ndarray, volumes: np.ndarray, model: np.ndarray | None
) -> tuple:
    """The kernels' arguments after the graph. `factors` are the nodes' and the labels', if there are virtual edges."""
    return (
        scalar(strengths),
        labels,
        scalar(volumes),
        model,
        None if strengths.ndim == 1 else (strengths, volumes),
    )


@kernel
def work_arrays(offsets: np.ndarray, low: int, high: int, labels: int) -> tuple[np.ndarray, np.ndarray]:
    """A tally for each label, and room to list the labels of any of these rows."""
    longest = 0
    for row in range(low, high):
        longest = max(longest, offsets[row + 1] - offsets[row])
    return np.zeros(labels, np.float32), np.empty(longest + _APART, np.uint32)


@inline
def _penalty(
    model: np.ndarray | None, label: int, strength: float, volume: float, scale: float, bonus: int
) -> float:
    if model is None:
        return scale * strength * volume
    return model[label, COST] * strength * volume - model[label, bonus]


@inline
def _reward(model: np.ndarray | None, label: int, weight: float) -> float:
    if model is None:
        return weight
    return model[label, GAIN] * weight


@inline
def _shift(volumes: np.ndarray, factors: Factors, row: int, strength: float, own: int, target: int) -> None:
    volumes[own] -= strength
    volumes[target] += strength
    if factors is not None:
        for column in range(1, 4):
            factors[1][own, column] -= factors[0][row, column]
            factors[1][target, column] += factors[0][row, column]


@inline
def _choose(
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    volumes: np.ndarray,
    model: np.ndarray | None,
    factors: Factors,
    row: int,
    start: np.uint64,
    end: np.uint64,
    own: np.uint32,
    strength: float,
    scale: float,
    tally: np.ndarray,
    seen: np.ndarray,
) -> tuple[np.uint32, float]:
    """A row's best community, and what the move gains before penalties."""
    count = np.uint64(0)
    for entry in range(start, end):
        label = np.uint32(labels[neighbours[entry]])
        seen[count] = label
        count += np.uint64(tally[label] == 0)
        tally[label] += np.float32(1) if weights is None else weights[entry]
    inside, slack = np.float64(tally[own]), ROUNDING * strength
    if factors is not None:
        inside += virtual_weight(factors[0], row, factors[1], own) - virtual_weight(
            factors[0], row, factors[0], row
        )
        slack += ROUNDING
        if model is None:
            seen[count] = np.uint32(len(labels) + np.int64(row))
            count += np.uint64(1)
    staying = _reward(model, own, inside)
    best = staying - _penalty(model, own, strength, volumes[own] - strength, scale, STAY) + slack
    chosen, reward, tally[own] = own, staying, 0
    for place in range(count):
        label = seen[place]
        weight = np.float64(tally[label])
        if factors is None:
            tally[label] = 0
        else:
            weight += virtual_weight(factors[0], row, factors[1], label)
        joining = _reward(model, label, weight)
        if model is None and joining <= best:  # most are settled without a look at their volume
            continue
        score = joining - _penalty(model, label, strength, volumes[label], scale, JOIN)
        if score > best and label != own:
            chosen, best, reward = label, score, joining
    if factors is not None:  # only now, as a label whose weights cancelled is listed twice
        for place in range(count):
            tally[seen[place]] = 0
    return chosen, reward - staying


@borrowing
def _move_parts(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    strengths: np.ndarray,
    labels: np.ndarray,
    volumes: np.ndarray,
    model: np.ndarray | None,
    factors: Factors,
    active: np.ndarray,
    bounds: np.ndarray,
    scales: np.ndarray,
    caps: np.ndarray,
    clocks: np.ndarray,
    tolerance: float,
    tally: np.ndarray,
    seen: np.ndarray,
    history: np.ndarray,
) -> None:
    for part in range(len(scales)):
        for _ in range(caps[part]):
            moved = 0
            for row in range(np.uint64(bounds[part]), np.uint64(bounds[part + 1])):
                if not active[row]:
                    continue
                active[row] = False
                start, end, own = np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)]), labels[row]
                strength = strengths[row]
                chosen, _gain = _choose(
                    neighbours,
                    weights,
                    labels,
                    volumes,
                    model,
                    factors,
                    row,
                    start,
                    end,
                    own,
                    strength,
                    scales[part],
                    tally,
                    seen,
                )
                if chosen != own:
                    labels[row] = chosen
                    _shift(volumes, factors, row, strength, own, chosen)
                    moved += 1
                    for entry in range(start, end):
                        active[neighbours[entry]] |= labels[neighbours[entry]] != chosen
            history[clocks[part]] += moved
            clocks[part] += moved > 0
            if moved <= tolerance * (bounds[part + 1] - bounds[part]):
                break


def _proposals(*arguments: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that would move if each alone did, where to, and their gains before penalties. See `_propose`."""
    found = [np.empty(len(arguments[9]), kind) for kind in (np.uint32, np.uint32, np.float64)]
    count = _propose(*arguments, *found)
    return found[0][:count], found[1][:count], found[2][:count]


@borrowing
def _propose(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    strengths: np.ndarray,
    labels: np.ndarray,
    volumes: np.ndarray,
    model: np.ndarray | None,
    factors: Factors,
    active: np.ndarray,
    rows: np.ndarray,
    scale: float,
    tally: np.ndarray,
    seen: np.ndarray,
    movers: np.ndarray,
    targets: np.ndarray,
    gains: np.ndarray,
) -> int:
    """The movers' neighbours are marked in `active`, unless it is empty."""
    count, last = 0, len(rows) - 1
    for place in range(len(rows)):
        row = rows[place]
        prefetch(neighbours, offsets[rows[min(place + 6, last)]])
        prefetch(neighbours, offsets[rows[min(place + 6, last)]] + 16)
        if len(labels) > _CACHED:
            ahead = rows[min(place + 3, last)]
            for entry in range(np.uint64(offsets[ahead]), np.uint64(offsets[ahead + 1])):
                prefetch(labels, neighbours[entry])
        if len(volumes) > _CACHED:
            ahead = rows[min(place + 1, last)]
            for entry in range(np.uint64(offsets[ahead]), np.uint64(offsets[ahead + 1])):
                prefetch(tally, labels[neighbours[entry]])
                prefetch(volumes, labels[neighbours[entry]])
        start, end, own = np.uint64(offsets[row]), np.uint64(offsets[row + 1]), np.uint32(labels[row])
        chosen, gain = _choose(
            neighbours,
            weights,
            labels,
            volumes,
            model,
            factors,
            row,
            start,
            end,
            own,
            strengths[row],
            scale,
            tally,
            seen,
        )
        if chosen != own:
            movers[count], targets[count], gains[count] = row, chosen, gain
            count += 1
            for entry in range(start, end if len(active) else start):
                if labels[neighbours[entry]] != chosen:  # other threads only ever write the same
                    active[neighbours[entry]] = True
    return count


@kernel
def _accept(
    strengths: np.ndarray,
    labels: np.ndarray,
    volumes: np.ndarray,
    model: np.ndarray | None,
    factors: Factors,
    scale: float,
    movers: np.ndarray,
    targets: np.ndarray,
    gains: np.ndarray,
) -> int:
    """Make the moves that still gain with the volumes as they are by then. None joins a community that has left."""
    moved = 0
    for place in range(len(movers)):
        row, target = movers[place], targets[place]
        prefetch(volumes, targets[min(place + 16, len(movers) - 1)])
        own, strength = labels[row], strengths[row]
        relief = _penalty(model, own, strength, volumes[own] - strength, scale, STAY)
        if (volumes[target] > 0 or target == len(labels) + row) and gains[place] + relief > _penalty(
            model, target, strength, volumes[target], scale, JOIN
        ):
            labels[row] = target
            _shift(volumes, factors, row, strength, own, target)
            moved += 1
    return moved
