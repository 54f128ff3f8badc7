"""Where moves cannot help, the method runs again on a *region*: a connected part of the graph, taken by itself.

Regions are the components that have changed too much, the groups of new vertices that joined nothing, and the leaves
that have outgrown --max-size.
"""

from dataclasses import replace

import numpy as np

from fluidspark.core.subgraphs import inside_groups, only_rows
from fluidspark.engine.blocks import BLOCK, SHARED, Adjacency, Block, Blocks
from fluidspark.engine.blocks.sums import Sums, add_up, ask_for_sums, sums_of
from fluidspark.engine.components.groups import number_groups
from fluidspark.engine.exchange import Step
from fluidspark.engine.job import Job, RouteResult
from fluidspark.engine.messages import GIVEN_LABELS, LABELS, Arrays, Labels, Task, Topic, VertexInputs
from fluidspark.engine.routes import Routes
from fluidspark.engine.warm.changes import Changes
from fluidspark.engine.warm.paths import CUT, LEAF, NONE

_DEGREES = Topic[Labels]("degrees")


def mark_unseated(blocks: Blocks, seats: Arrays[str]) -> Step[bool]:
    """Regions for `search_regions`."""
    return blocks.exchange.run(_mark_unseated, blocks.adjacency, seats)


def mark_large_leaves(job: Job, seats: Arrays[str], changes: Changes) -> Step[bool] | None:
    """Regions for `split_large_leaves`."""
    exchange, options = job.blocks.exchange, job.options
    if options.max_size is None:
        return None
    sums = add_up(exchange, exchange.run(_measure_leaves, seats, changes), "leaves")
    return exchange.run(_mark_large, job.blocks.adjacency, seats, sums, options.max_size, options.keep_spokes)


def search_regions(job: Job, tree: RouteResult, marking: Step[bool]) -> None:
    """Put in the tree what the method finds in the worn components and the new groups."""
    if not any(marking.reports):
        return
    regions = marking.kept(LABELS)
    found = _run_inside(job, regions, marking.received(SHARED), whole=False)
    tree.tally.add(found.tally)
    depth, first_free = (
        max(len(tree.hierarchy), len(found.hierarchy)),
        job.blocks.vertices * len(tree.hierarchy),
    )
    under, over = (
        [each.labels, *each.hierarchy, *each.hierarchy[-1:] * (depth - len(each.hierarchy))]
        for each in (tree, found)
    )
    tree.labels, *tree.hierarchy = (
        job.blocks.exchange.run(_lay_over, under[place], over[place], regions, first_free, 0).kept(LABELS)
        for place in range(depth + 1)
    )


def split_large_leaves(job: Job, tree: RouteResult, marking: Step[bool], seats: Arrays[str]) -> None:
    """The pieces of a leaf take its place at the last level. Only those of a community of the cut add a level."""
    if not any(marking.reports):
        return
    exchange, regions = job.blocks.exchange, marking.kept(LABELS)
    job = replace(job, inputs=job.inputs | VertexInputs(initial=marking.kept(GIVEN_LABELS)))
    pieces = _run_inside(job, regions, marking.received(SHARED), whole=True).hierarchy[-1]
    last = len(tree.hierarchy) - 1
    below_cut = exchange.run(_mark_below_cut, seats, regions, last).kept(LABELS)
    tree.hierarchy[last:] = [
        exchange.run(
            _lay_over, tree.hierarchy[last], pieces, where, job.blocks.vertices * (last + 1), 1
        ).kept(LABELS)
        for where in (below_cut, regions)
    ]


def _run_inside(job: Job, regions: Labels, shared: list[Labels], whole: bool) -> RouteResult:
    """If they are to stay `whole`, regions are split only as far as --max-size needs."""
    blocks = job.blocks
    step = blocks.exchange.run(_keep_inside, blocks.adjacency, shared)
    limit = min(2 * job.options.max_task_edges, 2**62)
    parts = number_groups(blocks, regions, amounts=step.kept(_DEGREES), list_above=limit)
    blocks = replace(blocks, adjacency=step.kept(BLOCK), edges=sum(step.reports) // 2)
    return Routes(replace(job, blocks=blocks, components=parts, unchanged=whole)).run()


def _keep_inside(task: Task, adjacency: Adjacency, shared: list[Labels]) -> int:
    block = Block(adjacency)
    regions = block.in_slots(shared)
    graph = inside_groups(
        only_rows(block.graph, np.flatnonzero(regions[block.own] != NONE)), regions, block.first
    )
    BLOCK.keep(task, block.with_graph(graph))
    _DEGREES.keep(task, {"labels": graph.degrees()})
    return len(graph.neighbours)


def _publish_regions(task: Task, adjacency: Adjacency, seats: Arrays[str], chosen: np.ndarray) -> bool:
    regions = Labels(labels=np.where(chosen, seats["paths"][:, LEAF], NONE).astype(np.int64))
    LABELS.keep(task, regions)
    Block(adjacency).share(task, SHARED, regions)
    return bool(chosen.any())


def _is_searched(seats: Arrays[str]) -> np.ndarray:
    """A stray that found no place stays as it is, unless it has never had one."""
    return ~seats["placed"] & seats["unseated"]


def _mark_unseated(task: Task, adjacency: Adjacency, seats: Arrays[str]) -> bool:
    return _publish_regions(task, adjacency, seats, _is_searched(seats))


def _measure_leaves(task: Task, seats: Arrays[str], changes: Changes) -> None:
    ask_for_sums(task, "leaves", seats["paths"][:, LEAF], None, changes["new"])


def _mark_large(
    task: Task,
    adjacency: Adjacency,
    seats: Arrays[str],
    sums: dict[str, Sums],
    largest: int,
    keeps_spokes: bool,
) -> bool:
    """A leaf that keeps its spokes may be large already, and is left so unless it has new members."""
    sizes, new = sums_of(sums["leaves"])
    GIVEN_LABELS.keep(task, {"label": seats["paths"][:, LEAF].astype(np.int64)})
    large = (sizes > largest) & ((new > 0) | (not keeps_spokes))
    return _publish_regions(task, adjacency, seats, large & ~_is_searched(seats))


def _mark_below_cut(task: Task, seats: Arrays[str], regions: Labels, level: int) -> None:
    labels, rows = regions["labels"].copy(), np.flatnonzero(regions["labels"] != NONE)
    labels[rows[seats["paths"][rows, CUT] % (seats["paths"].shape[1] - 1) == level]] = NONE
    LABELS.keep(task, {"labels": labels})


def _lay_over(task: Task, under: Labels, over: Labels, regions: Labels, first_free: int, turn: int) -> None:
    """The new labels are above the old, and even or odd by their `turn`."""
    labels, rows = under["labels"].astype(np.int64), np.flatnonzero(regions["labels"] != NONE)
    labels[rows] = 2 * (first_free + over["labels"][rows].astype(np.int64)) + turn
    LABELS.keep(task, {"labels": labels})
