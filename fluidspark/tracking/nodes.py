"""--match for the hierarchy: which of today's nodes are yesterday's, at whatever level either stands.

The backend counts the vertices that each old leaf shares with each new one. Those counts give the overlap of any two
nodes, so the driver needs the two trees and nothing for a vertex.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.backends.base import Backend
from fluidspark.backends.overlaps import CommunitySizes, Descents, linked
from fluidspark.backends.tables import Table, as_arrow, equal, renamed
from fluidspark.core.arrays import rank, rank_pairs, sum_by
from fluidspark.core.arrow import from_numpy, to_numpy, with_column
from fluidspark.readers.ids import IdType
from fluidspark.runs.ids import with_text_ids
from fluidspark.tracking.events import heirs_of, no_events, trace

_NONE = np.empty(0, np.int64)


class _Genealogy(NamedTuple):
    nodes: CommunitySizes
    # For each level, from the last up: by leaf, the place among `nodes` of its ancestor, or -1 where that repeats.
    ancestors: list[np.ndarray]

    @classmethod
    def of(cls, tree: pa.Table) -> "_Genealogy":
        """A result from before there were nodes gets those that it would have now."""
        tree = tree.sort_by([("level", "ascending"), ("community", "ascending")])
        levels, sizes = to_numpy(tree["level"]), to_numpy(tree["size"])
        firsts = np.searchsorted(levels, np.arange(levels[-1] + 1))
        parents = np.where(levels > 0, firsts[levels - 1] + to_numpy(tree["parent"]), 0)
        distinct = (levels == 0) | (sizes != sizes[parents])
        has_nodes = "node" in tree.column_names and not tree["node"].null_count
        numbers, codes = rank(to_numpy(tree["node"])[distinct] if has_nodes else np.flatnonzero(distinct))
        places, node_sizes = np.full(len(tree), -1), np.empty(len(numbers), np.int64)
        places[distinct], node_sizes[codes] = codes, sizes[distinct]
        rows, ancestors = np.arange(firsts[-1], len(tree)), []
        for _ in firsts:
            ancestors.append(places[rows])
            rows = parents[rows]
        return cls(CommunitySizes(numbers, node_sizes), ancestors)


def match_nodes(
    tables: dict[str, Table],
    earlier: Callable[[str], Table | None],
    first_unused: int,
    id_type: IdType | None,
    backend: Backend,
) -> dict[str, Table]:
    """The tables that have nodes, with the numbers of the `earlier` ones, and `node_events`."""
    tree = as_arrow(tables["tree"])
    new, old_nodes, links = _Genealogy.of(tree), CommunitySizes(_NONE, _NONE), Descents(_NONE, _NONE, _NONE)
    old_tree, hierarchy = earlier("tree"), earlier("hierarchy")
    rows = None if old_tree is None or hierarchy is None else as_arrow(old_tree)
    if rows:  # the last window of an older history may have none
        old = _Genealogy.of(rows)
        before = renamed(with_text_ids(_leaves(hierarchy, old), id_type, backend), "id", "label")
        shared = backend.overlaps(_leaves(tables["hierarchy"], new), before, every=True)
        assert shared is not None
        old_nodes, links = old.nodes, _heirs(old, new, shared.links)
    numbers, events = trace(old_nodes, new.nodes, links, first_unused)
    same = pc.and_(
        pc.equal(events["overlap"], events["size"]), pc.equal(events["size"], events["previous_size"])
    )
    mapping = pa.table({"_from": new.nodes.numbers, "_to": numbers})
    for column in ("node", "parent_node"):
        tree = with_column(tree, column, mapping["_to"].take(pc.index_in(tree[column], mapping["_from"])))
    changed = pc.invert(pc.is_in(tree["node"], events["community"].filter(same).combine_chunks()))
    return {
        "tree": tree.append_column("changed", changed),
        "node_events": _as_node_events(events),
        **{name: backend.renumber(tables[name], ("node",), mapping) for name in ("hierarchy", "communities")},
    }


def unmatched_nodes(tables: dict[str, Table], backend: Backend) -> dict[str, Table]:
    """For the first window of `track`: the columns of the later ones, with every node changed and no event."""
    if "tree" not in tables:
        return {}
    tree = backend.rewrite(
        tables["tree"], lambda rows: rows.append_column("changed", from_numpy(np.ones(len(rows), bool)))
    )
    return {"tree": tree, "node_events": _as_node_events(no_events())}


def _as_node_events(events: pa.Table) -> pa.Table:
    names = {"community": "node", "next_community": "next_node"}
    events = events.drop_columns("previous")
    return events.rename_columns([names.get(name, name) for name in events.column_names])


def _leaves(hierarchy: Table, tree: _Genealogy) -> Table:
    return equal(hierarchy, "level", len(tree.ancestors) - 1).select(["id", "community"])


def _heirs(old: _Genealogy, new: _Genealogy, leaves: Descents) -> Descents:
    """The pairs along which numbers pass: the most alike first, so a node with the same members is always the heir."""
    before, after, overlap = map(np.concatenate, zip(*_linked_nodes(old, new, leaves), strict=True))
    jaccard = overlap / (old.nodes.sizes[before] + new.nodes.sizes[after] - overlap)
    order = np.lexsort((after, before, -jaccard))
    order = order[heirs_of(before[order], after[order], len(old.nodes.sizes), len(new.nodes.sizes))]
    return Descents(old.nodes.numbers[before[order]], new.nodes.numbers[after[order]], overlap[order])


def _linked_nodes(
    old: _Genealogy, new: _Genealogy, leaves: Descents
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each two levels: the places of old and new nodes that are linked and of like size, and their overlaps."""
    olds = [each[leaves.previous] for each in old.ancestors]
    news = [each[leaves.community] for each in new.ancestors]
    old_shared, new_shared = (
        np.sum([sum_by(each + 1, leaves.overlap, len(tree.nodes.sizes) + 1)[1:] for each in levels], axis=0)
        for tree, levels in ((old, olds), (new, news))
    )
    for firsts, seconds in product(olds, news):
        rows = np.flatnonzero((firsts >= 0) & (seconds >= 0))
        was, now = old_shared[firsts[rows]], new_shared[seconds[rows]]
        rows = rows[3 * np.minimum(was, now) > np.maximum(was, now)]
        before, after, codes = rank_pairs(firsts[rows], seconds[rows])
        overlap, was, now = (
            sum_by(codes, leaves.overlap[rows], len(before)),
            old_shared[before],
            new_shared[after],
        )
        alike = linked(overlap, old.nodes.sizes[before], was, new.nodes.sizes[after], now) & (
            3 * overlap > np.maximum(was, now)
        )
        yield before[alike], after[alike], overlap[alike]
