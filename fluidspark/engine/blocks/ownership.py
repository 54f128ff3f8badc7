"""Sums over groups whose members lie in many blocks.

Each group has an *owner*: the block whose range of labels holds its label. A block sends the owners its share of
each group that it has a member of, and they answer in the same order. So it never hears of more groups than it has
rows. Labels crowd at the low end, as a group is often named by its least vertex, so a sample cuts the ranges.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TypedDict

import numpy as np

from fluidspark.core.arrays import rank_together, running_starts
from fluidspark.engine.messages import Array, Arrays, Task, Topic, concatenated

_SAMPLED = 32  # labels from each block


class Question(TypedDict):
    sender: int
    labels: Array  # ascending
    columns: Arrays[str]


class Askers(TypedDict):
    """Which blocks asked a label's owner about which labels, so that it can answer them in a later step."""

    senders: Array
    starts: Array  # of each sender's questions
    groups: Array  # for each question, the place of its label among the owner's


def sample_labels(labels: np.ndarray) -> np.ndarray:
    return labels[:: len(labels) // _SAMPLED + 1].astype(np.int64)


def cut_ranges(samples: Sequence[np.ndarray]) -> np.ndarray:
    """The first label of each owner, and then a label past all."""
    labels = np.sort(np.concatenate([[0], *samples]))
    cuts = labels[np.arange(1, len(samples)) * len(labels) // len(samples)]
    return np.concatenate([[0], cuts, [np.iinfo(np.int64).max]])


def spans_by_owner(task: Task, labels: np.ndarray, ranges: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Of ascending labels. A task always writes to itself, so that an owner of nothing knows the columns."""
    for owner, (start, end) in enumerate(pairwise(np.searchsorted(labels, ranges).tolist())):
        if start < end or owner == task.index:
            yield owner, slice(start, end)


def ask(
    task: Task, topic: Topic[Question], ranges: np.ndarray, labels: np.ndarray, columns: Arrays[str]
) -> None:
    """`labels` are distinct and ascending, and the columns have a row for each."""
    for owner, span in spans_by_owner(task, labels, ranges):
        shares = {name: values[span] for name, values in columns.items()}
        topic.send(task, owner, Question(sender=task.index, labels=labels[span], columns=shares))


def collate(questions: Sequence[Question]) -> tuple[np.ndarray, Askers, Arrays[str]]:
    """An owner's labels in ascending order, who asked for them, and the columns of all questions end to end."""
    labels, places = rank_together([question["labels"] for question in questions])
    askers = Askers(
        senders=np.array([question["sender"] for question in questions]),
        starts=running_starts(np.array([len(each) for each in places])),
        groups=concatenated(places),
    )
    return labels, askers, stacked([question["columns"] for question in questions])


def answer(task: Task, topic: Topic[Arrays[str]], askers: Askers, columns: Arrays[str]) -> None:
    """The columns have a row for each of the owner's labels. `stacked` puts the answers in the order of `ask`."""
    spans = pairwise(askers["starts"].tolist())
    for sender, (start, end) in zip(askers["senders"].tolist(), spans, strict=True):
        groups = askers["groups"][start:end]
        topic.send(task, sender, {name: values[groups] for name, values in columns.items()})


def stacked(tables: Sequence[Mapping[str, np.ndarray]]) -> Arrays[str]:
    return {name: concatenated(table[name] for table in tables) for name in tables[0]}
