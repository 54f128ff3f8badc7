"""Contraction: the next level has a node for each community, and stays in blocks like the last.

Each block contracts its own rows and sends them to the communities' owners, which add them up. A node keeps its
community's label as its name, so the new blocks need no numbering. `expand` carries values back down.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np

from fluidspark.core.arrays import gather, least_by, rank, rank_together, running_starts, sum_by
from fluidspark.core.graph import Graph
from fluidspark.core.rows import sum_rows
from fluidspark.core.subgraphs import contract, only_rows, take_rows
from fluidspark.engine.blocks import BLOCK, Adjacency, Block, ownership
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import Array, Arrays, Labels, Message, Task, Topic, concatenated
from fluidspark.multifluid.pregel.levels import NODES, Level, LevelBlock, Nodes, sum_parts
from fluidspark.multifluid.pregel.partitions import Partition, narrowed


class _LinkShare(ownership.Question):
    """A block's share of some nodes' rows."""

    degrees: Array
    neighbours: Array
    weights: Array


_Counts = Arrays[Literal["nodes", "edges"]]
_LINKS = Topic[_LinkShare]("links")
_ASKERS = Topic[ownership.Askers]("askers")
_CODES = Topic[Labels]("codes")
_COLUMNS = Topic[Arrays[str]]("columns")

_LEAST = ("parts", "ranks", "leaders", "parents")  # a node has the least of its members' values; else the sum


@dataclass(frozen=True)
class Contraction:
    fine: Level
    coarse: Level
    codes: Labels  # kept: for each fine row, its node's place among those that its block has members of
    askers: ownership.Askers  # kept
    prepared: Step | None

    def expand(self, columns: Message) -> Message:
        """Kept columns of the coarse nodes, as kept columns of their members."""
        run = self.fine.blocks.exchange.run
        answers = run(_answer, self.askers, cast(Arrays[str], columns)).received(_COLUMNS)
        return cast(Message, run(_expand, self.codes, answers).kept(_COLUMNS))

    def down(self, groups: Partition) -> Partition:
        """Each fine node in the community of its coarse node."""
        return Partition(self.fine, self.expand(groups.labels))


def contracted(
    partition: Partition, parents: Partition | None = None, prepare: Callable[[Level], Step] | None = None
) -> Contraction:
    """A step that `prepare` runs on the new level shares a job with building it, and cannot use its counts."""
    fine = partition.level
    shared, ranges = partition.shared.labels, partition.shared.ranges
    sent = fine.run(_send_links, shared, ranges, parents.labels if parents else None)
    built = fine.blocks.exchange.run(_build, sent.received(_LINKS), ranges, len(fine.parts))
    blocks = replace(fine.blocks, adjacency=built.kept(BLOCK), starts=ranges)
    coarse = replace(fine, blocks=blocks, nodes=built.kept(NODES))
    prepared = prepare(coarse) if prepare else None
    coarse = replace(coarse, node_counts=built.total("nodes"), edge_counts=built.total("edges"))
    return Contraction(fine, coarse, sent.kept(_CODES), built.kept(_ASKERS), prepared)


def _merged(columns: Arrays[str], codes: np.ndarray, count: int) -> Arrays[str]:
    return {
        name: (least_by if name in _LEAST else sum_by)(codes, values, count)
        for name, values in columns.items()
    }


def _send_links(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    shared: list[Labels],
    ranges: np.ndarray,
    parents: Labels | None,
) -> None:
    block = LevelBlock(adjacency, nodes)
    rows = np.flatnonzero(block.parts >= 0)
    labels, groups = rank(block.in_slots(shared))
    labels = narrowed(labels)
    graph = block.graph if len(rows) == len(block.parts) else only_rows(block.graph, rows)
    graph, newly_internal = contract(graph, groups, len(labels), block.first)
    held, codes = rank(groups[block.own][rows])
    del groups

    columns = cast(Arrays[str], nodes) | {
        "leaders": block.leaders,
        "sizes": block.sizes,
        "internal": block.internal,
    }
    if parents is not None:
        columns["parents"] = parents["labels"]
    columns = _merged({name: values[rows] for name, values in columns.items()}, codes, len(held))
    columns["internal"] += newly_internal[held]
    for owner, span in ownership.spans_by_owner(task, labels[held], ranges):
        share = take_rows(graph, held[span])
        links = _LinkShare(
            sender=task.index,
            labels=labels[held[span]],
            columns={name: values[span] for name, values in columns.items()},
            degrees=narrowed(share.degrees()),
            neighbours=gather(labels, share.neighbours),
            weights=_compact(np.asarray(share.weights)),
        )
        _LINKS.send(task, owner, links)
    places = np.full(len(block.parts), len(held), np.uint32)
    places[rows] = codes
    _CODES.keep(task, {"labels": places})


def _compact(weights: np.ndarray) -> np.ndarray:
    """In the narrowest type that keeps them."""
    with np.errstate(invalid="ignore"):
        for kind in (np.uint8, np.float32):
            if ((narrow := weights.astype(kind)) == weights).all():
                return narrow
    return weights


def _build(task: Task, links: list[_LinkShare], ranges: np.ndarray, parts: int) -> _Counts:
    names, askers, columns = ownership.collate(links)
    nodes = _merged(columns, askers["groups"], len(names))
    slots, targets = rank_together([names, *(share["neighbours"] for share in links)])
    received = Graph(
        running_starts(concatenated(share["degrees"] for share in links)),
        concatenated(targets[1:]),
        np.concatenate([share["weights"] for share in links], dtype=np.float64),
    )
    del targets
    graph = Graph(*sum_rows(*received, askers["groups"], len(names), len(slots)))
    del received
    BLOCK.keep(task, Block.build(graph, slots, ranges, task.index).message)
    NODES.keep(task, cast(Nodes, nodes))
    _ASKERS.keep(task, askers)
    return {
        "nodes": np.bincount(nodes["parts"], minlength=parts),
        "edges": sum_parts(nodes["parts"], graph.degrees(), parts) / 2,
    }


def _answer(task: Task, askers: ownership.Askers, columns: Arrays[str]) -> None:
    ownership.answer(task, _COLUMNS, askers, columns)


def _expand(task: Task, codes: Labels, answers: list[Arrays[str]]) -> None:
    """A row that is in no part gets zeros."""
    columns = {}
    for name, values in ownership.stacked(answers).items():
        nothing = np.zeros((1, *values.shape[1:]), values.dtype)
        columns[name] = np.concatenate([values, nothing])[codes["labels"]]
    _COLUMNS.keep(task, columns)
