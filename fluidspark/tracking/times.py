"""Time windows: where each starts and ends, in the ticks of `backends/ticks.py`."""

import calendar
import math
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import pyarrow as pa

from fluidspark.backends.ticks import is_plain, to_ticks
from fluidspark.errors import InputError
from fluidspark.options.tracking import Span, WindowOptions

MOST_WINDOWS = 10_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def first_start(earliest: Any, options: WindowOptions) -> Any:
    """--since, or else the start of the month, day, hour, minute or second in which the first row falls."""
    if options.since is not None:
        try:
            return to_ticks(pa.array([options.since]), options)[0].item()
        except InputError as error:
            raise InputError(f"--since cannot be {options.since!r}: {error}") from None
    step = options.step or options.window
    assert step is not None
    if step.unit == "number":
        multiple = math.floor(Decimal(repr(earliest)) / step.amount) * step.amount
        return earliest if earliest % 1 == 0 else float(multiple)
    fields = {"microsecond": 0}
    for field, seconds in (("second", 60), ("minute", 3600)):
        if step.unit != "seconds" or step.amount % seconds == 0:
            fields[field] = 0
    if step.unit != "seconds":
        fields["hour"] = 0
    if step.unit == "months":
        fields |= {"day": 1, "month": 1} if step.amount % 12 == 0 else {"day": 1}
    start = to_time(earliest, options.timezone).replace(**fields)  # type: ignore[arg-type]
    if step.unit == "seconds" and 86400 % step.amount == 0:  # 6h gives 0, 6, 12 and 18 o'clock
        midnight = from_time(start.replace(hour=0, minute=0, second=0))
        return earliest - (earliest - midnight) % max(1, int(step.amount * 10**6))
    return from_time(start if step.unit == "seconds" else start.replace(fold=0))


def cut_windows(first: Any, latest: Any, options: WindowOptions) -> list[tuple[Any, Any]]:
    """Each window's start and (excluded) end, up to the first that reaches past the latest row."""
    assert options.window is not None
    windows: list[tuple[Any, Any]] = []
    while not windows or windows[-1][1] <= latest:
        start = _shift(first, options.step or options.window, len(windows), options.timezone)
        if start > latest and not options.cumulative:
            break
        if len(windows) == MOST_WINDOWS:
            raise InputError(
                f"{show(first, options)} to {show(latest, options)} makes over {MOST_WINDOWS:,} windows: "
                "lengthen --window or --step, or leave out stray times with --since or --where"
            )
        if options.step in (None, options.window):  # counted from the first, so that no gap can open
            end = _shift(first, options.window, len(windows) + 1, options.timezone)
        else:
            end = _shift(start, options.window, 1, options.timezone)
        windows.append((first if options.cumulative else start, end))
    return windows


def _shift(tick: Any, span: Span, times: int, zone: str) -> Any:
    amount = span.amount * times
    if span.unit == "number":
        return float(Decimal(repr(tick)) + amount)
    try:
        if span.unit == "seconds":
            return from_time(to_time(tick + int(amount * 10**6), "UTC"))
        time = to_time(tick, zone)
        if span.unit == "days":
            return from_time(time + timedelta(days=int(amount))) if amount else tick
        year, month = divmod(time.year * 12 + time.month - 1 + int(amount), 12)
        day = min(time.day, calendar.monthrange(year, month + 1)[1])
        return from_time(time.replace(year=year, month=month + 1, day=day))
    except (OverflowError, ValueError):
        raise InputError("a window ends after the year 9999: shorten --window or --step") from None


def to_time(tick: int, zone: str) -> datetime:
    return (_EPOCH + tick * _MICROSECOND).astimezone(ZoneInfo(zone))


def from_time(time: datetime) -> int:
    return (time.astimezone(UTC) - _EPOCH) // _MICROSECOND


def show(tick: Any, options: WindowOptions) -> str:
    if is_plain(options):
        return f"{tick:.15g}"
    return to_time(tick, options.timezone).strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")
