"""Tallies from Arrow tables."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_numpy, is_string_view, positions, to_numpy
from fluidspark.metrics import findings
from fluidspark.metrics.agreement import Overlap, mean_f1
from fluidspark.metrics.findings import Comparison, GraphFindings
from fluidspark.metrics.objectives import ObjectiveSums
from fluidspark.metrics.quality import Links, merge_repeats
from fluidspark.metrics.virtual import Masses
from fluidspark.readers.edges import EdgeList, check_rows


class _Labelled(NamedTuple):
    ids: pa.Array  # distinct
    codes: np.ndarray  # each id's place in `labels`
    labels: pa.Array


class _Rows(NamedTuple):
    ids: pa.Array  # distinct
    numbers: np.ndarray  # each row's place in `ids`
    codes: np.ndarray  # each row's place in `labels`
    labels: pa.Array


def count_labels(partition: pa.Table) -> tuple[int, int]:
    found = _labelled(partition)
    return len(found.ids), len(found.labels)


def compare_labels(partition: pa.Table, truth: pa.Table) -> Comparison:
    ours, theirs = _labelled(partition), _without_repeats(_rows(truth, "truth"))
    overlapping = int(np.count_nonzero(np.bincount(theirs.numbers) > 1))
    places = positions(theirs.ids, ours.ids)
    compared, members = int(np.count_nonzero(places >= 0)), places[theirs.numbers]
    members, known = members[members >= 0], theirs.codes[members >= 0]
    return Comparison(
        overlap=Overlap.of(ours.codes[members], known) if compared and not overlapping else None,
        f1=mean_f1(ours.codes, members, known) if compared else None,
        compared_vertices=compared,
        overlapping_vertices=overlapping,
        vertices=len(ours.ids),
        communities=len(ours.labels),
        truth_vertices=len(theirs.ids),
        truth_communities=len(theirs.labels),
    )


def fit_labels(partition: pa.Table, edges: EdgeList, largest: int, signed: bool) -> GraphFindings:
    for rows in (edges.table, edges.vertices):
        if rows is not None:
            check_rows(rows, signed)
    found = _labelled(partition)
    one, other, ids, codes = _numbered(edges.table, edges.vertices, found)
    proper = one != other
    keys = (np.minimum(one, other) * len(ids) + np.maximum(one, other))[proper]
    distinct, _, weights = merge_repeats(keys, _weights(edges.table, proper))
    low, high = np.divmod(distinct, max(len(ids), 1))
    scored = (codes[low] >= 0) & (codes[high] >= 0)
    links = Links.of(
        low[scored], high[scored], None if weights is None else weights[scored].clip(0), np.append(codes, 0)
    )
    tally, assigned = links.tally(len(found.labels)), int(np.count_nonzero(codes >= 0))
    return GraphFindings(
        tally,
        vertices=len(found.ids),
        self_loops=len(one) - len(keys),
        duplicate_edges=len(keys) - len(distinct),
        unscored_edges=len(distinct) - tally.edges,
        unassigned_vertices=len(ids) - assigned,
        vertices_outside_graph=len(found.ids) - assigned,
        largest=_largest(links, tally.volumes, found.labels, largest),
    )


def objective_sums(partition: pa.Table, edges: pa.Table, directed: bool) -> ObjectiveSums:
    found = _labelled(partition)
    src, dst, ids, codes = _numbered(edges, None, found)
    scored, count = (src != dst) & (codes[src] >= 0) & (codes[dst] >= 0), len(found.labels)
    src, dst = (src, dst) if directed else (np.minimum(src, dst), np.maximum(src, dst))
    keys, _, weights = merge_repeats((src * len(ids) + dst)[scored], _weights(edges, scored))
    src, dst = np.divmod(keys, max(len(ids), 1))
    weights = np.ones(len(keys)) if weights is None else weights
    positive_out, positive_in = (np.bincount(codes[end], weights.clip(0), count) for end in (src, dst))
    negative_out, negative_in = (np.bincount(codes[end], -weights.clip(max=0), count) for end in (src, dst))
    firsts, seconds = (np.bincount(codes[np.unique(end)], minlength=count) for end in (src, dst))
    masses = Masses(
        positive=positive_out + positive_in,
        positive_surplus=(positive_out - positive_in) * directed,
        negative=negative_out + negative_in,
        negative_surplus=(negative_out - negative_in) * directed,
        side=firsts - seconds,
    )
    inside = 2 * weights[codes[src] == codes[dst]].sum()
    return ObjectiveSums.of(inside, np.bincount(found.codes, minlength=count), masses, firsts + seconds)


def _numbered(
    edges: pa.Table, vertices: pa.Table | None, found: _Labelled
) -> tuple[np.ndarray, np.ndarray, pa.Array, np.ndarray]:
    """The ends as places among the graph's ids, those ids, and the code of each one's label or -1."""
    listed = [] if vertices is None else _plain(vertices["id"]).chunks
    src, dst = _plain(edges["src"]), _plain(edges["dst"])
    ends = pa.chunked_array([*src.chunks, *dst.chunks, *(ids.cast(src.type) for ids in listed)], src.type)
    numbers, ids = _encoded(ends)
    codes = np.append(found.codes, -1)[positions(ids, found.ids)]
    return numbers[: len(src)].astype(np.int64), numbers[len(src) : 2 * len(src)], ids, codes


def _weights(edges: pa.Table, rows: np.ndarray) -> np.ndarray | None:
    return to_numpy(edges["weight"])[rows] if "weight" in edges.column_names else None


def _largest(
    links: Links, volumes: np.ndarray, labels: pa.Array, count: int
) -> tuple[list[Any], np.ndarray, Links]:
    by_label = (
        to_numpy(pc.sort_indices(labels)).astype(np.int64) if count and len(labels) else np.empty(0, np.int64)
    )
    chosen = by_label[np.argsort(-volumes[by_label], kind="stable")][:count]
    chosen = chosen[volumes[chosen] > 0]
    ranks = np.full(len(volumes), -1)
    ranks[chosen] = np.arange(len(chosen))
    among = (ranks[links.low] >= 0) & (ranks[links.high] >= 0)
    ranked = Links(ranks[links.low], ranks[links.high], links.edges, links.weight)
    return (
        labels.take(from_numpy(chosen)).to_pylist(),
        volumes[chosen],
        Links(*(column[among] for column in ranked)),
    )


def _rows(table: pa.Table, side: str) -> _Rows:
    """The first two columns, without the rows that lack a label."""
    ids, labels = _plain(table.column(0)), _plain(table.column(1))
    if pa.types.is_nested(ids.type) or pa.types.is_nested(labels.type):
        raise findings.nested_labels(side)
    if ids.null_count:
        raise findings.null_id(side)
    present = pc.invert(pc.is_null(labels, nan_is_null=True))
    (numbers, ids), (codes, labels) = _encoded(ids.filter(present)), _encoded(labels.filter(present))
    return _Rows(ids, numbers, codes, labels)


def _without_repeats(rows: _Rows) -> _Rows:
    if len(rows.numbers) == len(rows.ids):
        return rows
    distinct, _, _ = merge_repeats(rows.numbers.astype(np.int64) * len(rows.labels) + rows.codes, None)
    numbers, codes = np.divmod(distinct, len(rows.labels))
    return rows._replace(numbers=numbers, codes=codes)


def _labelled(partition: pa.Table) -> _Labelled:
    ids, numbers, codes, labels = _rows(partition, "partition")
    by_vertex = np.empty(len(ids), codes.dtype)
    by_vertex[numbers] = codes
    if len(clashes := numbers[by_vertex[numbers] != codes]):
        raise findings.two_labels(pc.min(ids.take(clashes)).as_py())
    return _Labelled(ids, by_vertex, labels)


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_floating(column.type):
        return pc.add(column.cast(pa.float64()), 0.0)  # -0.0 hashes apart from 0.0
    text = column.type in (pa.string(), pa.null()) or is_string_view(column.type)
    return column.cast(pa.large_string()) if text else column


def _encoded(column: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Each row's place among the distinct values, and those values."""
    encoded = column.combine_chunks().dictionary_encode()
    return to_numpy(encoded.indices), encoded.dictionary
