"""--match: giving a result the community numbers of an earlier one, and the table of what changed."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.backends.tables import Table, is_arrow, on_engine
from fluidspark.tracking.events import Links, Sizes, linked, trace
from fluidspark.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_NUMBERED = {
    "partitions": ("community",),
    "communities": ("community",),
    "memberships": ("community",),
    "links": ("source", "target"),
}


def match_labels(
    tables: dict[str, Table], labels: Table, unused: int, session: "SparkSession | None"
) -> dict[str, Table]:
    """The tables with the numbers of `labels` (id, label), and `events`. No new number is below `unused`.

    Under Spark too, any of the tables may be Arrow, and `events` is.
    """
    if is_arrow(tables["partitions"]) and is_arrow(labels):
        found = _overlaps(tables["partitions"], labels)
    else:
        from fluidspark.backends.spark import matching
        from fluidspark.backends.spark.errors import translated

        with translated():
            found = matching.overlaps(on_engine(tables["partitions"], session), on_engine(labels, session))
    if found is None:
        raise InputError("--match keeps community numbers, and these labels are not all whole numbers")
    old, new, links = found
    numbers, events = trace(old, new, links, unused)
    mapping = pa.table({"_from": new.numbers, "_to": numbers})
    matched = dict(tables)
    for name in _NUMBERED.keys() & tables.keys():
        if is_arrow(tables[name]):
            matched[name] = _renumber(tables[name], _NUMBERED[name], mapping)
        else:
            from fluidspark.backends.spark.matching import renumber

            matched[name] = renumber(tables[name], _NUMBERED[name], on_engine(mapping, session))
    return {**matched, "events": events}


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
