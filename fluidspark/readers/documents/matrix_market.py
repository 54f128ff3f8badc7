"""Matrix Market. A symmetric file lists each edge once, and so does the result."""

import io
import re

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.documents.base import counted_vertices, document_frame, document_text, malformed
from fluidspark.readers.files import InputFile
from fluidspark.readers.typed import Frame, rows_and_columns
from fluidspark.readers.values import NUMBER

_TOP = re.compile(r"(?:[ \t]*(?:%.*)?\n)*+(.*)\n?")


def read_matrix_market(file: InputFile, request: Request) -> Frame:
    text = document_text(file, request).lstrip()
    banner = text.partition("\n")[0].lower().split() if re.match("(?i)%+matrixmarket", text) else []
    top = _TOP.match(text)
    assert top is not None
    line = text.count("\n", 0, top.start(1)) + 1
    dense = "array" in banner
    if not re.fullmatch(r"\s*\d{1,18}\s+\d{1,18}" + (r"\s*" if dense else r"\s+\d{1,18}\s*"), top[1]):
        raise malformed(
            file, line, "expected the size of the matrix (for an edge list, give --format text)", top[1]
        )
    size, columns, *declared = map(int, top[1].split())
    mirrored = not {"symmetric", "hermitian"}.isdisjoint(banner)
    skew = "skew-symmetric" in banner  # whose diagonal is left out
    two_kinds = request.options.bipartite and not (mirrored or skew)
    if (size != columns and not two_kinds) or "complex" in banner:
        what = "is complex" if "complex" in banner else f"is {size} by {columns}"
        fix = "" if "complex" in banner else ": give --bipartite if it links its rows to its columns"
        raise InputError(f"the matrix in {file.name} {what}, and a graph's is square and real{fix}")
    vertices, about = counted_vertices(size, file), {"two_way": mirrored}
    if two_kinds:
        vertices = pa.concat_arrays([vertices, counted_vertices(columns, file)])
        about = rows_and_columns(size, columns)
    entries = _numbers(text[top.end() :], file, line)
    count = (
        declared[0] if declared else size * (size + 1 - 2 * skew) // 2 if mirrored or skew else size * columns
    )
    if len(entries) != count:
        raise InputError(f"{file.name} declares {count:,} entries and has {len(entries):,}: is it cut short?")
    if dense:
        column, row = np.triu_indices(size, skew) if mirrored or skew else np.divmod(np.arange(count), size)
        entries = np.column_stack([row + 1, column + 1, entries[:, 0]])
    if entries.shape[1] not in (2, 3):
        raise malformed(file, line + 1, "expected a row, a column and perhaps a value")
    ends = entries[:, :2]
    if not (inside := ((ends >= 1) & (ends <= (size, columns)) & (ends == np.floor(ends))).all(axis=1)).all():
        row, column = ends[np.argmin(inside)]
        raise InputError(
            f"{file.name} has the entry ({row:g}, {column:g}), and its rows count from 1 to {size}"
        )
    if entries.shape[1] == 3:
        entries = entries[entries[:, 2] != 0]
    weights = {"weight": from_numpy(entries[:, 2])} if entries.shape[1] == 3 else {}
    ids = [from_numpy(entries[:, end].astype(np.int64)) for end in (0, 1)]
    return document_frame(f"{file.name} as Matrix Market", ids, vertices, weights, **about)


def _numbers(body: str, file: InputFile, lines_before: int) -> np.ndarray:
    if not re.search(r"^\s*[^%\s]", body, re.MULTILINE):
        return np.empty((0, 2))
    try:
        return np.loadtxt(io.StringIO(body), comments="%", ndmin=2)
    except ValueError as error:
        width = 0
        for number, line in enumerate(body.split("\n"), lines_before + 1):
            cells = line.partition("%")[0].split()
            width = width or len(cells)
            if cells and (len(cells) != width or not all(re.fullmatch(NUMBER, cell) for cell in cells)):
                raise malformed(file, number, f"expected {width} numbers", line) from None
        raise InputError(f"{file.name}: {error}") from None
