"""Supersteps that move vertices: the fluids that begin a split, and the moves that settle a partition.

All vertices look at once, and one that would move does so with probability DAMPING. Each draw is a hash of the
vertex's rank in its component, and each part stops by itself, so neither blocks nor other parts change a result.
"""

import time
from typing import Literal

import numpy as np

from fluidspark.algorithms.multifluid.moves import (
    COST,
    GAIN,
    JOIN,
    STAY,
    MoveLog,
    propose,
    state_of,
    work_arrays,
)
from fluidspark.algorithms.multifluid.objective import Objective
from fluidspark.algorithms.multifluid.virtual import ratio
from fluidspark.algorithms.propagation import label_type
from fluidspark.core.arrays import least_by, running_starts, sum_by
from fluidspark.core.random import draw, draws
from fluidspark.engine.blocks import SHARED, Adjacency, Block
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import Arrays, Labels, Places, Reduction, Task
from fluidspark.engine.pregel.loop import DAMPING
from fluidspark.engine.pregel.multifluid.partitions import (
    Partition,
    Parts,
    Sums,
    Told,
    fit_of,
    hear,
    publish,
    read_sums,
    strengths_in,
)

Moves = Arrays[Literal["dry", "unsettled", "moved"]]
_TOTALS, _SEEDS, _WINNERS = Reduction("totals"), Reduction("seeds"), Reduction("winners", np.minimum)


_FLUID_SUPERSTEPS = 12
_MODULARITY_SUPERSTEPS = 6
_FLUID_TOLERANCE = 0.01  # fluids need to be pure, not settled
_NO_MARKS = np.zeros(0, np.bool_)


def fluid_counts(parts: Parts) -> np.ndarray:
    """Enough fluids that each holds few communities, and few enough that their graph fits a task."""
    return np.minimum(parts.vertices, np.sqrt(np.minimum(16 * parts.vertices, parts.budget))).astype(np.int64)


def run_fluids(parts: Parts, scales: np.ndarray, cap: int, history: MoveLog | None) -> Partition:
    """FluidC, and then moves by modularity, with the totals on the driver. A part whose scale is 0 is one fluid.

    CPM would only drive each vertex into the smallest fluid, so under it they are FluidC's alone.
    """
    cpm = parts.blocks.target.cpm
    counts = np.where(scales > 0, fluid_counts(parts), 1)
    homes, lots = np.repeat(np.arange(len(counts)), counts), (counts, draw(parts.seed, 0))
    winners = parts.run(_draw_seeds, *lots).reduced(_WINNERS)
    step = parts.run(_plant, *lots, winners)
    names = np.append(step.reduced(_SEEDS), 0)
    for phase, supersteps in enumerate((_FLUID_SUPERSTEPS, 0 if cpm else _MODULARITY_SUPERSTEPS)):
        wanted = scales > 0
        for superstep in range(min(supersteps, cap)):
            start, model = time.perf_counter(), np.zeros((len(homes) + 1, 4))
            sizes, *columns = step.reduced(_TOTALS)
            volumes = columns[0] if len(columns) == 1 else np.column_stack(columns) * (not cpm)
            if phase:
                model[:-1, GAIN], model[:-1, COST] = 1, scales[homes]
            else:  # a vertex counts itself, and a fluid's density is relative to the mean
                model[:-1, GAIN] = model[:-1, STAY] = ratio((parts.vertices / counts)[homes], sizes[:-1])
            model[-1, JOIN], model[-1, STAY] = -np.inf, -1  # no fluid yet
            keys = np.full(len(counts), draw(draw(parts.seed, phase + 1), superstep))
            step = parts.run(_flow, step.received(SHARED), volumes, model, wanted, keys)
            record(history, step, start)
            wanted = wanted & (
                (step.total("unsettled") > _FLUID_TOLERANCE * parts.vertices) | (step.total("dry") > 0)
            )
            if not wanted.any():
                break
    fluids = parts.published(
        parts.run(_name_fluids, shared=step.received(SHARED), names=names, spare=parts.names)
    )
    if (dry := step.total("dry") > 0).any():  # what no fluid reached, in a graph of long paths
        return parts.choose([fluids, fluids.connected()], [dry.astype(np.int64)])[0]
    return fluids


def sweep(
    partition: Partition, rates: np.ndarray, objective: Objective | None, clocks: np.ndarray
) -> Step[Moves]:
    """A superstep that publishes its labels. With no `objective`, the model is the one that the last passed on."""
    sums, keys = (
        None if objective is None else partition.measures.sums,
        draws(draw(partition.parts.seed, 3), clocks),
    )
    return partition.parts.run(_settle, partition.told, objective, sums, rates, keys)


def record(
    history: MoveLog | None, step: Step[Moves], start: float, counted: np.ndarray | bool = True
) -> None:
    if history is not None:
        moved = step.total("moved") * counted
        history.add(np.bincount(history.supersteps, moved).astype(np.int64), time.perf_counter() - start)
        history.supersteps += moved > 0


def _lots(places: Places, counts: np.ndarray, key: int) -> tuple[np.ndarray, np.ndarray]:
    """The fluid that each vertex may seed, and its lot. Each run of ranks is dealt round the part's fluids."""
    parts, ranks, firsts = places["labels"], places["ranks"], running_starts(counts)
    fluids = (
        firsts[parts] + (ranks + draws(draw(key, 1), ranks // counts[parts]) % counts[parts]) % counts[parts]
    )
    return np.where(parts >= 0, fluids, firsts[-1]), draws(key, ranks)


def _draw_seeds(task: Task, adjacency: Adjacency, places: Places, counts: np.ndarray, key: int) -> Moves:
    return _WINNERS.report(task, least_by(*_lots(places, counts, key), int(counts.sum()) + 1))


def _plant(
    task: Task, adjacency: Adjacency, places: Places, counts: np.ndarray, key: int, winners: np.ndarray
) -> Moves:
    block, (fluids, lots), none = Block(adjacency), _lots(places, counts, key), len(winners) - 1
    seeds = (lots == winners[fluids]) & (fluids < none)
    labels: np.ndarray = np.where(seeds | (counts[places["labels"]] == 1), fluids, none).astype(
        label_type(none + 1)
    )
    report = _share_fluids(task, block, places, labels, none, len(counts))
    return report | _SEEDS.report(task, sum_by(fluids[seeds], block.vertices[seeds], none))


def _flow(
    task: Task,
    adjacency: Adjacency,
    places: Places,
    shared: list[Labels],
    volumes: np.ndarray,
    model: np.ndarray,
    wanted: np.ndarray,
    keys: np.ndarray,
) -> Moves:
    block, none = Block(adjacency), len(model) - 1
    labels, report = _move(
        block, places, block.in_slots(shared), volumes, model, wanted * DAMPING, keys, none
    )
    return report | _share_fluids(task, block, places, labels, none, len(wanted))


def _share_fluids(
    task: Task, block: Block, places: Places, labels: np.ndarray, none: int, parts: int
) -> Moves:
    block.share(task, SHARED, Labels(labels=(labels)))
    totals = [
        np.bincount(labels, each, none + 1) for each in (None, *np.atleast_2d(strengths_in(block, places).T))
    ]
    return _TOTALS.report(task, np.array(totals, np.float64)) | {"dry": _count(places, labels == none, parts)}


def _name_fluids(
    task: Task,
    adjacency: Adjacency,
    places: Places,
    shared: list[Labels],
    names: np.ndarray,
    spare: np.ndarray,
) -> None:
    block = Block(adjacency)
    labels = block.in_slots(shared)[block.own]
    publish(task, block, places, np.where(labels < len(names) - 1, names[labels], spare[places["labels"]]))


def _settle(
    task: Task,
    adjacency: Adjacency,
    places: Places,
    told: list[Told],
    objective: Objective | None,
    sums: list[Sums] | None,
    rates: np.ndarray,
    keys: np.ndarray,
) -> Moves:
    block = Block(adjacency)
    names, codes, about = hear(block, told)
    if objective is not None and sums is not None:
        fit = fit_of(read_sums(sums))
        about = {"volumes": fit.volumes, "model": objective.model(fit)}
    labels, report = _move(block, places, codes, about["volumes"], about["model"], rates, keys)
    publish(task, block, places, names[labels], names=names, **about)
    return report


def _move(
    block: Block,
    places: Places,
    labels: np.ndarray,
    volumes: np.ndarray,
    model: np.ndarray,
    rates: np.ndarray,
    keys: np.ndarray,
    none: int = -1,
) -> tuple[np.ndarray, Moves]:
    """The rows' new labels, by each part's probability of a move. A vertex labelled `none` does not wait."""
    graph, own = block.graph, labels[block.own].copy()
    rows = np.flatnonzero(np.append(rates > 0, False)[places["labels"]]).astype(np.uint32)
    state = (*state_of(strengths_in(block, places), labels, volumes, model), _NO_MARKS)
    work = work_arrays(graph.offsets, 0, graph.vertices, len(model))
    rows, targets, _ = propose(*graph, *state, rows, block.first, 0.0, *work)
    parts = places["labels"][rows]
    moving = (draws(0, keys[parts] ^ places["ranks"][rows]) < rates[parts] * 2.0**63) | (own[rows] == none)
    own[rows[moving]] = targets[moving]
    return own, {
        "unsettled": _count(places, rows, len(rates)),
        "moved": _count(places, rows[moving], len(rates)),
    }


def _count(places: Places, rows: np.ndarray, parts: int) -> np.ndarray:
    return np.bincount(places["labels"][rows] + 1, minlength=parts + 1)[1:]
