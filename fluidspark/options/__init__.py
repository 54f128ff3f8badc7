"""Every option of `detect` and `track`, in groups."""

from dataclasses import dataclass, replace

from fluidspark.options.growth import GrowthOptions
from fluidspark.options.methods import MethodOptions
from fluidspark.options.particles import ParticleOptions
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import EngineOptions, RunOptions

IDLE_BYTES = 400 * 2**20  # of a process that has loaded the libraries
_ROW_BYTES = 160  # the most that any step needs for a row with no weight
_LEAST_BUDGET, _MOST_BUDGET = 10_000, 8_000_000


@dataclass(frozen=True, kw_only=True)
class Options(EngineOptions, RunOptions, ParticleOptions, GrowthOptions, ReadOptions, MethodOptions):
    """A group's docstring is its title in `--help`."""

    @property
    def task_rows(self) -> int:
        """The most rows that --task-memory allows a task."""
        row_bytes = _ROW_BYTES * (1 + (self.weighted or self.directed or self.fixed is not None))
        return (self.task_memory - IDLE_BYTES) // row_bytes if self.task_memory else 2**63 - 1

    @property
    def task_budget(self) -> int:
        """The most edges and vertices that multifluid gathers in a task. The machine has no say, so results repeat."""
        return max(min(self.max_task_edges or _MOST_BUDGET, _MOST_BUDGET, self.task_rows), _LEAST_BUDGET)

    def for_workers(self) -> "Options":
        """Without the tables, paths and secrets that only the driver needs."""
        tables: dict = dict.fromkeys(("vertices", "init", "match", "truth"))
        tables |= {name: None if getattr(self, name) is None else True for name in ("fixed", "cut_like")}
        return replace(self, **tables, conf=(), remote=None, scratch=None)
