"""Nodes: one number for a community at all the levels where it repeats.

It is the place of its first row in `tree`. A community repeats its parent if it is as large, and each block knows all
sizes, so no message is needed.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from fluidspark.core.arrays import one_of_each, rank
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.components.groups import Groups, SizeTable
from fluidspark.engine.messages import LABELS, Labels, Task, Topic

_CUT_LEVELS = Topic[Labels]("cut-levels")


class Nesting(NamedTuple):
    """What every block knows of the numbered levels."""

    counts: list[int]
    sizes: list[SizeTable]

    @classmethod
    def of(cls, levels: list[Groups]) -> "Nesting":
        return cls([level.count for level in levels], [level.size_table for level in levels])


class LevelNodes(NamedTuple):
    """The community of one level that each of some rows lies in."""

    numbers: np.ndarray
    sizes: np.ndarray
    nodes: np.ndarray
    parents: np.ndarray  # the node's; -1 at the top


def members_of_leaves(levels: list[Labels]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the block's leaves, and a row of each leaf."""
    leaves, codes = rank(levels[-1]["labels"])
    return codes, one_of_each(codes, len(leaves))


def ancestors_of(rows: np.ndarray, levels: list[Labels], nesting: Nesting) -> Iterator[LevelNodes]:
    """The communities that these rows lie in, level by level from the coarsest."""
    above = LevelNodes(*[np.full(len(rows), -1)] * 4)
    for level, labels in enumerate(levels):
        numbers = labels["labels"][rows]
        sizes = nesting.sizes[level].of(numbers)
        repeats = sizes == above.sizes
        nodes = np.where(repeats, above.nodes, numbers + sum(nesting.counts[:level]))
        above = LevelNodes(numbers, sizes, nodes, np.where(repeats, above.parents, above.nodes))
        yield above


def place_in_tree(
    blocks: Blocks, levels: list[Groups], communities: Groups, cut: Groups
) -> tuple[Labels, Labels]:
    """Kept: the nodes for `score`, and the level of each vertex's community at the method's own cut."""
    numbers = [cast(Labels, level.numbers) for level in levels]
    given = (communities.numbers, communities.size_table, cut.numbers, cut.size_table)
    step = blocks.exchange.run(_place, numbers, Nesting.of(levels), *given)
    return step.kept(LABELS), step.kept(_CUT_LEVELS)


def _place(
    task: Task,
    levels: list[Labels],
    nesting: Nesting,
    communities: Labels,
    community_sizes: SizeTable,
    cut: Labels,
    cut_sizes: SizeTable,
) -> None:
    """A vertex's node is its ancestor that is as large as its community, or -1. If all members agree, they are one.

    The level of a cut is the one just above its children, or if it has none the first.
    """
    codes, members = members_of_leaves(levels)
    ancestors = list(ancestors_of(members, levels, nesting))
    numbers = communities["labels"][members]
    sizes, nodes = community_sizes.of(numbers), np.full(len(members), -1)
    for level in ancestors:
        np.copyto(nodes, level.nodes, where=level.sizes == sizes)
    LABELS.keep(task, {"labels": np.where(numbers[codes] == communities["labels"], nodes[codes], -1)})
    sizes = cut_sizes.of(cut["labels"][members])
    first = sum(level.sizes > sizes for level in ancestors)
    last = sum(level.sizes >= sizes for level in ancestors) - 1
    _CUT_LEVELS.keep(
        task, {"labels": np.where(ancestors[-1].sizes < sizes, last, first).astype(np.int8)[codes]}
    )
