"""How well each community turns up again in the partitions of another seed."""

from typing import Literal

import numpy as np

from fluidspark.core.arrays import one_of_each
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.blocks.sums import Sums, add_up, ask_for_sums, sums_by_group
from fluidspark.engine.components.groups import Groups, SizeTable
from fluidspark.engine.messages import Arrays, Labels, Task, Topic

# For each vertex: the share of its community that is with it again, and the best Jaccard index of that community
# with any that holds the vertex, at whatever level.
Repeat = Arrays[Literal["together", "jaccard"]]
_REPEAT = Topic[Repeat]("repeat")


def find_again(blocks: Blocks, communities: Groups, others: list[Groups]) -> Repeat:
    """Kept. The first of the `others` is the partition that the other seed would have written."""
    exchange = blocks.exchange
    numbers: list[Labels] = [other.numbers for other in others]
    asking = exchange.run(_ask, communities.numbers, numbers, [other.count for other in others])
    sums = add_up(exchange, asking, *map(_name, range(len(others))))
    sizes = [communities.size_table, *(other.size_table for other in others)]
    return exchange.run(_compare, communities.numbers, numbers, sums, sizes).kept(_REPEAT)


def _name(place: int) -> str:
    return f"cells{place}"


def _ask(task: Task, ours: Labels, others: list[Labels], counts: list[int]) -> None:
    for place, (theirs, count) in enumerate(zip(others, counts, strict=True)):
        ask_for_sums(task, _name(place), ours["labels"] * count + theirs["labels"], None)


def _compare(
    task: Task, ours: Labels, others: list[Labels], sums: dict[str, Sums], sizes: list[SizeTable]
) -> None:
    repeat: Repeat = {"jaccard": np.zeros(len(ours["labels"]), np.float32)}
    for place, theirs in enumerate(others):
        cells, (shared,) = sums_by_group(sums[_name(place)])
        members = one_of_each(cells, len(shared))
        our_sizes = sizes[0].of(ours["labels"][members])
        union = our_sizes + sizes[place + 1].of(theirs["labels"][members]) - shared
        np.maximum(repeat["jaccard"], (shared / union).astype(np.float32)[cells], out=repeat["jaccard"])
        if not place:
            repeat["together"] = (shared / our_sizes).astype(np.float32)[cells]
    _REPEAT.keep(task, repeat)
