"""Options of the particle dynamics."""

from dataclasses import dataclass

from fluidspark.options.fields import number, option, several, whole


@dataclass(frozen=True, kw_only=True)
class ParticleOptions:
    """particles"""

    beta: tuple[float, ...] | None = option(None, several(number()), "the strength of repulsion, or a list")
    dimensions: int = option(3, whole(1), "the dimensions of the space (default: 3)", metavar="N")
