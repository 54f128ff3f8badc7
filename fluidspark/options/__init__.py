"""Every option of `detect` and `track`, in groups."""

from dataclasses import dataclass, replace

from fluidspark.options.growth import GrowthOptions
from fluidspark.options.methods import MethodOptions
from fluidspark.options.particles import ParticleOptions
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import EngineOptions, RunOptions


@dataclass(frozen=True, kw_only=True)
class Options(EngineOptions, RunOptions, ParticleOptions, GrowthOptions, ReadOptions, MethodOptions):
    """A group's docstring is its title in `--help`."""

    def for_workers(self) -> "Options":
        """Without the tables, paths and secrets that only the driver needs."""
        return replace(
            self, vertices=None, init=None, match=None, truth=None, conf=(), remote=None, scratch=None
        )
