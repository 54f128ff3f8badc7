"""The columns `confidence`, `runner_up` and `participation`.

A vertex's *lead* is its weight to its own community, as a share of that and its weight to the runner-up. Confidence
multiplies four signs that it is well placed, each of which found misplaced vertices that the others missed:

- a short walk from it, inside its community, meets only vertices with a clear lead;
- its own lead rests on many edges;
- other seeds keep it with its community;
- it lies in a large piece of that, as a small piece is more often a group of its own.
"""

from functools import partial
from typing import Literal

import numpy as np

from fluidspark.core.arrays import gather, rank, ratio
from fluidspark.core.arrow import from_numpy
from fluidspark.core.jit import kernel, prefetch_ahead
from fluidspark.core.threads import in_spans
from fluidspark.engine.attempts import Attempt
from fluidspark.engine.blocks import SHARED, Block, Blocks
from fluidspark.engine.components.groups import SizeTable
from fluidspark.engine.explain.repeats import Repeat
from fluidspark.engine.explain.ties import Neighbourhoods, Ties, friendly_graph, sum_row
from fluidspark.engine.messages import LABELS, Arrays, Labels, TablePart, Task, Topic
from fluidspark.engine.scores.sending import COLUMNS, arrow_table

# `rival` is the weight to the runner-up, and 0 if there is none.
Weighed = Arrays[Literal["strength", "inside", "rival", "runner_up", "participation"]]
_WEIGHED = Topic[Weighed]("weighed")

_WALK = 4  # vertices; a longer one blurs a vertex with its community. The product's root of this degree is written.


def weigh_vertices(blocks: Blocks, near: Neighbourhoods) -> Weighed:
    return blocks.exchange.run(_weigh, near).kept(_WEIGHED)


def explain_vertices(
    blocks: Blocks, near: Neighbourhoods, weighed: Weighed, repeats: list[Repeat], best: Attempt
) -> TablePart:
    """The columns that --explain adds to `partitions`. They stay in the blocks until it is made."""
    run = blocks.exchange.run
    step = run(_walk, near, weighed, None)
    for _ in range(_WALK - 1):
        step = run(_walk, near, weighed, step.received(SHARED))
    groups = [best.communities, *best.hierarchy]
    numbers: list[Labels] = [each.numbers for each in groups]
    sizes = [each.size_table for each in groups]
    return run(_columns, near, weighed, step.kept(LABELS), repeats, numbers, sizes).kept(COLUMNS)


def _weigh(task: Task, near: Neighbourhoods) -> None:
    ties = Ties.of(near)
    sums, rivals = np.zeros((4, ties.graph.vertices)), np.zeros(ties.graph.vertices, np.int64)
    given = (*ties.graph, ties.codes, ties.block.first, len(ties.numbers), sums, rivals)
    in_spans(partial(_weigh_rows, *given), ties.graph.offsets)
    strength, inside, rival, participation = sums
    weighed: Weighed = {
        "strength": strength,
        "inside": inside,
        "rival": rival,
        "participation": participation,
    }
    _WEIGHED.keep(task, weighed | {"runner_up": ties.names[rivals]})


def _walk(task: Task, near: Neighbourhoods, weighed: Weighed, shorter: list[Labels] | None) -> None:
    """The mean product of the leads along a walk that has one vertex more."""
    contested = weighed["inside"] + weighed["rival"]
    values = np.where(contested > 0, ratio(weighed["inside"], contested), 1)
    block = Block(near["adjacency"])
    if shorter is not None:
        graph, sums = friendly_graph(block, near["weighted"]), np.zeros(len(values))
        given = (*graph, block.in_slots(near["numbers"]), block.first, block.in_slots(shorter), sums)
        in_spans(partial(_sum_inside, *given), graph.offsets)
        values = np.where(contested > 0, ratio(sums, contested), 1)
    walked = Labels(labels=values.astype(np.float32))
    LABELS.keep(task, walked)
    block.share(task, SHARED, walked)


def _columns(
    task: Task,
    near: Neighbourhoods,
    weighed: Weighed,
    walked: Labels,
    repeats: list[Repeat],
    numbers: list[Labels],
    sizes: list[SizeTable],
) -> None:
    # The lead, with one more edge to each side: a vertex with one edge gets 2/3, and one with none 1/2.
    edge = ratio(weighed["strength"], Block(near["adjacency"]).graph.degrees())
    inside, rival = ratio(weighed["inside"], edge), ratio(weighed["rival"], edge)
    cautious_lead = (inside + 1) / (inside + rival + 2)
    together = np.mean([repeat["together"] for repeat in repeats], axis=0, dtype=np.float64)
    product = walked["labels"] * cautious_lead * together * _piece_shares(numbers, sizes) ** (1 / _WALK)
    table = arrow_table(
        confidence=np.round(product ** (1 / _WALK), 6),
        runner_up=from_numpy(weighed["runner_up"], weighed["rival"] > 0),
        participation=weighed["participation"],
    )
    COLUMNS.keep(task, {"rows": table})


def _piece_shares(numbers: list[Labels], sizes: list[SizeTable]) -> np.ndarray:
    """The first are the communities. A vertex's piece is its largest community of the hierarchy that is smaller."""
    labels = [each["labels"] for each in numbers]
    own, *levels = (
        gather(table.of(distinct), codes)
        for (distinct, codes), table in zip(map(rank, labels), sizes, strict=True)
    )
    pieces = own
    for level in reversed(levels):
        pieces = np.where(level < own, level, pieces)
    return pieces / own


@kernel
def _weigh_rows(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    codes: np.ndarray,
    first: int,
    count: int,
    found: np.ndarray,
    rivals: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Fill in each row's strength, weight inside, weight to the runner-up and participation; and the runner-up."""
    sums, edges, reached = np.zeros(count), np.zeros(count, np.int64), np.empty(count + 1, np.int64)
    for row in range(low, high):
        near = reached[: sum_row(offsets, neighbours, weights, codes, row, sums, edges, reached)]
        own, strength, rival, squares = codes[first + row], 0.0, 0.0, 0.0
        for code in near:
            strength += sums[code]
            if code != own and (sums[code] > rival or (sums[code] == rival and code < rivals[row])):
                rival, rivals[row] = sums[code], code
        found[0, row], found[1, row], found[2, row] = strength, sums[own], rival
        for code in near:
            squares += (sums[code] / strength) ** 2
            sums[code], edges[code] = 0.0, 0
        found[3, row] = 1 - squares if len(near) > 1 else 0.0


@kernel
def _sum_inside(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    codes: np.ndarray,
    first: int,
    values: np.ndarray,
    sums: np.ndarray,
    low: int,
    high: int,
) -> None:
    for row in range(low, high):
        own, total = codes[first + row], 0.0
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_ahead(codes, neighbours, entry)
            prefetch_ahead(values, neighbours, entry)
            slot = neighbours[entry]
            total += (codes[slot] == own) * values[slot] * (1.0 if weights is None else weights[entry])
        sums[row] = total
