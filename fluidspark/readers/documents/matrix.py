"""A matrix written as a table, with or without names for its rows and columns."""

import re

import numpy as np

from fluidspark.core.arrow import from_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.documents.base import document_frame, document_text, malformed, typed_ids
from fluidspark.readers.files import InputFile
from fluidspark.readers.text.fields import Splitter
from fluidspark.readers.typed import Frame, rows_and_columns
from fluidspark.readers.values import decimal_mark, parse_number

_WORDS = {"": "0", "-": "0", "na": "0", "nan": "0", "false": "0", "true": "1"}
_is_number = re.compile(r"[-+]?[.,]?\d[-+\d.,eE]*").fullmatch


def read_matrix(file: InputFile, request: Request) -> Frame:
    text = document_text(file, request)
    lines = [
        (n, line)
        for n, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.startswith(("# ", "% "))
    ]
    delimiter = request.options.delimiter or next(
        (mark for mark in "\t;|," if lines and mark in lines[-1][1]), " "
    )
    split = Splitter(delimiter).split
    rows = [split(line + "\n", 0).fields or [] for _, line in lines]
    if [] in rows:
        number, line = lines[rows.index([])]
        raise malformed(file, number, "a quote is not closed where its field ends", line)
    if len(rows) < 2:
        raise InputError(f"{file.name} has no matrix of two rows or more")
    column_names, row_names, rows = _without_names(rows, request.options.header)
    lines, width = lines[len(lines) - len(rows) :], len(column_names or rows[0])
    decimal = request.options.decimal or decimal_mark((cell for row in rows[:20] for cell in row), delimiter)
    numbers: dict[str, float] = {}
    for (number, line), row in zip(lines, rows, strict=True):
        try:
            if len(row) != width:
                raise ValueError(f"expected {width} values, found {len(row)}")
            numbers |= {
                cell: parse_number(_WORDS.get(cell.lower(), cell), decimal)
                for cell in set(row) - numbers.keys()
            }
        except ValueError as error:
            raise malformed(file, number, str(error), line) from None
    values = np.array([list(map(numbers.__getitem__, row)) for row in rows]).reshape(len(rows), width)
    return matrix_frame(values, row_names, column_names, file.name, request)


def matrix_frame(
    values: np.ndarray, row_names: list[str], column_names: list[str], source: str, request: Request
) -> Frame:
    """A symmetric one gives each edge once. One that is not square links its rows to its columns."""
    height, width = values.shape
    square = height == width
    column_names = column_names or (row_names if square and row_names else list(map(str, range(width))))
    row_names = row_names or (column_names if square else list(map(str, range(height))))
    if len(set(row_names)) < len(row_names) or len(set(column_names)) < width:
        raise InputError(f"two rows or two columns of {source} have the same name")
    about: dict = {}
    if set(row_names) == set(column_names) and not request.options.bipartite:
        places = {name: place for place, name in enumerate(column_names)}
        values, names, first = values[:, [places[name] for name in row_names]], row_names, 0
        if np.array_equal(values, values.T):
            values, about = np.triu(values), {"two_way": True}
    else:
        names, first = row_names + column_names, len(row_names)
        about = rows_and_columns(first, width)
    (sources, targets), ids = np.nonzero(values), typed_ids(names)
    ends = [ids.take(from_numpy(sources)), ids.take(from_numpy(targets + first))]
    weights = {"weight": from_numpy(values[sources, targets])}
    return document_frame(f"{source} as a matrix", ends, ids, weights, **about)


def _without_names(
    rows: list[list[str]], header: bool | None
) -> tuple[list[str], list[str], list[list[str]]]:
    """The columns' names, the rows' names, and the values. Names that are not there are none."""

    def has_words(cells: list[str]) -> bool:
        return any(cell.lower() not in _WORDS and not _is_number(cell) for cell in cells)

    top, width, firsts = rows[0], len(rows[1]), [row[0] for row in rows[1:] if row]
    cornered = len(top) == width and top[1:] == firsts and not _is_number(top[0])
    counting = len(top) > 2 and top in ([str(n + first) for n in range(len(top))] for first in (0, 1))
    indexed = len(top) > 2 and not top[0] and all(top[1:]) and len(set(firsts)) == len(firsts) and all(firsts)
    if header is None:
        header = (
            has_words(top[1:])
            or cornered
            or indexed
            or len(top) == width - 1
            or (counting and len(rows) != width)
        )
    body = rows[1:] if header else rows
    named = has_words(firsts) or (header and (cornered or indexed or len(top) == width - 1))
    column_names = top[named and len(top) == width :] if header else []
    return (
        column_names,
        [row[0] for row in body if row] if named else [],
        [row[bool(named) :] for row in body],
    )
