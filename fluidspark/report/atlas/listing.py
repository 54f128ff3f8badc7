"""The data behind the page's picture. `assets/places.js` says what is in it."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrays import least_by, place_in_group, rank_pairs
from fluidspark.core.arrow import from_numpy, positions, to_numpy
from fluidspark.report.atlas import Atlas
from fluidspark.report.atlas.members import member_data
from fluidspark.report.atlas.places import PlacedNodes
from fluidspark.report.exports import shorten
from fluidspark.report.network import StoredGraph

MOST_NODES, MOST_MEMBERS, MOST_BYTES = 150_000, 400_000, 3_000_000
NEIGHBOURS = 6

_COUNTS = ("size", "internal_edges", "external_edges")


def page_data(atlas: Atlas, network: StoredGraph | None, colours: dict[int, str]) -> str:
    """Deflated JSON in base 64, with as many nodes and members as fit MOST_BYTES."""
    nodes, members = min(MOST_NODES, len(atlas.tree.rows)), min(MOST_MEMBERS, len(atlas.members))
    while True:
        data = _Listing(atlas, nodes).data(members, network)
        data["colours"] = {str(number): each for number, each in colours.items()}
        text = base64.b64encode(zlib.compress(json.dumps(data, separators=(",", ":")).encode())).decode()
        if (share := MOST_BYTES / len(text)) >= 1 or not members:
            return text
        members = int(0.95 * share * members)
        nodes = min(int(nodes * share**0.5), members)


class _Listing(PlacedNodes):
    def __init__(self, atlas: Atlas, count: int) -> None:
        super().__init__(atlas.tree, count, atlas.sought)
        self._atlas = atlas

    def data(self, members: int, network: StoredGraph | None) -> dict[str, Any]:
        atlas, run = self._atlas, self._atlas.result.run
        rows, layers = atlas.tree.rows.take(self.nodes), self.at_each_depth()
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
            "last_level": self.last_levels.tolist(),
            "level_counts": np.diff(atlas.tree.starts).tolist(),
            "number": numbers,
            "trust": self._trust(numbers),
            "changes": self._changes(rows),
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
        return data | member_data(atlas, self, layers, members)

    def _trust(self, numbers: list[str]) -> dict[str, tuple[float, float]]:
        """The stability and the surprise of the listed communities of `partitions`, from --explain."""
        table = self._atlas.communities
        if "stability" not in table.column_names:
            return {}
        table = table.filter(pc.is_in(table["community"].cast(pa.string()), pa.array(numbers)))
        rows = table.select(["community", "stability", "surprise"]).drop_null().to_pylist()
        return {
            str(row["community"]): (round(row["stability"], 2), round(row["surprise"], 1)) for row in rows
        }

    def _changes(self, rows: pa.Table) -> dict[int, tuple[str, int | None]]:
        """The event and the earlier size of each place whose members are not those of the matched result."""
        changes: dict[int, tuple[str, int | None]] = {}
        if "node" in rows.column_names and "node_events" in self._atlas.result.files:
            for batch in self._atlas.result.large_batches("node_events"):
                batch = batch.filter((pc.field("event") == "born") | (pc.field("jaccard") < 1))
                places = (positions(batch["node"], rows["node"]) + 1).tolist()
                for place, row in zip(places, batch.to_pylist(), strict=True):
                    if place:
                        changes[place] = row["event"], row["previous_size"]
        return changes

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
