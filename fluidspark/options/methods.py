"""Options that choose the algorithm, steer the propagation methods and reshape any partition."""

from dataclasses import dataclass
from typing import Any

from fluidspark.options.fields import as_given, number, one_of, option, several, switch, text, whole

# A constant, so that results do not depend on the machine. Such a task needs about 1.5 GB.
MAX_TASK_EDGES = 25_000_000
CUT_ALONE = "alone"  # as `cut`, and never from a user: the method's own cut, with no other level
OBJECTIVES = ("modularity", "cpm")
OBJECTIVES_HELP = " or ".join([f"{OBJECTIVES[0]} (the default)", *OBJECTIVES[1:]])


def fluid_counts(value: Any) -> str | tuple[int, ...]:
    if isinstance(value, str) and value == "auto":
        return value
    try:
        return tuple(several(whole(1))(value))
    except ValueError:
        raise ValueError("expected a whole number of 1 or more, a list such as 4,8,16, or auto") from None


def resolutions(value: Any) -> float | tuple[float, ...]:
    """A tuple only for several."""
    try:
        parsed = several(number(above=True))(value)
    except ValueError:
        raise ValueError("expected a number above 0, or a list such as 0.5,1,2") from None
    return parsed if len(parsed) > 1 else float(parsed[0])


def level_choice(value: Any) -> str | int:
    if isinstance(value, str) and value in ("coarsest", "finest"):
        return value
    try:
        return int(whole(0)(value))
    except ValueError:
        raise ValueError("expected coarsest, finest, or a level's number from 0 up") from None


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """algorithm"""

    algorithm: str = option(
        "",
        text,
        "multifluid (the default), fluidc (the default with -k), lpa, cdlp, dpa, growth, natural, particles, "
        "components, or a baseline: louvain, leiden, infomap, walktrap, fastgreedy, leading-eigenvector, spinglass, "
        "edge-betweenness",
        metavar="NAME",
        short="-a",
    )
    k: str | tuple[int, ...] | None = option(
        None,
        fluid_counts,
        "fluidc: the number of fluids, a list such as 4,8,16, or auto; multifluid: exactly N communities",
        metavar="N",
    )
    k_search: str = option("short", one_of("short", "full"), "fluidc: how -k auto searches, short or full")
    restarts: int | None = option(
        None,
        whole(1),
        "fluidc: keep the best of N runs by modularity (default: 1; 4 on a tiny graph)",
        metavar="N",
    )
    cut: str | int | None = option(
        None,
        level_choice,
        "multifluid: the level of the hierarchy to write as the partition; 0 is the coarsest (default: it chooses)",
        metavar="coarsest|finest|N",
    )
    cut_like: Any = option(
        None,
        as_given,
        "multifluid: an id/label file for a few vertices; the partition is at the scale that agrees best with them",
        metavar="FILE",
    )
    max_size: int | None = option(
        None, whole(1), "multifluid: no community of the partition has more vertices", metavar="N"
    )
    keep_spokes: bool = option(
        False,
        switch,
        "multifluid: a vertex that --max-size would leave alone stays with its hub, above that size",
    )
    resolution: float | tuple[float, ...] | None = option(
        None,
        resolutions,
        "multifluid, louvain, leiden: higher gives smaller communities; a list such as 0.5,1,2 writes each to `levels`",
        metavar="GAMMA",
    )
    objective: str = option(
        "modularity",
        one_of(*OBJECTIVES),
        f"multifluid: what --resolution is the resolution of, {OBJECTIVES_HELP}",
    )
    levels: bool = option(False, switch, "multifluid: also write the partitions at other resolutions")
    overlap: bool = option(
        False, switch, "multifluid: also write `memberships`, where a vertex may have several"
    )
    explain: bool = option(
        False, switch, "add each vertex's confidence, each community's stability and surprise, and `bridges`"
    )
    hop_attenuation: float = option(
        0.0, number(0, 1), "lpa: the share of its strength that a label loses at each hop", metavar="DELTA"
    )
    seed: int = option(0, whole(-(2**63)), "fixes every random choice (default: 0)", metavar="S")
    max_supersteps: int = option(100, whole(1), "the cap on supersteps (default: 100)", metavar="N")
    tolerance: float = option(
        1e-4, number(0, 1), "the share of unsettled vertices that counts as converged (default: 0.0001)"
    )
    max_task_edges: int = option(
        MAX_TASK_EDGES,
        whole(0),
        f"a component with more edges takes the Pregel route; 0 forces it (default: {MAX_TASK_EDGES})",
        metavar="N",
    )
    connected: bool = option(False, switch, "split a community that falls into pieces")
    min_size: int = option(
        1, whole(1), "fold a smaller community into its best-linked neighbour", metavar="N"
    )
    init: Any = option(None, as_given, "start from an earlier result or an id/label file", metavar="OLD")
    fixed: Any = option(
        None,
        as_given,
        "multifluid, fluidc, lpa: an id/label file; these vertices keep their labels, which spread",
        metavar="FILE",
    )
    match: Any = option(None, as_given, "keep the community numbers of an earlier result", metavar="OLD")
    truth: Any = option(
        None, as_given, "an id/label file; the summary gives the NMI against it", metavar="FILE"
    )

    @property
    def first_resolution(self) -> float | None:
        """A method is only ever given one."""
        return self.resolution[0] if isinstance(self.resolution, tuple) else self.resolution

    @property
    def recuts(self) -> bool:
        """Whether the partition is other than the cut of the hierarchy that the method chose."""
        reshaped = (self.fixed is not None or self.k is not None) and self.algorithm == "multifluid"
        steered = self.cut_like is not None and self.resolution is None
        return self.cut is not None or self.max_size is not None or reshaped or steered
