"""Sums over the members of groups that span blocks, given back to each member."""

from typing import TypedDict

import numpy as np

from fluidspark.core.arrays import gather, rank, rounded, sum_labels
from fluidspark.engine.exchange import Exchange, Step
from fluidspark.engine.messages import Array, Arrays, Task, Topic, joined

Addends = Arrays[str]  # `labels` and `values`; and the `senders` with the `places` that the labels have there
Codes = TypedDict("Codes", {"codes": Array, "count": int, "width": int})


_ANSWERS = Topic[Addends]("answers")


class Sums(TypedDict):
    asked: Codes
    answers: list[Addends]


def ask_for_sums(task: Task, name: str, labels: np.ndarray, *values: np.ndarray | None) -> None:
    """Sums of each of the `values`, by label. Both have a row for each vertex or leaf; None counts those."""
    distinct, codes = rank(labels)
    sums = [sum_or_count(codes, each, len(distinct)) for each in values]
    rows = {"labels": distinct, "values": np.column_stack(sums), "places": np.arange(len(distinct))}
    Topic[Addends](name).split(
        task, distinct % task.blocks, rows | {"senders": np.full(len(distinct), task.index)}
    )
    Topic[Codes](f"{name}-codes").keep(task, Codes(codes=codes, count=len(distinct), width=len(values)))


def add_up(exchange: Exchange, step: Step, *names: str) -> dict[str, Sums]:
    """What a step asked for under these names, for `sums_of` in a later one."""
    return {
        name: Sums(
            asked=step.kept(Topic(f"{name}-codes")),
            answers=exchange.run(_add_up, step.received(Topic(name))).received(_ANSWERS),
        )
        for name in names
    }


def sums_by_group(sums: Sums) -> tuple[np.ndarray, np.ndarray]:
    """Each item's group, and a row of the groups' sums for each of the values that were asked about."""
    asked = sums["asked"]
    table = np.empty((asked["width"], asked["count"]))
    for answer in sums["answers"]:
        table[:, answer["places"]] = answer["values"].T
    return asked["codes"], table


def sums_of(sums: Sums) -> list[np.ndarray]:
    """For each of the values, each item's sum."""
    codes, table = sums_by_group(sums)
    return [gather(row, codes) for row in table]


def _add_up(task: Task, addends: list[Addends]) -> None:
    if addends:
        distinct, codes = rank(joined(addends, "labels"))
        sums = sum_labels(codes, joined(addends, "values"), len(distinct))
        sums = np.where(sums == np.rint(sums), sums, rounded(sums))  # counts stay exact
        answers = {"places": joined(addends, "places"), "values": sums[codes]}
        _ANSWERS.split(task, joined(addends, "senders"), answers)


def sum_or_count(codes: np.ndarray, values: np.ndarray | None, count: int) -> np.ndarray:
    if values is None:
        return np.bincount(codes, minlength=count).astype(np.float64)
    return sum_labels(codes, np.asarray(values, np.float64), count)
