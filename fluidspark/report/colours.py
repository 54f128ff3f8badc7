"""One colour for a community, wherever it is shown."""

import colorsys
from collections.abc import Iterable

INK, MUTED, RULE, GREY, ACCENT = "#1c2433", "#667085", "#e4e7ec", "#b8bfcc", "#2f6fde"

HUES = (
    *("#2f6fde", "#f08a24", "#17a589", "#e0475b", "#8a5cd6", "#e3b505", "#35b6e0", "#e873b8"),
    *("#79b03a", "#a3683c", "#24457f", "#ffab91", "#0d6e63", "#9c2a52", "#b9a2ee", "#8c8a1f"),
)
_GOLDEN_TURN = 0.381966  # steps of this angle keep a run of hues apart


def colour(rank: int) -> str:
    if rank < len(HUES):
        return HUES[rank]
    parts = colorsys.hls_to_rgb(rank * _GOLDEN_TURN % 1, (0.62, 0.48, 0.72)[rank % 3], 0.5)
    return "#" + "".join(f"{round(part * 255):02x}" for part in parts)


class Palette(dict[int, str]):
    """Colours for these communities, the plainest first. Any other is grey."""

    def __init__(self, communities: Iterable[int]) -> None:
        super().__init__((number, colour(rank)) for rank, number in enumerate(dict.fromkeys(communities)))

    def __missing__(self, community: int) -> str:
        return GREY
