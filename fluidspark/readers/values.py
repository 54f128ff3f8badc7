"""Ids and weights from text."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_numpy, string_buffers, to_numpy
from fluidspark.readers.edges import MAX_WEIGHT, least_weight

EXACT_FLOATS = 2**53  # from here on, two whole numbers can be one float64

PLAIN_INTEGER = r"0|-?[1-9][0-9]{0,18}"
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# As pandas (7.0), R (1e+05) and NumPy (7.000e+00) write whole numbers. But 7.000 may be seven thousand.
_WHOLE = rf"(?:{PLAIN_INTEGER})(?:\.00?|\.0000+)?|-?[0-9](?:\.[0-9]+)?e\+[0-9][0-9]"

is_whole = re.compile(_WHOLE).fullmatch
_is_number = re.compile(NUMBER).fullmatch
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


def parse_weight(text: str, decimal: str | None, least: float | None = None, signed: bool = False) -> float:
    weight = parse_number(text, decimal)
    if least is not None and weight < least:
        return 0.0
    if not least_weight(signed) <= weight <= MAX_WEIGHT:
        fault = "over 1e100" if weight > 0 else "under -1e100" if signed else "negative"
        raise ValueError(f"the weight {text} is {fault}")
    return weight


def from_least(weights: pa.Array, least: float | None) -> pa.Array:
    """With 0 for each weight below --min-weight."""
    if least is None:
        return weights
    values = to_numpy(weights)
    return from_numpy(np.where(values < least, 0.0, values), to_numpy(weights.is_valid().cast(pa.int8())) > 0)


def sound_weights(weights: np.ndarray, signed: bool) -> np.ndarray:
    return (weights >= least_weight(signed)) & (weights <= MAX_WEIGHT)
