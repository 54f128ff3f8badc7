"""--match on Arrow tables."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.backends.overlaps import CommunitySizes, Descents, Overlaps, linked
from fluidspark.core.arrow import positions


def overlaps(partitions: pa.Table, labels: pa.Table, every: bool = False) -> Overlaps | None:
    labels = labels.filter(labels["label"].is_valid())
    try:
        previous = labels["label"].cast(pa.int64()).to_numpy()
    except pa.ArrowException:
        return None
    places = positions(partitions["id"], labels["id"])
    old_numbers, parents, old_sizes = np.unique(previous, return_inverse=True, return_counts=True)
    new_numbers, children, new_sizes = np.unique(
        partitions["community"].to_numpy(), return_inverse=True, return_counts=True
    )
    parents, children = parents[places[places >= 0]], children[places >= 0]
    old_shared, new_shared = np.bincount(parents), np.bincount(children)
    pairs, overlap = np.unique(parents * len(new_numbers) + children, return_counts=True)
    parent, child = np.divmod(pairs, len(new_numbers))
    kept = every | linked(overlap, old_sizes[parent], old_shared[parent], new_sizes[child], new_shared[child])
    links = Descents(old_numbers[parent[kept]], new_numbers[child[kept]], overlap[kept])
    return Overlaps(
        CommunitySizes(old_numbers, old_sizes), CommunitySizes(new_numbers, new_sizes), links, len(parents)
    )


def renumber(table: pa.Table, columns: tuple[str, ...], mapping: pa.Table) -> pa.Table:
    values = [mapping["_to"].take(pc.index_in(table[name], value_set=mapping["_from"])) for name in columns]
    if len(columns) == 2:
        values = [pc.min_element_wise(*values), pc.max_element_wise(*values)]
    for name, column in zip(columns, values, strict=True):
        table = table.set_column(table.column_names.index(name), name, column)
    is_key = table.column_names[0] == columns[0]
    return table.sort_by([(name, "ascending") for name in columns]) if is_key else table
