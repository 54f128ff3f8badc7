"""Parquet, ORC and Arrow files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fluidspark.core.arrow import buffer_reader, from_strings
from fluidspark.core.threads import in_threads
from fluidspark.errors import InputError
from fluidspark.readers.columns import ID_ROLES, Choice, Columns, Request, choose, choose_like
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import InputFile, compression, names_of, read_whole
from fluidspark.readers.typed import combine, conformed, field_of, in_one_form
from fluidspark.readers.values import plain_integers

TITLES = {"parquet": "Parquet", "orc": "ORC", "arrow": "Arrow"}


@dataclass(frozen=True)
class ColumnarPart:
    """Files of one folder with one schema."""

    kind: str
    files: list[InputFile]
    schema: pa.Schema
    choice: Choice
    rows: int
    foreign: bool  # a column has a type that Spark does not read
    nested: dict[str, tuple[str, list[str]]]  # see `Request.nested`

    def describe(self) -> str:
        return f"{names_of(self.files)} as {TITLES[self.kind]}, {self.choice.describe()}"


def is_plain(file: InputFile) -> bool:
    """Whether the file can be opened by its path, with nothing to decompress."""
    return file.content is None and file.fetch is None and compression(file) is None


@contextmanager
def open_columnar(file: InputFile, kind: str) -> Iterator[Any]:
    try:
        with pa.OSFile(file.path) if is_plain(file) else buffer_reader(read_whole(file)) as source:
            if kind == "orc":
                from pyarrow.orc import ORCFile

                yield ORCFile(source)
            elif kind == "arrow":
                yield _ArrowFile(source)
            else:
                from pyarrow.parquet import ParquetFile

                yield ParquetFile(source)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        cause = str(error).splitlines()[0].partition(". ")[0]
        raise InputError(f"{file.name} is cut short, damaged or not {TITLES[kind]}: {cause}") from None


class _ArrowFile:
    """Feather, or an Arrow stream. Unlike Parquet's, its buffers are taken as they are, so they must be checked."""

    def __init__(self, source: Any) -> None:
        is_file = source.read_at(6, 0) == b"ARROW1"
        self._table = (pa.ipc.open_file if is_file else pa.ipc.open_stream)(source).read_all()
        self.schema, self.nrows = self._table.schema.remove_metadata(), len(self._table)

    def read(self, columns: list[str]) -> pa.Table:
        (table := self._table.select(columns)).validate(full=True)
        return table


def footer(file: InputFile, kind: str) -> tuple[pa.Schema, int, bool]:
    """The schema, the number of rows, and whether a type is foreign to Spark."""
    with open_columnar(file, kind) as opened:
        if kind != "parquet":
            return opened.schema.remove_metadata(), opened.nrows, False
        foreign = any(
            re.search("nanoseconds|UUID|Float16|^Time\\(", str(column.logical_type))
            for column in opened.schema
        )
        return opened.schema_arrow.remove_metadata(), opened.metadata.num_rows, foreign


def plan_columnar(files: list[tuple[InputFile, str]], request: Request) -> list[ColumnarPart]:
    groups: dict[Any, list[tuple[InputFile, int]]] = {}
    for file, kind in files:
        schema, rows, foreign = footer(file, kind)
        keys = file.keys_beside(schema.names)
        if rows:
            groups.setdefault((kind, schema, keys, foreign, file.base), []).append((file, rows))
    parts: list[ColumnarPart] = []
    for (kind, schema, keys, foreign, _), members in groups.items():
        nested = request.nested(schema.names)
        columns = Columns([*schema.names, *nested, *keys], members[0][0].name, partitions=len(keys))
        choice = choose_like(parts[0].choice, columns, request) if parts else choose(columns, request)
        rows = sum(count for _, count in members)
        parts.append(ColumnarPart(kind, [file for file, _ in members], schema, choice, rows, foreign, nested))
    return parts


def partition_values(files: list[InputFile], key: str, role: str) -> pa.Array:
    """One for each file. Ids stay as typed here too."""
    values = from_strings([file.partitions.get(key) or None for file in files])
    integers = plain_integers(values) if role in (*ID_ROLES, "label") else None
    return values if integers is None else integers


def read_columnar(part: ColumnarPart, skip_bad_rows: bool) -> EdgeList:
    choice, stored = part.choice, part.schema.names
    wanted = {role: choice.name(role) for role in choice.places}
    constants = {
        role: partition_values(part.files, name, role)
        for role, name in wanted.items()
        if name not in (*stored, *part.nested)
    }

    def read(place: int) -> EdgeList:
        file = part.files[place]
        with open_columnar(file, part.kind) as opened:
            outer = [part.nested.get(name, [name])[0] for name in wanted.values()]
            table = opened.read(columns=[name for name in dict.fromkeys(outer) if name in stored])
        for name, (outer_name, path) in part.nested.items():
            table = table.append_column(name, field_of(table[outer_name], outer_name, path, file.name))
        columns = {
            role: pa.repeat(constants[role][place], len(table)) if role in constants else table[name]
            for role, name in wanted.items()
        }
        return conformed(pa.table(columns), choice, file.name, skip_bad_rows)

    if twice := [name for name in wanted.values() if stored.count(name) > 1]:
        raise InputError(f"{part.files[0].name} has two columns {twice[0]!r}: rename one")
    pieces = in_one_form(in_threads(read, range(len(part.files))), lambda table, change: change(table))
    return replace(combine(pieces), description=part.describe())
