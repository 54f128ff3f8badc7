"""Reading any input into Arrow tables."""

import pyarrow as pa

from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.readers import typed
from fluidspark.readers.binary import from_hexadecimal
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import list_files, local_path
from fluidspark.readers.formats import plan_files
from fluidspark.readers.lakes import table_format
from fluidspark.readers.memory import as_frame
from fluidspark.readers.reading import read_plan
from fluidspark.readers.values import plain_integers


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


def with_id_type(labels: pa.Table, bits: int | None) -> pa.Table:
    ids = labels["id"]
    if bits and ids.type == pa.string() and any(plain_integers(chunk) is None for chunk in ids.chunks):
        return labels
    try:
        return labels.set_column(0, "id", ids.cast(pa.type_for_alias(f"int{bits}") if bits else pa.string()))
    except pa.ArrowInvalid:
        return labels


def with_binary_ids(table: pa.Table, kind: pa.DataType) -> pa.Table:
    return table.set_column(table.column_names.index("id"), "id", from_hexadecimal(table["id"], kind))


def _mounted(path: str) -> str:
    local = local_path(path)
    if local is None or table_format(local):
        raise InputError(f"{redact(path)} needs Spark: use --engine spark")
    return local
