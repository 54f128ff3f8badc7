"""Between the caller's ids and a run's. `readers.ids` has the rules."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

import pyarrow as pa

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.tables import Table, id_bits, id_type_of
from fluidspark.core.arrow import with_column
from fluidspark.errors import InputError
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.ids import IdType, as_text_ids
from fluidspark.readers.memory import as_text
from fluidspark.readers.values import PLAIN_INTEGER
from fluidspark.storage.results import ID_COLUMNS


def own_column(table: Table) -> str:
    """The one that has the caller's ids."""
    return "key" if "key" in table.schema.names else "id"


def own_columns(table: Table) -> list[str]:
    """With `leader` and the ends of `bridges`, which are written as `id` is."""
    names = table.schema.names
    return ["key"] if "key" in names else [name for name in ID_COLUMNS if name in names]


def restore_ids(run: Run, backend: Backend) -> None:
    """Give the tables the run's `id_type`. If some id, as from --vertices, is of another, they stay as they are."""
    if (id_type := run.id_type) is None:
        return
    column = own_column(partitions := run.tables["partitions"])
    if not all(backend.survey(partitions.select([column]), lambda rows: id_type.fits(rows[column]))):
        run.id_type = None
    elif (stored := backend.storable(id_type)) is not None:
        for name, table in run.tables.items():
            if (columns := own_columns(table)) and (column == "id" or columns == ["key"]):
                run.tables[name] = backend.rewrite(table, partial(_converted, columns, stored.restored))


def _converted(
    columns: list[str], convert: Callable[[pa.ChunkedArray], pa.ChunkedArray], rows: pa.Table
) -> pa.Table:
    for column in columns:
        rows = with_column(rows, column, convert(rows[column]))
    return rows


def with_text_ids(table: Table, like: IdType | None, backend: Backend) -> Table:
    """A table of an earlier result, with what `restore_ids` did undone."""
    columns = own_columns(table)
    if not columns or id_type_of(table, columns[0]) is None:
        return table
    as_text = partial(as_text_ids, hexadecimal=like is not None and like.hexadecimal)
    return backend.rewrite(table, partial(_converted, columns, as_text))


def cast_id(value: Any, edges: EdgeList) -> int | str:
    """A vertex, perhaps as typed on the command line, as the run knows it."""
    if isinstance(value, bytes | bytearray | Decimal):
        given = pa.chunked_array([[value if isinstance(value, Decimal) else bytes(value)]])
        value = as_text_ids(given, bool(edges.id_type and edges.id_type.hexadecimal))[0].as_py()
    if (bits := id_bits(edges.table)) is None:
        return as_text(value) or str(value)
    text = str(value).removesuffix(".0")
    if not re.fullmatch(PLAIN_INTEGER, text) or not -(2 ** (bits - 1)) <= int(text) < 2 ** (bits - 1):
        raise InputError(f"the graph has no vertex {value!r}: its ids are integers")
    return int(text)
