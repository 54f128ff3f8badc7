"""--keep-spokes: a vertex that --max-size has left alone rejoins its hub, whatever the size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.blocks.sums import Sums, add_up, ask_for_sums, sums_of
from fluidspark.engine.job import RouteResult
from fluidspark.engine.messages import Arrays, Labels, Task
from fluidspark.engine.warm.paths import (
    SEATS,
    SHARED_SEATS,
    as_partitions,
    neighbourhood,
    publish,
    rejoined,
)


def rejoin_spokes(blocks: Blocks, found: RouteResult) -> RouteResult:
    exchange = blocks.exchange
    sums = add_up(exchange, exchange.run(_measure, found.hierarchy[-1]), "leaves")
    start = exchange.run(_seat, blocks.adjacency, [found.labels, *found.hierarchy], sums)
    seats = exchange.run(_rejoin, blocks.adjacency, start.kept(SEATS), start.received(SHARED_SEATS)).kept(
        SEATS
    )
    return replace(found, hierarchy=as_partitions(exchange, seats, len(found.hierarchy))[1:])


def _measure(task: Task, leaves: Labels) -> None:
    ask_for_sums(task, "leaves", leaves["labels"], None)


def _seat(task: Task, adjacency: Adjacency, columns: list[Labels], sums: dict[str, Sums]) -> None:
    block, paths = Block(adjacency), np.column_stack([each["labels"] for each in columns]).astype(np.int64)
    degrees = block.narrow(block.graph.degrees())
    publish(task, block, {"paths": paths, "placed": sums_of(sums["leaves"])[0] > 1, "degrees": degrees})


def _rejoin(task: Task, adjacency: Adjacency, own: Arrays[str], shared: Sequence[Arrays[str]]) -> None:
    block = Block(adjacency)
    SEATS.keep(task, rejoined(block, own, neighbourhood(block, shared), np.flatnonzero(~own["placed"])))
