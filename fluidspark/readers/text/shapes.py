"""Text that is no table of rows, told by its first lines."""

import json
import re
from contextlib import suppress

from fluidspark.readers.names import names_vertex
from fluidspark.readers.text.delimiter import sample_rows, voters
from fluidspark.readers.text.fields import filled
from fluidspark.readers.values import is_whole

_GRAPH_KEYS = ("links", "edges", "elements")
_is_cell = re.compile(r"(?i)[-+]?\d[\d.,e+-]*|na|nan|true|false|-?").fullmatch


def is_json_document(head: str) -> bool:
    """One value for the whole file, where JSON Lines has an object on each line."""
    first, _, rest = head.strip().partition("\n")
    if first.startswith("["):
        return True
    with suppress(ValueError, RecursionError):
        record = json.loads(first)
        whole = isinstance(record, dict) and record and not rest
        nested = whole and all(isinstance(value, list | dict) for value in record.values())
        return bool(
            whole and (nested or any(isinstance(record.get(key), list | dict) for key in _GRAPH_KEYS))
        )
    return first.startswith("{") and (
        not rest or not rest.lstrip().startswith("{") or first.rstrip().endswith("[")
    )


def _rows(head: str, delimiter: str) -> list[list[str]]:
    whole = head if len(head) < 2**15 else head[: head.rfind("\n") + 1]
    return [row.fields for row in voters(sample_rows(whole.rstrip("\n") + "\n", delimiter, None))]


def is_labelled_matrix(head: str) -> bool:
    """Whether the first row and the first column hold the same names, around nothing but numbers."""
    for delimiter in "\t;,| ":
        header, *rows = (delimiter in head and _rows(head, delimiter)) or [[]]
        names = header[: filled(header)]
        if len(rows) >= 3 and len(set(names)) == len(names) >= len(rows):
            names = names[len(rows[0]) == len(header) :]  # R leaves out the corner
            square = len(names) == len(rows) or len(head) >= 2**15 or len(rows) >= 199
            labelled = square and [row[0] for row in rows] == names[: len(rows)]
            # Under a corner that is a number, this may be an edge list that happens to be symmetric.
            if (
                labelled
                and not is_whole(header[0])
                and all(_is_cell(cell) for row in rows for cell in row[1:])
            ):
                return True
    return False


def members_in(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t;," if mark in line), " ")
    return [cell for row in _rows(line, delimiter) for cell in row if cell]


def lists_members(head: str) -> bool:
    """Whether each line of a label file is a community. An id and its label are two fields, and labels repeat."""
    lines = [line for line in head.split("\n")[:200] if line.strip() and line[0] not in "#%"]
    rows = [members_in(line) for line in lines[: len(lines) - (len(head) >= 2**15 and len(lines) > 1)]]
    cells = [cell for row in rows for cell in row]
    if 2 * sum(len(row) > 2 for row in rows) < len(rows) or not cells:
        return False
    distinct, ragged = len(set(cells)) == len(cells), len({len(row) for row in rows}) > 2
    if all(map(is_whole, cells)):
        return all(len(set(row)) == len(row) for row in rows) and (distinct or ragged)
    # Words could be a header, or a table of names and attributes.
    uneven = len({len(row) for row in rows}) > 1 and not any(map(_is_cell, cells))
    return uneven and (distinct or ragged) and not any(map(names_vertex, rows[0]))
