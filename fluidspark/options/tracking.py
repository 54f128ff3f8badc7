"""Options that cut the input of `track` into windows."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from fluidspark.errors import InputError
from fluidspark.options.fields import as_given, one_of, option, switch

_UNITS = {
    ("",): ("number", 1),
    ("s", "sec", "second", "seconds"): ("seconds", 1),
    ("min", "minute", "minutes"): ("seconds", 60),
    ("h", "hour", "hours"): ("seconds", 3600),
    ("d", "day", "days"): ("days", 1),
    ("w", "week", "weeks"): ("days", 7),
    ("mo", "month", "months"): ("months", 1),
    ("y", "year", "years"): ("months", 12),
}


class Span(NamedTuple):
    """A length of time. Days and months follow the calendar; a "number" is in the column's own unit."""

    amount: Decimal
    unit: str

    def __str__(self) -> str:
        return f"{self.amount:f} {self.unit}".removesuffix(" number")


def span(value: Any) -> Span:
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():f}s" if value % timedelta(days=1) else f"{value.days}d"
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]*)", str(value).strip().replace("D", "d").replace("W", "w"))
    for names, (unit, factor) in _UNITS.items():
        if found and found[2] in names and (amount := Decimal(found[1]) * factor) > 0:
            if unit == "days" and amount % 1:
                amount, unit = amount * 86400, "seconds"
            if unit != "months" or not amount % 1:
                return Span(amount.normalize(), unit)
    raise ValueError("expected a length such as 30s, 15min, 6h, 1d, 1w, 3mo or 1y, or a number above 0")


def zone(value: Any) -> str:
    try:
        return ZoneInfo(str(value)).key
    except (KeyError, ValueError, OSError):
        raise ValueError("expected a time zone such as UTC or Europe/Paris") from None


def moment(value: Any) -> str:
    return value.isoformat() if isinstance(value, date) else str(value)


@dataclass(frozen=True, kw_only=True)
class WindowOptions:
    """windows"""

    time: str | int | None = option(
        None, as_given, "the column of timestamps, dates, Unix times or plain numbers", metavar="COLUMN"
    )
    window: Span | None = option(
        None, span, "a window's length, such as 6h, 1d, 1w or 1mo; or a plain number", metavar="LENGTH"
    )
    step: Span | None = option(
        None, span, "from one window's start to the next (default: its length)", metavar="LENGTH"
    )
    since: str | None = option(
        None, moment, "the start of the first window (default: from the earliest row)", metavar="TIME"
    )
    timezone: str = option(
        "UTC", zone, "where days begin, and the zone of times that name none (default: UTC)", metavar="ZONE"
    )
    time_unit: str = option(
        "auto",
        one_of("auto", "s", "ms", "us", "ns", "yyyymmdd"),
        "what a numeric time is: s, ms, us, ns or yyyymmdd (default: Unix time, its unit told by its size)",
        metavar="UNIT",
    )
    snapshots: bool = option(False, switch, "each input is one snapshot, in the order given")
    cumulative: bool = option(
        False, switch, "every window starts at the first row, for a table that only grows"
    )

    def stored(self) -> dict[str, Any]:
        """For the run table, in a form that parses again."""
        return {name: str(value) if isinstance(value, Span) else value for name, value in vars(self).items()}

    def __post_init__(self) -> None:
        if self.snapshots:
            if self.cumulative or any(
                each is not None for each in (self.time, self.window, self.step, self.since)
            ):
                raise InputError("--snapshots takes each input whole: drop it, or the options of --time")
        elif self.time is None or self.window is None:
            raise InputError("say how to cut the input: --time COLUMN --window LENGTH, or --snapshots")
        elif self.step is not None and (self.step.unit == "number") != (self.window.unit == "number"):
            raise InputError("give a unit to both --window and --step, or to neither")
