"""The messages that tasks send each other, and those that several stages share.

A message is a typed dict of arrays, Arrow data and plain values, and is never changed once sent. A `Topic` ties
a name to its message's type, so mypy checks the sender, the driver that passes it on, and the reader.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, NotRequired, TypedDict, TypeVar, cast

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import split_by

Key = TypeVar("Key", bound=str)
Message = TypeVar("Message", bound=Mapping)

Array = np.ndarray
Arrays = dict[Key, np.ndarray]  # as in Arrays[Literal["src", "dst"]]

EVERY_TASK = -1  # as a receiver, where the exchange `shares_memory`


class Task:
    def __init__(self, index: int, blocks: int) -> None:
        self.index, self.blocks = index, blocks
        self.outbox: list[tuple[str, int, Mapping]] = []  # (topic, receiver, message)
        self.kept: set[str] = set()  # topics, which as a rule many later steps read


class Topic(Generic[Message]):
    def __init__(self, name: str) -> None:
        self.name = name

    def send(self, task: Task, receiver: int, message: Message) -> None:
        """The step that reads the topic gives this to its task number `receiver`, modulo its number of tasks."""
        task.outbox.append((self.name, receiver, message))

    def keep(self, task: Task, message: Message) -> None:
        task.kept.add(self.name)
        self.send(task, task.index, message)

    def split(self, task: Task, receivers: np.ndarray, columns: Message) -> None:
        """Send each row of the columns to its own block."""
        for receiver, pick in split_by(receivers, task.blocks):
            self.send(task, receiver, cast(Message, {name: values[pick] for name, values in columns.items()}))


class Labels(TypedDict):
    labels: Array  # one for each of a block's vertices


class Places(Labels):
    """The labels are each vertex's part in a Pregel loop, or -1."""

    ranks: Array  # by id, in its component
    volumes: NotRequired[Array]  # its strength in the whole graph
    strengths: NotRequired[Array]  # and in its part, where there are virtual edges


Ids = TypedDict("Ids", {"ids": pa.Array})
TablePart = TypedDict("TablePart", {"rows": pa.Table})
MethodColumns = Arrays[str]  # of a method's own table, with a row for each vertex; only it knows their names


class GivenLabels(TypedDict):
    """From --init or --fixed, or the vertices' own ids."""

    label: Array  # -1 for a vertex that has none


class StartMark(TypedDict):
    start: Array  # true for the vertex of --start


class VertexMasses(TypedDict):
    masses: Array  # a row for each vertex; see `metrics.virtual`


class InwardWeights(TypedDict):
    weights: Array  # for each entry of a block, that of the arc that comes in


class Drift(TypedDict):
    drift: Array  # the share of its component's edges that have changed since that was last searched


class VertexInputs(TypedDict, total=False):
    """What a method is given for each vertex, beside its edges."""

    initial: GivenLabels
    earlier: MethodColumns  # of the result that --init names
    start: StartMark
    masses: VertexMasses


LABELS = Topic[Labels]("labels")
PLACES = Topic[Places]("places")
IDS = Topic[Ids]("ids")
GIVEN_LABELS = Topic[GivenLabels]("given")
MASSES = Topic[VertexMasses]("masses")


def concatenated(arrays: Iterable[np.ndarray], dtype: type = np.int64) -> np.ndarray:
    """The arrays end to end. A single one is not copied, and none give an empty one of `dtype`."""
    parts = list(arrays) or [np.empty(0, dtype)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def joined(messages: Sequence[Mapping[Key, np.ndarray]], name: Key, dtype: type = np.int64) -> np.ndarray:
    return concatenated((message[name] for message in messages), dtype)


def joined_weights(arrays: Iterable[np.ndarray | None]) -> np.ndarray | None:
    given = [weights for weights in arrays if weights is not None]
    return concatenated(given) if given else None
