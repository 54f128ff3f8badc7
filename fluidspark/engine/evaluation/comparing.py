"""A partition beside a truth. The driver sees only how many groups there are of each size.

Rows meet by vertex, and become *cells*: the members that a found community shares with a known one. Cells then
meet by the found community, and last by the known one.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrays import rank, rank_pairs, ratio, split_by, sum_by
from fluidspark.engine import ids
from fluidspark.engine.blocks.loading import ATTRIBUTES, Attributes
from fluidspark.engine.exchange import Exchange
from fluidspark.engine.messages import Array, Arrays, Task, Topic, concatenated, joined
from fluidspark.errors import InputError
from fluidspark.metrics.agreement import Overlap, Sizes

LabelSizes = Arrays[Literal["labels", "sizes"]]
# In "vertices", each counts under its first known label alone.
Cells = Arrays[Literal["found", "known", "members", "vertices"]]
Shares = Arrays[Literal["known", "members", "found_sizes"]]
_SIZES, _CELLS, _SHARES = Topic[LabelSizes]("sizes"), Topic[Cells]("cells"), Topic[Shares]("shares")


class Comparison(NamedTuple):
    overlap: Overlap | None  # of the compared vertices; None if there are none, or the truth is no partition
    f1: float | None  # None if no vertex was compared
    compared_vertices: int  # on both sides
    overlapping_vertices: int  # with more than one label in the truth, compared or not
    vertices: int
    communities: int
    truth_vertices: int
    truth_communities: int


_VertexCounts = dict[Literal["found", "known", "compared", "overlapping"], int]


class _CommunityCounts(TypedDict, total=False):
    communities: int
    sizes: Sequence[Array]  # a `Sizes` of the compared members
    pieces: Sequence[Array]  # and one of the cells
    f1: float  # summed


def compare_labels(
    exchange: Exchange, partition: list[Attributes], truth: list[Attributes], as_text: bool
) -> tuple[Comparison, LabelSizes]:
    """Also gives the sizes of the partition's communities, each kept by the block of its hash."""
    routed = [exchange.run(_route, rows, as_text).received(ATTRIBUTES) for rows in (partition, truth)]
    vertices = exchange.run(_join, *routed)
    found = exchange.run(_sum_found, vertices.received(_CELLS), vertices.received(_SIZES))
    known = exchange.run(_sum_known, found.received(_SHARES))
    sizes = found.kept(_SIZES)
    compared, overlapping = vertices.total("compared"), vertices.total("overlapping")
    overlap = Overlap(
        _merged([report["sizes"] for report in found.reports]),
        _merged([report["sizes"] for report in known.reports]),
        _merged([report["pieces"] for report in found.reports]),
    )
    f1 = math.fsum(report["f1"] for report in known.reports)
    comparison = Comparison(
        overlap=overlap if compared and not overlapping else None,
        f1=f1 / int(overlap.second.counts.sum()) if compared else None,
        compared_vertices=compared,
        overlapping_vertices=overlapping,
        vertices=vertices.total("found"),
        communities=sum(report["communities"] for report in found.reports),
        truth_vertices=vertices.total("known"),
        truth_communities=sum(report["communities"] for report in known.reports),
    )
    return comparison, sizes


def _route(task: Task, chunks: list[Attributes], as_text: bool) -> None:
    for chunk in chunks:
        keys = chunk["id"].cast(pa.large_string()) if as_text else chunk["id"]
        homes = ids.hashes(keys) % task.blocks if task.blocks > 1 else np.zeros(len(keys), np.int64)
        for owner, pick in split_by(homes, task.blocks):
            columns = {"label": chunk["columns"]["label"][pick]}
            ATTRIBUTES.send(task, owner, {"id": ids.take(keys, pick), "columns": columns})


def _join(task: Task, partition: list[Attributes], truth: list[Attributes]) -> _VertexCounts:
    if not partition and not truth:
        return {"found": 0, "known": 0, "compared": 0, "overlapping": 0}
    distinct, codes = ids.encode([rows["id"] for rows in (*partition, *truth)])
    ours, theirs = (concatenated(rows["columns"]["label"] for rows in side) for side in (partition, truth))
    found, rows = np.full(len(distinct), -1), concatenated(codes[: len(partition)])
    found[rows] = ours
    if len(clashes := rows[found[rows] != ours]):
        raise InputError(
            f"the partition gives vertex {str(pc.min(ids.take(distinct, clashes)).as_py())[:80]!r} more than one "
            "community: keep one row a vertex (of a graph that changes, one snapshot)"
        )
    labels, places = rank(found[found >= 0])
    _SIZES.split(task, labels % task.blocks, {"labels": labels, "sizes": np.bincount(places)})
    members, known, _ = rank_pairs(concatenated(codes[len(partition) :]), theirs)
    is_first = np.diff(members, prepend=-1) > 0
    labels, known, places = rank_pairs(found[members], known)
    cells: Cells = {
        "found": labels,
        "known": known,
        "members": np.bincount(places),
        "vertices": sum_by(places, is_first, len(labels)),
    }
    _CELLS.split(task, labels % task.blocks, cells)
    return {
        "found": int((found >= 0).sum()),
        "known": int(is_first.sum()),
        "compared": int((found[members[is_first]] >= 0).sum()),
        "overlapping": int((np.bincount(members) > 1).sum()),
    }


def _sum_found(task: Task, cells: list[Cells], sizes: list[LabelSizes]) -> _CommunityCounts:
    labels, places = rank(joined(sizes, "labels"))
    _SIZES.keep(task, {"labels": labels, "sizes": sum_by(places, joined(sizes, "sizes"), len(labels))})
    found, known, places = rank_pairs(joined(cells, "found"), joined(cells, "known"))
    members = sum_by(places, joined(cells, "members"), len(found)) * (found >= 0)
    vertices = sum_by(places, joined(cells, "vertices"), len(found)) * (found >= 0)
    communities, places = rank(found)
    compared = sum_by(places, vertices, len(communities))
    _SHARES.split(
        task, known % task.blocks, {"known": known, "members": members, "found_sizes": compared[places]}
    )
    return _CommunityCounts(communities=len(labels), sizes=_counted(compared), pieces=_counted(members))


def _sum_known(task: Task, shares: list[Shares]) -> _CommunityCounts:
    (known, places), members = rank(joined(shares, "known")), joined(shares, "members")
    compared, best = sum_by(places, members, len(known)), np.zeros(len(known))
    np.maximum.at(best, places, ratio(2.0 * members, compared[places] + joined(shares, "found_sizes")))
    return _CommunityCounts(communities=len(known), sizes=_counted(compared), f1=math.fsum(best))


def _counted(sizes: np.ndarray) -> Sizes:
    return Sizes(*np.unique(sizes[sizes > 0], return_counts=True))


def _merged(parts: list[Sequence[np.ndarray]]) -> Sizes:
    sizes, places = np.unique(concatenated(part[0] for part in parts), return_inverse=True)
    return Sizes(sizes, sum_by(places, concatenated(part[1] for part in parts), len(sizes)))
