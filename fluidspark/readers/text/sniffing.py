"""From the first lines of a file to its layout."""

import json
import re
from dataclasses import replace

from fluidspark.errors import InputError
from fluidspark.readers import limits
from fluidspark.readers.columns import Request, made_up_names
from fluidspark.readers.files import InputFile
from fluidspark.readers.names import names_ends, names_vertex
from fluidspark.readers.text.delimiter import (
    TITLE_ROWS,
    Row,
    comment_marks,
    find_delimiter,
    named_row,
    sample_rows,
    usual_width,
    voters,
)
from fluidspark.readers.text.fields import ONE_COLUMN, Splitter, filled
from fluidspark.readers.text.header import has_measure, is_header
from fluidspark.readers.text.layout import MARKS, Layout
from fluidspark.readers.text.plausibility import adjacency_list_error, are_ragged_lists
from fluidspark.readers.values import is_whole

Sample = list[list[str]]

_JSON_SAMPLE_LINES = 1000
_WIDE_TITLES = 5


class UnclearHeaderError(InputError):
    """Other files of the same input may settle it."""

    def __init__(self, name: str, row: Row) -> None:
        super().__init__(
            f"cannot tell whether the first row of {name} is a header or an edge: {row.text[:80]!r}\n"
            "say which with --header or --no-header"
        )
        self.cells = frozenset(row.fields)


def too_wide(name: str) -> InputError:
    return InputError(f"{name} has over {limits.COLUMNS:,} columns: an edge list has one edge a line")


def sniff_delimited(head: str, request: Request, file: InputFile) -> tuple[Layout, Sample] | None:
    """The layout and the first rows of data, or None if there is nothing but comments."""
    delimiter, name = request.options.delimiter, file.name
    if declared := re.match(r'"?sep=(.)"?\n', head):  # Excel's hint
        delimiter, head = delimiter or declared[1], head[declared.end() - 1 :]
    if max(map(head[: head.find("\n")].count, ",;|\t ")) > limits.COLUMNS:
        raise too_wide(name)
    delimiter = delimiter or find_delimiter(head, request, name)
    comments = comment_marks(request)
    if not (rows := sample_rows(head, delimiter, comments)):
        return None
    lines = head.split("\n")
    given_ends = {"src", "dst"} & request.given.keys()
    optional = delimiter in " \t" and _has_optional_weight(rows, lines, file.extension)
    if optional:
        rows = [row._replace(fields=[*row.fields, "1"]) if len(row.fields) == 2 else row for row in rows]
    elif (
        request.kind == "edges" and not given_ends and are_ragged_lists([row.fields for row in voters(rows)])
    ):
        raise adjacency_list_error(name)
    top = _top_row(rows, request, delimiter)
    while _is_banner(rows[top:], lines, request):
        top += 1
    titles = sum(not row.marked for row in rows[:top])
    layout = Layout((), False, delimiter, titles=titles, comments=comments, optional_weight=optional)
    first, body = rows[top], rows[top + 1 :]
    data = voters([first, *body])
    commented = _commented_header(lines, data[0], usual_width(data), rows, delimiter, request)
    if commented and not (names_ends(data[0].fields) or request.options.header):
        line, names = commented
        layout = replace(layout, names=tuple(names), named=True, skip_lines=line + 1)
        body = [row for row in rows if row.line > line]
    elif _has_header(first, body, lines, request, name):
        end = first.line + 1 + sum(cell.count("\n") for cell in first.fields)
        names = _header_names(first, body)
        layout = replace(layout, names=tuple(names), named=True, skip_lines=end)
        if len(first.text) > len("a,b") and not all(map(is_whole, names[:2])):  # else it may be an edge too
            layout = replace(layout, header_line=first.text)
    else:
        body = rows[top:] if titles else rows
        skipped = body[0].line if titles or not body[0].marked else int(bool(declared))
        layout = replace(layout, names=_positional_names(voters(body)), skip_lines=skipped)
    if delimiter == ONE_COLUMN and request.kind == "edges":
        raise InputError(
            f"{name} has one column, and an edge list needs two: {first.text[:80]!r}\n"
            "if another character parts the fields, give it with --delimiter"
        )
    layout = _with_marks(layout, body, lines, request)
    sample, data = [row.fields for row in body if layout.fits(row.fields)], voters(body)
    return replace(layout, sampled=(sum(not layout.fits(row.fields) for row in data), len(data))), sample


def _has_optional_weight(rows: list[Row], lines: list[str], extension: str) -> bool:
    """The link lists of Infomap and LGL, and any whose comment says so, leave out a weight of 1."""
    comments = "\n".join(lines[: voters(rows)[0].line])
    declared = extension in (".net", ".ncol") or re.search(
        r"(?im)^[#%]\s*\S+\s+\S+\s+\[?weight\]?\s*$", comments
    )
    widths = {len(row.fields) for row in voters(rows)}
    return bool(declared) and 2 in widths and widths <= {2, 3}


def _top_row(rows: list[Row], request: Request, delimiter: str) -> int:
    """The place of the header, or else of the first row of data. What is above is a title or a comment."""
    named = named_row(rows, request) if request.options.header is not False else None
    if named is not None and _only_titles_above(rows, named, request):
        return named
    unmarked = [place for place, row in enumerate(rows) if not row.marked]
    if not unmarked:
        return 0
    sample = voters(rows)
    width = usual_width(sample)
    least = min(2, width)
    numeric = sum(all(map(is_whole, row.fields[:2])) for row in sample) * 2 >= len(sample)
    for place in unmarked[:TITLE_ROWS]:
        row = rows[place]
        if len(row.fields) in (width, width - row.text.startswith('"')) and filled(row.fields) >= least:
            return place + _is_title_over_header(rows[place:])
        # A broken first row must not pass for a title.
        prose = not is_whole(row.fields[0]) if numeric else " " in row.text.strip() and delimiter != " "
        spaced = place + 1 < len(rows) and rows[place + 1].line > row.line + 1
        if not (prose and (numeric or filled(row.fields) == 1)) and not (spaced and " " in row.text):
            break
    return unmarked[0]


def _is_banner(rows: list[Row], lines: list[str], request: Request) -> bool:
    """Whether the first row names groups of columns, with gaps between, above the row that names each."""
    if len(rows) < 3 or rows[0].marked or rows[1].marked or request.options.header is False:
        return False
    banner, header = rows[0].fields, rows[1].fields[: filled(rows[1].fields)]
    gaps = [name and not cell for cell, name in zip(banner, header, strict=False)]
    if not any(gaps) or has_measure([*banner, *header]) or (names_ends(banner) and not names_ends(header)):
        return False
    below = "\n".join(lines[rows[1].line + 1 :])
    verdict = is_header(header, [row.fields for row in voters(rows[2:])], below, request)
    return all(gaps[:2]) if verdict is None else verdict


def _is_title_over_header(rows: list[Row]) -> bool:
    """Two rows of words above nothing but numbers, the first of them with a space in it."""
    if len(rows) < 3 or " " not in rows[0].text or is_whole(rows[0].fields[0]) or rows[1].marked:
        return False
    words = all(re.match(r"[^\W\d]", cell) for cell in rows[1].fields)
    return words and all(all(map(is_whole, row.fields[:2])) for row in rows[2:])


def _only_titles_above(rows: list[Row], named: int, request: Request) -> bool:
    """A title with commas can have the width of the table, and an edge can look like a header."""
    header, below = rows[named], [row for row in rows[named + 1 :] if row.text != rows[named].text]
    like_data = [
        row for row in rows[:named] if not row.marked and filled(row.fields) >= filled(header.fields)
    ]
    later = {cell for row in below for cell in row.fields}
    if any(row.fields[0] in later or all(map(is_whole, row.fields[:2])) for row in like_data):
        return False
    if not like_data or (below and all(is_whole(row.fields[0]) for row in below)):
        return True
    unmistakable = request.kind == "edges" and not re.search(r"\d", header.text)
    return unmistakable and len(like_data) <= _WIDE_TITLES


def _commented_header(
    lines: list[str], first: Row, width: int, rows: list[Row], delimiter: str, request: Request
) -> tuple[int, list[str]] | None:
    """Names in a comment above the data, as in SNAP's `# FromNodeId ToNodeId`."""
    if request.options.header is False or request.options.comments == "none":
        return None
    given = request.given_names
    for line in range(
        min(first.line + first.marked, len(lines)) - 1, max(first.line - TITLE_ROWS, 0) - 1, -1
    ):
        if not lines[line].startswith(tuple(MARKS)):
            continue
        names = Splitter(delimiter).split(lines[line].lstrip(MARKS).lstrip(" ") + "\n", 0).fields or []
        if len(names) != width or any(map(is_whole, names)):
            continue
        known = names_ends(names) if request.kind == "edges" else names_vertex(names[0])
        if known or given & {name.casefold() for name in names}:
            return line, names
        glued = rows[0].line == line == first.line - 1 and not lines[line][1:2].isspace()
        if glued and delimiter != " " and all(map(is_whole, first.fields[:2])):
            return line, names
    return None


def _has_header(first: Row, body: list[Row], lines: list[str], request: Request, name: str) -> bool:
    if request.options.header is not None:
        return request.options.header
    if first.marked:
        return False
    below = [
        line for line in lines[first.line + 1 :] if line != first.text and not line.startswith(("# ", "% "))
    ]
    sample = [row.fields for row in voters(body) if row.text != first.text]
    verdict = is_header(_header_names(first, body), sample, "\n".join(below), request)
    if verdict is None:
        raise UnclearHeaderError(name, first)
    return verdict


def _header_names(header: Row, body: list[Row]) -> list[str]:
    names, rows = header.fields, voters(body)
    # R leaves out the name of its column of row names.
    if rows and all(len(row.fields) == filled(row.fields) == len(names) + 1 for row in rows):
        labels = [row.fields[0] for row in rows]
        counted = labels == [str(number + 1) for number in range(len(rows))]
        if len(set(labels)) == len(labels) and (all(row.text.startswith('"') for row in [header, *rows])):
            return ["", *names]
        if counted and len(rows) > 3 and names_ends(names):
            return ["", *names]
    return names[
        : max([filled(names), *(filled(row.fields) for row in rows if len(row.fields) == len(names))])
    ]


def _positional_names(rows: list[Row]) -> tuple[str, ...]:
    width = usual_width(rows)
    usual = [row.fields for row in rows if len(row.fields) == width]
    names = list(made_up_names(max(min(width, 2), *map(filled, usual))))
    for place in range(len(names)):
        if len(names) - place > 2 and not any(any(fields[: place + 1]) for fields in usual):
            names[place] = ""  # a spreadsheet's margin
        elif any(fields[place].startswith("{") and "'weight':" in fields[place] for fields in usual):
            names[place] = "weight"
    return tuple(names)


def _with_marks(layout: Layout, body: list[Row], lines: list[str], request: Request) -> Layout:
    """Decide whether # and % begin ids or comments, where no space follows them."""
    fitting = [row for row in body if layout.fits(row.fields)]
    unmarked = [row for row in fitting if not row.marked]
    integer_ids = bool(unmarked) and all(is_whole(row.fields[0]) for row in unmarked)
    commented = any(line.startswith(tuple(MARKS)) for line in lines[: layout.skip_lines])
    marks = ""
    for mark in MARKS if layout.comments is None else "":
        elsewhere = any(re.match(rf"{mark}\S", cell) for row in fitting for cell in row.fields[1:2])
        begun = [row for row in fitting if row.marked and row.fields[0].startswith(mark)]
        # Programs that write a header row write no comments, and leave a hashtag unquoted.
        tabular = layout.header_line is not None and not commented and layout.delimiter != " "
        likely = elsewhere or (begun and (tabular or request.kind != "edges"))
        if (begun and (elsewhere or not unmarked)) or (likely and not integer_ids):
            marks += mark
    return replace(layout, id_marks=marks, integer_ids=integer_ids)


def value_at(record: dict, name: str) -> object:
    """A key's value, or else that of a field within fields, as `start.id`."""
    if name in record:
        return record[name]
    value: object = record
    for key in name.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def sniff_json(head: str, request: Request, name: str) -> tuple[Layout, Sample] | None:
    types: dict[str, set[str]] = {}
    lines = [line for line in head.split("\n") if line.strip()][:_JSON_SAMPLE_LINES]
    for line in lines:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            continue
        fields = dict(record) if isinstance(record, dict) else {}
        fields |= {key: value_at(fields, key) for key in request.nested(list(fields))}
        for key, value in fields.items():
            types.setdefault(key, set()).update([] if value is None else [type(value).__name__])
    if not lines:
        return None
    if not any(seen & {"int", "float", "str"} for seen in types.values()):
        raise InputError(
            f'{name} is not JSON Lines: each line must be one edge, such as {{"src": 1, "dst": 2}}\n'
            "name a field within another as in --src start.id"
        )
    if types.get("type") == {"str"} and "labels" in types:  # Neo4j's export has all the nodes first
        types |= {str(key): {"str"} for key in request.given.values() if "." in str(key) and key not in types}
    kinds = [
        "float" if seen == {"int", "float"} else min(seen) if len(seen) == 1 else "other"
        for seen in types.values()
    ]
    return Layout(tuple(types), json_types=tuple(kinds)), []
