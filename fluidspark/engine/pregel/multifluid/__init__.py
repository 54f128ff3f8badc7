"""multifluid on the Pregel route: the search of the task route, on a route that stays in blocks."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from fluidspark.algorithms.base import Trial
from fluidspark.algorithms.multifluid.evidence import ratio
from fluidspark.algorithms.multifluid.search import WARM_SHARE, WEAK, Search
from fluidspark.core.arrays import least_by, rounded, sum_by
from fluidspark.engine.blocks import BLOCK, Adjacency, Block
from fluidspark.engine.components import connected_pieces
from fluidspark.engine.job import Convergence, Job, RouteResult, Shares
from fluidspark.engine.messages import LABELS, PLACES, Arrays, Known, Places, Task
from fluidspark.engine.pregel.loop import Scope
from fluidspark.engine.pregel.multifluid.partitions import Partition, Parts
from fluidspark.engine.pregel.multifluid.route import PregelRoute

Survey = Arrays[Literal["totals", "names", "known"]]


def run(job: Job, scope: Scope, shares: Shares | None) -> RouteResult:
    blocks, options, large, count = job.blocks, job.options, job.components.listed, len(scope.sizes)
    given = (blocks.adjacency, scope.places, count)
    step = blocks.exchange.run(_survey, *given, job.known.get("initial"))
    names, known, means = np.minimum.reduce(step.each("names")), step.total("known"), np.ones(count)
    initial = step.kept(LABELS)
    if blocks.weighted:
        means = ratio(rounded(step.total("totals")), large["amounts"])
        # On this grid every sum of weights is exact, so it cannot matter where the blocks were cut.
        grids = np.ldexp(1.0, np.frexp(large["amounts"])[1] - 51)
        step = blocks.exchange.run(_scale_weights, *given, means, grids)
        blocks = replace(blocks, adjacency=step.kept(BLOCK))
    sizes = (scope.sizes, large["amounts"] / 2)
    parts = Parts(
        blocks,
        step.kept(PLACES),
        np.arange(count, dtype=np.uint32),
        names,
        *sizes,
        options.task_budget,
        options.seed,
    )
    route = PregelRoute(parts, step.total("totals"), options, job.watcher())
    warm = known >= WARM_SHARE * scope.sizes
    # New vertices start as communities of their own, which the first moves dissolve.
    earlier = Partition(parts, connected_pieces(blocks, within=initial)) if warm.any() else None
    answer = Search(route, options, ratio(np.full(count, job.graph_weight), means)).run(
        earlier, warm, job.unchanged
    )
    converged, history = (answer.unsettled <= options.tolerance * scope.sizes).all(), route.history.rows
    tally = Convergence(len(history), bool(converged), int(answer.unsettled.sum()), history)
    tally.notes.update([WEAK] * answer.weak)
    rows = zip(*(np.asarray(column).tolist() for column in answer.trials), strict=True)
    return RouteResult(
        answer.labels.labels,
        tally,
        levels={value: partition.labels for value, partition in answer.levels.items()},
        hierarchy=[partition.labels for partition in answer.hierarchy],
        trials=[(int(large["numbers"][part]), *Trial("resolution", *row)) for part, *row in rows],
    )


def _survey(task: Task, adjacency: Adjacency, places: Places, parts: int, initial: Known | None) -> Survey:
    block, known = Block(adjacency), np.zeros(len(places["labels"]), bool)
    if initial is not None:
        known = initial["label"] >= 0
        LABELS.keep(task, {"labels": (initial["label"])})
    return _keep_places(task, places, block.graph.strengths(), parts) | {
        "names": least_by(places["labels"] + 1, block.vertices, parts + 1)[1:],
        "known": sum_by(places["labels"] + 1, known, parts + 1)[1:],
    }


def _scale_weights(
    task: Task, adjacency: Adjacency, places: Places, parts: int, means: np.ndarray, grids: np.ndarray
) -> Survey:
    block, degrees = Block(adjacency), Block(adjacency).graph.degrees()
    mean, grid = (
        np.repeat(values[places["labels"]], degrees)
        for values in (np.where(means > 0, means, math.inf), grids)
    )
    weights = np.where(np.repeat(places["labels"] >= 0, degrees), np.asarray(adjacency["weights"]), 0) / mean
    graph = block.graph._replace(weights=(np.round(weights / grid) * grid).astype(np.float32))
    BLOCK.keep(task, block.with_graph(graph))
    return _keep_places(task, places, graph.strengths(), parts)


def _keep_places(task: Task, places: Places, strengths: np.ndarray, parts: int) -> Survey:
    PLACES.keep(
        task,
        {"labels": (places["labels"].astype(np.int32)), "ranks": (places["ranks"]), "volumes": (strengths)},
    )
    return {"totals": sum_by(places["labels"] + 1, strengths, parts + 1)[1:]}
