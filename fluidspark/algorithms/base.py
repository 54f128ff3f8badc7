"""What an algorithm is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from fluidspark.core.graph import Graph
from fluidspark.options import Options

UNLABELLED = -1
BETTER = 1e-9  # a smaller gain in modularity may be rounding, which must not choose the result

# What a vertex tells its neighbours: "labels", and whatever else its rule needs.
State = dict[str, np.ndarray]


def ignore_superstep(moved: int) -> None:
    """The default of `Component.watch`."""


@dataclass(frozen=True)
class Component:
    """One connected component, its vertices in a seeded random order. Arrays have a row for each vertex."""

    graph: Graph
    number: int = 0
    graph_weight: float = 0.0  # the sum of all vertices' strengths in the whole graph; 0 if this is all of it
    fluids: int | None = None  # its share of -k
    start: int | None = None  # the --start vertex, if it lies here
    initial: np.ndarray | None = None  # labels from --init: 0, 1, 2... or UNLABELLED
    positions: np.ndarray | None = None  # coordinates from --init; NaN for a new vertex
    earlier: dict[str, np.ndarray] = field(default_factory=dict)  # the other columns beside those
    watch: Callable[[int], None] = ignore_superstep  # shows progress: call it with each superstep's moves


@dataclass(frozen=True)
class Components:
    """All of a task's components end to end, by rising number, each in its seeded random order."""

    graph: Graph  # neighbours are numbered across all of them
    bounds: np.ndarray  # int64: each component's first vertex, and then the number of vertices
    numbers: np.ndarray
    graph_weight: float = 0.0  # as in `Component`
    fluids: np.ndarray | None = None  # each component's share of -k, which may be 0
    initial: np.ndarray | None = None  # each vertex's label from --init: any int64 from 0 up, or UNLABELLED
    watch: Callable[[int], None] = ignore_superstep  # call it with the moves of the first component alone
    unchanged: bool = False  # `initial` is what this method, with these options, found on this same graph
    # For a method that takes --signed, unless the objective is plain modularity: see `metrics.objectives`.
    masses: np.ndarray | None = None
    negative_weight: float = 0.0  # as `graph_weight`, which then counts the positive weights alone

    def span(self, low: int, high: int) -> "Components":
        """Those from index `low` up to `high`, as if they were all."""
        first, end = self.bounds[[low, high]].tolist()
        return Components(
            self._graph_between(first, end),
            self.bounds[low : high + 1] - first,
            self.numbers[low:high],
            self.graph_weight,
            None if self.fluids is None else self.fluids[low:high],
            None if self.initial is None else self.initial[first:end],
            ignore_superstep if low else self.watch,
            self.unchanged,
            None if self.masses is None else self.masses[first:end],
            self.negative_weight,
        )

    def graph_of(self, index: int) -> Graph:
        """One component as a graph of its own."""
        return self._graph_between(*self.bounds[index : index + 2].tolist())

    def _graph_between(self, first: int, end: int) -> Graph:
        """One that begins at the first vertex shares its neighbours' memory."""
        offsets = self.graph.offsets[first : end + 1]
        entries = slice(offsets[0], offsets[-1])
        neighbours = self.graph.neighbours[entries]
        weights = None if self.graph.weights is None else self.graph.weights[entries]
        if first:
            offsets, neighbours = offsets - offsets[0], neighbours - np.uint32(first)
        return Graph(offsets, neighbours, weights)


class Trial(NamedTuple):
    """One value tried in a search for k, the resolution or beta: a row of the table `search`."""

    parameter: str
    value: float
    communities: int
    modularity: float
    description_length: float | None = None
    chosen: bool = False


class Trials(NamedTuple):
    """The trials of many components, as columns in any order of rows. They vary `Algorithm.parameter`."""

    component: np.ndarray  # from `Components.numbers`
    value: np.ndarray
    communities: np.ndarray
    modularity: np.ndarray
    description_length: np.ndarray | None  # NaN where a trial has none
    chosen: np.ndarray


@dataclass
class Detection:
    """A component's communities. Labels are any integers from 0 up: the engine renumbers them.

    From `detect_all`, arrays span all the components, and labels may repeat between them. `supersteps` is
    the most that one took; `unsettled` and `history` add them up; `notes` has an entry for each one concerned.
    """

    labels: np.ndarray
    supersteps: int = 0
    converged: bool = True
    unsettled: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)  # (moved, seconds) of each superstep
    # Labels for each value of the algorithm's parameter. Every component must give the same values.
    levels: dict[float, np.ndarray] = field(default_factory=dict)
    # The columns of the algorithm's own per-vertex table: plain values, and labels to be renumbered.
    values: dict[str, np.ndarray] = field(default_factory=dict)
    groupings: dict[str, np.ndarray] = field(default_factory=dict)
    # Overlapping communities as (vertex, label, strength) arrays. Each label must also occur in `labels`.
    memberships: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    trials: list[Trial] | Trials = field(default_factory=list)  # `Trials` from `detect_all`
    notes: list[str] = field(default_factory=list)  # for the user; equal ones are counted and shown once
    # From `detect_all` alone: nested partitions, the coarsest first. Each of `labels` is one of their communities.
    hierarchy: list[np.ndarray] = field(default_factory=list)


def join_spans(batches: list[Detection]) -> Detection:
    """What `detect_all` found in each `Components.span`, as if it had been given them all at once."""

    def deepened(found: Detection, level: int) -> np.ndarray:
        return found.hierarchy[min(level, len(found.hierarchy) - 1)]

    if len(batches) == 1:
        return batches[0]
    depth, histories = max(len(found.hierarchy) for found in batches), [found.history for found in batches]
    history = [
        tuple(map(sum, zip(*rows, strict=True))) for rows in zip_longest(*histories, fillvalue=(0, 0.0))
    ]
    return Detection(
        np.concatenate([found.labels for found in batches]),
        supersteps=len(history),
        converged=all(found.converged for found in batches),
        unsettled=sum(found.unsettled for found in batches),
        history=history,  # type: ignore[arg-type]
        levels={
            value: np.concatenate([found.levels[value] for found in batches]) for value in batches[0].levels
        },
        hierarchy=[np.concatenate([deepened(found, level) for found in batches]) for level in range(depth)],
        trials=Trials(*map(np.concatenate, zip(*(found.trials for found in batches), strict=True))),
        notes=[note for found in batches for note in found.notes],
    )


class Rule:
    """An update rule, as the Pregel loop sees it. `state` has an entry for each slot; row r is slot first + r."""

    labels: int = 0  # where above 0, the labels are 0..labels-1, and this value means "none yet"
    keeps_every_label: ClassVar[bool] = False
    synchronous: ClassVar[bool] = False  # all move at once, for exactly the cap's number of rounds

    def begin(self, labels: np.ndarray) -> State:
        return {"labels": labels}

    def totals(self, graph: Graph, labels: np.ndarray) -> np.ndarray:
        """What these rows add to the per-label totals, which are exact at each barrier."""
        return np.zeros(0)

    def propose(
        self, graph: Graph, state: State, totals: np.ndarray, first: int, base: int, key: int
    ) -> State:
        """The state that each row would take if it alone moved. Row r is vertex base + r."""
        raise NotImplementedError

    def wavering(self, graph: Graph, state: State, totals: np.ndarray, first: int) -> np.ndarray:
        """The rows that a small change in the totals could unsettle."""
        return np.zeros(0, np.int64)

    def settle(self, graph: Graph, state: State, totals: np.ndarray, key: int) -> None:
        """Update the rows one at a time, in `state` and `totals`."""
        raise NotImplementedError


class IndependentRule(Rule):
    """A rule with no totals, under which a component goes exactly as it would with no others beside it.

    The loop calls these in place of `propose` and `settle`, and stops each component on its own.
    """

    def propose_by_rank(self, graph: Graph, state: State, first: int, ranks: np.ndarray, key: int) -> State:
        """Row r draws by `ranks[r]`, its rank within its component."""
        raise NotImplementedError

    def settle_each(self, graph: Graph, state: State, bounds: np.ndarray, key: int) -> None:
        """Between two `bounds` lie the rows of one component."""
        raise NotImplementedError


@dataclass(frozen=True)
class Algorithm:
    """A method, as the engine sees it. `detect` gets every component, also a lone vertex, unless `whole` says no.

    `detect_all`, if given, is called instead, once for each task: it spares small components a call each.
    It gets every component, whatever `whole` says.
    """

    detect: Callable[[Component, Options], Detection] | None = None
    options: tuple[str, ...] = ()  # those it takes, beyond what all take; giving another is an error
    # From the components' vertex and edge counts, a mask of those that are one community without a run.
    whole: Callable[[np.ndarray, np.ndarray, Options], np.ndarray] | None = None
    # Raises InputError unless the options suit it and it can take components of up to (vertices, edges).
    # It is called with zeros before the input is read, and again as soon as the sizes are known.
    check: Callable[[int, int, Options], None] | None = None
    table: str = ""  # the name of its per-vertex table
    parameter: str = ""  # what its levels and trials vary
    # Its labels start as the ids, in `Component.initial`, and are written as they are.
    writes_ids: bool = False
    detect_all: Callable[[Components, Options], Detection] | None = None
    # The module whose `run` drives its Pregel route, if it has one. It is imported only when a graph needs it.
    pregel: str = ""
    # Labels flow along the edges. With --directed a vertex then hears the arcs that come in.
    propagates: bool = False
    # With --fixed, the known labels are its "seeds"; or they are shared out in its communities "afterwards";
    # or they are, and it then runs "again" from there.
    fixing: Literal["seeds", "afterwards", "again"] = "afterwards"
    # Whether, under these options, a component's vertices come by rising degree, and the seed only orders equals.
    by_degree: Callable[[Options], bool] | None = None
    plain_modularity: bool = False  # its summary scores a directed graph as an undirected one

    def __post_init__(self) -> None:
        if self.detect is None and self.detect_all is None:
            raise TypeError("an Algorithm needs `detect` or `detect_all`")
