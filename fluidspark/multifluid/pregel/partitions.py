"""A partition of a level's nodes that stays in the blocks, however many communities it has.

A community's label is a number that no other has, as a rule one of its vertices. Its owner adds up its sums and
tells its members. The driver sees sums for each part, and for each community that is too large for a task.
"""

from functools import cached_property
from typing import NamedTuple, TypedDict

import numpy as np

from fluidspark.core.arrays import least_by, rank, rounded, running_starts, sum_by
from fluidspark.core.subgraphs import internal_sums
from fluidspark.engine.blocks import SHARED, Adjacency, ownership
from fluidspark.engine.components import connected_each
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import LABELS, Array, Arrays, Labels, Task, Topic
from fluidspark.metrics.description import Fit, Summary
from fluidspark.multifluid.pregel.levels import Level, LevelBlock, Nodes


class Shared:
    """Labels on their way to the neighbours, from a step that reported the `sample` of `share_labels`."""

    def __init__(self, step: Step) -> None:
        self.labels = step.received(SHARED)
        self._step = step

    @cached_property
    def ranges(self) -> np.ndarray:
        return ownership.cut_ranges(self._step.each("sample"))


class CommunityRows(NamedTuple):
    """A row for each of some communities."""

    leaders: np.ndarray  # the least vertex
    parts: np.ndarray
    sizes: np.ndarray
    strengths: np.ndarray
    internal: np.ndarray  # the strength inside: each edge twice
    edges: np.ndarray  # inside

    def take(self, rows: np.ndarray) -> "CommunityRows":
        return CommunityRows(*(column[rows] for column in self))

    def fit(self) -> Fit:
        return Fit(self.sizes, self.strengths, self.internal, self.parts.astype(np.uint32))

    def loads(self) -> np.ndarray:
        return (self.sizes + self.edges).astype(np.int64)


class Membership(NamedTuple):
    """What a block knows of the communities of its rows."""

    rows: np.ndarray  # those that are in a part
    codes: np.ndarray  # for each of them, its community's row
    communities: CommunityRows
    places: np.ndarray  # see `Measures.line`; -1 for a community that is too large for a task


class Measures(NamedTuple):
    answers: list[Arrays[str]]  # for `membership`
    summary: Summary
    line: np.ndarray  # the communities that fit a task stand in a line, by load: where each owner's begin
    large: CommunityRows  # the others, by leader


class _OwnerReport(TypedDict):
    summary: tuple[Array, ...]
    load: int
    large: Arrays[str]


_QUESTIONS = Topic[ownership.Question]("questions")
_ANSWERS = Topic[Arrays[str]]("answers")


class Partition:
    def __init__(self, level: Level, labels: Labels, shared: Shared | None = None) -> None:
        """The `labels` are kept. Those of nodes outside the parts mean nothing."""
        self.level = level
        self.labels = labels
        if shared is not None:
            self.shared = shared

    @cached_property
    def shared(self) -> Shared:
        return Shared(self.level.run(_share, self.labels))

    @cached_property
    def measures(self) -> Measures:
        parts = self.level.parts
        asking = self.level.run(_measure, self.shared.labels, self.shared.ranges)
        step = self.level.blocks.exchange.run(
            _sum_up, asking.received(_QUESTIONS), len(parts), parts.budget // 2
        )
        # Counts and weights add up exactly. The other two depend on the order of the sum, in their last bits.
        summary = Summary(*np.sum([report["summary"] for report in step.reports], axis=0))
        summary = summary._replace(squares=rounded(summary.squares), orders=rounded(summary.orders))
        line = running_starts(np.array([report["load"] for report in step.reports]))
        large = CommunityRows(**ownership.stacked([report["large"] for report in step.reports]))
        return Measures(step.received(_ANSWERS), summary, line, large.take(np.argsort(large.leaders)))

    def connected(self) -> "Partition":
        """Each connected piece as a community, named by its first node."""
        return connected([self])[0]


def connected(partitions: list[Partition], positive: bool = False) -> list[Partition]:
    """`Partition.connected` of several, side by side; if need be by their `positive` edges."""
    blocks = partitions[0].level.blocks
    pieces = connected_each(blocks, [each.shared.labels for each in partitions], positive)
    return [Partition(each.level, labels) for each, labels in zip(partitions, pieces, strict=True)]


def choose(partitions: list[Partition], choice: np.ndarray) -> Partition:
    """Each part as it is in the partition that `choice` names for it."""
    if (choice == choice[0]).all():
        return partitions[int(choice[0])]
    level = partitions[0].level
    used, places = rank(choice)
    return Partition(
        level, level.run(_choose, [partitions[each].labels for each in used], places).kept(LABELS)
    )


def either(mask: np.ndarray, chosen: Partition, other: Partition) -> Partition:
    return choose([other, chosen], mask.astype(np.int64))


def share_labels(task: Task, block: LevelBlock, labels: np.ndarray) -> np.ndarray:
    """Send the rows' labels to the neighbours, and give a sample of them for `cut_ranges`."""
    inside = block.parts >= 0
    block.share(task, SHARED, Labels(labels=narrowed(np.where(inside, labels, 0))))
    return ownership.sample_labels(labels[inside])


def narrowed(labels: np.ndarray) -> np.ndarray:
    """In 32 bits, where they fit."""
    return labels.astype(np.uint32 if labels.max(initial=0) < 2**32 else np.int64, copy=False)


def membership(block: LevelBlock, labels: Labels, answers: list[Arrays[str]]) -> Membership:
    rows = np.flatnonzero(block.parts >= 0)
    columns = ownership.stacked(answers)
    places = columns.pop("places")
    return Membership(rows, rank(labels["labels"][rows])[1], CommunityRows(**columns), places)


def _choose(
    task: Task, adjacency: Adjacency, nodes: Nodes, partitions: list[Labels], choice: np.ndarray
) -> None:
    chosen = choice[nodes["parts"]]
    labels = np.zeros(len(chosen), np.int64)
    for place, partition in enumerate(partitions):
        np.copyto(labels, partition["labels"], where=chosen == place)
    LABELS.keep(task, {"labels": labels})


def _share(task: Task, adjacency: Adjacency, nodes: Nodes, labels: Labels) -> Arrays[str]:
    return {"sample": share_labels(task, LevelBlock(adjacency, nodes), labels["labels"])}


def _measure(
    task: Task, adjacency: Adjacency, nodes: Nodes, shared: list[Labels], ranges: np.ndarray
) -> None:
    block = LevelBlock(adjacency, nodes)
    labels = block.in_slots(shared)
    entries, weights = internal_sums(block.graph, labels, block.first)
    rows = np.flatnonzero(block.parts >= 0)
    own = CommunityRows(
        block.leaders, block.parts, block.sizes, block.strengths, block.internal + weights, entries / 2
    )
    names, codes = rank(labels[block.own][rows])
    ownership.ask(task, _QUESTIONS, ranges, names, _merged(own.take(rows), codes, len(names))._asdict())


def _merged(shares: CommunityRows, codes: np.ndarray, count: int) -> CommunityRows:
    return CommunityRows(
        leaders=least_by(codes, shares.leaders, count),
        parts=least_by(codes, shares.parts, count).astype(np.int32),
        sizes=sum_by(codes, shares.sizes, count),
        strengths=sum_by(codes, shares.strengths, count),
        internal=sum_by(codes, shares.internal, count),
        edges=sum_by(codes, shares.edges, count),
    )


def _sum_up(task: Task, questions: list[ownership.Question], parts: int, most_load: int) -> _OwnerReport:
    labels, askers, columns = ownership.collate(questions)
    communities = _merged(CommunityRows(**columns), askers["groups"], len(labels))
    small = communities.loads() <= most_load
    line = running_starts(communities.loads() * small)
    places = np.where(small, line[:-1], -1)
    ownership.answer(task, _ANSWERS, askers, communities._asdict() | {"places": places})
    return _OwnerReport(
        summary=Summary.of(communities.fit(), parts),
        load=int(line[-1]),
        large=communities.take(~small)._asdict(),
    )
