"""Signs that the graph is not the one that was meant: a marker for no value, a placeholder, an event log."""

import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_strings, positions, to_numpy
from fluidspark.core.progress import Progress
from fluidspark.core.wording import counted
from fluidspark.engine import ids
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.ids.kinds import keys_of
from fluidspark.engine.messages import Ids, Task

# What R, pandas, databases and spreadsheets write for a missing value.
_MARKERS = (
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "<NA>",
    "NaN",
    "nan",
    "NULL",
    "null",
    "(null)",
    "None",
    "\\N",
    "",
    "-1",
)
_BUSIEST = 16  # vertices, among which placeholders are looked for
_LEAST_HUB, _HUB_GAP = 100, 10  # a placeholder has so many neighbours, and so many times an ordinary vertex's


class Suspects(TypedDict):
    """Each vertex is given as its degree and its id."""

    markers: list[tuple[int, str]]
    negative: list[tuple[int, str]]  # the first two
    busiest: list[tuple[int, str]]


def find_suspects(task: Task, adjacency: Adjacency, own: Ids, with_kinds: bool) -> Suspects:
    degrees, names = Block(adjacency).graph.degrees(), own["ids"]

    def listed(rows: np.ndarray, among: pa.Array = names) -> list[tuple[int, str]]:
        return list(zip(degrees[rows].tolist(), map(str, ids.take(among, rows).to_pylist()), strict=True))

    markers, negative = [], []
    if pa.types.is_integer(names.type):
        negative = listed(np.flatnonzero(to_numpy(names)[:2] < 0))
    else:
        keys = keys_of(names, False) if with_kinds else names
        markers = listed(np.flatnonzero(positions(keys, from_strings(_MARKERS).cast(keys.type)) >= 0), keys)
    least = np.partition(degrees, -_BUSIEST)[-_BUSIEST] if len(degrees) > _BUSIEST else 0
    busiest = np.append(np.flatnonzero(degrees > least), np.flatnonzero(degrees == least)[:_BUSIEST])
    return Suspects(markers=markers, negative=negative, busiest=listed(busiest))


def tell_of_suspects(found: Sequence[Suspects], progress: Progress, advise_on_hubs: bool) -> None:
    negative = [vertex for each in found for vertex in each["negative"]]
    markers = [vertex for each in found for vertex in each["markers"]] + negative * (len(negative) == 1)
    if markers:
        degree, marker = max(markers)
        progress.warn(
            f"the id '{marker}' is a vertex with {counted(degree, 'neighbour')}: if it stands for no value, "
            f"give --missing '{marker}', which keeps the other end of each such row"
        )
    busiest = sorted(
        (vertex for each in found for vertex in each["busiest"]), key=lambda each: (-each[0], each[1])
    )
    degrees = [degree for degree, _ in busiest[:_BUSIEST]]
    gaps = [
        count
        for count in range(1, len(degrees))
        if degrees[count - 1] >= max(_LEAST_HUB, _HUB_GAP * degrees[count])
    ]
    if gaps and advise_on_hubs:
        least, ordinary = degrees[gaps[-1] - 1 : gaps[-1] + 1]
        others = f" (and {gaps[-1] - 1} more have {least:,} or more)" * (gaps[-1] > 1)
        progress.note(
            f"{busiest[0][1][:60]!r} has {degrees[0]:,} neighbours{others}, and no other vertex has over "
            f"{ordinary:,}: if it is a placeholder, --max-degree {math.isqrt(least * max(ordinary, 1))} "
            "keeps it from tying them together"
        )


def describe_repeats(blocks: Blocks) -> str:
    """A note, or nothing. A list that only gives each edge in both directions gets none."""
    repeats = blocks.duplicate_edges
    if blocks.weighted or 2 * repeats <= blocks.edges or repeats == blocks.edges:
        return ""
    return f"{repeats:,} rows repeat a pair, which counts once: --repeats count weighs each pair by its rows"
