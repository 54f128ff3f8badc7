"""A method's nested partitions: numbering them, choosing a cut, and the tables `hierarchy` and `tree`."""

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import rank, ratio, sum_by
from fluidspark.core.arrow import from_numpy
from fluidspark.core.jit import kernel, prefetch_ahead
from fluidspark.core.machine import release_memory
from fluidspark.core.wording import counted
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.components.groups import Groups, SizeTable, number_each
from fluidspark.engine.job import Job
from fluidspark.engine.messages import LABELS, Arrays, Ids, Labels, Task, Topic, joined
from fluidspark.engine.scores.sending import Schemas, Sent, arrow_table, narrowed, send_table, sent_tables
from fluidspark.metrics.description import Fit, Summary, walk_saving, walk_terms

Sums = Arrays[str]  # by the names in `_COUNTS`, `_WEIGHTS` and `Summary`
_PARTS, _COMMUNITIES, _FAMILIES, _EVIDENCES = map(
    Topic[Sums], ("parts", "communities", "families", "evidences")
)


_CHUNK_ROWS = 2**16  # a level's number is held once for this many rows
_COUNTS = ("size", "degree", "internal_degree", "sibling_degree")
_WEIGHTS = ("volume", "internal", "sibling_volume")  # a sibling sum is of the edges inside the parent


def number_levels(blocks: Blocks, hierarchy: list[Labels]) -> list[Groups]:
    """Without the levels that split nothing."""
    levels = number_each(blocks, hierarchy) if hierarchy else []
    return [level for place, level in enumerate(levels) if not place or level.count > levels[place - 1].count]


def cut_hierarchy(job: Job, levels: list[Groups], default: Groups) -> Labels:
    """Kept `labels` for --cut and --max-size: the coarsest communities, from the cut down, that are small enough."""
    cut, last = job.options.cut, len(levels) - 1
    if isinstance(cut, int) and cut > last:
        job.progress.note(
            f"--cut {cut} is past the last of {counted(len(levels), 'level')}: the finest is given"
        )
    base = (
        default
        if cut is None
        else levels[0 if cut == "coarsest" else last if cut == "finest" else min(int(cut), last)]
    )
    if job.options.max_size is None:
        return base.numbers
    levels = [base, *levels]
    numbers: list[Labels] = [level.numbers for level in levels]
    return job.blocks.exchange.run(
        _descend, numbers, [each.size_table for each in levels], job.options.max_size
    ).kept(LABELS)


def hierarchy_tables(
    blocks: Blocks, levels: list[Groups], components: Groups, id_type: pa.DataType
) -> dict[str, Sent]:
    exchange, counts = blocks.exchange, [level.count for level in levels]
    numbers: list[Labels] = [level.numbers for level in levels]
    shared = [blocks.share(level.numbers, level.count) for level in levels]
    mean_weight = blocks.weight / (2 * blocks.edges) if blocks.weight else 1.0
    measured = exchange.run(
        _measure,
        blocks.adjacency,
        shared,
        numbers,
        components.numbers,
        blocks.ids,
        id_type,
        counts,
        mean_weight,
        blocks.objective.signed,
    )
    del shared
    release_memory()
    summed = exchange.run(_sum_communities, measured.received(_PARTS))
    weighed = exchange.run(_measure_evidence, summed.received(_FAMILIES))
    return sent_tables(
        measured, exchange.run(_tree, summed.kept(_COMMUNITIES), weighed.received(_EVIDENCES), counts)
    )


def _descend(task: Task, levels: list[Labels], tables: list[SizeTable], largest: int) -> None:
    labels = levels[0]["labels"] * len(tables)
    sizes = tables[0].of(levels[0]["labels"])
    for place, table in enumerate(tables):
        numbers = levels[place]["labels"]
        finer = (sizes > largest) & (table.of(numbers) < sizes)
        labels[finer], sizes[finer] = numbers[finer] * len(tables) + place, table.of(numbers[finer])
    LABELS.keep(task, {"labels": (labels)})


def _measure(
    task: Task,
    adjacency: Adjacency,
    shared: list[list[Labels]],
    levels: list[Labels],
    components: Labels,
    ids: Ids,
    id_type: pa.DataType,
    counts: list[int],
    mean_weight: float,
    signed: bool,
) -> Schemas:
    """A community's *node* is its place among those of all levels. The roots, which are components, are negative."""
    block, keys, tables = Block(adjacency), narrowed(ids["ids"], id_type), []
    graph = (
        block.graph._replace(weights=np.maximum(np.asarray(adjacency["weights"]), 0))
        if signed
        else block.graph
    )
    for level, count in enumerate(counts):
        numbers, codes = rank(levels[level]["labels"])
        parents = np.empty(len(numbers), np.int64)
        parents[codes] = levels[level - 1]["labels"] if level else components["labels"]
        labels = [block.in_slots(shared[each]) for each in (level, max(level - 1, 0))]
        tallies, sums = _sum_edges(*graph, *labels, not level, block.first, codes, len(numbers))
        columns = dict(zip((*_COUNTS, *_WEIGHTS), (*tallies.T, *sums.T / mean_weight), strict=True))
        columns |= {
            "node": numbers + sum(counts[:level]),
            "parent": parents + sum(counts[: level - 1]) if level else -1 - parents,
        }
        _PARTS.split(task, numbers // -(-count // task.blocks), columns)
        tables.append(
            arrow_table(id=keys, level=_constant(level, len(codes)), community=levels[level]["labels"])
        )
    return send_table(task, "hierarchy", pa.concat_tables(tables))


@kernel
def _sum_edges(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    parents: np.ndarray,
    top: bool,
    first: int,
    codes: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The `_COUNTS` and `_WEIGHTS` of the rows that have each code. At the `top` every edge is inside the parent."""
    tallies, sums = np.zeros((count, 4), np.int64), np.zeros((count, 3))
    for row, code in enumerate(codes):
        own, parent = labels[first + row], parents[first + row]
        inner, near, strength, inner_weight, near_weight = 0, 0, 0.0, 0.0, 0.0
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_ahead(labels, neighbours, entry)
            weight, same = 1.0 if weights is None else weights[entry], labels[neighbours[entry]] == own
            sibling = top or same or parents[neighbours[entry]] == parent
            inner, near, strength = inner + same, near + sibling, strength + weight
            inner_weight, near_weight = inner_weight + same * weight, near_weight + sibling * weight
        for place, tally in enumerate((1, offsets[row + 1] - offsets[row], inner, near)):
            tallies[code, place] += tally
        for place, amount in enumerate((strength, inner_weight, near_weight)):
            sums[code, place] += amount
    return tallies, sums


def _constant(value: int, rows: int) -> pa.ChunkedArray:
    chunk = from_numpy(np.full(min(rows, _CHUNK_ROWS), value))
    return pa.chunked_array([chunk[: rows - start] for start in range(0, rows, _CHUNK_ROWS)], chunk.type)


def _sum_communities(task: Task, parts: list[Sums]) -> None:
    nodes, codes = rank(joined(parts, "node"))
    sums = {
        name: sum_by(codes, joined(parts, name, np.float64 if name in _WEIGHTS else np.int64), len(nodes))
        for name in (*_COUNTS, *_WEIGHTS)
    }
    parents = np.empty(len(nodes), np.int64)
    parents[codes] = joined(parts, "parent")
    _COMMUNITIES.keep(
        task, {"node": (nodes), "parent": (parents), **({name: sums[name] for name in _COUNTS[:3]})}
    )
    families, codes = rank(parents)
    fit = Fit(sums["size"].astype(np.float64), sums["sibling_volume"], sums["internal"], codes)
    exits, lengths = walk_terms(sums["volume"], sums["internal"])
    more = {"volume": sums["volume"], "edges": sums["sibling_degree"] / 2, "exits": exits, "lengths": lengths}
    columns = Summary.of(fit, len(families))._asdict() | {
        name: sum_by(codes, each, len(families)) for name, each in more.items()
    }
    _FAMILIES.split(
        task,
        families % task.blocks,
        {"parent": (families), "sender": (np.full(len(families), task.index)), **columns},
    )


def _measure_evidence(task: Task, families: list[Sums]) -> None:
    """A split's evidence is the greater of what it saves in describing the parent's edges, and a walk on them."""
    if not families:
        return
    parents, codes = rank(joined(families, "parent"))
    sums = {
        name: sum_by(codes, joined(families, name), len(parents))
        for name in families[0]
        if name not in ("parent", "sender")
    }
    summary = Summary(*(sums[name] for name in Summary._fields))
    walk = walk_saving(sums["volume"], summary.total, sums["exits"], sums["lengths"]) * ratio(
        2 * sums["edges"], summary.total
    )
    evidence = np.where(summary.communities > 1, np.maximum(summary.saving(sums["edges"]), walk), 0)
    _EVIDENCES.split(
        task, joined(families, "sender"), {"parent": (parents[codes]), "evidence": (evidence[codes])}
    )


def _tree(task: Task, communities: Sums, evidences: list[Sums], counts: list[int]) -> Schemas:
    firsts, parents = np.cumsum([0, *counts]), communities["parent"]
    levels = np.searchsorted(firsts, communities["node"], side="right") - 1
    evidence = joined(evidences, "evidence", np.float64)[np.argsort(joined(evidences, "parent"))]
    table = arrow_table(
        level=levels,
        community=communities["node"] - firsts[levels],
        parent=from_numpy(parents - firsts[levels - 1], parents >= 0),
        size=communities["size"],
        internal_edges=communities["internal_degree"] // 2,
        external_edges=communities["degree"] - communities["internal_degree"],
        evidence=evidence[rank(parents)[1]],
    )
    return send_table(task, "tree", table)
