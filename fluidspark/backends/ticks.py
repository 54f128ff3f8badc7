"""A time column of any kind as ticks.

Ticks are microseconds since 1970 in UTC (int64), or the column's own numbers (float64) where --window has
no unit.
"""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.errors import InputError
from fluidspark.options.tracking import WindowOptions

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_DAY = 86_400 * 10**6
_SECONDS_BELOW = 10**11  # as seconds this is the year 5138, and as milliseconds 1973
_YEARS_1_TO_9998 = (-62135510400 * 10**6, 253370764800 * 10**6)


def is_plain(options: WindowOptions) -> bool:
    return options.window is not None and options.window.unit == "number"


def to_ticks(column: Any, options: WindowOptions) -> np.ndarray:
    if isinstance(column, pa.ChunkedArray):
        return np.concatenate(
            [to_ticks(chunk, options) for chunk in column.chunks or [column.combine_chunks()]]
        )
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.null_count:
        raise InputError("a row has no time: drop it, or pass --skip-bad-rows")
    if len(column) == 0:
        return np.empty(0, np.float64 if is_plain(options) else np.int64)
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        column = _parsed(pc.utf8_trim_whitespace(column), options.timezone)
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        if is_plain(options):
            raise InputError("the times are dates or timestamps, so --window needs a unit, as in 1d or 6h")
        ticks = _instants(column, options.timezone).cast(pa.int64()).to_numpy()
    else:
        ticks = _from_numbers(column, options)
    if not is_plain(options) and not _YEARS_1_TO_9998[0] <= ticks.min() <= ticks.max() < _YEARS_1_TO_9998[1]:
        raise InputError("a time lies outside the years 1 to 9998: drop that row, or check --time-unit")
    return np.asarray(ticks)


def _instants(column: pa.Array, zone: str) -> pa.Array:
    if pa.types.is_timestamp(column.type) and column.type.unit == "ns":
        column = pa.array(column.cast(pa.int64()).to_numpy() // 1000, pa.timestamp("us", column.type.tz))
    if getattr(column.type, "tz", None) is None and zone != "UTC":
        wall = column.cast(pa.timestamp("us")).cast(pa.int64())
        ticks = wall.fill_null(0).to_numpy()
        column = pc.subtract(wall, pa.array(_offsets(ticks, ZoneInfo(zone))))
    return column.cast(pa.timestamp("us", "UTC"))


def _offsets(wall: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """From UTC, at these wall-clock times; where one comes twice, the earlier.

    Arrow's own function needs the system's time zone database, which Windows and small images lack.
    """

    def at(ticks: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(ticks.clip(*_YEARS_1_TO_9998), return_inverse=True)
        offsets = [zone.utcoffset(time) for time in distinct.astype("datetime64[us]").tolist()]
        return np.array(offsets, "timedelta64[us]").astype(np.int64)[places]

    days, places = np.unique(wall // _DAY, return_inverse=True)
    first, last = at(days * _DAY), at((days + 1) * _DAY)
    offsets, changing = first[places], (first != last)[places]
    offsets[changing] = at(wall[changing] // 10**6 * 10**6)
    return offsets


def _parsed(text: pa.Array, zone: str) -> pa.Array:
    for kind in (pa.int64(), pa.float64()):
        try:
            return text.cast(kind)
        except pa.ArrowInvalid:
            continue
    text = pc.replace_substring_regex(text, r" ?(UTC|GMT)$", "Z")
    text = pc.replace_substring_regex(text, r"(\.\d{6})\d+", r"\1")
    text = pc.replace_substring_regex(text, r"(:\d\d(?:\.\d+)?) ([+-])", r"\1\2")
    zoned = pc.match_substring_regex(text, r"[T ].*[Z+-]")
    nothing = pa.scalar(None, text.type)
    try:
        wall = pc.if_else(zoned, nothing, text).cast(pa.timestamp("us"))
        exact = pc.if_else(zoned, text, nothing).cast(pa.timestamp("us", "UTC"))
    except pa.ArrowInvalid as error:
        value = str(error).partition("'")[2].partition("' as a scalar")[0][:60]
        raise InputError(
            f"cannot read the time {value!r}: write times as 2024-01-31 or 2024-01-31T08:30:00Z, "
            "or check --time"
        ) from None
    return pc.coalesce(exact, _instants(wall, zone))


def _from_numbers(column: pa.Array, options: WindowOptions) -> np.ndarray:
    kind = column.type
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        raise InputError(f"the time column holds {kind}, not times: check --time")
    numbers = column.cast(pa.float64(), safe=False).to_numpy()
    if not np.isfinite(numbers).all():
        raise InputError("a time is NaN or infinite: drop that row")
    if is_plain(options):
        return np.asarray(numbers)
    if options.time_unit == "yyyymmdd":
        return _from_day_numbers(numbers, options.timezone)
    if options.time_unit == "auto":
        scale = 10**9 // 1000 ** np.searchsorted(
            _SECONDS_BELOW * 1000.0 ** np.arange(3), abs(numbers), "right"
        )
    else:
        scale = np.full(len(numbers), _NANOSECONDS[options.time_unit])
    rough = numbers * (scale / 1000)
    if not pa.types.is_integer(kind) or abs(rough).max() >= 2**62 or abs(numbers).max() >= 2**63:
        return np.asarray(np.floor(rough).clip(-(2**62), 2**62).astype(np.int64))
    exact = column.to_numpy().astype(np.int64)
    return np.where(scale == 1, exact // 1000, exact * (scale // 1000))


def _from_day_numbers(numbers: np.ndarray, zone: str) -> np.ndarray:
    days, places = np.unique(numbers, return_inverse=True)
    for day in days:
        if _as_day(day) is None:
            raise InputError(f"the time {day:.15g} is no date of the form yyyymmdd: check --time-unit")
    midnights = pa.array([_as_day(day) for day in days], pa.timestamp("us"))
    return np.asarray(_instants(midnights, zone).cast(pa.int64()).to_numpy()[places])


def _as_day(number: float) -> datetime | None:
    try:
        day = datetime(int(number) // 10000, int(number) // 100 % 100, int(number) % 100)
    except (ValueError, OverflowError):
        return None
    return day if day.year >= 1900 and number % 1 == 0 else None


def check_unix_times(earliest: int, latest: int, options: WindowOptions) -> None:
    """Refuse to guess where numbers such as 20240131 would be read as a second in 1970."""
    ends = [_as_day(tick / 10**6) for tick in (earliest, latest)]
    if options.time_unit == "auto" and all(end is not None and end.year < 2200 for end in ends):
        raise InputError(f"times such as {latest // 10**6} may be dates: add --time-unit yyyymmdd, or s")
    for unit in (10**6, 10**8):  # 2024, and 202401
        if options.time_unit == "auto" and 1000 <= earliest // unit <= latest // unit < 2200:
            raise InputError(
                f"times such as {latest // 10**6} may be years or months: "
                "give --window as a bare number, or add --time-unit s"
            )
