"""Plain Parquet edges on a mounted path, read by the Python workers themselves.

Spark would turn the columns into rows and back, which takes several times as long as all the work on them.
"""

import os
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pyarrow as pa

from fluidspark.engine.exchange import Loaded, Loader, Source
from fluidspark.engine.messages import Task
from fluidspark.errors import InputError
from fluidspark.readers.columnar import ColumnarPart, open_columnar
from fluidspark.readers.columns import Choice, Request
from fluidspark.readers.files import InputFile
from fluidspark.readers.typed import conform

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_FILE_BYTES_PER_ROW = 32

Stretch = tuple[InputFile, int]  # a file and one of its row groups


@dataclass(frozen=True)
class DirectFiles:
    part: ColumnarPart

    @classmethod
    def of(cls, part: ColumnarPart, request: Request) -> "DirectFiles | None":
        """None unless the files' own columns are the edges, with nothing to filter or convert."""
        names = {role: part.choice.name(role) for role in part.choice.places}
        options = request.options
        plain = part.kind == "parquet" and not (options.where or options.skip_bad_rows or options.missing)
        if not plain or set(names) - {"weight"} != {"src", "dst"}:
            return None
        if any(part.schema.names.count(name) != 1 for name in names.values()):
            return None
        src, dst, *weight = (
            part.schema.field(names[role]).type for role in ("src", "dst", "weight") if role in names
        )
        ids = src == dst and (pa.types.is_signed_integer(src) or src in (pa.string(), pa.large_string()))
        numbers = all(pa.types.is_floating(kind) or pa.types.is_integer(kind) for kind in weight)
        return cls(part) if ids and numbers else None

    def source(self, session: "SparkSession", program: Loader, most_rows: int) -> Source:
        """A partition for each chunk of row groups."""
        chunks: list[list[Stretch]] = []
        rows = size = 0
        for file in self.part.files:
            with open_columnar(file, "parquet") as opened:
                groups = [opened.metadata.row_group(index) for index in range(opened.num_row_groups)]
            for index, group in enumerate(groups):
                rows, size = rows + group.num_rows, size + group.total_byte_size
                if group.num_rows and (
                    not chunks or rows > most_rows or size > most_rows * _FILE_BYTES_PER_ROW
                ):
                    chunks.append([])
                    rows, size = group.num_rows, group.total_byte_size
                if group.num_rows:
                    chunks[-1].append((file, index))
        return session.range(0, len(chunks), 1, len(chunks)), partial(
            _load, chunks, self.part.choice, program
        )


def _load(
    chunks: list[list[Stretch]], choice: Choice, program: Loader, task: Task, index: pa.Table
) -> Loaded:
    names, tables = {role: choice.name(role) for role in choice.places}, []
    for file, group in chunks[index[0][0].as_py()]:
        if not os.path.exists(file.path):
            raise InputError(
                f"the executors cannot see {file.name}: put the input where all machines reach it"
            )
        with open_columnar(file, "parquet") as opened:
            table = opened.read_row_group(group, list(dict.fromkeys(names.values())), use_threads=False)
        rows = pa.table({role: table[name] for role, name in names.items()})
        tables.append(conform(rows, choice, file.name, False)[0])
    return program(task, pa.concat_tables(tables))
