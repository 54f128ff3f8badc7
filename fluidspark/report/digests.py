"""Small answers from large tables. Each makes one pass, and holds a batch and its answer."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import positions
from fluidspark.engine.scores.communities import LINKED
from fluidspark.report.stored import Row, StoredResult

Order = list[tuple[str, str]]

BY_SIZE: Order = [("size", "descending"), ("community", "ascending")]
BY_CONNECTION: Order = [("internal_degree", "descending"), ("degree", "descending"), ("id", "ascending")]
_BY_SUSPICION: Order = [("share", "descending"), *((name, "ascending") for name in ("weight", "src", "dst"))]


@dataclass
class Communities:
    largest: list[Row]  # by falling size
    sizes: Counter[int]  # how many of all the communities have each size
    volume: float
    links: list[Row]

    def linked(self, count: int) -> list[Row]:
        """The largest whose links are all known. Of equal ones at the edge of `links`, it has only some."""
        if len(self.largest) <= LINKED:
            return self.largest[:count]
        named = {link[end] for link in self.links for end in ("source", "target")}
        edge = self.largest[LINKED]["size"]
        known = [
            row
            for row in self.largest
            if row["size"] > edge or row["community"] in named or not row["external_edges"]
        ]
        return known[:count] or self.largest[:1]


def read_communities(result: StoredResult, count: int) -> Communities:
    kept, volume = None, 0.0
    sizes: Counter[int] = Counter()
    for batch in result.batches("communities"):
        kept = joined(kept, batch).sort_by(BY_SIZE)[:count]
        sizes.update({row["values"]: row["counts"] for row in pc.value_counts(batch["size"]).to_pylist()})
        volume += float(
            2 * batch["internal_weight"].to_numpy().sum() + batch["external_weight"].to_numpy().sum()
        )
    largest = [] if kept is None else kept.to_pylist()
    return Communities(largest, sizes, volume, result.table("links").to_pylist())


def first_of_each(batches: Iterable[pa.Table], group: str, order: Order, count: int) -> list[Row]:
    """The first rows of each group in this order, whose leading column must be a falling number."""
    kept, floors = None, None
    for batch in batches:
        if floors is not None:  # most rows of a large table lose to what is kept, and need no sorting
            floor = floors[order[0][0]].take(pc.index_in(batch[group], value_set=floors[group]))
            batch = batch.filter(pc.greater_equal(batch[order[0][0]], floor).fill_null(True))
        merged = joined(kept, batch).sort_by([(group, "ascending"), *order])
        groups = merged[group].to_numpy()
        places = np.arange(len(groups)) - np.searchsorted(groups, groups)
        kept, floors = merged.filter(pa.array(places < count)), merged.filter(pa.array(places == count - 1))
    return [] if kept is None else kept.to_pylist()


def best_connected(result: StoredResult, communities: list[int], count: int) -> dict[int, list[Any]]:
    """For each of these communities, the members with the most neighbours in it."""
    wanted = pa.array(communities, pa.int64())
    batches = (
        batch.filter(pc.is_in(batch["community"], value_set=wanted))
        for batch in result.batches("partitions", ["id", "community", "internal_degree", "degree"])
    )
    members: dict[int, list[Any]] = {community: [] for community in communities}
    for row in first_of_each(batches, "community", BY_CONNECTION, count):
        members[row["community"]].append(row["id"])
    return members


def communities_of(result: StoredResult, ids: pa.ChunkedArray, level: int | None = None) -> np.ndarray:
    """In `partitions`, or at a `level` of the hierarchy."""
    found = np.full(len(ids), -1, np.int64)
    for batch in (
        result.batches("partitions", ["id", "community"])
        if level is None
        else result.large_batches("hierarchy", where=pc.field("level") == level)
    ):
        places = positions(batch["id"], ids)
        found[places[places >= 0]] = batch["community"].to_numpy()[places >= 0]
    return found


def ties_by_level(result: StoredResult, ids: pa.ChunkedArray) -> np.ndarray | None:
    """Each vertex's neighbours in its community of each level. None if the result is too old to hold them."""
    found = np.zeros((result.run["levels"], len(ids)), np.int32)
    for batch in result.large_batches("hierarchy"):
        if "degree_inside" not in batch.column_names or batch["degree_inside"].null_count:
            return None
        places = positions(batch["id"], ids)
        known = places >= 0
        found[batch["level"].to_numpy()[known], places[known]] = batch["degree_inside"].to_numpy()[known]
    return found


def growth_start(result: StoredResult, count: int) -> pa.Table:
    """The first vertices that the largest component's growth took, in their order."""
    parts = [
        batch.filter(pc.and_(pc.equal(batch["component"], 0), pc.less(batch["position"], count)))
        for batch in result.batches("growth")
    ]
    return pa.concat_tables(parts).sort_by("position")


def particle_sample(result: StoredResult, count: int) -> pa.Table:
    """At most `count` particles of the largest component, drawn evenly."""
    kept, random = None, np.random.default_rng(0)
    for batch in result.batches("positions"):
        batch = batch.filter(pc.equal(batch["component"], 0))
        batch = batch.append_column("lot", pa.array(random.random(len(batch))))
        kept = joined(kept, batch).sort_by("lot")[:count]
    return kept


def main_search(result: StoredResult) -> list[Row]:
    """The values tried on the whole graph, or else on the largest component that had a search."""
    best: int | None = None
    rows: list[Row] = []
    for batch in filter(len, result.batches("search")):
        components = batch["component"].fill_null(-1)
        first = pc.min(components).as_py()
        if best is None or first < best:
            best, rows = first, []
        rows += batch.filter(pc.equal(components, best)).to_pylist()
    return sorted(rows, key=lambda row: row["value"])


def phase_seconds(result: StoredResult) -> dict[str, float]:
    """Summed over all snapshots."""
    seconds: dict[str, float] = {}
    for batch in result.batches("timings", whole=True):
        for row in batch.filter(batch["superstep"].is_null()).to_pylist():
            seconds[row["phase"]] = seconds.get(row["phase"], 0.0) + row["seconds"]
    return seconds


def suspect_bridges(result: StoredResult, count: int) -> pa.Table | None:
    kept = None
    for batch in result.batches("bridges"):
        kept = joined(kept, batch).sort_by(_BY_SUSPICION)[:count]
    return kept


def joined(kept: pa.Table | None, batch: pa.Table) -> pa.Table:
    return batch if kept is None else pa.concat_tables([kept, batch], promote_options="permissive")
