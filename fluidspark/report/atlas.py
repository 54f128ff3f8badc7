"""A result as one tree with its vertices at the leaves, for the page's picture and the communities' titles.

A *node* is a community of some level, or of `partitions` where there is no hierarchy. Nodes go level after level.
"""

import base64
import json
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrays import least_by, place_in_group, rank_pairs, running_starts
from fluidspark.core.arrow import from_numpy, positions, to_numpy
from fluidspark.report.digests import BY_CONNECTION, communities_of
from fluidspark.report.exports import shorten
from fluidspark.report.names import TITLE_MEMBERS, Names
from fluidspark.report.network import StoredGraph
from fluidspark.report.stored import StoredResult

SAMPLED = 2_000_000  # vertices: of more, the best connected stand for all
MOST_NODES, MOST_MEMBERS, MOST_BYTES = 150_000, 400_000, 3_000_000  # on the page
NEIGHBOURS = 6

_COUNTS = ("size", "internal_edges", "external_edges")


class Atlas:
    def __init__(self, result: StoredResult, names: Names | None) -> None:
        self.result, self.names = result, names
        self.members = _best_connected(result)
        # With --fixed the labels are what was asked for, and they cut across the hierarchy.
        self.nested = "tree" in result.files and json.loads(result.run["options"]).get("fixed") is None

    @cached_property
    def _named_rows(self) -> pa.Array:
        assert self.names is not None
        return self.names.rows_of(self.members["id"])

    def traits(self, groups: np.ndarray) -> dict[int, list]:
        """By the group of each of the `members`; -1 is none."""
        return {} if self.names is None else self.names.traits(self._named_rows, groups)

    def shown(self, ids: pa.ChunkedArray) -> pa.ChunkedArray:
        return ids.cast(pa.string()) if self.names is None else self.names.shown(ids)

    def titled(self, table: pa.Table) -> pa.Table:
        """The table `communities` or `tree`, or some of its rows, with a `title` and `traits`."""
        groups, wanted = to_numpy(self.members["community"]), table["community"]
        levels = to_numpy(table["level"]) if "level" in table.column_names else None
        columns: dict[str, np.ndarray] = {name: np.full(len(table), None) for name in ("title", "traits")}
        for level in [None] if levels is None else np.unique(levels).tolist():
            rows = np.arange(len(table)) if levels is None else np.flatnonzero(levels == level)
            groups = groups if level is None else communities_of(self.result, self.members["id"], level)
            homes = np.append(rows, -1)[positions(from_numpy(groups), wanted.take(rows))]
            first = np.flatnonzero((place_in_group(homes) < TITLE_MEMBERS) & (homes >= 0))
            titles: dict[int, list[str]] = {}
            for home, name in zip(
                homes[first].tolist(), self.shown(self.members["id"].take(first)).to_pylist(), strict=True
            ):
                titles.setdefault(home, []).append(name)
            for name, joint, texts in (("title", ", ", titles), ("traits", "; ", self.traits(homes))):
                columns[name][list(texts)] = [joint.join(map(str, each)) for each in texts.values()]
        for name, values in columns.items():
            table = table.append_column(name, pa.array(values, pa.string()))
        return table

    @cached_property
    def communities(self) -> pa.Table:
        return self.result.table("communities").sort_by("community")

    @cached_property
    def tree(self) -> "Tree":
        if not self.nested:
            rows, numbers = self.communities, to_numpy(self.members["community"])
            parents, starts = np.full(len(rows), -1), np.array([0, len(rows)])
            return Tree(rows, parents, starts, np.searchsorted(to_numpy(rows["community"]), numbers))
        rows = self.result.table("tree").sort_by([("level", "ascending"), ("community", "ascending")])
        starts = running_starts(np.bincount(levels := to_numpy(rows["level"])))
        parents = np.where(levels > 0, starts[levels - 1] + to_numpy(rows["parent"].fill_null(0)), -1)
        finest = communities_of(self.result, self.members["id"], len(starts) - 2)
        return Tree(rows, parents, starts, starts[-2] + finest)

    def for_page(self, network: StoredGraph | None, colours: dict[int, str]) -> str:
        """Deflated JSON in base 64, with as many nodes and members as fit MOST_BYTES. `atlas.js` says what is in it."""
        nodes, members = min(MOST_NODES, len(self.tree.rows)), min(MOST_MEMBERS, len(self.members))
        while True:
            data = _Listing(self, nodes).data(members, network) | {
                "colours": {str(n): each for n, each in colours.items()}
            }
            text = base64.b64encode(zlib.compress(json.dumps(data, separators=(",", ":")).encode())).decode()
            if (share := MOST_BYTES / len(text)) >= 1:
                return text
            members = int(0.95 * share * members)
            nodes = min(int(nodes * share**0.5), members)


@dataclass(frozen=True)
class Tree:
    rows: pa.Table
    parents: np.ndarray
    starts: np.ndarray  # of the levels
    leaves: np.ndarray  # each member's node


class _Listing:
    """The largest nodes in *places*: depth first, the larger sibling first, from the whole graph at 0.

    A community that only repeats its parent has the parent's place. So has, for its members, one that is not listed.
    """

    def __init__(self, atlas: Atlas, count: int) -> None:
        self._atlas, tree = atlas, atlas.tree
        sizes, levels = (
            to_numpy(tree.rows["size"]),
            [slice(*tree.starts[n : n + 2]) for n in range(len(tree.starts) - 1)],
        )
        own = (tree.parents < 0) | (sizes < sizes[tree.parents])
        order = np.flatnonzero(own)[np.argsort(-sizes[own], kind="stable")]
        listed = np.zeros(len(sizes), bool)
        listed[order[:count]] = True
        owners = np.append(
            np.where(listed, np.arange(len(sizes)), -1), -1
        )  # the nearest listed node, or the root
        for level in levels:
            owners[level] = np.where(listed[level], owners[level], owners[tree.parents[level]])
        above, spans = owners[tree.parents], np.append(listed, True).astype(np.int64)
        for level in reversed(levels):
            np.add.at(spans, above[level], spans[level].copy())
        places, self.nodes = np.zeros(len(spans), np.int64), order[:count]
        siblings = self.nodes[np.argsort(above[self.nodes], kind="stable")]
        running = running_starts(spans[siblings])[:-1]
        places[siblings] = 1 + running - running[np.searchsorted(above[siblings], above[siblings])]
        depths = np.zeros(len(spans), np.int64)
        for level in levels:
            places[level] += places[above[level]] * listed[level]
            depths[level] = depths[above[level]] + 1
        self.nodes = self.nodes[np.argsort(places[self.nodes])]
        self.parents, self.depths = np.append(0, places[above[self.nodes]]), np.append(0, depths[self.nodes])
        self.homes = places[owners[tree.leaves]]
        left = order[count:]
        left = left[
            (tree.parents[left] < 0)
            | (sizes[owners[tree.parents[left]]] == sizes[tree.parents[left]]) & (above[left] >= 0)
        ]
        self.unlisted = np.bincount(places[above[left]], minlength=len(self.parents))

    def _at_each_depth(self) -> list[np.ndarray]:
        """From depth 1 on, the members' places. Where the tree ends sooner, their last."""
        found = [self.homes]
        for depth in range(int(self.depths.max()), 1, -1):
            found.insert(0, np.where(self.depths[found[0]] == depth, self.parents[found[0]], found[0]))
        return found

    def data(self, members: int, network: StoredGraph | None) -> dict[str, Any]:
        atlas, run, count = self._atlas, self._atlas.result.run, len(self.parents)
        rows, layers = atlas.tree.rows.take(self.nodes), self._at_each_depth()
        data: dict[str, Any] = {
            name: [whole, *rows[name].to_pylist()]
            for name, whole in zip(_COUNTS, (run["vertices"], run["edges"], 0), strict=True)
        }
        numbers, traits = self._numbers(layers, np.array(data["size"])), dict[int, list]()
        for depth, layer in enumerate(layers, 1):
            traits |= atlas.traits(np.where(self.depths[layer] == depth, layer, -1))
        labelled = "label" in atlas.communities.column_names
        labels = atlas.communities.select(["community", "label"]).drop_null().to_pylist() if labelled else []
        data |= {
            "depth": self.depths.tolist(),
            "unlisted": self.unlisted.tolist(),
            "number": numbers,
            "labels": {row["community"]: shorten(row["label"], 60) for row in labels},
            "traits": {
                place: [
                    (shorten(name, 30), shorten(value, 40), round(100 * share)) for name, value, share in each
                ]
                for place, each in traits.items()
            },
            "neighbours": self._linked(numbers) if network is None else self._neighbours(layers, network),
            "has_edges": network is not None,
        }
        # Each place gets its best member first, and a larger one gets more.
        turns = place_in_group(self.homes) / np.sqrt(np.bincount(self.homes))[self.homes]
        chosen = np.sort(np.argsort(turns, kind="stable")[:members])
        listed = atlas.members.take(chosen[np.argsort(self.homes[chosen], kind="stable")])
        ids = listed["id"]
        texts = {"id": ids} | (
            {} if atlas.names is None else {"name": atlas.names.names.take(atlas.names.rows_of(ids))}
        )
        exact = (
            pa.types.is_integer(ids.type) and abs(to_numpy(ids).astype(float)).max() < 2**53
        )  # in JavaScript
        for name, column in texts.items():
            values = column.to_pylist()
            data[name] = (
                values
                if name == "id" and exact
                else [0 if each is None else shorten(each, 80) for each in values]
            )
        held = np.bincount(self.homes[chosen], minlength=count)
        return data | {"held": held.tolist(), "ties": listed["internal_degree"].to_pylist()}

    def _numbers(self, layers: list[np.ndarray], sizes: np.ndarray) -> list[str]:
        """For each place, the community of `partitions` that has just its vertices, if any."""
        communities, numbers = self._atlas.communities, np.full(len(sizes), -1)
        rows = np.searchsorted(to_numpy(communities["community"]), to_numpy(self._atlas.members["community"]))
        for depth, layer in enumerate(layers, 1):
            first, last = least_by(layer, rows, len(sizes)), -least_by(layer, -rows, len(sizes))
            same = np.flatnonzero((first == last) & (self.depths == depth))
            same = same[to_numpy(communities["size"])[first[same]] == sizes[same]]
            numbers[same] = first[same]
        if not self._atlas.nested:
            numbers[1:] = self.nodes
        return list(
            communities["community"]
            .take(from_numpy(numbers.clip(0), numbers >= 0))
            .cast(pa.string())
            .fill_null("")
            .to_pylist()
        )

    def _neighbours(self, layers: list[np.ndarray], network: StoredGraph) -> dict[int, list[int]]:
        rows = positions(network.vertices["id"], self._atlas.members["id"])
        one, other, found = rows[network.sources], rows[network.targets], []
        known = (one >= 0) & (other >= 0)
        one, other = (each[known & (self.homes[one] != self.homes[other])] for each in (one, other))
        ends = np.append(one, other), np.append(other, one)
        split = np.bincount(self.parents[1:], minlength=len(self.parents)) + self.unlisted > 0
        for depth, layer in enumerate(layers, 1):
            near, far = layer[ends[0]], layer[ends[1]]
            kept = (near != far) & (self.depths[near] == depth) & ((self.depths[far] == depth) | ~split[far])
            near, far, codes = rank_pairs(near[kept], far[kept])
            found.append((near, far, np.bincount(codes)))
        return _strongest(*map(np.concatenate, zip(*found, strict=True)))

    def _linked(self, numbers: list[str]) -> dict[int, list[int]]:
        """With no edges at hand, those of the table `links`."""
        links, listed = self._atlas.result.table("links"), pa.array(numbers)
        one, other = (
            positions(links[end], listed) if len(links) else np.zeros(0, int) for end in ("source", "target")
        )
        kept = np.flatnonzero((one >= 0) & (other >= 0) & (one != other))
        edges = to_numpy(links["edges"])[kept] if len(links) else kept
        return _strongest(
            np.append(one[kept], other[kept]), np.append(other[kept], one[kept]), np.tile(edges, 2)
        )


def _strongest(near: np.ndarray, far: np.ndarray, edges: np.ndarray) -> dict[int, list[int]]:
    """For each place, its neighbours and the edges to them, by turns."""
    order, found = np.lexsort((far, -edges)), dict[int, list[int]]()
    order = order[place_in_group(near[order]) < NEIGHBOURS]
    for place, *pair in zip(*(each[order].tolist() for each in (near, far, edges)), strict=True):
        found.setdefault(place, []).extend(pair)
    return found


def _best_connected(result: StoredResult) -> pa.Table:
    """The first SAMPLED vertices, by their neighbours inside their community."""
    kept = None
    for batch in result.large_batches("partitions", ["id", "community", "internal_degree", "degree"]):
        if kept is not None:
            if len(kept) == SAMPLED:
                batch = batch.filter(pc.field("internal_degree") >= kept["internal_degree"][-1])
            batch = pa.concat_tables([kept, batch], promote_options="permissive")
        kept = batch.sort_by(BY_CONNECTION)[:SAMPLED]
    assert kept is not None
    return kept.combine_chunks()
