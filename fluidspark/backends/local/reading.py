"""Reading any input into Arrow tables."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_numpy, from_strings, positions
from fluidspark.core.secrets import redact
from fluidspark.engine.ids.kinds import joined_ids, keys_of, prefix_of
from fluidspark.errors import InputError
from fluidspark.readers import typed
from fluidspark.readers.columns import Request, leading_roles
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import local_path
from fluidspark.readers.formats import plan_files
from fluidspark.readers.listing import list_files
from fluidspark.readers.listing.lakes import table_format
from fluidspark.readers.memory import as_frame
from fluidspark.readers.reading import read_plan


def read(source: object, paths: list[str], request: Request) -> list[EdgeList]:
    if not paths:
        return [typed.read_frame(as_frame(source, request), request)]
    return read_plan(
        plan_files([file for path in paths for file in list_files(_mounted(path))], request), request
    )


def combine(pieces: list[EdgeList]) -> EdgeList:
    combined = typed.combine(pieces)
    pa.default_memory_pool().release_unused()
    return combined


def with_kinds(table: pa.Table, kinds: dict[str, str]) -> pa.Table:
    for end, kind in kinds.items():
        leading = leading_roles(table.column_names, end)
        if leading:
            ids = joined_ids([table[role] for role in leading], table[end])
        else:
            prefix, nothing = from_strings([prefix_of(kind), ""])
            ids = pc.binary_join_element_wise(prefix, table[end].cast(pa.string()), nothing)
        table = table.set_column(table.column_names.index(end), end, ids).drop_columns(leading)
    return table


def by_keys(labels: pa.Table, ids: list[pa.Table]) -> tuple[pa.Table, str | None]:
    vertices = pa.concat_tables(ids)["id"].unique()
    vertices = vertices.filter(from_numpy(positions(keys_of(vertices, False), labels["id"]) >= 0))
    keys = keys_of(vertices, False)
    repeated = keys.filter(from_numpy(positions(keys, keys) != np.arange(len(keys))))
    places = positions(labels["id"], keys)
    found = labels.filter(from_numpy(places >= 0))
    return found.set_column(0, "id", vertices.take(from_numpy(places[places >= 0]))), pc.min(repeated).as_py()


def _mounted(path: str) -> str:
    local = local_path(path)
    if local is None or table_format(local):
        raise InputError(f"{redact(path)} needs Spark: use --engine spark")
    return local
