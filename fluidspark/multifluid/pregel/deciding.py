"""Sending a whole part of a level to one task, which groups its nodes with the code of the task route.

Where the edges are over the budget, the task gets the strongest. Each edge is left to its weaker end, which keeps
those with the most weight for the neighbour's strength. The nodes' strengths and inner weights stay exact, so a
merger gains at least what the task sees. A random sample, scaled up, would show gains that are only its own noise.
"""

from typing import Literal, NamedTuple, TypedDict

import numpy as np

from fluidspark.core.arrays import least_by, rank
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.random import draw, draws
from fluidspark.core.subgraphs import symmetric
from fluidspark.engine.blocks import Adjacency
from fluidspark.engine.exchange import bound
from fluidspark.engine.messages import LABELS, Array, Arrays, Task, Topic
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.decisions import Decide, Report
from fluidspark.multifluid.moves import MoveLog
from fluidspark.multifluid.network import Network, renumbered
from fluidspark.multifluid.pregel.contraction import contracted
from fluidspark.multifluid.pregel.gathering import ROWS, Gathered, RowShare, send_rows
from fluidspark.multifluid.pregel.levels import Level, LevelBlock, Nodes, Parts
from fluidspark.multifluid.pregel.partitions import Deferred, Partition, narrowed
from fluidspark.multifluid.quotient import Quotient

NODE_SHARE = 6  # with a sixth of the budget as nodes, each still has room for five edges

_Groups = Arrays[Literal["rows", "labels"]]
_Strengths = TypedDict("_Strengths", {"strengths": Array})
_STRENGTHS = Topic[_Strengths]("strengths")
_GROUPS = Topic[_Groups]("groups")


class _Assignment(NamedTuple):
    decide: Decide
    resolutions: np.ndarray | None
    parts: Parts


def can_gather(level: Level) -> np.ndarray:
    """The parts that a task can take, if need be with their strongest edges alone."""
    return level.fits | (3 * level.node_counts <= level.parts.budget)


def decide_in_tasks(
    level: Level,
    wanted: np.ndarray,
    decide: Decide,
    resolutions: np.ndarray | None = None,
    history: MoveLog | None = None,
) -> tuple[Partition, Report]:
    """Group the nodes of the `wanted` parts as `decide` says; the others stay apart.

    Given `resolutions`, they are grouped by modularity before `decide` sees them, and `history` gets those sweeps.
    The labels are the groups' leaders, and the report is by part.
    """
    parts = level.parts
    if (crowded := wanted & ~can_gather(level)).any():
        # Modularity has left too many communities. Random bundles of them have nearly the same sums.
        bundles = contracted(Partition(level, level.run(_bundle, crowded, parts).kept(LABELS)))
        groups, report = decide_in_tasks(bundles.coarse, wanted, decide, resolutions, history)
        return bundles.down(groups), report

    receivers, tasks = _pack(np.where(wanted, np.minimum(level.loads, parts.budget), 0), parts.budget)
    replies, report = [], Report()
    if tasks:
        most_edges = np.where(level.fits, parts.budget, parts.budget // np.maximum(level.node_counts, 1) - 1)
        strengths = None if level.fits[wanted].all() else level.run(_share_strengths).received(_STRENGTHS)
        rows = level.run(_send_parts, strengths, receivers, most_edges.astype(np.int64)).received(ROWS)
        assignment = _Assignment(decide, resolutions, parts)
        step = level.blocks.exchange.run_in(tasks, bound(_decide, rows, assignment))
        for decided, found, sweeps in step.reports:
            if history is not None:
                history.extend(decided, sweeps)
            for name, values in found.items():
                report.setdefault(name, np.zeros(len(parts)))[decided] = values
        replies = step.received(_GROUPS)
    return Deferred(level, lambda: Partition(level, level.run(_collect, replies).kept(LABELS))), report


def _pack(loads: np.ndarray, budget: int) -> tuple[np.ndarray, int]:
    """A task for each part that has a load, or else -1; and the number of tasks."""
    receivers = np.full(len(loads), -1)
    tasks = room = 0
    for part in np.flatnonzero(loads).tolist():
        if loads[part] > room:
            tasks += 1
            room = budget
        receivers[part] = tasks - 1
        room -= loads[part]
    return receivers, tasks


def _bundle(task: Task, adjacency: Adjacency, nodes: Nodes, crowded: np.ndarray, parts: Parts) -> None:
    block = LevelBlock(adjacency, nodes)
    bundles = draws(draw(parts.seed, 4), block.ranks) % (parts.budget // NODE_SHARE)
    LABELS.keep(
        task, {"labels": np.where(crowded[block.parts], bundles, block.names) * len(parts) + block.parts}
    )


def _share_strengths(task: Task, adjacency: Adjacency, nodes: Nodes) -> None:
    LevelBlock(adjacency, nodes).share(task, _STRENGTHS, _Strengths(strengths=scalar(nodes["strengths"])))


def _send_parts(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    shared: list[_Strengths] | None,
    receivers: np.ndarray,
    most_edges: np.ndarray,
) -> None:
    block = LevelBlock(adjacency, nodes)
    rows = block.rows_in(receivers >= 0)
    parts = block.parts[rows]
    strengths = np.ones(block.bounds[-1]) if shared is None else block.in_slots(shared, "strengths")
    limits = np.zeros(len(block.parts), np.int64)
    limits[rows] = most_edges[parts]
    graph = Graph(*_strongest_edges(*block.graph, block.first, strengths, limits))
    columns = dict(
        nodes, leaders=block.leaders, sizes=block.sizes, internal=block.internal, volumes=block.volumes
    )
    picked = {name: np.asarray(values)[rows] for name, values in columns.items()}
    send_rows(task, block, graph, rows, receivers[parts], picked | {"groups": parts})


@kernel
def _strongest_edges(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    first: int,
    strengths: np.ndarray,
    limits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges that are left to each row, up to its limit. `strengths` are the slots'."""
    kept_offsets = np.zeros(len(offsets), np.int64)
    kept_neighbours = np.empty(len(neighbours), np.uint32)
    kept_weights = np.empty(len(neighbours), np.float32)
    end = 0
    for row, limit in enumerate(limits):
        start = end
        own = (strengths[first + row], first + row)
        for entry in range(offsets[row], offsets[row + 1] if limit else 0):
            slot = np.int64(neighbours[entry])
            if own < (strengths[slot], slot):
                kept_neighbours[end] = slot
                kept_weights[end] = 1.0 if weights is None else weights[entry]
                end += 1
        if end - start > limit:
            densities = np.empty(end - start)
            for entry in range(start, end):
                densities[entry - start] = abs(kept_weights[entry]) / (
                    strengths[kept_neighbours[entry]] + 1e-300
                )
            least = np.sort(densities)[-limit]
            ties = limit - (densities > least).sum()
            end = start
            for place, density in enumerate(densities):
                ties -= density == least
                if density > least or (density == least and ties >= 0):
                    kept_neighbours[end] = kept_neighbours[start + place]
                    kept_weights[end] = kept_weights[start + place]
                    end += 1
        kept_offsets[row + 1] = end
    return kept_offsets, kept_neighbours[:end], kept_weights[:end]


def _decide(
    task: Task, messages: list[RowShare], assignment: _Assignment
) -> tuple[np.ndarray, Report, list[tuple[int, float]]]:
    gathered = Gathered(messages, assignment.parts.seed)
    columns = gathered.columns
    parts = columns["groups"][gathered.bounds[:-1]]
    nodes = Quotient(
        Network(symmetric(gathered.graph), columns["strengths"], gathered.bounds),
        columns["sizes"],
        columns["internal"],
        columns["volumes"],
        assignment.parts.ties[parts],
        assignment.parts.components[parts],
    )
    del gathered.graph
    history = MoveLog(len(parts))
    if assignment.resolutions is not None:
        labels = nodes.grouped(assignment.resolutions[parts], history=history)
        groups, report = assignment.decide(nodes.merged(labels))
        groups = groups[labels]
    elif "parents" in columns:
        groups, report = assignment.decide(nodes, parents=renumbered(rank(columns["parents"])[1]))
    else:
        groups, report = assignment.decide(nodes)
    gathered.reply(task, _GROUPS, {"labels": least_by(groups, columns["leaders"], len(groups))[groups]})
    return parts, report, history.rows


def _collect(task: Task, adjacency: Adjacency, nodes: Nodes, replies: list[_Groups]) -> None:
    labels = LevelBlock(adjacency, nodes).leaders.copy()
    for reply in replies:
        labels[reply["rows"]] = reply["labels"]
    LABELS.keep(task, {"labels": narrowed(labels)})
