"""Options of `evaluate`."""

from dataclasses import dataclass

from fluidspark.options.fields import number, one_of, option, text, whole
from fluidspark.options.methods import OBJECTIVES, OBJECTIVES_HELP
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import RunOptions


@dataclass(frozen=True, kw_only=True)
class ScoreOptions:
    """scores"""

    resolution: float = option(1.0, number(), "the objective's resolution (default: 1)", metavar="GAMMA")
    objective: str = option("modularity", one_of(*OBJECTIVES), OBJECTIVES_HELP)
    rho: int = option(0, whole(0, 1000), "also give the ρ matrix of the N largest communities", metavar="N")
    scratch: str | None = option(
        None, text, "a folder that all executors reach, for a Spark session that cannot cache", metavar="DIR"
    )


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(RunOptions, ReadOptions, ScoreOptions):
    """The input options describe the edges."""
