"""Chunks of lines to Arrow tables: what the parsers of delimited text and JSON Lines share.

Arrow parses a chunk in which every line is regular and every value sound. Any other chunk is halved until
it is small, and then read row by row, which is also where errors get their line and text.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_numpy, from_strings, string_buffers, to_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import ID_ROLES, is_id_part
from fluidspark.readers.edges import KEEP_OTHER_END, advice
from fluidspark.readers.text.fields import unbracketed
from fluidspark.readers.text.layout import TextPart
from fluidspark.readers.text.lines import UNDECODABLE, Encodings, to_utf8
from fluidspark.readers.values import parse_number, plain_integers, whole_numbers, without_markers
from fluidspark.readers.weights import WeightRule

_ROW_BY_ROW_BYTES = 2**15
_SHOWN_CHARACTERS = 120
_KEYS = (*ID_ROLES, "label")
_UNDECODABLE = UNDECODABLE.decode(errors="surrogateescape")


class BadRowError(Exception):
    """`line` counts from the start of what the parser was given, which under Spark is a block of a file."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(line, problem)
        self.line, self.problem = line, problem

    def located(self, name: str, lines_before: int = 0) -> InputError:
        return InputError(f"{name}, line {lines_before + self.line}: {self.problem}")


@dataclass
class RowCounts:
    lines: int = 0
    rows: int = 0
    skipped: int = 0
    textual: set[str] = field(default_factory=set)  # columns with a value that is not a whole number
    open_quote: bool = False  # then a cut between two lines may fall within a row
    encodings: Encodings = field(default_factory=Encodings)


class Parser(ABC):
    """Gives ids as int64 where that loses nothing and else as text, weights as float64, the rest as text.

    `extra` adds columns for a condition to read. The rows that it drops may hold anything, so values are then
    left unchecked: an empty one is null, and a weight that is no number is NaN.
    """

    def __init__(self, part: TextPart, skip_bad_rows: bool, extra: dict[str, int] | None = None) -> None:
        self.layout = part.layout
        self.places = part.choice.places | (extra or {})
        self.constants = [part.file.partitions[key] for key in part.keys]
        self.skip_bad_rows, self.checked = skip_bad_rows, extra is None
        self.rule = part.choice.rule if self.checked else WeightRule(signed=True)
        self.missing = part.choice.missing
        self.fix = advice(*self.layout.sampled) if part.choice.may_skip_rows else "fix the row"
        self.tally = RowCounts()

    @abstractmethod
    def parse_regular(self, chunk: bytes, lines: int) -> dict[int, pa.Array] | None:
        """The wanted columns by their place, or None if any line needs a closer look."""

    @abstractmethod
    def parse_rows(self, text: str, final: bool) -> tuple[list[list[str | float | None]], str]:
        """Pass each record to `add_row` or `refuse`, counting lines. Also returns an unfinished last one."""

    def tables(self, chunks: Iterable[bytes], from_start: bool = True) -> Iterator[pa.Table]:
        skip, rest = self.layout.skip_lines if from_start else 0, b""
        # The first lines cannot show that all are in a code page.
        encoding = (
            None
            if self.layout.guessed_encoding and self.layout.encoding == "cp1252"
            else self.layout.encoding
        )
        for chunk in chunks:
            start = 0
            while skip and start < len(chunk):
                start, skip = chunk.index(b"\n", start) + 1, skip - 1
                self.tally.lines += 1
            chunk, decoded = to_utf8(chunk[start:], encoding, self.tally.encodings)
            chunk = unbracketed(chunk) if self.layout.bracketed else chunk
            found: list[pa.Table] = []
            rest = self._parse(rest + chunk, found, decoded and UNDECODABLE not in rest)
            yield from found
        if rest:
            rows, _ = self.parse_rows(rest.decode(errors="surrogateescape"), final=True)
            yield from self._from_rows(rows)

    def _parse(self, chunk: bytes, found: list[pa.Table], decoded: bool) -> bytes:
        if not chunk:
            return b""
        if (decoded or UNDECODABLE not in chunk) and b"\0" not in chunk:
            lines = int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            columns = self.parse_regular(chunk, lines)
            if columns is not None and (table := self._from_columns(columns)) is not None:
                self.tally.lines += lines
                found.append(table)
                return b""
        middle = chunk.rfind(b"\n", 0, len(chunk) // 2) + 1
        if len(chunk) > _ROW_BY_ROW_BYTES and middle:
            rest = self._parse(chunk[:middle], found, decoded)
            if len(rest) < middle:
                return self._parse(rest + chunk[middle:], found, decoded)
        rows, unfinished = self.parse_rows(chunk.decode(errors="surrogateescape"), final=False)
        found += self._from_rows(rows)
        return unfinished.encode(errors="surrogateescape")

    def _from_columns(self, columns: dict[int, pa.Array]) -> pa.Table | None:
        if not columns:
            return None
        count, width = len(next(iter(columns.values()))), len(self.layout.names)
        chosen = {}
        for name, place in self.places.items():
            constant = from_strings(self.constants[place - width :][:1]) if place >= width else None
            column = columns[place] if constant is None else pa.repeat(constant[0], count)
            if self.missing and is_id_part(name):
                column = without_markers(column, self.missing)
            elif name == "weight":
                column = self._weights(column)
            elif (
                pa.types.is_string(column.type) and (lengths := np.diff(string_buffers(column)[0])).min() == 0
            ):
                column = None if name in _KEYS else _nulled(column, lengths == 0)
            needed = name in ("label", "weight") or (is_id_part(name) and not self.missing)
            if column is None or (column.null_count and needed):
                return None
            chosen[name] = column if name in (*_KEYS, "weight") else column.cast(pa.string())
        return self._finished(chosen)

    def _weights(self, column: pa.Array) -> pa.Array | None:
        if pa.types.is_string(column.type) and self.layout.decimal == ",":
            if pc.any(pc.match_substring(column, ".")).as_py():
                return None
            column = pc.replace_substring(column, ",", ".")
        try:
            weights = self.rule.applied(column.cast(pa.float64()))
        except pa.ArrowInvalid:
            return None
        return weights if self.rule.is_sound(to_numpy(weights)).all() else None

    def add_row(self, rows: list[list[str | float | None]], fields: Sequence[str], text: str) -> None:
        row: list[str | float | None] = []
        width = len(self.layout.names)
        lone = False  # an end is missing, so the weight does not count
        for name, place in self.places.items():
            cell = fields[place] if place < width else self.constants[place - width]
            if is_id_part(name) and cell in self.missing:
                row.append(None)
                lone = True
            elif name == "weight":
                try:
                    weight = 0.0 if lone else parse_number(cell, self.layout.decimal)
                except ValueError as error:
                    if self.checked:
                        return self.refuse(str(error), text)
                    row.append(math.nan if cell else None)
                    continue
                weight = 0.0 if self.rule.least is not None and weight < self.rule.least else weight
                if self.checked and not self.rule.is_sound(weight):
                    problem, fix = self.rule.fault(weight, cell)
                    return self.refuse(problem, text, None if self.skip_bad_rows else fix)
                row.append(weight)
            elif not cell and name == "label":
                return
            elif not cell and self.checked and is_id_part(name):
                keeps = "src" in self.places and not self.skip_bad_rows
                return self.refuse("an id is missing", text, KEEP_OTHER_END if keeps else None)
            else:
                row.append(cell or None)
        rows.append(row)

    def is_text(self, text: str) -> bool:
        """Refuses a record that could not be decoded."""
        if _UNDECODABLE in text:
            shown = text.replace(_UNDECODABLE, "").encode(errors="surrogateescape").decode(errors="replace")
            self.refuse(f"it is not {(self.layout.encoding or 'utf-8').upper()} (see --encoding)", shown)
        elif "\0" in text:
            self.refuse("it holds a NUL byte", text)
        else:
            return True
        return False

    def refuse(self, reason: str, text: str, fix: str | None = None) -> None:
        """Count the next line as bad, or stop at it. With a `fix` of its own, it cannot be skipped."""
        if self.skip_bad_rows and fix is None:
            self.tally.skipped += 1
            return
        text = text.rstrip("\n")
        shown = text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."
        shown = "".join(each if each.isprintable() or each == "\t" else ascii(each)[1:-1] for each in shown)
        raise BadRowError(self.tally.lines + 1, f"{reason}: {shown}\n{fix or self.fix}")

    def _from_rows(self, rows: list[list[str | float | None]]) -> list[pa.Table]:
        columns = {}
        for name, cells in zip(self.places, zip(*rows, strict=True), strict=False):
            if name == "weight":
                weights = from_numpy(np.array(cells, np.float64))
                columns[name] = _nulled(weights, np.array([cell is None for cell in cells]))
            else:
                columns[name] = from_strings(cells)
        return [self._finished(columns)] if rows else []

    def _finished(self, columns: dict[str, pa.Array]) -> pa.Table:
        textual = self.tally.textual
        for name in _KEYS:
            if name in columns and name not in textual and pa.types.is_string(columns[name].type):
                if (integers := plain_integers(columns[name])) is not None:
                    columns[name] = integers
                elif whole_numbers(columns[name]) is None:
                    self.mark_textual(name)
        table = pa.table(columns)
        self.tally.rows += len(table)
        return table

    def mark_textual(self, name: str) -> None:
        self.tally.textual.update(ID_ROLES if name in ID_ROLES else [name])


def _nulled(column: pa.Array, missing: np.ndarray) -> pa.Array:
    if not missing.any():
        return column
    return pc.if_else(from_numpy(missing), pa.nulls(len(column), column.type), column)


def settled(table: pa.Table, textual: set[str]) -> pa.Table:
    """A parser's table with its ids in the type that the whole input calls for."""
    for place, name in enumerate(table.column_names):
        column = table[name]
        if name in _KEYS and name in textual:
            table = table.set_column(place, name, column.cast(pa.string()))
        elif name in _KEYS and pa.types.is_string(column.type):
            if (integers := whole_numbers(column.combine_chunks())) is None:
                raise InputError("the input changed while it was being read: run again")
            table = table.set_column(place, name, integers)
    return table
