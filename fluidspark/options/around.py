"""Options of `around`."""

from dataclasses import dataclass

from fluidspark.options.growth import FitnessOptions
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import RunOptions


@dataclass(frozen=True, kw_only=True)
class AroundOptions(RunOptions, ReadOptions, FitnessOptions):
    """A group's docstring is its title in `--help`."""
