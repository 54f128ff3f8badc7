"""A method's nested partitions: numbering them, choosing a cut, and the tables `hierarchy` and `tree`."""

from functools import partial
from typing import Literal, TypedDict

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import gather, one_of_each, rank, ratio, sum_by
from fluidspark.core.arrow import from_numpy, narrowed
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel, prefetch_ahead
from fluidspark.core.machine import release_memory
from fluidspark.core.wording import counted
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.components.groups import Groups, SizeTable, number_each
from fluidspark.engine.exchange import Step
from fluidspark.engine.job import Job
from fluidspark.engine.messages import LABELS, Array, Ids, Labels, Task, Topic, concatenated
from fluidspark.engine.scores.communities import homes_of
from fluidspark.engine.scores.nodes import Nesting, ancestors_of, members_of_leaves
from fluidspark.engine.scores.sending import Schemas, arrow_table, send_table
from fluidspark.metrics.description import Fit, Summary, walk_saving, walk_terms


class TreeRows(TypedDict):
    """Rows of `tree`. A *place* is a row's number among those of all levels; a component's is negative."""

    place: Array
    parent: Array  # its place
    node: Array
    parent_node: Array
    leaf: Array
    size: Array
    degree: Array
    internal_degree: Array
    volume: Array
    internal: Array


class NodeSums(TreeRows):
    """What one block's vertices add to each community. A sibling sum is of the edges inside the parent."""

    sibling_degree: Array
    sibling_volume: Array


class SplitSums(TypedDict):
    """What the children that one task holds add to the split of each parent."""

    parent: Array
    sender: Array
    summary: Array  # a column for each field of `Summary`, with weights in units of 2^exponent
    exponent: Array
    weight: Array  # of the edges inside the parent, each twice
    volume: Array
    edges: Array  # inside the parent
    exits: Array  # this and the next are `walk_terms`
    lengths: Array


class SplitEvidence(TypedDict):
    parent: Array
    evidence: Array


_NodeSum = Literal[
    "size", "degree", "internal_degree", "sibling_degree", "volume", "internal", "sibling_volume"
]
_Fact = Literal["parent", "node", "parent_node", "leaf"]
_SplitSum = Literal["weight", "volume", "edges", "exits", "lengths"]

_NODES = Topic[TreeRows]("nodes")
_NODE_SUMS = Topic[NodeSums]("sums")
_SPLITS = Topic[SplitSums]("splits")
_EVIDENCE = Topic[SplitEvidence]("evidence")

_CHUNK_ROWS = 2**16  # a level's number is held once for this many rows


def number_levels(
    blocks: Blocks, hierarchy: list[Labels], cut: Labels | None
) -> tuple[list[Groups], Groups | None]:
    """Without the levels that split nothing. A `cut` is numbered beside them."""
    levels = number_each(blocks, hierarchy if cut is None else [*hierarchy, cut])
    numbered = None if cut is None else levels.pop()
    return [
        level for place, level in enumerate(levels) if not place or level.count > levels[place - 1].count
    ], numbered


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
) -> tuple[Step[Schemas], Step[Schemas]]:
    """Steps for `sent_tables`. The second also reports each level's `shares`, for `finer_level`."""
    exchange, counts = blocks.exchange, [level.count for level in levels]
    numbers: list[Labels] = [level.numbers for level in levels]
    shared = [blocks.share(level.numbers, level.count) for level in levels]
    release_memory()
    measured = exchange.run(
        _measure,
        blocks.adjacency,
        shared,
        numbers,
        components.numbers,
        blocks.ids,
        id_type,
        Nesting.of(levels),
        blocks.objective.signed,
    )
    del shared
    release_memory()
    summed = exchange.run(_sum_communities, measured.received(_NODE_SUMS))
    weighed = exchange.run(_measure_evidence, summed.received(_SPLITS))
    about = (counts, blocks.weighted, blocks.weight)
    return measured, exchange.run(_tree, summed.kept(_NODES), weighed.received(_EVIDENCE), *about)


def _descend(task: Task, levels: list[Labels], tables: list[SizeTable], largest: int) -> None:
    leaves, members = members_of_leaves(levels)
    labels, sizes = np.zeros(len(members), np.int64), np.full(len(members), np.inf)
    for place, table in enumerate(tables):
        numbers = levels[place]["labels"][members]
        finer = (sizes > largest) & (table.of(numbers) < sizes)
        labels[finer], sizes[finer] = numbers[finer] * len(tables) + place, table.of(numbers[finer])
    LABELS.keep(task, {"labels": labels[leaves]})


def _measure(
    task: Task,
    adjacency: Adjacency,
    shared: list[list[Labels]],
    levels: list[Labels],
    components: Labels,
    ids: Ids,
    id_type: pa.DataType,
    nesting: Nesting,
    signed: bool,
) -> Schemas:
    block, keys = Block(adjacency), narrowed(ids["ids"], id_type)
    graph = (
        block.graph._replace(weights=np.maximum(np.asarray(adjacency["weights"]), 0))
        if signed
        else block.graph
    )
    counts, (leaves, members) = nesting.counts, members_of_leaves(levels)
    ancestors = list(ancestors_of(members, levels, nesting))
    degrees, weights, inner_degrees = _edges_by_depth(block, graph, shared, leaves, len(members))
    sizes, tables = np.bincount(leaves, minlength=len(members)), []
    for level, above in enumerate(ancestors):
        numbers, codes = rank(above.numbers)
        some = one_of_each(codes, len(numbers))
        parents = (levels[level - 1] if level else components)["labels"][members[some]]
        total = partial(sum_by, codes, groups=len(numbers))
        columns = NodeSums(
            place=numbers + sum(counts[:level]),
            node=above.nodes[some],
            parent_node=above.parents[some],
            leaf=above.sizes[some] == ancestors[-1].sizes[some],
            parent=parents + sum(counts[: level - 1]) if level else -1 - parents,
            size=total(sizes),
            degree=total(degrees[:, 0]),
            internal_degree=total(degrees[:, level + 1]),
            sibling_degree=total(degrees[:, level]),
            volume=total(weights[:, 0]),
            internal=total(weights[:, level + 1]),
            sibling_volume=total(weights[:, level]),
        )
        _NODE_SUMS.split(task, homes_of(numbers, counts[level], task.blocks), columns)
        rows = arrow_table(
            id=keys,
            level=_constant(level, len(leaves)),
            community=levels[level]["labels"],
            node=gather(above.nodes, leaves) if level else levels[0]["labels"],
            degree_inside=inner_degrees[level],
        )
        tables.append(rows)
    return send_table(task, "hierarchy", pa.concat_tables(tables))


def _edges_by_depth(
    block: Block, graph: Graph, shared: list[list[Labels]], leaves: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Column d has each leaf's edges whose ends agree on d levels or more: their number, and their weight.

    The last array has, for each level, each row's edges inside its community.
    """
    names, slot_leaves = rank(block.in_slots(shared[-1]))
    some = one_of_each(slot_leaves, len(names))
    paths = np.column_stack([block.in_slots(level)[some] for level in shared]).astype(np.int64)
    degrees, weights = np.zeros((count, len(shared) + 1), np.int64), np.zeros((count, len(shared) + 1))
    inner_degrees = np.empty((len(shared), len(leaves)), np.int32)
    _sum_edges(*graph, slot_leaves, paths, block.first, leaves, degrees, weights, inner_degrees)
    return degrees, 1.0 * degrees if graph.weights is None else weights, inner_degrees


@kernel
def _sum_edges(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    slot_leaves: np.ndarray,
    paths: np.ndarray,
    first: int,
    leaves: np.ndarray,
    leaf_degrees: np.ndarray,
    leaf_weights: np.ndarray,
    inner_degrees: np.ndarray,
) -> None:
    levels = paths.shape[1]
    counts, sums = np.zeros(levels + 1, np.int64), np.zeros(levels + 1)
    for row in range(len(leaves)):
        own = slot_leaves[first + row]
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_ahead(slot_leaves, neighbours, entry)
            other, depth = slot_leaves[neighbours[entry]], np.uint64(0)
            for level in range(np.uint64(levels)):
                depth += np.uint64(paths[own, level] == paths[other, level])
            counts[depth] += 1
            if weights is not None:
                sums[depth] += weights[entry]
        count, total = 0, 0.0
        for least in range(levels, -1, -1):
            count += counts[least]
            total += sums[least]
            counts[least], sums[least] = 0, 0.0
            leaf_degrees[leaves[row], least] += count
            if weights is not None:
                leaf_weights[leaves[row], least] += total
            if least:
                inner_degrees[least - 1, row] = count


def _constant(value: int, rows: int) -> pa.ChunkedArray:
    chunk = from_numpy(np.full(min(rows, _CHUNK_ROWS), value))
    return pa.chunked_array([chunk[: rows - start] for start in range(0, rows, _CHUNK_ROWS)], chunk.type)


def _sum_communities(task: Task, parts: list[NodeSums]) -> None:
    places, codes = rank(concatenated(part["place"] for part in parts))
    some = one_of_each(codes, len(places))

    def common(name: _Fact, dtype: type = np.int64) -> np.ndarray:
        return concatenated((part[name] for part in parts), dtype)[some]

    def total(name: _NodeSum, dtype: type = np.int64) -> np.ndarray:
        return sum_by(codes, concatenated((part[name] for part in parts), dtype), len(places))

    parents = common("parent")
    sizes = total("size")
    volumes = total("volume", np.float64)
    internal = total("internal", np.float64)
    kept = TreeRows(
        place=places,
        parent=parents,
        node=common("node"),
        parent_node=common("parent_node"),
        leaf=common("leaf", bool),
        size=sizes,
        degree=total("degree"),
        internal_degree=total("internal_degree"),
        volume=volumes,
        internal=internal,
    )
    _NODES.keep(task, kept)

    splits, split_of = rank(parents)
    sibling_volumes = total("sibling_volume", np.float64)
    weights = sum_by(split_of, sibling_volumes, len(splits))
    # Each split has a unit of its own, as the squares of tiny weights are 0. A power of two keeps sums exact.
    exponents = np.frexp(weights)[1]
    shifts = -exponents[split_of]
    fit = Fit(
        sizes.astype(np.float64), np.ldexp(sibling_volumes, shifts), np.ldexp(internal, shifts), split_of
    )
    exits, lengths = walk_terms(volumes, internal)
    sums = SplitSums(
        parent=splits,
        sender=np.full(len(splits), task.index),
        summary=np.column_stack(Summary.of(fit, len(splits))),
        exponent=exponents,
        weight=weights,
        volume=sum_by(split_of, volumes, len(splits)),
        edges=sum_by(split_of, total("sibling_degree") / 2, len(splits)),
        exits=sum_by(split_of, exits, len(splits)),
        lengths=sum_by(split_of, lengths, len(splits)),
    )
    _SPLITS.split(task, splits % task.blocks, sums)


def _measure_evidence(task: Task, splits: list[SplitSums]) -> None:
    """A split's evidence is the greater of what it saves in describing the parent's edges, and a walk on them."""
    if not splits:
        return
    parents, codes = rank(concatenated(split["parent"] for split in splits))

    def total(name: _SplitSum) -> np.ndarray:
        return sum_by(codes, concatenated(split[name] for split in splits), len(parents))

    weights = total("weight")
    edges = total("edges")
    shifts = concatenated(split["exponent"] for split in splits) - np.frexp(weights)[1][codes]
    parts = Summary(*concatenated(split["summary"] for split in splits).T)
    parts = parts._replace(
        total=np.ldexp(parts.total, shifts),
        internal=np.ldexp(parts.internal, shifts),
        squares=np.ldexp(parts.squares, 2 * shifts),
    )
    summary = Summary(*(sum_by(codes, column, len(parents)) for column in parts))
    walk = walk_saving(total("volume"), weights, total("exits"), total("lengths"))
    with np.errstate(
        over="ignore"
    ):  # where nearly all weight leaves, it is -inf, and the other saving counts
        walk = 2 * edges * ratio(walk, weights)
    evidence = np.where(summary.communities > 1, np.maximum(summary.saving(edges), walk), 0)
    senders = concatenated(split["sender"] for split in splits)
    _EVIDENCE.split(task, senders, SplitEvidence(parent=parents[codes], evidence=evidence[codes]))


def _tree(
    task: Task,
    communities: TreeRows,
    answers: list[SplitEvidence],
    counts: list[int],
    weighted: bool,
    total: float,
) -> Schemas:
    firsts, parents = np.cumsum([0, *counts]), communities["parent"]
    levels = np.searchsorted(firsts, communities["place"], side="right") - 1
    by_parent = np.argsort(concatenated(answer["parent"] for answer in answers))
    evidence = concatenated((answer["evidence"] for answer in answers), np.float64)[by_parent]
    volumes = communities["volume"] if weighted else 1.0 * communities["degree"]
    internal = communities["internal"] if weighted else 1.0 * communities["internal_degree"]
    is_linked = communities["degree"] > communities["internal_degree"]
    table = arrow_table(
        level=levels,
        community=communities["place"] - firsts[levels],
        parent=from_numpy(parents - firsts[levels - 1], parents >= 0),
        size=communities["size"],
        internal_edges=communities["internal_degree"] // 2,
        external_edges=communities["degree"] - communities["internal_degree"],
        evidence=evidence[rank(parents)[1]],
        node=communities["node"],
        parent_node=from_numpy(communities["parent_node"], communities["parent_node"] >= 0),
        leaf=communities["leaf"],
        repeat=communities["node"] != communities["place"],
        internal_weight=internal / 2,
        external_weight=np.where(is_linked, np.maximum(volumes - internal, 0), 0),
    )
    shares = (internal / (total or 1), (volumes / (total or 1)) ** 2)
    by_level = np.column_stack([sum_by(levels, each, len(counts)) for each in shares])
    return send_table(task, "tree", table) | {"shares": by_level}
