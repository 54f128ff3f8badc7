"""Options of `assign`."""

from dataclasses import dataclass

from fluidspark.options import Options
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import EngineOptions, RunOptions


@dataclass(frozen=True, kw_only=True)
class AssignOptions(EngineOptions, RunOptions, ReadOptions):
    """The input options describe the new edges."""

    def for_a_run(self) -> Options:
        return Options(**vars(self))
