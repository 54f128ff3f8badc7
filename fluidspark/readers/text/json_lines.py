"""The parser of JSON Lines. An id in quotes is text, even if it is all digits."""

import json
from typing import Any

import pyarrow as pa
import pyarrow.json as arrow_json

from fluidspark.core.arrow import buffer_reader
from fluidspark.core.threads import thread_count
from fluidspark.readers.columns import ID_ROLES, is_id_part
from fluidspark.readers.edges import FROM_VECTORS
from fluidspark.readers.text.parsing import Parser
from fluidspark.readers.text.sniffing import value_at
from fluidspark.readers.values import EXACT_FLOATS

_TYPES = {"int": pa.int64(), "float": pa.float64(), "str": pa.string()}


class JsonParser(Parser):
    def _keys(self) -> dict[str, int]:
        return {role: place for role, place in self.places.items() if place < len(self.layout.names)}

    def parse_regular(self, chunk: bytes, lines: int) -> dict[int, pa.Array] | None:
        names, kinds = self.layout.names, self.layout.json_types or ()
        types = {}
        for role, place in self._keys().items():
            if (
                kinds[place] not in _TYPES
                or (kinds[place] == "float" and role != "weight")
                or "." in names[place]
            ):
                return None
            types[place] = _TYPES[kinds[place]]
        # Arrow would also take a row that goes on over several lines.
        if chunk.count(b"}\n") != lines or chunk.count(b"\n{") != lines - 1:
            return None
        schema = pa.schema([(names[place], kind) for place, kind in types.items()])
        try:
            table = arrow_json.read_json(
                buffer_reader(chunk),
                arrow_json.ReadOptions(use_threads=thread_count() > 1),
                arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
            table.validate(full=True)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None
        if len(table) != lines:
            return None
        for role, place in self._keys().items():
            if role in (*ID_ROLES, "label") and kinds[place] == "str":
                self.mark_textual(role)
        return {place: table[names[place]].combine_chunks() for place in types}

    def parse_rows(self, text: str, final: bool) -> tuple[list[list[str | float | None]], str]:
        rows: list[list[str | float | None]] = []
        for line in text.split("\n")[:-1]:
            if line.strip() and self.is_text(line):
                try:
                    fields, quoted = self._fields(line)
                except ValueError as error:
                    self.refuse(str(error), line)
                else:
                    before = len(rows)
                    if fields:
                        self.add_row(rows, fields, line)
                    for role in quoted if len(rows) > before else ():
                        self.mark_textual(role)
            self.tally.lines += 1
        return rows, ""

    def _fields(self, line: str) -> tuple[list[str], list[str]]:
        """The wanted values as text, and the roles of the ids that were text already. None for a node's record."""
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise ValueError("it is not one JSON object")
        fields, quoted = [""] * len(self.layout.names), []
        for role, place in self._keys().items():
            value = value_at(record, self.layout.names[place])
            fields[place] = _id_text(value) if is_id_part(role) else _text(value)
            if isinstance(value, str) and role in (*ID_ROLES, "label"):
                quoted.append(role)
        is_node = record.get("type") == "node" and "src" in self.places and not any(fields)
        return [] if is_node else fields, quoted


def _text(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else json.dumps(value)
    try:
        value.encode()
    except UnicodeError:
        raise ValueError("it holds half of a surrogate pair") from None
    return value


def _id_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < EXACT_FLOATS:
        return str(int(value))
    if isinstance(value, list) and value and isinstance(value[0], float):
        raise ValueError(f"an id is a list of numbers; {FROM_VECTORS}")
    if isinstance(value, bool | float | list | dict):
        raise ValueError("an id is neither text nor an exact whole number")
    return _text(value)
