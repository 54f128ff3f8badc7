"""Options of `experiment`. Those of the grid replace the study's own values."""

from dataclasses import dataclass

from fluidspark.options.fields import number, option, several, switch, text, whole
from fluidspark.options.generation import FolderOptions
from fluidspark.options.running import RunOptions


@dataclass(frozen=True, kw_only=True)
class GridOptions:
    """the grid (lists take commas)"""

    full: bool = option(False, switch, "the paper's grid, which takes hours; the default takes minutes")
    algorithms: tuple[str, ...] | None = option(None, several(text), "the methods to compare", metavar="LIST")
    vertices: tuple[int, ...] | None = option(
        None, several(whole(2)), "lfr, scalability, diversity: the sizes of the graphs", metavar="LIST"
    )
    mixing: tuple[float, ...] | None = option(
        None, several(number(0, 1)), "all but diversity: the values of μ", metavar="LIST"
    )
    repeats: int | None = option(None, whole(1, 100_000), "the graphs for each setting", metavar="N")
    runs: int | None = option(
        None, whole(1, 100_000), "diversity: the runs on a graph; growth: its start vertices", metavar="N"
    )
    graphs: tuple[str, ...] | None = option(
        None, several(text), "growth: edge lists of yours, to try start vertices on", metavar="LIST"
    )
    seed: int = option(0, whole(-(2**63)), "fixes every graph and run (default: 0)", metavar="S")


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions(RunOptions, FolderOptions, GridOptions):
    """Every option of `experiment`."""
