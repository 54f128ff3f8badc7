"""Every option of `detect` and `track`, in groups."""

from dataclasses import dataclass

from fluidspark.options.growth import GrowthOptions
from fluidspark.options.methods import MethodOptions
from fluidspark.options.particles import ParticleOptions
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import RunOptions


@dataclass(frozen=True, kw_only=True)
class Options(RunOptions, ParticleOptions, GrowthOptions, ReadOptions, MethodOptions):
    """A group's docstring is its title in `--help`."""
