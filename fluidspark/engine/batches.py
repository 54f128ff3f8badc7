"""A task's whole components: laid end to end, each in a seeded random order, and run one by one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection
from fluidspark.arrays import least_by, number_by_size, rank_pairs, running_starts
from fluidspark.chance import shuffle
from fluidspark.engine.exchange import Parcel, joined
from fluidspark.engine.job import Tally
from fluidspark.graph import Graph
from fluidspark.jit import kernel, prefetch
from fluidspark.options import Options
from fluidspark.threads import THREADED_EDGES, in_threads


class Batch:
    """Built from blocks' parcels of rows. A *position* is a vertex's place here, a *row* its place in those."""

    def __init__(self, parts: list[Parcel], seed: int) -> None:
        vertices, components = joined(parts, "vertices"), joined(parts, "components")
        self.rows = np.argsort(components, kind="stable")  # of each position
        self.bounds = np.flatnonzero(np.diff(components[self.rows], prepend=-1, append=-1))
        _shuffle_each(self.rows, self.bounds, seed)
        self.positions = np.empty_like(self.rows)
        self.positions[self.rows] = np.arange(len(self.rows))
        self.vertices, self.numbers = vertices[self.rows], components[self.rows[self.bounds[:-1]]]
        self.sizes = np.diff(self.bounds)
        self.homes = np.repeat(np.arange(len(self.sizes)), self.sizes)  # each position's component
        self.known = {name: joined(parts, name)[self.rows] for name in parts[0]["known"]}
        self.graph = self._lay_out(parts, vertices)
        self.edges = np.diff(self.graph.offsets[self.bounds]) // 2

    def _lay_out(self, parts: list[Parcel], vertices: np.ndarray) -> Graph:
        """Neighbours are numbered within their component."""
        offsets = running_starts(np.concatenate([np.diff(part["offsets"]) for part in parts])[self.rows])
        weights = None if parts[0]["weights"] is None else np.empty(offsets[-1])
        graph = Graph(offsets, np.empty(offsets[-1], np.uint32), weights)
        within = (self.positions - self.bounds[self.homes[self.positions]]).astype(np.uint32)
        targets, start = offsets[self.positions], 0
        for part in parts:
            slots, end = part["slots"], start + len(part["vertices"])
            same = np.array_equal(slots, vertices)
            renamed = within if same else within.take(np.searchsorted(vertices, slots), mode="clip")
            _place_rows(
                part["offsets"], part["neighbours"], part["weights"], targets[start:end], renamed, *graph[1:]
            )
            start = end
        return graph

    def component(self, index: int, algorithm: Algorithm, **given: object) -> Component:
        span = slice(self.bounds[index], self.bounds[index + 1])
        offsets = self.graph.offsets[span.start : span.stop + 1]
        entries = slice(offsets[0], offsets[-1])
        weights = None if self.graph.weights is None else self.graph.weights[entries]
        graph = Graph(offsets - offsets[0], self.graph.neighbours[entries], weights)
        known = {name: values[span] for name, values in self.known.items()}
        if "label" in known:
            given["initial"] = (
                known.pop("label") if algorithm.writes_ids else number_by_size(known.pop("label"))
            )
        if "start" in known and (marks := known.pop("start")).any():
            given["start"] = int(marks.argmax())
        if axes := [known.pop(f"x{axis}") for axis in range(len(known)) if f"x{axis}" in known]:
            given["positions"] = np.column_stack(axes)
        return Component(graph, number=int(self.numbers[index]), earlier=known, **given)  # type: ignore[arg-type]

    def leaders(self, labels: np.ndarray) -> np.ndarray:
        """Labels that hold within a component, as ones that hold in the graph: each group's smallest vertex."""
        groups, _, codes = rank_pairs(self.homes, labels)
        return least_by(codes, self.vertices, len(groups))[codes]


@dataclass
class Outcome:
    """The detections of a batch's components, as arrays by position."""

    labels: np.ndarray
    tally: Tally = field(default_factory=Tally)
    columns: dict[tuple[str, object], np.ndarray] = field(default_factory=dict)  # by (kind, name)
    memberships: list[Parcel] = field(default_factory=list)
    trials: list[tuple] = field(default_factory=list)

    def add(self, batch: Batch, index: int, found: Detection) -> None:
        span = slice(batch.bounds[index], batch.bounds[index + 1])
        self.labels[span] = found.labels
        notes = Counter(found.notes)
        self.tally.add(Tally(found.supersteps, found.converged, int(found.unsettled), found.history, notes))
        self.trials.extend((int(batch.numbers[index]), *trial) for trial in found.trials)
        for kind in ("levels", "groupings", "values"):
            for name, values in getattr(found, kind).items():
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


def run_batch(
    batch: Batch,
    algorithm: Algorithm,
    options: Options,
    fluids: np.ndarray | None,
    graph_weight: float,
    watch: Callable[[int], None] | None,
) -> Outcome:
    wanted = np.ones(len(batch.sizes), bool) if fluids is None else fluids > 1
    if algorithm.whole is not None:
        wanted &= ~algorithm.whole(batch.sizes, batch.edges, options)

    def detect(index: int) -> Detection:
        given: dict[str, object] = {"graph_weight": graph_weight}
        if fluids is not None:
            given["fluids"] = int(fluids[index])
        if watch is not None and batch.numbers[index] == 0:
            given["watch"] = watch
        return algorithm.detect(batch.component(index, algorithm, **given), options)

    outcome = Outcome(np.zeros(len(batch.vertices), np.int64))
    threaded = np.flatnonzero(wanted & (batch.edges >= THREADED_EDGES)).tolist()
    for index, found in zip(threaded, in_threads(detect, threaded), strict=True):
        outcome.add(batch, index, found)
    for index in np.flatnonzero(wanted & (batch.edges < THREADED_EDGES)).tolist():
        outcome.add(batch, index, detect(index))
    return outcome


@kernel
def _shuffle_each(rows: np.ndarray, bounds: np.ndarray, seed: int) -> None:
    for component in range(len(bounds) - 1):
        shuffle(rows[bounds[component] : bounds[component + 1]], seed)


@kernel
def _place_rows(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    targets: np.ndarray,
    renamed: np.ndarray,
    placed_neighbours: np.ndarray,
    placed_weights: np.ndarray | None,
) -> None:
    last = len(targets) - 1
    for row in range(len(targets)):
        prefetch(placed_neighbours, targets[min(row + 8, last)])
        prefetch(placed_neighbours, targets[min(row + 8, last)] + 16)
        target = np.uint64(targets[row])
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            placed_neighbours[target] = renamed[neighbours[entry]]
            if weights is not None and placed_weights is not None:
                placed_weights[target] = weights[entry]
            target += np.uint64(1)
