"""--match: giving a result the community numbers of an earlier one, and the table of what changed."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.api.inputs import load_labels
from fluidspark.api.outputs import Table, is_arrow, is_result, read_table
from fluidspark.engine.lineage import Links, Sizes, linked, trace
from fluidspark.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_NUMBERED = {
    "partitions": ("community",),
    "communities": ("community",),
    "memberships": ("community",),
    "links": ("source", "target"),
}


def match_tables(tables: dict[str, Table], old: Any, session: "SparkSession | None") -> dict[str, Table]:
    """The tables with the numbers of `old` (a result, or any ids with labels), and `events`."""
    labels = load_labels(old, session, like=tables["partitions"])
    return match_labels(tables, labels, first_unused(_events_of(old, session)), session)


def match_labels(
    tables: dict[str, Table], labels: Table, unused: int, session: "SparkSession | None"
) -> dict[str, Table]:
    """As `match_tables`, for a table of id and label. No new community gets a number below `unused`."""
    if session is None:
        found = _overlaps(tables["partitions"], labels)
    else:
        from fluidspark.spark import matching
        from fluidspark.spark.errors import translated

        with translated():
            found = matching.overlaps(tables["partitions"], labels)
    if found is None:
        raise InputError("--match keeps community numbers, and these labels are not all whole numbers")
    old, new, links = found
    numbers, events = trace(old, new, links, unused)
    mapping = pa.table({"_from": new.numbers, "_to": numbers})
    if session is not None:
        mapping, events = session.createDataFrame(mapping), session.createDataFrame(events)
    renumber = _renumber if session is None else matching.renumber
    matched = {
        name: renumber(table, _NUMBERED[name], mapping) if name in _NUMBERED else table
        for name, table in tables.items()
    }
    return {**matched, "events": events}


def _events_of(old: Any, session: "SparkSession | None") -> Table | None:
    if hasattr(old, "tables"):
        return old.tables.get("events")
    if isinstance(old, str | os.PathLike) and not os.fspath(old).startswith("table:"):
        folder = os.fspath(old).rstrip("/")
        for candidate in dict.fromkeys([folder, folder.removesuffix("/partitions")]):
            if candidate and is_result(candidate, session):
                return read_table(candidate, "events", session)
    return None


def first_unused(events: Table | None) -> int:
    """The number above all that a line of results has given, by its table of events."""
    if events is None:
        return 0
    if is_arrow(events):
        return int(pc.max(events["next_community"]).as_py() or 0)
    return int(events.agg({"next_community": "max"}).collect()[0][0] or 0)


def _overlaps(partitions: pa.Table, labels: pa.Table) -> tuple[Sizes, Sizes, Links] | None:
    labels = labels.filter(labels["label"].is_valid())
    try:
        previous = labels["label"].cast(pa.int64()).to_numpy()
    except pa.ArrowException:
        return None
    ids, old_ids = partitions["id"], labels["id"]
    if ids.type != old_ids.type:
        ids, old_ids = ids.cast(pa.large_string()), old_ids.cast(pa.large_string())
    places = pc.index_in(ids, value_set=old_ids).fill_null(-1).to_numpy()
    old_numbers, parents, old_sizes = np.unique(previous, return_inverse=True, return_counts=True)
    new_numbers, children, new_sizes = np.unique(
        partitions["community"].to_numpy(), return_inverse=True, return_counts=True
    )
    parents, children = parents[places[places >= 0]], children[places >= 0]
    old_shared, new_shared = np.bincount(parents), np.bincount(children)
    pairs, overlap = np.unique(parents * len(new_numbers) + children, return_counts=True)
    parent, child = np.divmod(pairs, len(new_numbers))
    kept = linked(overlap, old_sizes[parent], old_shared[parent], new_sizes[child], new_shared[child])
    links = Links(old_numbers[parent[kept]], new_numbers[child[kept]], overlap[kept])
    return Sizes(old_numbers, old_sizes), Sizes(new_numbers, new_sizes), links


def _renumber(table: pa.Table, columns: tuple[str, ...], mapping: pa.Table) -> pa.Table:
    values = [mapping["_to"].take(pc.index_in(table[name], value_set=mapping["_from"])) for name in columns]
    if len(columns) == 2:
        values = [pc.min_element_wise(*values), pc.max_element_wise(*values)]
    for name, column in zip(columns, values, strict=True):
        table = table.set_column(table.column_names.index(name), name, column)
    return table if "id" in table.column_names else table.sort_by([(name, "ascending") for name in columns])
