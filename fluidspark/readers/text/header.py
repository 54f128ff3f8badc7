"""Whether the first row of a table names its columns."""

import re

from fluidspark.readers.columns import Request
from fluidspark.readers.names import end_pairs, is_pair, key_of, names_ends, names_vertex

_MEASURE = re.compile(r"[-+]?[.,]?\d[-+\d.,:/ TZeE]*")  # a number, a date or a time
_MISSING = {"", "na", "n/a", "nan", "null", "none", "inf", "-", "?"}
_WORDS = re.compile(
    r"(?:first|second|other)?(?:id|name|node|vertex|user(?:name)?|person|friend|item|product|author|paper|page"
    r"|account|customer|member|actor|character|gene|protein|word|tag|hashtag|entity|subject|object|caller"
    r"|callee|follower|followed|following|neighbou?r|contact|partner|employee|manager|buyer|seller|source"
    r"|target|src|dst|from|to|col(?:umn)?|weight)s?(?:id|name|[12ab])?"
)


def is_header(first: list[str], body: list[list[str]], below: str, request: Request) -> bool | None:
    """None where it cannot be told. `below` is more of the file than the sample `body`, as text."""
    if request.kind == "edges" and end_pairs(first):
        return not any(end_pairs(row) for row in body[:5] if re.search(r"\d", "".join(row)))  # src1,dst1
    given = request.given_names
    if given & {cell.casefold() for cell in first} or _is_pandas_default(first, body):
        return True
    places = [place for place, cell in enumerate(first) if cell][:2]
    ends = [first[place] for place in places]
    measures = [_is_measure_column(body, place) for place in range(len(first))]
    recurs = any(_occurs(end, below) for end in ends)
    words_over_numbers = [
        measures[place] and not _MEASURE.fullmatch(cell) and cell.casefold() not in _MISSING
        for place, cell in enumerate(first)
    ]
    if all(words_over_numbers[place] for place in places) and not recurs:
        return True
    if has_measure(first):
        return False
    wordy = all(_WORDS.fullmatch(key_of(end)) for end in ends)
    if request.kind != "edges":
        named = names_vertex(ends[0]) or (any(map(names_vertex, first)) and not recurs)
        return named or (not recurs and (wordy or any(words_over_numbers)))
    if recurs and not any(words_over_numbers[2:]):
        return None if wordy and not re.search(r"\d", "".join(ends)) else False
    if any(words_over_numbers):
        return not recurs or all(_WORDS.fullmatch(key_of(cell)) for cell in first[2:3]) or wordy
    return _guess_by_looks(first, ends, wordy, body)


def has_measure(cells: list[str]) -> bool:
    return any(map(_MEASURE.fullmatch, cells))


def _guess_by_looks(first: list[str], ends: list[str], wordy: bool, body: list[list[str]]) -> bool | None:
    cells = {cell for row in body for cell in row}
    stems = {re.sub(r"\d+", "0", cell) for cell in cells}
    if any(cell and re.sub(r"\d+", "0", cell) in stems for cell in first):
        return False
    if all(len(cell) == 1 for row in [ends, *body] for cell in row[:2]):
        return False
    if wordy or names_ends(first):
        return True
    if len(ends) == 2 and is_pair(*ends):
        return bool(body)
    if not body or any(re.search(r"[\d@/#]|\.\w", end) or end.casefold() in _MISSING for end in ends):
        return False
    return None


def _is_pandas_default(first: list[str], body: list[list[str]]) -> bool:
    """An unnamed index, then names or 0, 1, 2..."""
    if len(first) < 3 or first[0] or not body or not all(row[0] for row in body):
        return False
    return first[1:] == [str(place) for place in range(len(first) - 1)] or (
        _is_measure_column(body, 0) and not has_measure(first)
    )


def _is_measure_column(body: list[list[str]], place: int) -> bool:
    cells = [row[place] for row in body if place < len(row) and row[place].casefold() not in _MISSING]
    return sum(bool(_MEASURE.fullmatch(cell)) for cell in cells) > 0.7 * len(cells)


def _occurs(cell: str, text: str) -> bool:
    """Whether a value is a whole field somewhere in the text."""
    return cell in text and bool(
        re.search(rf'(?:^|[,;|\t" ]){re.escape(cell)}(?:$|[,;|\t" ])', text, re.MULTILINE)
    )
