"""Options of fitness growth and natural communities."""

from dataclasses import dataclass

from fluidspark.options.fields import as_given, option, whole


@dataclass(frozen=True, kw_only=True)
class GrowthOptions:
    """growth and natural communities"""

    start: str | int | None = option(None, as_given, "growth: the vertex to start from", metavar="VERTEX")
    stage: int = option(3, whole(1, 3), "growth: the stage to write as the partition (default: 3)")
