"""A task's whole components: laid end to end, each in a seeded random order, and run together or one by one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypedDict, cast

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Components, Detection, Trials, ignore_superstep
from fluidspark.core.arrays import least_by, number_by_size, rank, rank_pairs, running_starts, sort_spans
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel, prefetch
from fluidspark.core.random import shuffle
from fluidspark.core.threads import THREADED_EDGES, in_threads
from fluidspark.engine.job import Convergence, Memberships
from fluidspark.engine.messages import Array, Arrays, VertexInputs, concatenated, joined
from fluidspark.options import Options


class Packed(TypedDict):
    """A block's rows of the components that go to one task."""

    graph: tuple[Array, Array, Array | None]  # its neighbours are places in `slots`
    slots: Array
    vertices: Array
    components: Array
    inputs: VertexInputs
    owner: int


_ENTRIES_AT_ONCE = 2**20  # neighbours that a thread places in one go


def select_inputs(parts: list[VertexInputs], rows: np.ndarray | slice) -> VertexInputs:
    """Some rows of the parts, which are taken as laid end to end."""
    nested = cast(list[dict[str, Arrays[str]]], parts)
    selected = {}
    for name, columns in nested[0].items():
        messages = [part[name] for part in nested]
        selected[name] = {column: joined(messages, column)[rows] for column in columns}
    return cast(VertexInputs, selected)


class Batch:
    """Built from blocks' messages of rows. A *position* is a vertex's place here, a *row* its place in those."""

    def __init__(self, parts: list[Packed], seed: int, by_degree: bool = False) -> None:
        vertices = concatenated(part["vertices"] for part in parts)
        self.numbers, homes = rank(concatenated(part["components"] for part in parts))
        self.bounds, rows = _arrange(homes, len(self.numbers), seed)
        if by_degree:
            degrees = concatenated(np.diff(part["graph"][0]) for part in parts)
            rows = rows[sort_spans(degrees[rows], self.bounds)]
        self.positions = np.empty(len(rows), np.uint32)
        self.positions[rows] = np.arange(len(rows), dtype=np.uint32)
        self.sizes, self.vertices = np.diff(self.bounds), vertices[rows]
        self.inputs = select_inputs([part["inputs"] for part in parts], rows)
        del homes, rows
        self.graph = self._lay_out(parts, vertices)
        self.edges = np.diff(self.graph.offsets[self.bounds]) // 2

    def _lay_out(self, parts: list[Packed], vertices: np.ndarray) -> Graph:
        offsets = np.zeros(len(vertices) + 1, np.int64)
        positions = np.split(
            self.positions, running_starts(np.array([len(p["vertices"]) for p in parts]))[1:-1]
        )
        for part, places in zip(parts, positions, strict=True):
            _place_degrees(part["graph"][0], places, offsets[1:])
        np.cumsum(offsets, out=offsets)
        weights = None if parts[0]["graph"][2] is None else np.empty(offsets[-1])
        graph = Graph(offsets, np.empty(offsets[-1], np.uint32), weights)
        for part, places in zip(parts, positions, strict=True):
            renamed = self.positions
            if not np.array_equal(part["slots"], vertices):
                renamed = renamed.take(np.searchsorted(vertices, part["slots"]), mode="clip")
            rows = part["graph"]
            cuts = np.searchsorted(rows[0], np.arange(0, rows[0][-1], _ENTRIES_AT_ONCE))
            spans = zip(cuts.tolist(), [*cuts[1:].tolist(), len(places)], strict=False)
            in_threads(partial(_place_rows, *rows, places, renamed, *graph), spans)
        return graph

    def leaders(self, labels: np.ndarray) -> np.ndarray:
        """Labels that hold within a component, as ones that hold in the graph: each group's smallest vertex."""
        if labels.min() < 0 or labels.max() >= len(labels):
            labels = rank(labels)[1]
        leaders = np.empty(len(labels), np.uint32 if self.vertices.max() < 2**32 else np.int64)
        _leaders(labels.astype(np.uint32, copy=False), self.bounds, self.vertices, leaders)
        return leaders


@dataclass
class BatchResult:
    """The detections of a batch's components, as arrays by position."""

    labels: np.ndarray
    tally: Convergence = field(default_factory=Convergence)
    columns: dict[tuple[str, object], np.ndarray] = field(default_factory=dict)  # by (kind, name)
    memberships: list[Memberships] = field(default_factory=list)
    trials: list[tuple] | Trials = field(default_factory=list)  # a tuple is (component, *Trial)

    @classmethod
    def of_all(cls, batch: Batch, found: Detection) -> "BatchResult":
        outcome = cls(found.labels, _tally_of(found), _columns_of(found), trials=found.trials)  # type: ignore[arg-type]
        if found.memberships is not None:
            members, labels, strengths = found.memberships
            homes = np.repeat(np.arange(len(batch.sizes)), batch.sizes)
            groups, _, codes = rank_pairs(np.append(homes, homes[members]), np.append(found.labels, labels))
            leaders = least_by(codes[: len(homes)], batch.vertices, len(groups))[codes[len(homes) :]]
            outcome.memberships.append(
                {"vertices": batch.vertices[members], "leaders": leaders, "strengths": strengths}
            )
        return outcome

    def add(self, batch: Batch, index: int, found: Detection) -> None:
        assert isinstance(self.trials, list)
        span = slice(batch.bounds[index], batch.bounds[index + 1])
        self.labels[span] = found.labels
        self.tally.add(_tally_of(found))
        self.trials.extend((int(batch.numbers[index]), *trial) for trial in found.trials)  # type: ignore[misc]
        for (kind, name), values in _columns_of(found).items():
            if (kind, name) not in self.columns:
                dtype = values.dtype if kind == "values" else np.int64
                self.columns[kind, name] = np.zeros(len(self.labels), dtype)
            self.columns[kind, name][span] = values
        if found.memberships is not None:
            members, labels, strengths = found.memberships
            vertices = batch.vertices[span]
            leaders = least_by(found.labels, vertices, int(found.labels.max()) + 1)[labels]
            self.memberships.append(
                {"vertices": vertices[members], "leaders": leaders, "strengths": strengths}
            )


def _tally_of(found: Detection) -> Convergence:
    notes = Counter(found.notes)
    return Convergence(
        int(found.supersteps), bool(found.converged), int(found.unsettled), found.history, notes
    )


def _columns_of(found: Detection) -> dict[tuple[str, object], np.ndarray]:
    kinds = ("levels", "groupings", "values")
    columns = {(kind, name): values for kind in kinds for name, values in getattr(found, kind).items()}
    return columns | {("hierarchy", level): labels for level, labels in enumerate(found.hierarchy)}


def run_batch(
    batch: Batch,
    algorithm: Algorithm,
    options: Options,
    fluids: np.ndarray | None,
    graph_weight: float,
    watch: Callable[[int], None] | None,
    unchanged: bool = False,
    negative_weight: float = 0.0,
) -> BatchResult:
    watch = ignore_superstep if watch is None or batch.numbers[0] else watch  # only the largest is shown
    components = Components(
        batch.graph,
        batch.bounds,
        batch.numbers,
        graph_weight,
        fluids,
        batch.inputs["initial"]["label"] if "initial" in batch.inputs else None,
        watch,
        unchanged,
        batch.inputs["masses"]["masses"] if "masses" in batch.inputs else None,
        negative_weight,
    )
    if algorithm.detect_all is not None:
        return BatchResult.of_all(batch, algorithm.detect_all(components, options))
    wanted = np.ones(len(batch.sizes), bool) if fluids is None else fluids > 1
    if algorithm.whole is not None:
        wanted &= ~algorithm.whole(batch.sizes, batch.edges, options)

    def detect(index: int) -> Detection:
        assert algorithm.detect is not None
        return algorithm.detect(_component(components, index, batch.inputs, algorithm.writes_ids), options)

    outcome = BatchResult(np.zeros(len(batch.vertices), np.int64))
    threaded = np.flatnonzero(wanted & (batch.edges >= THREADED_EDGES)).tolist()
    for index, found in zip(threaded, in_threads(detect, threaded), strict=True):
        outcome.add(batch, index, found)
    for index in np.flatnonzero(wanted & (batch.edges < THREADED_EDGES)).tolist():
        outcome.add(batch, index, detect(index))
    return outcome


def _component(components: Components, index: int, inputs: VertexInputs, ids: bool) -> Component:
    span = slice(components.bounds[index], components.bounds[index + 1])
    own = select_inputs([inputs], span)
    labels = own["initial"]["label"] if "initial" in own else None
    marks = own["start"]["start"] if "start" in own else None
    earlier = own.get("earlier", {})
    axes = [earlier.pop(f"x{axis}") for axis in range(len(earlier)) if f"x{axis}" in earlier]
    return Component(
        components.graph_of(index),
        number=int(components.numbers[index]),
        graph_weight=components.graph_weight,
        fluids=None if components.fluids is None else int(components.fluids[index]),
        start=int(marks.argmax()) if marks is not None and marks.any() else None,
        initial=labels if labels is None or ids else number_by_size(labels),
        positions=np.column_stack(axes) if axes else None,
        earlier=earlier,
        watch=ignore_superstep if index else components.watch,
    )


@kernel
def _arrange(homes: np.ndarray, components: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """From each row's component: their bounds, and each position's row."""
    bounds = np.zeros(components + 2, np.int64)  # shifted by one, to serve as cursors first
    for home in homes:
        bounds[home + 2] += 1
    for component in range(components):
        bounds[component + 2] += bounds[component + 1]
    rows = np.empty(len(homes), np.uint32)
    for row in range(len(homes)):
        rows[bounds[homes[row] + 1]] = row
        bounds[homes[row] + 1] += 1
    for component in range(components):
        shuffle(rows[bounds[component] : bounds[component + 1]], seed)
    return bounds[:-1], rows


@kernel
def _place_degrees(offsets: np.ndarray, positions: np.ndarray, degrees: np.ndarray) -> None:
    for row in range(len(positions)):
        degrees[positions[row]] = offsets[row + 1] - offsets[row]


@kernel
def _place_rows(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    positions: np.ndarray,
    renamed: np.ndarray,
    placed_offsets: np.ndarray,
    placed_neighbours: np.ndarray,
    placed_weights: np.ndarray | None,
    span: tuple[int, int],
) -> None:
    last = len(positions) - 1
    for row in range(span[0], span[1]):
        prefetch(placed_offsets, positions[min(row + 24, last)])
        ahead = placed_offsets[positions[min(row + 8, last)]]
        prefetch(placed_neighbours, ahead)
        prefetch(placed_neighbours, ahead + 16)
        target = np.uint64(placed_offsets[positions[row]])
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            placed_neighbours[target] = renamed[neighbours[entry]]
            if weights is not None and placed_weights is not None:
                placed_weights[target] = weights[entry]
            target += np.uint64(1)


@kernel
def _leaders(labels: np.ndarray, bounds: np.ndarray, vertices: np.ndarray, leaders: np.ndarray) -> None:
    least = np.empty_like(leaders)
    for component in range(len(bounds) - 1):
        span = range(np.uint64(bounds[component]), np.uint64(bounds[component + 1]))
        for position in span:
            least[labels[position]] = vertices[position]
        for position in span:
            least[labels[position]] = min(least[labels[position]], vertices[position])
        for position in span:
            leaders[position] = least[labels[position]]
