"""Numbering groups of vertices 0, 1, 2... by falling size, ties by smallest member.

A group is numbered by the block of its smallest member, its *leader*. Blocks are in the order of the ids,
so the driver needs only each block's count of groups of each size: no sort, and nothing for each group.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from fluidspark.core.arrays import (
    least_by,
    place_in_group,
    rank,
    rank_pairs,
    running_starts,
    sum_by,
    typical_size,
)
from fluidspark.core.hashing import mix
from fluidspark.engine.blocks import Blocks, owners
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import Array, Arrays, Labels, Task, Topic, joined


class Numbers(Labels):
    leads: Array  # a mask of the leaders


_NUMBERS = Topic[Numbers]("numbers")
GroupParts = Arrays[Literal["names", "places", "senders", "leaders", "sizes", "amounts", "numbers"]]
_PARTS, _ANSWERS = Topic[GroupParts]("parts"), Topic[GroupParts]("answers")
Members = TypedDict("Members", {"codes": Array, "firsts": Array, "base": int})
_MEMBERS = Topic[Members]("members")
SizeCounts = Arrays[Literal["sizes", "owners", "counts", "firsts"]]
Listing = Arrays[Literal["numbers", "sizes", "amounts", "largest"]]


class SizeTable(NamedTuple):
    """The sizes that occur, and the number of the first group that has each."""

    sizes: np.ndarray
    firsts: np.ndarray

    def of(self, numbers: np.ndarray) -> np.ndarray:
        return self.sizes[np.searchsorted(self.firsts, numbers, side="right") - 1]


@dataclass(frozen=True)
class Groups:
    numbers: Numbers
    sizes: np.ndarray  # the sizes that occur, falling
    counts: np.ndarray  # how many groups have each
    largest_amount: int
    listed: Listing  # `numbers`, `sizes` and `amounts` of the groups that were asked for, by number

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    @property
    def typical_size(self) -> int:
        return typical_size(self.sizes, self.counts)

    @property
    def size_table(self) -> "SizeTable":
        return SizeTable(self.sizes, running_starts(self.counts))


def number_groups(
    blocks: Blocks,
    labels: Labels,
    *,
    amounts: Labels | None = None,
    list_above: int | None = None,
    signed: bool = False,
) -> Groups:
    """Number kept `labels`. Unless they are `signed`, a negative one means no group, and becomes -1.

    `amounts`, kept like labels, are summed over each group, and the groups with a sum above `list_above` are listed.
    """
    return number_each(blocks, [labels], amounts=amounts, list_above=list_above, signed=signed)[0]


def number_each(
    blocks: Blocks,
    partitions: list[Labels],
    *,
    amounts: Labels | None = None,
    list_above: int | None = None,
    signed: bool = False,
) -> list[Groups]:
    """`number_groups` of several partitions, side by side, so that their steps can share jobs."""
    run, starts = blocks.exchange.run, blocks.starts
    parts = [run(_send_parts, labels, amounts, starts, signed) for labels in partitions]
    wholes = [run(_join_parts, step.received(_PARTS), starts) for step in parts]
    tables = [_first_numbers(step) for step in wholes]
    numbering = [
        run(_number, step.received(_PARTS), table, list_above)
        for step, table in zip(wholes, tables, strict=True)
    ]
    steps = zip(parts, numbering, strict=True)
    applied = [run(_apply, asking.kept(_MEMBERS), told.received(_ANSWERS)) for asking, told in steps]
    return list(map(_groups, tables, numbering, applied))


def _first_numbers(wholes: Step[SizeCounts]) -> SizeCounts:
    """For each size and block, the number of its first group."""
    falling, homes, codes = rank_pairs(-wholes.joined("sizes"), wholes.joined("owners"))
    counts = sum_by(codes, wholes.joined("counts"), len(falling))
    return {"sizes": -falling, "owners": homes, "counts": counts, "firsts": running_starts(counts)[:-1]}


def _groups(table: SizeCounts, numbering: Step[Listing], applied: Step[None]) -> Groups:
    order = np.argsort(numbering.joined("numbers"))
    sizes, size_codes = rank(-table["sizes"])
    return Groups(
        numbers=applied.kept(_NUMBERS),
        sizes=-sizes,
        counts=sum_by(size_codes, table["counts"], len(sizes)),
        largest_amount=int(numbering.joined("largest").max()),
        listed={name: numbering.joined(name)[order] for name in ("numbers", "sizes", "amounts")},
    )


def _send_parts(task: Task, labels: Labels, amounts: Labels | None, starts: np.ndarray, signed: bool) -> None:
    names, codes = rank(labels["labels"])
    firsts = least_by(codes, np.arange(len(codes)), len(names))
    part: GroupParts = {
        "names": names,
        "places": np.arange(len(names)),
        "senders": np.full(len(names), task.index),
        "leaders": firsts + starts[task.index],
        "sizes": np.bincount(codes, minlength=len(names)),
        "amounts": np.zeros_like(names) if amounts is None else sum_by(codes, amounts["labels"], len(names)),
    }
    real = np.flatnonzero(signed | (names >= 0))
    homes = mix(names[real], names[real]) % task.blocks
    _PARTS.split(task, homes, {name: values[real] for name, values in part.items()})
    _MEMBERS.keep(task, {"codes": (codes), "firsts": (firsts), "base": (int(starts[task.index]))})


def _join_parts(task: Task, parts: list[GroupParts], starts: np.ndarray) -> SizeCounts:
    names, codes = rank(joined(parts, "names"))
    whole: GroupParts = {
        name: sum_by(codes, joined(parts, name), len(names)) for name in ("sizes", "amounts")
    }
    whole["leaders"] = least_by(codes, joined(parts, "leaders"), len(names))
    homes = owners(starts, whole["leaders"])
    addresses: GroupParts = {name: joined(parts, name) for name in ("senders", "places")}
    _PARTS.split(
        task, homes[codes], {**addresses, **({name: values[codes] for name, values in whole.items()})}
    )
    sizes, blocks, kinds = rank_pairs(whole["sizes"], homes)
    return {"sizes": sizes, "owners": blocks, "counts": np.bincount(kinds, minlength=len(sizes))}


def _number(task: Task, parts: list[GroupParts], table: SizeCounts, list_above: int | None) -> Listing:
    leaders, codes = rank(joined(parts, "leaders"))
    sizes, amounts = np.zeros_like(leaders), np.zeros_like(leaders)
    sizes[codes], amounts[codes] = joined(parts, "sizes"), joined(parts, "amounts")
    mine = table["owners"] == task.index
    numbers = table["firsts"][mine][np.searchsorted(-table["sizes"][mine], -sizes)] + place_in_group(sizes)
    answers: GroupParts = {
        "places": joined(parts, "places"),
        "numbers": numbers[codes],
        "leaders": leaders[codes],
    }
    _ANSWERS.split(task, joined(parts, "senders"), answers)
    listed = np.zeros(len(leaders), bool) if list_above is None else amounts > list_above
    listing: Listing = {"numbers": numbers[listed], "sizes": sizes[listed], "amounts": amounts[listed]}
    return {**listing, "largest": amounts.max(initial=0, keepdims=True)}


def _apply(task: Task, members: Members, answers: list[GroupParts]) -> None:
    places, firsts = joined(answers, "places"), members["firsts"]
    numbers, leads = np.full(len(firsts), -1), np.zeros(len(members["codes"]), bool)
    numbers[places] = joined(answers, "numbers")
    leads[firsts[places]] = firsts[places] + members["base"] == joined(answers, "leaders")
    _NUMBERS.keep(task, {"labels": (numbers[members["codes"]]), "leads": (leads)})
