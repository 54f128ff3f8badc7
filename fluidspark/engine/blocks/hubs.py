"""--max-degree: taking out the edges of hubs, before the blocks are built."""

from typing import TypedDict

import numpy as np

from fluidspark.core.arrays import rank
from fluidspark.core.graph import graph_from_entries
from fluidspark.engine.exchange import Exchange
from fluidspark.engine.messages import Array, Task, Topic, concatenated

Entries = TypedDict("Entries", {"rows": Array, "neighbours": Array, "weights": Array | None, "outward": bool})
ENTRIES = Topic[Entries]("entries")
Hubs = TypedDict("Hubs", {"vertices": Array})
_HUBS = Topic[Hubs]("hubs")


def without_hubs(
    exchange: Exchange, entries: list[Entries], starts: np.ndarray, most: int
) -> tuple[list[Entries], int, int]:
    """Also counts the vertices with over `most` neighbours, and the rows that touched one."""
    finding = exchange.run(_find_hubs, entries, starts, most)
    if not any(finding.reports):
        return entries, 0, 0
    dropping = exchange.run(_drop_hubs, entries, finding.received(_HUBS), starts)
    return dropping.received(ENTRIES), sum(finding.reports), sum(dropping.reports) // 2


def _find_hubs(task: Task, entries: list[Entries], starts: np.ndarray, most: int) -> int:
    first, end = starts[task.index : task.index + 2]
    codes = rank(concatenated(each["neighbours"] for each in entries))[1]
    rows = concatenated((each["rows"] for each in entries), np.uint32)
    graph = graph_from_entries(end - first, [(rows, codes, None)])
    hubs = first + np.flatnonzero(graph.degrees() > most)
    for block in range(task.blocks) if len(hubs) else ():
        _HUBS.send(task, block, {"vertices": hubs})
    return len(hubs)


def _drop_hubs(task: Task, entries: list[Entries], listed: list[Hubs], starts: np.ndarray) -> int:
    hubs, dropped = concatenated(each["vertices"] for each in listed), 0
    for each in entries:
        kept = ~(np.isin(starts[task.index] + each["rows"], hubs) | np.isin(each["neighbours"], hubs))
        dropped += len(kept) - int(kept.sum())
        weights = None if each["weights"] is None else each["weights"][kept]
        rest = Entries(
            rows=each["rows"][kept],
            neighbours=each["neighbours"][kept],
            weights=weights,
            outward=each["outward"],
        )
        ENTRIES.send(task, task.index, rest)
    return dropped
