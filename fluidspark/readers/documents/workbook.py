"""xlsx workbooks. A sheet becomes CSV, so that titles, headers and ids follow the rules for text."""

import csv
import io
import warnings
from itertools import islice
from typing import Any

from fluidspark.errors import InputError, import_extra
from fluidspark.readers.columns import Request
from fluidspark.readers.files import InputFile, archive_entries, check_document_size, open_raw
from fluidspark.readers.names import names_ends, names_vertex
from fluidspark.readers.text.delimiter import TITLE_ROWS
from fluidspark.readers.text.fields import filled

_EXCEL_DIGITS = 10**15
_BYTES_PER_CELL = 8


def sheet_as_text(file: InputFile, request: Request) -> InputFile:
    """The first sheet with a header that suits the request, or else the first that has any rows."""
    import_extra("defusedxml", "formats", "an xlsx file")  # openpyxl then refuses entities
    openpyxl = import_extra("openpyxl", "formats", "an xlsx file")
    check_document_size(sum(entry.file_size for entry in archive_entries(file)), file.name)
    with open_raw(file) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        try:
            sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # some writers declare a wrong size
            sheet = min(sheets, key=lambda sheet: _rank(sheet, request))
            rows = [[_text(cell) for cell in row] for row in sheet.iter_rows()]
        except Exception as error:  # openpyxl raises whatever its parsers do
            raise InputError(f"{file.name} is a damaged workbook ({str(error).splitlines()[:1]})") from None
    width = max(map(filled, rows), default=0)
    check_document_size(width * len(rows) * _BYTES_PER_CELL, file.name)  # one cell far out widens every row
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows((row + [""] * width)[:width] for row in rows)
    content = text.getvalue().encode()
    return InputFile(
        file.path, f"{file.name} (sheet {sheet.title!r})", len(content), file.root, file.base, content=content
    )


def _rank(sheet: Any, request: Request) -> tuple[bool, bool, bool]:
    rows = [[_text(cell) for cell in row] for row in islice(sheet.iter_rows(), TITLE_ROWS)]
    edges = any(names_ends(row) or request.given_names & {cell.casefold() for cell in row} for row in rows)
    vertices = not edges and any(names_vertex(cell) for row in rows for cell in row[:1])
    suits = edges if request.kind == "edges" else vertices
    return not suits, sheet.sheet_state != "visible", not any(sum(map(bool, row)) > 1 for row in rows)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or cell.data_type == "e":  # #N/A is a missing value, not a vertex or a comment
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXCEL_DIGITS:
        value = int(value)
    if type(value) is int and value >= 0 and set(cell.number_format) == {"0"}:  # shown as 007
        return str(value).zfill(len(cell.number_format))
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
