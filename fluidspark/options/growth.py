"""Options of fitness growth and natural communities."""

from dataclasses import dataclass
from typing import Any

from fluidspark.options.fields import as_given, number, one_of, option, whole


def _family(value: Any) -> str:
    return str(one_of("L", "H")(value.upper() if isinstance(value, str) else value))


@dataclass(frozen=True, kw_only=True)
class FitnessOptions:
    """natural communities"""

    fitness: str = option("L", _family, "the family of fitness functions (default: L)", metavar="L|H")
    t: float | None = option(
        None, number(above=True), "its scale: higher gives larger communities (default: 1 for L, 0.5 for H)"
    )

    @property
    def fitness_scale(self) -> float:
        return self.t or (1.0 if self.fitness == "L" else 0.5)


@dataclass(frozen=True, kw_only=True)
class GrowthOptions(FitnessOptions):
    """growth"""

    start: str | int | None = option(None, as_given, "the vertex to start from", metavar="VERTEX")
    stage: int = option(3, whole(1, 3), "the stage to write as the partition (default: 3)")
