"""Ids and weights from text."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_numpy, from_strings, string_buffers, to_numpy

EXACT_FLOATS = 2**53  # from here on, two whole numbers can be one float64

PLAIN_INTEGER = r"0|-?[1-9][0-9]{0,18}"
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
WEIGHT_TEXT = rf"{NUMBER}|[+-]?(?i:inf|infinity)"
# As pandas (7.0), R (1e+05) and NumPy (7.000e+00) write whole numbers. But 7.000 may be seven thousand.
_WHOLE = rf"(?:{PLAIN_INTEGER})(?:\.00?|\.0000+)?|-?[0-9](?:\.[0-9]+)?e\+[0-9][0-9]"

is_whole = re.compile(_WHOLE).fullmatch
_is_number = re.compile(WEIGHT_TEXT).fullmatch
_grouped = {
    decimal: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+([{decimal}][0-9]+)?").fullmatch
    for decimal, group in (".,", ",.")
}
_spaced_thousands = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '\xa0\u202f][0-9]{3})+([.,][0-9]+)?").fullmatch
_either_mark = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}").fullmatch
_networkx_weight = re.compile(r"\{.*'weight': (?:np\.\w+\()?([^,})]+).*\}").fullmatch


def plain_integers(strings: pa.Array) -> pa.Array | None:
    """As int64, if writing the numbers out would give the same text again."""
    if len(strings) > strings.null_count and not is_whole(strings[0].as_py() or "0"):
        return None
    try:
        integers = strings.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    offsets, data = string_buffers(strings.drop_null() if strings.null_count else strings)
    # Arrow also takes 007, 0x1F, -0 and +7.
    first = data[offsets[:-1]]
    doubtful = np.flatnonzero(first <= ord("0"))
    starts, first = offsets[doubtful], first[doubtful]
    zero = (first == ord("0")) & (offsets[doubtful + 1] - starts == 1)
    negative = (first == ord("-")) & (data[np.minimum(starts + 1, len(data) - 1)] > ord("0"))
    return integers if (zero | negative).all() else None


def as_integers(ids: pa.Array) -> pa.Array:
    """Integers or text as int64: null for a text that is not how such a number is written."""
    if pa.types.is_integer(ids.type):
        return ids.cast(pa.int64())
    nothing = pa.nulls(len(ids), ids.type)
    numbers = pc.if_else(pc.match_substring_regex(ids, f"^(?:{PLAIN_INTEGER})$"), ids, nothing)
    wide = numbers.cast(pa.decimal128(19))
    limits = from_strings([str(-(2**63)), str(2**63 - 1)]).cast(wide.type)
    fits = pc.and_(pc.greater_equal(wide, limits[0]), pc.less_equal(wide, limits[1]))
    return pc.if_else(fits, numbers, nothing).cast(pa.int64())


def without_markers(ids: pa.Array, markers: tuple[str, ...]) -> pa.Array:
    """Null for each id that is written as one of these."""
    marked = pc.is_in(ids.cast(pa.string()), value_set=from_strings(markers))
    return pc.if_else(marked, pa.nulls(len(ids), ids.type), ids)


def whole_numbers(strings: pa.Array) -> pa.Array | None:
    """As int64, if every value is a plain integer, or a whole number written as a float."""
    if (plain := plain_integers(strings)) is not None:
        return plain
    if not is_whole(strings[0].as_py() or "0"):
        return None
    if not pc.all(pc.match_substring_regex(strings, f"^(?:{_WHOLE})$")).as_py():
        return None
    is_float = pc.match_substring_regex(strings, "[.e]")
    floats = to_numpy(strings.filter(is_float).cast(pa.float64()))
    integers = plain_integers(strings.filter(pc.invert(is_float)))
    if integers is None or not ((np.abs(floats) < EXACT_FLOATS) & (floats == np.floor(floats))).all():
        return None
    merged = pc.replace_with_mask(pa.nulls(len(strings), pa.int64()), pc.invert(is_float), integers)
    return pc.replace_with_mask(merged, is_float, from_numpy(floats.astype(np.int64)))


def decimal_mark(samples: Iterable[str], delimiter: str) -> str | None:
    """The mark that some weights show to be the decimal one, if they agree."""
    marked = [text for text in samples if re.fullmatch(r"[-+eE\d]*[.,][-+eE\d.,]*", text)]
    shown = set()
    for text in marked:
        last = max(".,", key=text.rfind)
        if not _either_mark(text):
            shown.add(last if text.count(last) == 1 else ".,".replace(last, ""))
    if not shown and delimiter == ";" and any("," in text for text in marked):
        return ","
    return shown.pop() if len(shown) == 1 else None


def parse_number(text: str, decimal: str | None) -> float:
    """Raises ValueError with the reason."""
    plain = text.strip()
    if plain.startswith("{"):
        plain, decimal = found[1] if (found := _networkx_weight(plain)) else "1", "."
    if _spaced_thousands(plain):
        plain = re.sub(r"[^-+0-9.,]", "", plain)
    if decimal is None and "," in plain:
        if _either_mark(plain):
            raise ValueError(
                f"the comma in {text!r} may mark decimals or thousands (say which with --decimal)"
            )
        decimal = "." if _grouped["."](plain) else ","
    if decimal and _grouped[decimal](plain):
        plain = plain.replace("." if decimal == "," else ",", "")
    if decimal == ",":
        plain = plain.translate({ord(","): ".", ord("."): ","})
    if not _is_number(plain):
        mark = f" with the decimal mark {decimal!r}" if _is_number(text.replace(",", ".")) else ""
        raise ValueError(
            f"the weight {text[:40]!r} is not a number{mark}" if text else "the weight is missing"
        )
    return float(plain)
