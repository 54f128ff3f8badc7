"""Sending a whole part of a level to one task, which groups its nodes with the code of the task route.

Where the edges are over the budget, the task gets the strongest. Each edge is left to its weaker end, which keeps
those with the most weight for the neighbour's strength. The nodes' strengths and inner weights stay exact, so a
merger gains at least what the task sees. A random sample, scaled up, would show gains that are only its own noise.
"""

from typing import Literal, TypedDict

import numpy as np

from fluidspark.core.arrays import least_by, rank, renumbered
from fluidspark.core.graph import Graph
from fluidspark.core.rows import strongest_edges
from fluidspark.core.subgraphs import symmetric
from fluidspark.engine.blocks import Adjacency
from fluidspark.engine.exchange import bound
from fluidspark.engine.messages import LABELS, Array, Arrays, Task, Topic
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.decisions import Decide
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.pregel.gathering import ROWS, Gathered, RowShare, send_rows
from fluidspark.multifluid.pregel.levels import Level, LevelBlock, Nodes, Parts
from fluidspark.multifluid.pregel.partitions import Partition, narrowed
from fluidspark.multifluid.quotient import Quotient
from fluidspark.multifluid.tuning import TUNING

_Groups = Arrays[Literal["rows", "labels"]]
_Strengths = TypedDict("_Strengths", {"strengths": Array})
_STRENGTHS = Topic[_Strengths]("strengths")
_GROUPS = Topic[_Groups]("groups")


class _Decided(TypedDict):
    parts: Array
    groups: Array  # how many each has
    sweeps: list[tuple[int, float]]  # the rows of a `MoveLog`


def can_gather(level: Level) -> np.ndarray:
    """The parts that a task can take, if need be with their strongest edges alone, in half the room that they want."""
    return level.fits | (TUNING.room_per_node * level.node_counts <= 2 * level.parts.budget)


def decide_in_tasks(
    level: Level, scales: np.ndarray, decide: Decide | None = None, history: MoveLog | None = None
) -> tuple[Partition, np.ndarray]:
    """Group the nodes by modularity, from their `parents` if they have any, and then as `decide` says.

    Gives the groups, named by their leaders, and each part's number of them. The nodes stay apart where the scale is 0,
    and where modularity has left more than a task can take.
    """
    parts = level.parts
    wanted = (scales > 0) & can_gather(level)
    receivers, tasks = _pack(np.where(wanted, np.minimum(level.loads, parts.budget), 0), parts.budget)
    replies, counts = [], np.array(level.node_counts)
    if tasks:
        most_edges = np.where(level.fits, parts.budget, parts.budget // np.maximum(level.node_counts, 1) - 1)
        strengths = None if level.fits[wanted].all() else level.run(_share_strengths).received(_STRENGTHS)
        rows = level.run(_send_parts, strengths, receivers, most_edges.astype(np.int64)).received(ROWS)
        step = level.blocks.exchange.run_in(tasks, bound(_decide, rows, parts, scales, decide))
        for report in step.reports:
            counts[report["parts"]] = report["groups"]
            if history is not None:
                history.extend(report["parts"], report["sweeps"])
        replies = step.received(_GROUPS)
    return Partition(level, level.run(_collect, replies).kept(LABELS)), counts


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
    graph = Graph(*strongest_edges(*block.graph, block.first, strengths, limits))
    columns = dict(
        nodes, leaders=block.leaders, sizes=block.sizes, internal=block.internal, volumes=block.volumes
    )
    picked = {name: np.asarray(values)[rows] for name, values in columns.items()}
    send_rows(task, block, graph, rows, receivers[parts], picked | {"groups": parts})


def _decide(
    task: Task, messages: list[RowShare], about: Parts, scales: np.ndarray, decide: Decide | None
) -> _Decided:
    gathered = Gathered(messages, about.seed)
    columns = gathered.columns
    parts = columns["groups"][gathered.bounds[:-1]]
    nodes = Quotient(
        network=Network(symmetric(gathered.graph), columns["strengths"], gathered.bounds),
        sizes=columns["sizes"],
        internal=columns["internal"],
        volumes=columns["volumes"],
        moments=about.moments[parts],
        components=about.components[parts],
        most_sweeps=about.most_supersteps,
    )
    del gathered.graph
    history = MoveLog(len(parts))
    start = renumbered(rank(columns["parents"])[1]) if "parents" in columns else None
    groups = nodes.grouped((scales * about.totals)[parts], refining=True, start=start, history=history)
    if decide is not None:
        groups = decide(nodes.merged(groups))[groups]
    gathered.reply(task, _GROUPS, {"labels": least_by(groups, columns["leaders"], len(groups))[groups]})
    return _Decided(parts=parts, groups=np.diff(nodes.network.label_bounds(groups)), sweeps=history.rows)


def _collect(task: Task, adjacency: Adjacency, nodes: Nodes, replies: list[_Groups]) -> None:
    labels = LevelBlock(adjacency, nodes).leaders.copy()
    for reply in replies:
        labels[reply["rows"]] = reply["labels"]
    LABELS.keep(task, {"labels": narrowed(labels)})
