"""Where the ends of an edge are only a guess: would the first rows make a plausible graph?

Many tables have two first columns, and any two make some graph. Each check below looks for a table of another
kind, and gives the option that reads it.
"""

import re
from dataclasses import replace

from fluidspark.errors import InputError
from fluidspark.readers.columns import Choice
from fluidspark.readers.edges import FROM_VECTORS
from fluidspark.readers.text.layout import Layout
from fluidspark.readers.values import is_whole

Column = tuple[str, ...]

_WIDEST_GUESS = 30  # columns
_FEW_ROWS = 4
_AS_IT_IS = "if it is an edge list, give --src 1 --dst 2"
_is_measure = re.compile(r"[-+]?[.,]?\d[-+\d.,:/ TZeE]*").fullmatch
_is_time = re.compile(r"1\d{9}(\d{3})*(\.\d+)?|\d{4}[-/]\d\d[-/]\d\d.*|\d\d?:\d\d.*").fullmatch
_is_zero = re.compile(r"0([.,]0+)?(e[-+]00)?").fullmatch
_is_bit = re.compile(r"(?i)[01]([.,]0+)?(e[-+]00)?|true|false").fullmatch


def check_guess(layout: Layout, sample: list[list[str]], choice: Choice, name: str) -> Choice:
    """The choice, or a better one where the rows leave no doubt."""
    rows = [[cell for cell, title in zip(row, layout.names, strict=False) if title] for row in sample]
    columns: list[Column] = list(zip(*rows, strict=False))
    if not columns:
        return choice
    if _is_matrix(rows, columns):
        raise InputError(f"{name} looks like an adjacency matrix: read it with --format matrix\n{_AS_IT_IS}")
    if _are_vectors(rows):
        raise InputError(f"{name} has rows of fractions; {FROM_VECTORS}\n{_AS_IT_IS}")
    if _is_adjacency_list(rows, columns):
        raise adjacency_list_error(name)
    if 2 * sum(map(_is_unbalanced, columns[0])) > len(rows):
        raise InputError(
            f"the ids of {name} have brackets, as {rows[0][0][:40]!r} does: remove them\n{_AS_IT_IS}"
        )
    places = [place for place, title in enumerate(layout.names) if title]
    if layout.named or len(columns) < 3 or places[2] in choice.places.values():
        return choice
    if _numbers_rows(*columns[:3]):
        raise InputError(
            f"the first column of {name} may only number the rows: give --src 2 --dst 3, or --src 1 --dst 2"
        )
    if (certain := _has_relation_between(*columns[:3])) is not None:
        if certain:
            return replace(choice, places=choice.places | {"dst": places[2]})
        raise InputError(
            f"the second column of {name} may be a relation: give --src 1 --dst 3, or --src 1 --dst 2"
        )
    if _begins_with_time_or_layer(*columns[:3]):
        raise InputError(
            f"the first column of {name} may be a time or a layer: give --src 2 --dst 3, or --src 1 --dst 2"
        )
    return choice


def _are_vectors(rows: list[list[str]]) -> bool:
    """Whether nearly all values are fractions, from the second column on: the first may name the vector."""
    values = [value for row in rows for value in row[1:]]
    seconds = [row[1] for row in rows if len(row) > 3]
    return all(sum(map(_is_fraction, each)) > 0.9 * len(each) for each in (seconds, values))


def _is_fraction(text: str) -> bool:
    return re.fullmatch(r" *-?\d*\.\d*[1-9]\d*(e[-+]?\d+)? *", text, re.IGNORECASE) is not None


def adjacency_list_error(name: str) -> InputError:
    return InputError(f"{name} looks like lists of neighbours: read it with --format adjlist\n{_AS_IT_IS}")


def are_ragged_lists(rows: list[list[str]]) -> bool:
    """Whether rows of many lengths each begin with a vertex of their own, and go on with others."""
    heads, lengths = {row[0].removesuffix(":") for row in rows}, [sum(map(bool, row)) for row in rows]
    usual = max(map(lengths.count, set(lengths)))
    later = [cell for row in rows for cell in row[2:] if cell]
    alike = all(map(is_whole, [*heads, *later])) or 2 * sum(cell in heads for cell in later) > len(later)
    varied = len(set(lengths)) > 2 or min(lengths) > 1 < len(later)
    return len(heads) == len(rows) >= _FEW_ROWS and 4 * usual <= 3 * len(rows) and varied and alike


def _is_matrix(rows: list[list[str]], columns: list[Column]) -> bool:
    width = len(columns)
    if width > _WIDEST_GUESS or min(width, len(rows)) < 3:
        return width > _WIDEST_GUESS
    body = rows[
        rows[0] in ([str(n + first) for n in range(width)] for first in (0, 1)) :
    ]  # under a header of numbers
    cells = [cell for row in body for cell in row]
    if all(map(_is_bit, cells)):
        return True
    if width == 3 or not all(map(_is_measure, cells)):
        return False
    square = len(body) == width and (
        body == [list(column) for column in zip(*body, strict=True)]
        or all(_is_zero(row[place]) for place, row in enumerate(body))
    )
    # In a sparse matrix the "vertex" 0 would touch nearly every edge, and be in a loop in many.
    return square or 4 * sum(bool(_is_zero(row[0]) and _is_zero(row[1])) for row in body) >= len(body) > 3


def _is_adjacency_list(rows: list[list[str]], columns: list[Column]) -> bool:
    heads = set(columns[0])
    if len(heads) < len(rows) or len(rows) < _FEW_ROWS or len(columns) < 2:
        return False
    listed = [re.findall(r"[^\s,;|\[\](){}'\"]+", cell) for cell in columns[1]]
    several = [piece for pieces in listed if len(pieces) > 1 for piece in pieces]
    numbers = all(map(is_whole, [*heads, *several]))
    if 3 * sum(len(pieces) > 1 for pieces in listed) >= len(rows):
        return numbers or 2 * sum(piece in heads for piece in several) > len(several)
    # So many nearest neighbours: each further column holds vertices too, and no row has one twice.
    further = columns[2:]
    if not further or len(rows) < 6 or any(len(set(row[1:])) < len(row) - 1 for row in rows):
        return False
    if any(3 * len(set(column)) < len(rows) for column in further):
        return False
    if all(heads.issuperset(column) for column in columns[1:]):
        return True
    if len(further) < 2:
        return False
    if all(cell.isdecimal() for column in columns for cell in column):
        tops = [max(map(len, column)) for column in columns[1:]]
        return max(tops) - min(tops) <= 1 and not any(
            list(column) == sorted(column, key=int) for column in further
        )
    shapes = [{re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell)) for cell in column} for column in columns]
    return all(3 * len(set(column)) > 2 * len(rows) for column in columns) and all(
        each == shapes[0] for each in shapes
    )


def _is_unbalanced(cell: str) -> bool:
    return cell.startswith(tuple("([{")) and sum(map(cell.count, "([{")) > sum(map(cell.count, ")]}"))


def _numbers_rows(first: Column, second: Column, third: Column) -> bool:
    """As a pandas index with no header does. The first column of a path counts up too."""
    counting = len(first) >= _FEW_ROWS and all(cell == str(place) for place, cell in enumerate(first))
    path = sum(cell == str(place + 1) for place, cell in enumerate(second)) >= len(first) - 1
    return counting and not path and not set(second).isdisjoint(third)


def _has_relation_between(first: Column, second: Column, third: Column) -> bool | None:
    """True where that is certain, False where it may be, and None where it is not."""
    subjects, relations, objects = set(first), set(second), set(third)
    if not relations.isdisjoint(subjects | objects) or any(map(_is_measure, relations)):
        return None
    if all(re.fullmatch(r"<?[-=]+>?|<>|[→↔]", relation) for relation in relations):
        return True
    linked, measured = not subjects.isdisjoint(objects), all(map(_is_measure, objects))
    if linked and not measured and len(relations) < len(first):
        return True
    few = 2 * len(relations) <= min(len(first), len(objects) + 1) and len(first) >= 3
    return (
        False if few and (linked or not measured) and (not measured or all(map(is_whole, objects))) else None
    )


def _begins_with_time_or_layer(first: Column, second: Column, third: Column) -> bool:
    count, (heads, sources, targets) = len(first), map(set, (first, second, third))
    if count < _FEW_ROWS or all(map(is_whole, second)) != all(map(is_whole, third)):
        return False
    rising = list(first) == sorted(first, key=lambda cell: (len(cell), cell))
    if all(map(_is_time, first)) and not any(map(_is_time, second)) and (rising or not first[0].isdecimal()):
        return True
    # The next two columns must look like the ends of an edge: values in common, and hardly a loop.
    common, loops = len(sources & targets), sum(map(str.__eq__, second, third))
    if (
        4 * common < min(len(sources), len(targets))
        or common < 2
        or 50 * loops > count
        or 3 * len(targets) < len(sources)
    ):
        return False
    repeating = 4 * len(set(zip(first, second, strict=True))) <= 3 * count and (
        rising or 5 * len(heads) <= count
    )
    return heads.isdisjoint(sources | targets) or (repeating and len(heads) < len(targets))
