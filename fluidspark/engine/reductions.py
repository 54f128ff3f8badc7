"""A table that every block has a share of and needs the total of, such as the size of each fluid.

It never passes the driver. Few blocks with a short table send each other their shares. Otherwise a step in between
adds them up, a slice of the table in each task, so that no task holds much more than the table itself.
"""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from fluidspark.engine.exchange import Exchange, Step, bound
from fluidspark.engine.messages import Array, Task, Topic

_FEW_BLOCKS = 32
_MOST_ROWS = 2**22  # that all blocks send each other directly, or that one task adds up


class Share(TypedDict):
    reader: int
    start: int  # the table's row of the first value
    values: Array


def is_direct(blocks: int, rows: int) -> bool:
    return blocks <= _FEW_BLOCKS and blocks * blocks * rows <= _MOST_ROWS


class Reduction(Topic[Share]):
    def __init__(self, name: str, combine: np.ufunc = np.add) -> None:
        self.name = name
        self.combine = combine

    def contribute(self, task: Task, values: np.ndarray) -> None:
        """A task's share of the table."""
        if not len(values):
            return
        if is_direct(task.blocks, len(values)):
            self._send_to_all(task, 0, values)
            return
        cuts = np.linspace(0, len(values), _slices(task.blocks, len(values)) + 1).astype(int).tolist()
        for adder, start in enumerate(cuts[:-1]):
            self.send(task, adder, Share(reader=adder, start=start, values=values[start : cuts[adder + 1]]))

    def reduced(self, exchange: Exchange, step: Step, rows: int) -> list[Share]:
        """A handle for `read`, on what the tasks of that step contributed to a table of so many rows."""
        shares = step.received(self)
        if not rows or is_direct(exchange.blocks, rows):
            return shares
        return exchange.run_in(_slices(exchange.blocks, rows), bound(_add_slice, shares, self)).received(self)

    def read(self, shares: Sequence[Share]) -> np.ndarray:
        """The table. In a step with fewer tasks than blocks, a task gets several readers' copies."""
        slices: dict[int, np.ndarray] = {}
        for share in shares:
            if share["reader"] == shares[0]["reader"]:
                start, values = share["start"], share["values"]
                slices[start] = self.combine(slices[start], values) if start in slices else values
        return np.concatenate([slices[start] for start in sorted(slices)] or [np.zeros(0)])

    def _send_to_all(self, task: Task, start: int, values: np.ndarray) -> None:
        for reader in range(task.blocks):
            self.send(task, reader, Share(reader=reader, start=start, values=values))


def _slices(blocks: int, rows: int) -> int:
    return min(-(-blocks * rows // _MOST_ROWS), blocks, rows)


def _add_slice(task: Task, shares: list[Share], reduction: Reduction) -> None:
    reduction._send_to_all(task, shares[0]["start"], reduction.read(shares))
