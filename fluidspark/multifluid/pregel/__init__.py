"""multifluid on the Pregel route: the same search as in one task, on graphs and partitions that stay in blocks.

This file scales the weights and starts the search. `route` has the operations that the search asks for, and
`multilevel` the idea behind them.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from fluidspark.algorithms.base import Trial
from fluidspark.core.arrays import ratio, rounded
from fluidspark.core.graph import Graph
from fluidspark.engine.blocks import BLOCK, Adjacency, Block
from fluidspark.engine.components import connected_pieces
from fluidspark.engine.job import Convergence, Job, RouteResult, Shares
from fluidspark.engine.messages import LABELS, MASSES, Arrays, GivenLabels, Places, Task, VertexMasses
from fluidspark.engine.pregel.loop import Scope
from fluidspark.metrics.objectives import Objective
from fluidspark.metrics.virtual import Masses, modularity_strengths, on_grid, scalar
from fluidspark.multifluid.pregel.levels import NODES, Level, Nodes, Parts, sum_moments, sum_parts
from fluidspark.multifluid.pregel.partitions import Partition
from fluidspark.multifluid.pregel.route import PregelRoute
from fluidspark.multifluid.search import WEAK, Search

Survey = Arrays[Literal["totals", "moments", "known", "masses"]]


def run(job: Job, scope: Scope, shares: Shares | None) -> RouteResult:
    blocks, options, large, count = job.blocks, job.options, job.components.listed, len(scope.sizes)
    given = (blocks.adjacency, scope.places, count)
    step = blocks.exchange.run(_survey, *given, job.inputs.get("initial"), options.signed)
    known, initial = step.total("known"), step.kept(LABELS)
    means = np.ones(count)
    # On this grid every sum of weights is exact, so it cannot matter where the blocks were cut.
    grids = np.ldexp(1.0, np.frexp(large["amounts"])[1] - 51)
    if blocks.weighted or options.directed:
        means = ratio(rounded(step.total("totals")), large["amounts"])
        step = blocks.exchange.run(_scale_weights, *given, means, grids)
        blocks = replace(blocks, adjacency=step.kept(BLOCK))
    nodes, moments = step.kept(NODES), rounded(step.total("moments"))
    if blocks.masses is not None:
        step = blocks.exchange.run(_scale_masses, nodes, blocks.masses, means, grids)
        about = (step.total("masses"), means, blocks.objective, options.first_resolution, blocks.totals)
        step = blocks.exchange.run(_place_strengths, nodes, step.kept(MASSES), *about)
        nodes = step.kept(NODES)
    components = np.arange(count, dtype=np.uint32)
    parts = Parts(
        components,
        scope.sizes,
        moments,
        step.total("totals"),
        options.task_budget,
        options.seed,
        options.max_supersteps,
    )
    level = Level(blocks, nodes, parts, scope.sizes, large["amounts"] / 2)
    relative_to = blocks.objective.totals(means, job.graph_weight)
    route = PregelRoute(level, options, job.watcher())
    # New vertices start as communities of their own, which the first moves dissolve.
    earlier = Partition(level, connected_pieces(blocks, within=initial)) if known.any() else None
    answer = Search(route, options, relative_to).run(earlier, known, job.unchanged)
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


def _survey(
    task: Task, adjacency: Adjacency, places: Places, parts: int, initial: GivenLabels | None, signed: bool
) -> Survey:
    block, known = Block(adjacency), np.zeros(len(places["labels"]), bool)
    if initial is not None:
        known = initial["label"] >= 0
        LABELS.keep(task, {"labels": (initial["label"])})
    strengths = block.graph.strengths_by_sign().sum(axis=1) if signed else block.graph.strengths()
    return _keep_places(task, places, block.graph, strengths, parts) | {
        "known": sum_parts(places["labels"], known, parts)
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
    graph = block.graph._replace(weights=on_grid(weights, grid).astype(np.float32))
    BLOCK.keep(task, block.with_graph(graph))
    return _keep_places(task, places, graph, graph.strengths(), parts)


def _scale_masses(
    task: Task, nodes: Nodes, masses: VertexMasses, means: np.ndarray, grids: np.ndarray
) -> Survey:
    parts = nodes["parts"]
    mean = np.where((parts >= 0) & (means[parts] > 0), means[parts], math.inf)
    scaled = on_grid(masses["masses"] / mean[:, None], grids[parts, None])
    Masses.of(scaled).side[:] = Masses.of(masses["masses"]).side
    MASSES.keep(task, {"masses": scaled})
    return {"masses": sum_parts(parts, scaled, len(means))}


def _place_strengths(
    task: Task,
    nodes: Nodes,
    masses: VertexMasses,
    totals: np.ndarray,
    means: np.ndarray,
    objective: Objective,
    resolution: float | None,
    graph: tuple[float, float],
) -> Survey:
    if resolution is None:
        strengths = modularity_strengths(masses["masses"], totals[nodes["parts"]])
    else:
        strengths = objective.strengths(masses["masses"], means[nodes["parts"]], resolution, graph)
    NODES.keep(task, nodes | {"strengths": strengths})
    return {"totals": sum_parts(nodes["parts"], scalar(strengths), len(means))}


def _keep_places(task: Task, places: Places, graph: Graph, strengths: np.ndarray, parts: int) -> Survey:
    NODES.keep(
        task, Nodes(parts=places["labels"].astype(np.int32), ranks=places["ranks"], strengths=strengths)
    )
    return {
        "totals": sum_parts(places["labels"], strengths, parts),
        "moments": sum_moments(graph, places["labels"], parts),
    }
