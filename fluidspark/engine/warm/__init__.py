"""A warm start that keeps the earlier hierarchy, and looks only where the edges have changed.

1. `changes` finds the vertices whose fingerprints differ, and the components that have changed too much to keep.
2. `vertices`: new ones join their neighbours, and changed ones may move.
3. What is no longer connected is split, and `strays` merges the splinters and the former components.
4. `regions` runs the method itself on what is left.

Each is a fixed, small number of steps on the blocks, whatever the route. One round a night is enough, as the next
night goes on from it.
"""

import time
from dataclasses import replace
from typing import cast

from fluidspark.core.wording import counted
from fluidspark.engine.components.nested import connected_levels
from fluidspark.engine.exchange import Step
from fluidspark.engine.fingerprints import Fingerprints
from fluidspark.engine.job import Convergence, Job, RouteResult
from fluidspark.engine.messages import Drift, VertexInputs
from fluidspark.engine.unchanged import SAME_GRAPH
from fluidspark.engine.vertex_inputs import describe_start
from fluidspark.engine.warm.changes import CHANGES, EarlierTree, find_changes
from fluidspark.engine.warm.paths import SEATS, SHARED_SEATS, as_partitions
from fluidspark.engine.warm.regions import (
    mark_large_leaves,
    mark_unseated,
    search_regions,
    split_large_leaves,
)
from fluidspark.engine.warm.stored import StoredColumns
from fluidspark.engine.warm.strays import merge_strays
from fluidspark.engine.warm.vertices import move_vertices


def update_tree(
    job: Job, stored: StoredColumns, today: Fingerprints, earlier: EarlierTree
) -> RouteResult | None:
    """Bring the earlier hierarchy up to date. None if every component has changed too much for that."""
    blocks, tally, clock = job.blocks, Convergence(), [time.perf_counter()]

    def logged(step: Step[int]) -> Step[int]:
        moved = sum(step.reports)
        clock.append(time.perf_counter())
        if moved:
            tally.history.append((moved, clock[-1] - clock[-2]))
            tally.supersteps += 1
        return step

    start, initial = find_changes(job, stored, today, earlier)
    reached, worn, changes = start.total("reached"), start.total("worn"), start.kept(CHANGES)
    if worn == blocks.vertices:
        job.progress.note(
            "much has changed since the earlier result was searched, so its levels are found anew"
        )
        return None
    job.progress.note(describe_start(start.total("known"), blocks.vertices))
    job.progress.note(_describe(reached, worn, blocks.vertices == earlier.vertices))
    step = logged(move_vertices(blocks, start, changes))
    pieces = connected_levels(blocks, step.received(SHARED_SEATS), earlier.levels)
    step = merge_strays(blocks, step.kept(SEATS), pieces, changes)
    seats = step.kept(SEATS)
    cut, *hierarchy = as_partitions(blocks.exchange, seats, earlier.levels)
    tree = RouteResult(cut, tally, hierarchy=hierarchy, task_trials=[], drift=cast(Drift, changes))
    # Both kinds of region are marked before the driver waits for either, so that they share jobs.
    unseated, large = mark_unseated(blocks, seats), mark_large_leaves(job, seats, changes)
    logged(step)
    search_regions(replace(job, inputs=job.inputs | VertexInputs(initial=initial)), tree, unseated)
    if large is not None:
        split_large_leaves(job, tree, large, seats)
    return tree


def _describe(reached: int, worn: int, same_count: bool) -> str:
    if same_count and not reached:
        return SAME_GRAPH
    searched = (
        f", and components with {counted(worn, 'vertex', 'vertices')} are searched again" if worn else ""
    )
    return f"the earlier hierarchy is kept; {counted(reached, 'vertex has', 'vertices have')} other edges now{searched}"
