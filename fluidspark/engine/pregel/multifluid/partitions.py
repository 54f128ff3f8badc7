"""A partition of the large components that stays in the blocks, however many communities it has.

A community is named by one of the graph's vertices, as a rule a member. Its sums are made by its *owner*,
the block that its name gives modulo the number of blocks. The driver sees only sums for each component.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Concatenate, NamedTuple, TypedDict

import numpy as np

from fluidspark.algorithms.multifluid.evidence import Fit, Summary
from fluidspark.algorithms.propagation import label_type
from fluidspark.core.arrays import rank, rank_together, rounded, running_starts, sum_by
from fluidspark.core.graph import Graph
from fluidspark.core.subgraphs import internal_sums, positive_edges
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.components import connected_pieces
from fluidspark.engine.exchange import Arguments, Report, Step
from fluidspark.engine.messages import (
    LABELS,
    Array,
    Arrays,
    Labels,
    Places,
    Task,
    Topic,
    concatenated,
    joined,
)

Told = Arrays[str]  # the `names` in some slots, their `codes`, and any columns by name
Sums = Arrays[str]  # for communities: `names`, `parts`, the `SUMS`, and where they go
_TOLD, _SUMS = Topic[Told]("told"), Topic[Sums]("sums")
Totals = TypedDict("Totals", {"summary": tuple[Array, ...], "entries": Array, "load": int, "large": Sums})


SUMS = ("sizes", "strengths", "internal", "volumes", "entries")  # `entries` are twice the inner edges


@dataclass(frozen=True)
class Parts:
    """Separate graphs in the blocks: the large components, or communities that are too large for a task."""

    blocks: Blocks
    places: Places
    components: np.ndarray  # that each part lies in
    names: np.ndarray  # a vertex of each
    vertices: np.ndarray
    edges: np.ndarray
    ties: np.ndarray  # the positive edges
    budget: int  # the most edges and vertices that a task may gather
    seed: int

    def run(
        self,
        program: Callable[Concatenate[Task, Adjacency, Places, Arguments], Report],
        /,
        *args: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Step[Report]:
        return self.blocks.exchange.run(program, self.blocks.adjacency, self.places, *args, **keywords)

    def published(self, step: Step) -> "Partition":
        """What that step's tasks gave to `publish`."""
        return Partition(self, step.kept(LABELS), step.received(_TOLD))

    def whole(self) -> "Partition":
        return Partition(self, self.run(_whole, names=self.names).kept(LABELS))

    def choose(self, partitions: list["Partition"], choices: list[np.ndarray]) -> list["Partition"]:
        given = [partition.labels for partition in partitions]
        steps = [self.blocks.exchange.run(_choose, self.places, given, choice) for choice in choices]
        return [Partition(self, step.kept(LABELS)) for step in steps]


class Measures(NamedTuple):
    sums: list[Sums]  # for each block, the `SUMS` of the communities in its slots: see `read_sums`
    summary: Summary
    inner_edges: np.ndarray  # of each part
    loads: np.ndarray  # where each owner's communities begin, in a line of all that fit half the budget
    large: Sums  # the `names`, `parts` and `SUMS` of the others


class Partition:
    def __init__(self, parts: Parts, labels: Labels, told: list[Told] | None = None) -> None:
        self.parts, self.labels = parts, labels
        if told is not None:
            self.told = told

    @cached_property
    def told(self) -> list[Told]:
        """For `hear`."""
        return self.parts.run(_tell_labels, labels=self.labels).received(_TOLD)

    @cached_property
    def measures(self) -> Measures:
        parts = self.parts
        sums = parts.run(_measure, told=self.told).received(_SUMS)
        step = parts.blocks.exchange.run(_sum_up, sums=sums, parts=len(parts.names), limit=parts.budget // 2)
        # Counts and weights add up exactly. The other two depend on the order of the sum, in their last bits.
        summary = Summary(*np.sum([report["summary"] for report in step.reports], axis=0))
        summary = summary._replace(squares=rounded(summary.squares), orders=rounded(summary.orders))
        large = {
            name: concatenated(report["large"][name] for report in step.reports)
            for name in ("names", "parts", *SUMS)
        }
        large = {name: values[np.argsort(large["names"])] for name, values in large.items()}
        loads = running_starts(np.array([report["load"] for report in step.reports]))
        return Measures(
            step.received(_SUMS),
            summary,
            np.sum([report["entries"] for report in step.reports], axis=0) / 2,
            loads,
            large,
        )

    def connected(self) -> "Partition":
        """Each connected piece as a community, named by its first member."""
        return Partition(self.parts, connected_pieces(self.parts.blocks, within=self.labels))


def publish(task: Task, block: Block, places: Places, labels: np.ndarray, **columns: np.ndarray) -> None:
    """Keep the rows' labels, and tell the neighbours. `columns` go by `names`, which must then be given too."""
    LABELS.keep(task, {"labels": (labels)})
    names, codes = rank(np.where(places["labels"] >= 0, labels, block.starts[-1]))
    if columns:
        found = np.minimum(
            np.searchsorted(columns.pop("names"), names), len(next(iter(columns.values()))) - 1
        )
        columns = {name: values[found] for name, values in columns.items()}
    message = {"names": names, "codes": codes, **columns}
    for receiver, cut in block.audiences(task):
        _TOLD.send(task, receiver, _only(message, cut(codes)))


def _only(message: Told, codes: np.ndarray) -> Told:
    """With just the names that these codes use."""
    used, narrow = rank(codes)
    about = {name: values[used] for name, values in message.items() if name != "codes"}
    return about | {"codes": narrow.astype(label_type(len(used)))}


def strengths_in(block: Block, places: Places) -> np.ndarray:
    return places["strengths"] if "strengths" in places else block.graph.strengths()


def sum_parts(places: Places, values: np.ndarray, parts: int) -> np.ndarray:
    return sum_by(places["labels"] + 1, values, parts + 1)[1:]


def count_ties(graph: Graph, places: Places, parts: int) -> np.ndarray:
    """What a block adds to `Parts.ties`."""
    return sum_parts(places, (graph if graph.weights is None else positive_edges(graph)).degrees(), parts) / 2


def hear(block: Block, told: list[Told]) -> tuple[np.ndarray, np.ndarray, Arrays[str]]:
    """Ascending names with all those in a block's slots, each slot's place among them, and the columns that came."""
    if block.broadcasts:
        told = [
            _only(each, block.picked(sender, each["codes"])) if slots < len(each["names"]) else each
            for sender, (each, slots) in enumerate(zip(told, np.diff(block.bounds), strict=True))
        ]
    names, places = rank_together([message["names"] for message in told])
    tables: list[np.ndarray] = [place.astype(label_type(len(names)), copy=False) for place in places]
    codes = block.decoded([message["codes"] for message in told], tables)
    columns = {
        name: np.zeros((len(names), *values.shape[1:]), values.dtype)
        for name, values in told[0].items()
        if name not in ("names", "codes")
    }
    missing = np.ones(len(names), bool)
    for place, message in zip(places, told, strict=True) if columns else ():
        new = np.flatnonzero(missing[place])
        missing[place[new]] = False
        for name, values in columns.items():
            values[place[new]] = message[name][new]
    return names, codes, columns


def read_sums(sums: list[Sums]) -> Sums:
    """The owners' answers, in the order of the names that `hear` gives. The part of the vertices outside is -1."""
    order = np.argsort(joined(sums, "names"))
    columns: dict[str, type] = dict.fromkeys(("names", "parts", "owners", "loads"), np.int64)
    columns |= {"everywhere": bool} | dict.fromkeys(SUMS, np.float64)
    return {name: joined(sums, name, kind)[order] for name, kind in columns.items()}


def fit_of(sums: Sums, volumes: str = "strengths") -> Fit:
    return Fit(sums["sizes"], sums[volumes], sums["internal"], np.maximum(sums["parts"], 0).astype(np.uint32))


def _whole(task: Task, adjacency: Adjacency, places: Places, names: np.ndarray) -> None:
    LABELS.keep(task, {"labels": (names[places["labels"]])})


def _choose(task: Task, places: Places, partitions: list[Labels], choice: np.ndarray) -> None:
    labels, chosen = np.zeros(len(places["labels"]), np.int64), choice[places["labels"]]
    for place, message in enumerate(partitions):
        np.copyto(labels, message["labels"], where=chosen == place)
    LABELS.keep(task, {"labels": (labels)})


def _tell_labels(task: Task, adjacency: Adjacency, places: Places, labels: Labels) -> None:
    publish(task, Block(adjacency), places, labels["labels"])


def _measure(task: Task, adjacency: Adjacency, places: Places, told: list[Told]) -> None:
    block = Block(adjacency)
    names, codes, _ = hear(block, told)
    own, (entries, internal) = codes[block.own], internal_sums(block.graph, codes, block.first)
    amounts = (
        np.ones(len(own)),
        strengths_in(block, places),
        internal,
        places["volumes"],
        entries.astype(np.float64),
    )
    sums = {name: sum_by(own, values, len(names)) for name, values in zip(SUMS, amounts, strict=True)}
    parts = np.full(len(names), -1)
    parts[own] = places["labels"]
    sums |= {"names": names, "parts": parts, "senders": np.full(len(names), task.index)}
    _SUMS.split(task, names % task.blocks, sums)
    if "strengths" in places:  # an owner of nothing must know the columns' shapes
        _SUMS.send(task, task.index, {name: values[:0] for name, values in sums.items()})


def _sum_up(task: Task, sums: list[Sums], parts: int, limit: int) -> Totals:
    names, codes = rank(joined(sums, "names"))
    totals = {name: sum_by(codes, joined(sums, name, np.float64), len(names)) for name in SUMS}
    totals |= {"names": names, "parts": np.full(len(names), -1), "owners": np.full(len(names), task.index)}
    totals["everywhere"] = np.bincount(codes, minlength=len(names)) == task.blocks  # all blocks get its sums
    np.maximum.at(totals["parts"], codes, joined(sums, "parts"))
    inside, loads = totals["parts"] >= 0, (totals["sizes"] + totals["entries"] / 2).astype(np.int64)
    line = running_starts(loads * (inside & (loads <= limit)))
    totals["loads"] = np.where(inside & (loads <= limit), line[:-1], -1)
    _SUMS.split(task, joined(sums, "senders"), {name: values[codes] for name, values in totals.items()})
    if totals["volumes"].ndim > 1:
        _SUMS.send(task, task.index, {name: values[:0] for name, values in totals.items()})
    fit = fit_of({name: values[inside] for name, values in totals.items()})
    large = {name: values[inside & (loads > limit)] for name, values in totals.items()}
    entries = sum_by(fit.parts, totals["entries"][inside], parts)
    return Totals(summary=Summary.of(fit, parts), entries=entries, load=int(line[-1]), large=large)
