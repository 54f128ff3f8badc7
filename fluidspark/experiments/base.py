"""What a study is made of."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fluidspark.core.random import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Case = dict[str, Any]  # plain JSON values
Rows = dict[str, list[dict[str, Any]]]  # by table
Tables = dict[str, "DataFrame"]

# The grid of Parés et al.
PAPER_SIZES = (233, 482, 1000, 3583, 8916, 22_186)
PAPER_MIXINGS = tuple(round(0.03 * step, 2) for step in range(1, 26))


@dataclass(frozen=True, kw_only=True)
class Grid:
    """What a study varies. It has no use for a field that its own grids leave None."""

    algorithms: tuple[str, ...]
    repeats: int
    vertices: tuple[int, ...] | None = None
    mixing: tuple[float, ...] | None = None
    runs: int | None = None
    graphs: dict[str, np.ndarray] | None = field(default=None, repr=False)  # the user's, as pairs from 0 up
    seed: int = 0
    full: bool = False

    def seed_of(self, *labels: Any) -> int:
        """A seed that depends on what a case is, and not on the grid around it."""
        return int(draw(self.seed, zlib.crc32(repr(labels).encode())))


@dataclass(frozen=True, kw_only=True)
class Study:
    reduced: Grid
    full: Grid
    cases: Callable[[Grid], Iterable[Case]]
    run: Callable[[Case, Grid], Rows]
    summarise: Callable[[Tables], Tables]  # further tables, among them the "summary" that is printed
    draw: Callable[[Tables], dict[str, "Figure"]]
    timed: bool = False  # its cases must not share a process


def spread(table: "DataFrame", by: list[str], score: str = "nmi", means: Iterable[str] = ()) -> "DataFrame":
    """For each group, the number of runs, the mean and the standard deviation of a score, and other means."""
    columns = {"runs": (score, "size"), score: (score, "mean"), f"{score}_deviation": (score, "std")}
    return (
        table.groupby(by, sort=False).agg(**columns, **{name: (name, "mean") for name in means}).reset_index()
    )
