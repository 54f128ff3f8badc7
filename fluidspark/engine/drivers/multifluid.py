"""multifluid on the Pregel route: the loop moves vertices and fluids, and one task decides on the contracted graph.

The large components count as one graph, with one resolution.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fluidspark.algorithms.judging import Fit
from fluidspark.algorithms.multifluid import WARM_SHARE
from fluidspark.algorithms.multifluid.ground import FLUID_TOLERANCE, Ground, Partition
from fluidspark.algorithms.multifluid.moves import Level, ModularityRule
from fluidspark.algorithms.multifluid.objective import Objective
from fluidspark.algorithms.multifluid.search import WEAK, Search
from fluidspark.algorithms.propagation import FluidRule, label_type
from fluidspark.arrays import rounded
from fluidspark.engine.blocks import Block, Blocks
from fluidspark.engine.drivers.fluidc import fill_unreached
from fluidspark.engine.drivers.measuring import measure_fit, sizes_and_volumes
from fluidspark.engine.drivers.seeding import inherited_groups, plant
from fluidspark.engine.exchange import Mail, Parcel, Task, joined
from fluidspark.engine.forests import connected_pieces
from fluidspark.engine.groups import number_groups
from fluidspark.engine.job import Found, Job, Shares, Tally
from fluidspark.engine.pregel import Scope, Settled, iterate
from fluidspark.graph import graph_from_entries
from fluidspark.subgraphs import contract, inside_groups

_FLUID_SUPERSTEPS = 12
_MOVE_SUPERSTEPS = 40

# Kept labels, and their count, which is also the label of a vertex of another route.
Labels = tuple[Mail, int]


def run(job: Job, scope: Scope, shares: Shares | None) -> Found:
    ground, options = BlockGround(job, scope), job.options
    initial, groups = None, inherited_groups(job, scope, listed=False)
    if groups is not None and (groups.sizes * groups.counts).sum() >= WARM_SHARE * scope.sizes.sum():
        initial = ground.inherit(groups.numbers, groups.count)
    answer = Search(ground, options, float(rounded(np.array(job.blocks.weight)))).run(initial)
    history = answer.partition.history
    tally = Tally(
        len(history), answer.unsettled <= options.tolerance * scope.sizes.sum(), answer.unsettled, history
    )
    tally.notes.update([WEAK] if answer.weak else [])
    levels = {value: partition.labels[0] for value, partition in answer.levels.items()}
    return Found(
        answer.partition.labels[0], tally, levels, trials=[(None, *trial) for trial in answer.trials]
    )


class BlockGround(Ground):
    def __init__(self, job: Job, scope: Scope) -> None:
        self._job, self._components, self._exchange = job, scope, job.blocks.exchange
        self._blocks, self._edges = job.blocks, int(job.components.listed["amounts"].sum()) // 2
        if job.blocks.weighted and job.blocks.weight:
            # On this grid every sum of weights is exact, so it cannot matter where the blocks were cut.
            grid = math.ldexp(1, math.frexp(float(rounded(np.array(job.blocks.weight))))[1] - 51)
            self._blocks = self._with_edges(_round_weights, grid=grid)
        places = self._exchange.run(_as_one_part, places=scope.places).kept("places")
        self._scope = Scope(places, scope.sizes.sum(keepdims=True))

    def _with_edges(self, program: Callable[..., None], **arguments: object) -> Blocks:
        step = self._exchange.run(program, adjacency=self._blocks.adjacency, **arguments)  # type: ignore[arg-type]
        return replace(self._blocks, adjacency=step.kept("block"))

    def _renamed(self, labels: Mail, names: np.ndarray) -> Labels:
        """Label l becomes `names[l]`, which must be compact. Any other label is another route's."""
        count = int(names.max()) + 1
        table: np.ndarray = np.append(names, count).astype(label_type(count + 1))
        return self._exchange.run(_rename, labels=labels, table=table).kept("labels"), count

    def whole(self) -> Partition:
        return Partition(self, self._renamed(self._components.places, np.arange(len(self._components.sizes))))

    def inherit(self, numbers: Mail, count: int) -> Partition:
        """New vertices join the earlier community that they are best linked to."""
        labels, _ = self._renamed(numbers, np.arange(count))
        return self.connected(Partition(self, (fill_unreached(self._blocks, labels, count), count)))

    def measure(self, labels: Labels) -> Fit:
        return measure_fit(self._blocks, *labels)._replace(edges=self._edges)

    def _iterate(
        self, start: Partition, objective: Objective, key: int, cap: int, tolerance: float
    ) -> Settled:
        rule = ModularityRule(labels=start.labels[1], objective=objective)
        return iterate(
            self._blocks, self._scope, rule, start.labels[0], key, cap, tolerance, self._job.progress
        )

    def move(self, start: Partition, objective: Objective, key: int, tolerance: float) -> Partition:
        cap = min(_MOVE_SUPERSTEPS, self._job.options.max_supersteps)
        settled = self._iterate(start, objective, key, cap, tolerance)
        if not settled.tally.supersteps:
            return start
        alive = settled.totals[1, :-1] > 0
        labels = self._renamed(settled.labels, np.maximum(np.cumsum(alive) - 1, 0))
        return Partition(self, labels, start.history + settled.tally.history)

    def unsettled(self, partition: Partition, objective: Objective) -> int:
        return self._iterate(partition, objective, 0, 0, 0).tally.unsettled

    def connected(self, partition: Partition) -> Partition:
        pieces = connected_pieces(self._blocks, within=partition.labels[0])
        inside = self._exchange.run(_within_scope, labels=pieces, places=self._scope.places).kept("labels")
        groups = number_groups(self._blocks, inside)
        return Partition(self, self._renamed(groups.numbers, np.arange(groups.count)), partition.history)

    def cut(self, partition: Partition, counts: np.ndarray, key: int) -> tuple[Partition, np.ndarray]:
        labels, total = partition.labels[0], int(counts.sum())
        inner = self._blocks
        if len(counts) > len(self._components.sizes):
            inner = self._with_edges(_keep_inside, shared=self._blocks.share(labels))
        places = self._exchange.run(_within_scope, labels=labels, places=self._scope.places).kept("labels")
        cap = min(_FLUID_SUPERSTEPS, self._job.options.max_supersteps)
        seeds = plant(inner, places, counts, key)
        settled = iterate(
            inner, self._scope, FluidRule(total), seeds, key, cap, FLUID_TOLERANCE, self._job.progress
        )
        pieces = fill_unreached(inner, settled.labels, total) if settled.unlabelled else settled.labels
        parents: np.ndarray = np.repeat(np.arange(len(counts), dtype=label_type(len(counts))), counts)
        return Partition(self, (pieces, total), partition.history or settled.tally.history), parents

    def regroup(self, pieces: Partition, decide: Callable[[Level], np.ndarray]) -> Partition:
        labels, count = pieces.labels
        shared = self._blocks.share(labels)
        parts = self._exchange.run(_contract, adjacency=self._blocks.adjacency, shared=shared, count=count)
        step = self._exchange.run(
            _decide, tasks=1, parts=parts.mail("parts"), edges=self._edges, decide=decide
        )
        return Partition(self, self._renamed(labels, step.reports[0]["groups"]), pieces.history)


def _round_weights(task: Task, adjacency: Parcel, grid: float) -> None:
    block = Block(adjacency)
    task.keep(
        "block",
        **block.with_graph(block.graph._replace(weights=np.round(adjacency["weights"] / grid) * grid)),
    )


def _keep_inside(task: Task, adjacency: Parcel, shared: list[Parcel]) -> None:
    block = Block(adjacency)
    task.keep("block", **block.with_graph(inside_groups(block.graph, joined(shared, "labels"), block.first)))


def _as_one_part(task: Task, places: Parcel) -> None:
    task.keep("places", labels=np.minimum(places["labels"], 0))


def _within_scope(task: Task, labels: Parcel, places: Parcel) -> None:
    task.keep("labels", labels=np.where(places["labels"] >= 0, labels["labels"].astype(np.int64), -1))


def _rename(task: Task, labels: Parcel, table: np.ndarray) -> None:
    task.keep("labels", labels=table[labels["labels"]])


def _contract(task: Task, adjacency: Parcel, shared: list[Parcel], count: int) -> None:
    block, labels = Block(adjacency), joined(shared, "labels")
    graph, internal = contract(block.graph, labels, count + 1, block.first)
    entries = {"rows": graph.rows(), "neighbours": graph.neighbours, "weights": graph.weights}
    task.send("parts", 0, **entries, **sizes_and_volumes(block, labels, count), internal=internal[:count])


def _decide(task: Task, parts: list[Parcel], edges: int, decide: Callable[[Level], np.ndarray]) -> Parcel:
    sizes, volumes, internal = (
        np.sum([part[name] for part in parts], axis=0) for name in ("sizes", "volumes", "internal")
    )
    graph = graph_from_entries(
        len(sizes), [(part["rows"], part["neighbours"], part["weights"]) for part in parts]
    )
    return {"groups": decide(Level(graph, sizes, volumes, internal, edges))}
