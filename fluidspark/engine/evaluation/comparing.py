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

from fluidspark.core.arrays import rank, rank_pairs, ratio, running_starts, split_by, sum_by
from fluidspark.engine import ids
from fluidspark.engine.blocks.loading import ATTRIBUTES, Attributes
from fluidspark.engine.exchange import Exchange
from fluidspark.engine.messages import Array, Arrays, Task, Topic, concatenated, joined
from fluidspark.errors import InputError
from fluidspark.metrics.agreement import Overlap, Sizes

LabelSizes = Arrays[Literal["labels", "sizes"]]
# A vertex counts towards "of_found" under its first known label alone, and towards "of_known" under its first found.
Cells = Arrays[Literal["found", "known", "members", "of_found", "of_known"]]
Shares = Arrays[Literal["known", "members", "of_known", "found_sizes"]]
_SIZES, _CELLS, _SHARES = Topic[LabelSizes]("sizes"), Topic[Cells]("cells"), Topic[Shares]("shares")


class Comparison(NamedTuple):
    overlap: Overlap | None  # of the compared vertices; None if there are none, or a side is no partition
    f1: float | None  # None if no vertex was compared
    bcubed: tuple[float, float]  # precision and recall, each summed over the compared vertices
    compared_vertices: int  # on both sides
    overlapping_vertices: int  # with more than one label in the truth, compared or not
    overlapping_in_partition: int
    vertices: int
    communities: int
    truth_vertices: int
    truth_communities: int


_VertexCounts = dict[Literal["found", "known", "compared", "overlapping", "shared"], int]


class _CommunityCounts(TypedDict, total=False):
    communities: int
    sizes: Sequence[Array]  # a `Sizes` of the compared members
    pieces: Sequence[Array]  # and one of the cells
    f1: float  # summed
    bcubed: float  # likewise


def compare_labels(
    exchange: Exchange, partition: list[Attributes], truth: list[Attributes], as_text: bool, cover: bool
) -> tuple[Comparison, LabelSizes]:
    """Also gives the sizes of the partition's communities, each kept by the block of its hash.

    Only a `cover` may give a vertex several communities.
    """
    routed = [exchange.run(_route, rows, as_text).received(ATTRIBUTES) for rows in (partition, truth)]
    vertices = exchange.run(_join, routed[0], routed[1], cover)
    found = exchange.run(_sum_found, vertices.received(_CELLS), vertices.received(_SIZES))
    known = exchange.run(_sum_known, found.received(_SHARES))
    sizes = found.kept(_SIZES)
    compared, overlapping = vertices.total("compared"), vertices.total("overlapping")
    shared = vertices.total("shared")
    overlap = Overlap(
        _merged([report["sizes"] for report in found.reports]),
        _merged([report["sizes"] for report in known.reports]),
        _merged([report["pieces"] for report in found.reports]),
    )
    f1 = math.fsum(report["f1"] for report in known.reports)
    precision, recall = (math.fsum(report["bcubed"] for report in side.reports) for side in (found, known))
    comparison = Comparison(
        overlap=overlap if compared and not overlapping and not shared else None,
        f1=f1 / int(overlap.second.counts.sum()) if compared else None,
        bcubed=(precision, recall),
        compared_vertices=compared,
        overlapping_vertices=overlapping,
        overlapping_in_partition=shared,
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


def _join(task: Task, partition: list[Attributes], truth: list[Attributes], cover: bool) -> _VertexCounts:
    if not partition and not truth:
        return {"found": 0, "known": 0, "compared": 0, "overlapping": 0, "shared": 0}
    distinct, codes = ids.encode([rows["id"] for rows in (*partition, *truth)])
    ours, theirs = (concatenated(rows["columns"]["label"] for rows in side) for side in (partition, truth))
    our_vertices, found, _ = rank_pairs(concatenated(codes[: len(partition)]), ours)
    their_vertices, known, _ = rank_pairs(concatenated(codes[len(partition) :]), theirs)
    found_counts = np.bincount(our_vertices, minlength=len(distinct))
    known_counts = np.bincount(their_vertices, minlength=len(distinct))
    if not cover and len(clashes := np.flatnonzero(found_counts > 1)):
        raise InputError(
            f"the partition gives vertex {str(pc.min(ids.take(distinct, clashes)).as_py())[:80]!r} more than one "
            "community: keep one row a vertex (of a graph that changes, one snapshot), or score it by --truth alone"
        )
    labels, places = rank(found)
    _SIZES.split(task, labels % task.blocks, {"labels": labels, "sizes": np.bincount(places)})
    cells = _cells(found, found_counts, their_vertices, known)
    _CELLS.split(task, cells["found"] % task.blocks, cells)
    return {
        "found": int((found_counts > 0).sum()),
        "known": int((known_counts > 0).sum()),
        "compared": int((found_counts * known_counts > 0).sum()),
        "overlapping": int((known_counts > 1).sum()),
        "shared": int((found_counts > 1).sum()),
    }


def _cells(found: np.ndarray, found_counts: np.ndarray, vertices: np.ndarray, known: np.ndarray) -> Cells:
    """Each row of the truth meets each found label of its vertex, or -1 if that has none. Both are sorted by vertex."""
    meetings = np.maximum(found_counts[vertices], 1)
    rows = np.repeat(np.arange(len(vertices)), meetings)
    turns = np.arange(len(rows)) - running_starts(meetings)[rows]
    firsts = np.where(found_counts > 0, running_starts(found_counts)[:-1], -1)
    labels, known, places = rank_pairs(np.append(found, -1)[firsts[vertices[rows]] + turns], known[rows])
    is_first = np.diff(vertices, prepend=-1) > 0
    return {
        "found": labels,
        "known": known,
        "members": np.bincount(places),
        "of_found": sum_by(places, is_first[rows], len(labels)),
        "of_known": sum_by(places, turns == 0, len(labels)),
    }


def _sum_found(task: Task, cells: list[Cells], sizes: list[LabelSizes]) -> _CommunityCounts:
    labels, places = rank(joined(sizes, "labels"))
    _SIZES.keep(task, {"labels": labels, "sizes": sum_by(places, joined(sizes, "sizes"), len(labels))})
    found, known, places = rank_pairs(joined(cells, "found"), joined(cells, "known"))
    members = sum_by(places, joined(cells, "members"), len(found)) * (found >= 0)
    of_found = sum_by(places, joined(cells, "of_found"), len(found)) * (found >= 0)
    of_known = sum_by(places, joined(cells, "of_known"), len(found)) * (found >= 0)
    communities, places = rank(found)
    compared = sum_by(places, of_found, len(communities))
    shares: Shares = {
        "known": known,
        "members": members,
        "of_known": of_known,
        "found_sizes": compared[places],
    }
    _SHARES.split(task, known % task.blocks, shares)
    return _CommunityCounts(
        communities=len(labels),
        sizes=_counted(compared),
        pieces=_counted(members),
        bcubed=math.fsum(ratio(members**2.0, compared[places])),
    )


def _sum_known(task: Task, shares: list[Shares]) -> _CommunityCounts:
    (known, places), members = rank(joined(shares, "known")), joined(shares, "members")
    compared, best = sum_by(places, joined(shares, "of_known"), len(known)), np.zeros(len(known))
    np.maximum.at(best, places, ratio(2.0 * members, compared[places] + joined(shares, "found_sizes")))
    return _CommunityCounts(
        communities=len(known),
        sizes=_counted(compared),
        f1=math.fsum(best),
        bcubed=math.fsum(ratio(members**2.0, compared[places])),
    )


def _counted(sizes: np.ndarray) -> Sizes:
    return Sizes(*np.unique(sizes[sizes > 0], return_counts=True))


def _merged(parts: list[Sequence[np.ndarray]]) -> Sizes:
    sizes, places = np.unique(concatenated(part[0] for part in parts), return_inverse=True)
    return Sizes(sizes, sum_by(places, concatenated(part[1] for part in parts), len(sizes)))
