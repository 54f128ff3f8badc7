"""How well each community turns up again in the partitions of another seed."""

from typing import Literal

import numpy as np

from fluidspark.core.arrays import gather, one_of_each, rank
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.blocks.sums import Sums, add_up, ask_for_sums, sums_of
from fluidspark.engine.components.groups import Groups, SizeTable
from fluidspark.engine.messages import Arrays, Labels, Task, Topic

# For each vertex: the share of its community that is with it again, and the best Jaccard index of that community
# with any that holds the vertex, at whatever level.
Repeat = Arrays[Literal["together", "jaccard"]]
_REPEAT = Topic[Repeat]("repeat")
# The rows that answer for others, and each vertex's place among them.
Proxies = Arrays[Literal["rows", "proxies"]]
_PROXIES = Topic[Proxies]("proxies")


def find_again(blocks: Blocks, communities: Groups, others: list[Groups]) -> Repeat:
    """Kept. The first of the `others` is the partition that the other seed would have written."""
    exchange = blocks.exchange
    numbers: list[Labels] = [other.numbers for other in others]
    asking = exchange.run(_ask, communities.numbers, numbers, [other.count for other in others])
    sums = add_up(exchange, asking, *map(_name, range(len(others))))
    sizes = [communities.size_table, *(other.size_table for other in others)]
    return exchange.run(_compare, communities.numbers, numbers, asking.kept(_PROXIES), sums, sizes).kept(
        _REPEAT
    )


def _name(place: int) -> str:
    return f"cells{place}"


def _ask(task: Task, ours: Labels, others: list[Labels], counts: list[int]) -> None:
    """The size of each *cell*: the members that one of our communities shares with one of theirs.

    Most vertices go where their community goes, so one member answers for those, which spares a sort of all.
    """
    numbers, codes = rank(ours["labels"])
    members = one_of_each(codes, len(numbers))
    strays = np.zeros(len(codes), bool)
    for theirs in others:
        strays |= theirs["labels"] != gather(theirs["labels"][members], codes)
    rows, proxies = np.append(members, np.flatnonzero(strays)), codes
    proxies[strays] = np.arange(len(members), len(rows))
    _PROXIES.keep(task, {"rows": rows, "proxies": proxies})
    for place, (theirs, count) in enumerate(zip(others, counts, strict=True)):
        cells = ours["labels"][rows] * count + theirs["labels"][rows]
        ask_for_sums(task, _name(place), cells, np.bincount(proxies))


def _compare(
    task: Task,
    ours: Labels,
    others: list[Labels],
    asked: Proxies,
    sums: dict[str, Sums],
    sizes: list[SizeTable],
) -> None:
    our_sizes, *their_sizes = (
        table.of(each["labels"][asked["rows"]]) for table, each in zip(sizes, [ours, *others], strict=True)
    )
    shared = np.array([sums_of(sums[_name(place)])[0] for place in range(len(others))])
    jaccard = (shared / (our_sizes + their_sizes - shared)).max(axis=0)
    repeat: Repeat = {"together": shared[0] / our_sizes, "jaccard": jaccard}
    _REPEAT.keep(
        task, {name: gather(values.astype(np.float32), asked["proxies"]) for name, values in repeat.items()}
    )
