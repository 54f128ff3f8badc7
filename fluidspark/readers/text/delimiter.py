"""The first rows of delimited text, and the delimiter that they show."""

import re
from collections import Counter
from typing import NamedTuple

from fluidspark.errors import InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.names import names_ends, names_vertex
from fluidspark.readers.text.fields import ONE_COLUMN, Splitter, filled
from fluidspark.readers.text.layout import MARKS, is_spaced_comment
from fluidspark.readers.values import is_whole

_SAMPLE_ROWS = 200
TITLE_ROWS = 30  # a header is looked for this far down


class Row(NamedTuple):
    line: int  # from 0
    text: str  # its first line
    fields: list[str]
    marked: bool  # begins with # or %, and so may be a comment


def sample_rows(head: str, delimiter: str, comments: str | None) -> list[Row]:
    """The first rows that are not empty, nor plainly comments."""
    splitter, start, line = Splitter(delimiter), 0, 0
    rows: list[Row] = []
    unmarked = 0
    while start < len(head) and unmarked < _SAMPLE_ROWS:
        end = head.index("\n", start) + 1
        text = head[start : end - 1]
        bare = text.lstrip(" \t")
        if not (is_spaced_comment(bare) if comments is None else bare.startswith(tuple(comments))):
            record = splitter.split(head, start)
            fields, end = [text] if record.fields is None else record.fields, record.end
            if any(fields):
                rows.append(Row(line, text, fields, comments is None and bare[0] in MARKS))
                unmarked += not rows[-1].marked
        line += head.count("\n", start, end)
        start = end
    return rows


def voters(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not row.marked] or rows


def usual_width(rows: list[Row]) -> int:
    """The commonest number of fields. Of equals, one that can be an edge, and then the earliest."""
    counts = Counter(len(row.fields) for row in rows)
    return max(counts, key=lambda width: (counts[width], width > 1))


def named_row(rows: list[Row], request: Request) -> int | None:
    """The first row near the top with the names we look for, and no more fields than the rows below."""
    given = request.given_names
    for place, row in enumerate(rows[:TITLE_ROWS]):
        if row.marked:
            continue
        if request.kind == "edges":
            known = names_ends(row.fields) or bool(
                given and given <= {cell.casefold() for cell in row.fields}
            )
        else:
            known = any(map(names_vertex, row.fields))
        below = voters(rows[place + 1 :])
        if known and (not below or any(filled(row.fields) <= len(each.fields) for each in below)):
            return place
    return None


def find_delimiter(head: str, request: Request, name: str) -> str:
    comments = comment_marks(request)
    samples = {mark: sample_rows(head, mark, comments) for mark in "\t;|, " if mark in head or mark == " "}
    samples = {mark: rows for mark, rows in samples.items() if rows}
    shares = {mark: _share_split(voters(rows)) for mark, rows in samples.items()}
    splitting = [mark for mark in samples if shares[mark]]
    headed = [mark for mark in splitting if _has_header(samples[mark], request)]
    if headed:
        return headed[0]
    if " " in splitting and all(row.fields[-1].startswith(("{'", "{}")) for row in voters(samples[" "])):
        return " "  # networkx's attributes
    # A single column of names may hold spaces and commas.
    needed = 0.9 if request.kind == "vertices" else 0.5
    if numeric := {mark: share for mark in splitting if (share := _share_numeric(samples[mark])) >= needed}:
        return max(numeric, key=lambda mark: (numeric[mark], shares[mark]))
    marks = [mark for mark in splitting if mark != " " and shares[mark] >= needed]
    marks = [mark for mark in marks if shares[mark] == max(shares[other] for other in marks)]
    if "," in marks and _commas_within_fields(samples, marks, request):
        marks.remove(",")
        splitting.remove(",")
    if len(marks) > 1 and marks[0] != "\t":
        fix = "give --delimiter" if request.kind == "edges" else "add a header row that begins with id"
        raise InputError(
            f"cannot tell whether {marks[0]!r} or {marks[1]!r} parts the fields of {name}: {fix}"
        )
    if marks:
        return marks[0]
    if request.kind == "vertices":
        rows = voters(samples.get(" ", []))
        return (
            " " if rows and " " in splitting and all(is_whole(row.fields[0]) for row in rows) else ONE_COLUMN
        )
    return max(splitting, key=shares.__getitem__, default=ONE_COLUMN)


def comment_marks(request: Request) -> str | None:
    return "" if request.options.comments == "none" else request.options.comments


def _has_header(rows: list[Row], request: Request) -> bool:
    place = named_row(rows, request)
    if place is None or len(rows[place].fields) < 2:
        return False
    below = voters(rows[place + 1 :])
    return not below or usual_width(below) - len(rows[place].fields) in (0, 1)


def _share_split(rows: list[Row]) -> float:
    width = usual_width([row for row in rows if len(row.fields) > 1] or rows)
    return sum(len(row.fields) == width > 1 for row in rows) / len(rows)


def _share_numeric(rows: list[Row]) -> float:
    rows = voters(rows)
    return sum(len(row.fields) > 1 and all(map(is_whole, row.fields[:2])) for row in rows) / len(rows)


def _commas_within_fields(samples: dict[str, list[Row]], marks: list[str], request: Request) -> bool:
    """Whether the commas belong to names (Smith, J.) or weights (0,5), and so part no fields."""
    if len(marks) > 1:
        other = voters(samples[marks[0]])
        return all(not re.search(r",(?! |\d+$)", cell) for row in other for cell in row.fields)
    if request.kind == "vertices":
        return all(re.fullmatch(r"[^,\"]+, \D[^,]*", row.text) for row in voters(samples[","]))
    spaced = voters(samples[" "])
    return all(len(row.fields) > 2 for row in spaced) and all(
        place >= 2 and re.fullmatch(r"\d+,\d+", cell)
        for row in spaced
        for place, cell in enumerate(row.fields)
        if "," in cell
    )
