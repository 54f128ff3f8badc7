"""Options of the particle dynamics."""

from dataclasses import dataclass

from fluidspark.options.fields import number, one_of, option, several, whole

_STRONGEST = 1e6  # forces are summed in single precision


@dataclass(frozen=True, kw_only=True)
class ParticleOptions:
    """particles"""

    alpha: float = option(1.0, number(0, _STRONGEST, above=True), "the strength of attraction (default: 1)")
    beta: tuple[float, ...] | None = option(
        None,
        several(number(0, _STRONGEST)),
        "the strength of repulsion, or a list such as 0.1,0.3 for a hierarchy (default: chosen from the graph)",
    )
    gamma: float = option(
        1.0, number(0, _STRONGEST, above=True), "how fast repulsion fades with distance (default: 1)"
    )
    dimensions: int = option(3, whole(1, 32), "the dimensions of the space (default: 3)", metavar="N")
    repulsion: str = option(
        "auto", one_of("auto", "exact", "tree"), "exact, tree, or auto: exact on small components"
    )
    stop_threshold: float = option(
        0.01, number(), "the particles stop when repulsion changes by less (default: 0.01)", metavar="THETA"
    )
    split_threshold: float = option(
        0.25,
        number(above=True),
        "a cluster with a larger mean squared radius gets another seed (default: 0.25)",
        metavar="THETA",
    )
    merge_distance: float = option(0.9, number(), "seeds closer than this merge (default: 0.9)", metavar="R")
    settle_threshold: float = option(
        0.01, number(), "clustering stops when its errors change by less (default: 0.01)", metavar="THETA"
    )
