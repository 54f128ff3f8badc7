"""A partition on a graph, which is built as for a run. Only edges whose ends both have a community count.

The block of a community's hash adds up its links, and passes each on to the block of the other end.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import rank, rank_pairs, rounded, split_by, sum_by
from fluidspark.core.arrow import from_numpy, positions
from fluidspark.engine import ids
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.blocks.building import place_attributes, prepare
from fluidspark.engine.blocks.loading import ATTRIBUTES, AttributeColumns, load_attributes, rows_of
from fluidspark.engine.evaluation.comparing import LabelSizes, compare_labels
from fluidspark.engine.exchange import Exchange, Loaded, Step
from fluidspark.engine.messages import (
    IDS,
    LABELS,
    Array,
    Arrays,
    Ids,
    InwardWeights,
    Labels,
    Task,
    Topic,
    joined,
)
from fluidspark.metrics.objectives import Objective, ObjectiveSums
from fluidspark.metrics.quality import CommunitySums, Links, attract
from fluidspark.metrics.virtual import Masses
from fluidspark.options.evaluation import EvaluateOptions

LabelLinks = Arrays[Literal["own", "other", "edges", "weights", "volumes"]]  # the last is of `own`
LabelMasses = Arrays[Literal["labels", "masses", "linked", "inside"]]
Volumes = Arrays[Literal["labels", "volumes"]]
_LINKS, _MASSES, _VOLUMES = (
    Topic[LabelLinks]("links"),
    Topic[LabelMasses]("masses"),
    Topic[Volumes]("volumes"),
)


class GraphFindings(NamedTuple):
    tally: CommunitySums
    sums: ObjectiveSums | None  # unless the objective is plain modularity
    counts: dict[str, int]  # of vertices and rows, by their keys in `evaluate`
    notes: list[str]
    # The communities of largest volume, in that order: their labels, their volumes and the links among them.
    largest: tuple[list[Any], np.ndarray, Links]


class _CommunityReport(TypedDict):
    kinds: Array  # a row for each distinct volume and cut, with the number of communities that have it
    edges: int  # this and the next count each edge twice
    crossing: int
    sums: Array
    largest: list[tuple[float, Any, int]]  # volume, label and hash


class _PairReport(TypedDict):
    attracting: int
    among_largest: Array  # the columns of `Links`


def load_partition(task: Task, rows: pa.Table) -> Loaded:
    """With the labels themselves as well, for ρ to name."""
    IDS.keep(task, {"ids": ids.widened(rows["label"]).unique().drop_null()})
    return load_attributes(task, rows)


def fit_labels(
    exchange: Exchange, loaded: dict[str, Step[Loaded]], options: EvaluateOptions, objective: Objective
) -> GraphFindings:
    rows = loaded["partition"].received(ATTRIBUTES)
    census, sizes = compare_labels(exchange, rows, [], as_text=False, cover=False)
    blocks = prepare(exchange, loaded, options, objective, inward=objective.oriented)
    columns, assigned, _ = place_attributes(blocks, rows, ["label"], "the partition")
    shared = blocks.share(exchange.run(_as_labels, columns).kept(LABELS))
    measured = exchange.run(_measure, blocks.adjacency, shared, blocks.inward, blocks.weighted, objective)
    names = exchange.run(_route_names, loaded["partition"].received(IDS) if options.rho else []).received(IDS)
    volume, positive, negative = map(math.fsum, zip(*measured.reports, strict=True))
    summed = exchange.run(
        _sum_up,
        measured.received(_LINKS),
        measured.received(_MASSES),
        sizes,
        names,
        (positive, negative),
        options.rho,
    )
    largest = sorted((row for each in summed.reports for row in each["largest"]), key=_by_volume)[
        : options.rho
    ]
    chosen = np.array([row[2] for row in largest], np.int64)
    paired = exchange.run(_pair_up, summed.received(_LINKS), summed.kept(_VOLUMES), volume, chosen)
    volumes, cuts, counts = np.concatenate([each["kinds"] for each in summed.reports]).T
    edges = sum(each["edges"] for each in summed.reports) // 2
    crossing = sum(each["crossing"] for each in summed.reports) // 2
    attracting = sum(each["attracting"] for each in paired.reports)
    tally = CommunitySums(
        volumes, cuts, counts.astype(np.int64), edges, crossing, attracting, census.communities
    )
    sums = np.sum([each["sums"] for each in summed.reports], axis=0)
    low, high, links, weights = np.concatenate([each["among_largest"] for each in paired.reports]).T
    among = Links(low.astype(np.int64), high.astype(np.int64), links, weights)
    return GraphFindings(
        tally,
        None if objective.is_plain else ObjectiveSums(*sums.tolist()),
        _counts(blocks, rows_of(loaded["edges"]), edges, census.vertices, assigned),
        blocks.notes,
        ([row[1] for row in largest], np.array([row[0] for row in largest]), among),
    )


def _counts(blocks: Blocks, rows: int, scored: int, labelled: int, assigned: int) -> dict[str, int]:
    return {
        "vertices": labelled,
        "self_loops": blocks.self_loops,
        "duplicate_edges": rows - blocks.self_loops - blocks.weightless_rows - blocks.hub_rows - blocks.edges,
        "unscored_edges": blocks.edges - scored,
        "unassigned_vertices": blocks.vertices - assigned,
        "vertices_outside_graph": labelled - assigned,
        "weightless_rows": blocks.weightless_rows,
    }


def _by_volume(row: Sequence[Any]) -> tuple[float, Any]:
    return -float(rounded(np.array(row[0]))), row[1]


def _as_labels(task: Task, columns: AttributeColumns) -> None:
    LABELS.keep(task, {"labels": columns["label"]})


def _route_names(task: Task, chunks: list[Ids]) -> None:
    for chunk in chunks:
        for owner, pick in split_by(ids.hashes(chunk["ids"]) % task.blocks, task.blocks):
            IDS.send(task, owner, {"ids": ids.take(chunk["ids"], pick)})


def _measure(
    task: Task,
    adjacency: Adjacency,
    shared: list[Labels],
    inward: InwardWeights | None,
    weighted: bool,
    objective: Objective,
) -> tuple[float, float, float]:
    """Reports the volume, and the positive and the negative masses."""
    block = Block(adjacency)
    graph, (labels, codes) = block.graph, rank(block.in_slots(shared))
    rows, known = graph.rows(), (labels >= 0)[codes]
    scored = known[block.own][rows] & known[graph.neighbours]
    rows, other = rows[scored], codes[graph.neighbours[scored]]
    own, net = codes[block.own][rows], None if graph.weights is None else graph.weights[scored]
    firsts, seconds, pairs = rank_pairs(own, other)
    edges = np.bincount(pairs)
    weights = sum_by(pairs, net.clip(0), len(edges)) if weighted and net is not None else 1.0 * edges
    links: LabelLinks = {"own": labels[firsts], "other": labels[seconds], "edges": edges, "weights": weights}
    _LINKS.split(task, links["own"] % task.blocks, links)
    if objective.is_plain:
        return float(weights.sum()), 0.0, 0.0
    net = np.ones(len(rows)) if net is None else net
    coming = np.zeros(len(rows)) if inward is None else inward["weights"][scored]
    sums = _masses(codes[block.own], rows, net - coming, coming, len(labels), objective.oriented)
    sums |= {"labels": labels, "inside": sum_by(own, net * (own == other), len(labels))}
    _MASSES.split(task, labels % task.blocks, sums)
    masses = Masses.of(sums["masses"])
    return float(weights.sum()), float(masses.positive.sum()), float(masses.negative.sum())


def _masses(
    codes: np.ndarray, rows: np.ndarray, going: np.ndarray, coming: np.ndarray, count: int, oriented: bool
) -> LabelMasses:
    """By community, from the weights out of and into these rows."""
    positive_out, positive_in = (sum_by(codes[rows], arcs.clip(0), count) for arcs in (going, coming))
    negative_out, negative_in = (sum_by(codes[rows], (-arcs).clip(0), count) for arcs in (going, coming))
    firsts, seconds = (
        np.bincount(codes[np.unique(rows[arcs != 0])], minlength=count) for arcs in (going, coming)
    )
    masses = Masses(
        positive=positive_out + positive_in,
        positive_surplus=(positive_out - positive_in) * oriented,
        negative=negative_out + negative_in,
        negative_surplus=(negative_out - negative_in) * oriented,
        side=firsts - seconds,
    )
    return {"masses": masses.stacked(), "linked": firsts + seconds}


def _sum_up(
    task: Task,
    links: list[LabelLinks],
    masses: list[LabelMasses],
    sizes: LabelSizes,
    names: list[Ids],
    totals: tuple[float, float],
    most: int,
) -> _CommunityReport:
    own, other, pairs = rank_pairs(joined(links, "own"), joined(links, "other"))
    edges = sum_by(pairs, joined(links, "edges"), len(own))
    weights = sum_by(pairs, joined(links, "weights", np.float64), len(own))
    labels, places = rank(own)
    volumes, cuts = (sum_by(places, amounts, len(labels)) for amounts in (weights, weights * (own != other)))
    _VOLUMES.keep(task, {"labels": labels, "volumes": volumes})
    merged: LabelLinks = {
        "own": own,
        "other": other,
        "edges": edges,
        "weights": weights,
        "volumes": volumes[places],
    }
    once = own <= other
    _LINKS.split(task, other[once] % task.blocks, {name: values[once] for name, values in merged.items()})
    kinds, counts = np.unique(volumes + 1j * cuts, return_counts=True)
    return _CommunityReport(
        kinds=np.column_stack([kinds.real, kinds.imag, counts]),
        edges=int(edges.sum()),
        crossing=int(edges[own != other].sum()),
        sums=np.array(_objective_sums(masses, sizes["sizes"], totals)),
        largest=_largest(labels[volumes > 0], volumes[volumes > 0], names, most) if names else [],
    )


def _objective_sums(
    parts: list[LabelMasses], sizes: np.ndarray, totals: tuple[float, float]
) -> ObjectiveSums:
    labels, places = rank(joined(parts, "labels"))
    masses = sum_by(places, joined(parts, "masses"), len(labels)) if parts else Masses.zeros(0)
    linked = sum_by(places, joined(parts, "linked"), len(labels))
    return ObjectiveSums.of(joined(parts, "inside").sum(), sizes, Masses.of(masses), linked, totals)


def _largest(
    labels: np.ndarray, volumes: np.ndarray, names: list[Ids], most: int
) -> list[tuple[float, Any, int]]:
    named = pa.concat_arrays([each["ids"] for each in names])
    named = ids.take(named, positions(from_numpy(labels), from_numpy(ids.hashes(named))))
    by_name = ids.sort_order(named)
    rows = by_name[np.argsort(-rounded(volumes[by_name]), kind="stable")][:most]
    return list(
        zip(volumes[rows].tolist(), ids.take(named, rows).to_pylist(), labels[rows].tolist(), strict=True)
    )


def _pair_up(
    task: Task, links: list[LabelLinks], own: Volumes, total: float, chosen: np.ndarray
) -> _PairReport:
    ends, weights = (joined(links, "own"), joined(links, "other")), joined(links, "weights")
    volumes, inner = own["volumes"][np.searchsorted(own["labels"], ends[1])], ends[0] == ends[1]
    low, high = (positions(from_numpy(end), from_numpy(chosen)) for end in ends)
    rows = np.column_stack([low, high, joined(links, "edges") / (1 + inner), weights / (1 + inner)])
    return _PairReport(
        attracting=int((attract(weights, joined(links, "volumes"), volumes, total) & ~inner).sum()),
        among_largest=rows[(low >= 0) & (high >= 0)],
    )
