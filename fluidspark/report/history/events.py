"""The table `events`, boiled down for the page. A result of `detect` counts as snapshot 0."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.report.atlas import Atlas
from fluidspark.report.digests import BY_CONNECTION, BY_SIZE, first_of_each, joined
from fluidspark.report.exports import shorten
from fluidspark.report.names import TITLE_MEMBERS
from fluidspark.report.stored import Row, StoredResult

REST = 2**63  # stands for all the communities that the flow does not draw; no number is so large

Titles = dict[tuple[int, int], str]  # by snapshot and community


def _batches(result: StoredResult, name: str, columns: list[str], snapshots: list[int]) -> Iterator[pa.Table]:
    for batch in result.large_batches(name, [*columns, *["snapshot"] * result.tracked], whole=True):
        if not result.tracked:
            batch = batch.append_column("snapshot", pa.array(np.zeros(len(batch), np.int64)))
        yield batch.filter(pc.is_in(batch["snapshot"], pa.array(snapshots, pa.int64())))


def event_counts(result: StoredResult) -> dict[int, Counter[str]]:
    """Rows of `events`, by snapshot."""
    counts: dict[int, Counter[str]] = {}
    keys = ["snapshot", "event"] if result.tracked else ["event"]
    for batch in result.batches("events", keys, whole=True):
        for row in batch.group_by(keys).aggregate([([], "count_all")]).to_pylist():
            counts.setdefault(row.get("snapshot", 0), Counter())[row["event"]] += row["count_all"]
    return counts


def largest_events(result: StoredResult, snapshots: list[int], count: int) -> list[Row]:
    """Those of the largest communities, but for `continued`, in the order of time."""
    if "events" not in result.files:
        return []
    kept, columns = None, ["event", "community", "previous", "size", "previous_size", "overlap"]
    for batch in _batches(result, "events", columns, snapshots):
        batch = batch.filter(pc.field("event") != "continued")
        batch = batch.append_column("larger", pc.max_element_wise(batch["size"], batch["previous_size"]))
        kept = joined(kept, batch).sort_by([("larger", "descending"), *BY_SIZE])[:count]
    return [] if kept is None else kept.sort_by("snapshot").to_pylist()


def titles_of(atlas: Atlas, wanted: set[tuple[int, int]]) -> Titles:
    """Each community's best-connected members, as they were in that snapshot."""
    if not (pairs := sorted(wanted)):
        return {}
    snapshots, numbers = zip(*pairs, strict=True)
    places = pa.table({"snapshot": snapshots, "community": numbers, "place": range(len(pairs))})
    columns = ["id", "community", "internal_degree", "degree"]
    batches = (
        batch.join(places, ["snapshot", "community"], join_type="inner")
        for batch in _batches(atlas.result, "partitions", columns, list(snapshots))
    )
    rows = first_of_each(batches, "place", BY_CONNECTION, TITLE_MEMBERS)
    ids = pa.chunked_array([[row["id"] for row in rows]], atlas.members["id"].type)
    names = defaultdict(list)
    for row, name in zip(rows, atlas.shown(ids).to_pylist(), strict=True):
        names[pairs[row["place"]]].append(shorten(name, 40))
    return {pair: ", ".join(each) for pair, each in names.items()}


def sizes_over_time(result: StoredResult, snapshots: list[int], numbers: set[int]) -> dict[str, list[int]]:
    """For each of these communities, its size in each snapshot, or 0."""
    if not numbers:
        return {}
    sizes = {str(number): [0] * len(snapshots) for number in sorted(numbers)}
    for batch in _batches(result, "communities", ["community", "size"], snapshots):
        for row in batch.filter(pc.is_in(batch["community"], pa.array(numbers, pa.int64()))).to_pylist():
            sizes[str(row["community"])][snapshots.index(row["snapshot"])] = row["size"]
    return sizes


@dataclass
class Flow:
    """The largest communities of some snapshots, and the vertices that passed from one to another."""

    sizes: dict[int, dict[int, int]]  # by snapshot, then community
    passed: dict[int, Counter[tuple[int, int]]]  # by the later snapshot, then earlier and later community


def read_flow(result: StoredResult, snapshots: list[int], count: int) -> Flow:
    flow = Flow({snapshot: {} for snapshot in snapshots}, {snapshot: Counter() for snapshot in snapshots[1:]})
    batches = _batches(result, "communities", ["community", "size"], snapshots)
    for row in first_of_each(batches, "snapshot", BY_SIZE, count):
        flow.sizes[row["snapshot"]][row["community"]] = row["size"]
    before = dict(zip(snapshots[1:], snapshots, strict=False))
    numbers = pa.array({number for sizes in flow.sizes.values() for number in sizes}, pa.int64())
    links = {}  # one that is part of a split and of a merger has two rows
    for batch in _batches(result, "events", ["previous", "community", "overlap"], snapshots[1:]):
        near = pc.field("previous").isin(numbers) | pc.field("community").isin(numbers)
        for row in batch.filter(near & (pc.field("overlap") > 0)).to_pylist():
            links[row["snapshot"], row["previous"], row["community"]] = row["overlap"]
    for (now, old, new), overlap in links.items():
        ends = old if old in flow.sizes[before[now]] else REST, new if new in flow.sizes[now] else REST
        if ends != (REST, REST):
            flow.passed[now][ends] += overlap
    return flow
