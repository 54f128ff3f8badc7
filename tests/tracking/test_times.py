from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluidspark import InputError
from fluidspark.backends.ticks import check_unix_times, to_ticks
from fluidspark.options.fields import parse_options
from fluidspark.options.tracking import WindowOptions
from fluidspark.tracking.times import cut_windows, first_start, show

MIDNIGHT = 1_706_659_200  # 31 January 2024, in UTC


def rules(window="1d", **given):
    return parse_options(WindowOptions, {"time": "t", "window": window, **given})


def windows(first, last, **given):
    options = rules(**given)
    earliest, latest = to_ticks(pa.array([first, last]), options).tolist()
    return cut_windows(first_start(earliest, options), latest, options), options


@pytest.mark.parametrize(
    "column",
    [
        *([MIDNIGHT * 1000**power] for power in range(4)),
        [float(MIDNIGHT)],
        [Decimal(MIDNIGHT)],
        [str(MIDNIGHT)],
        pa.array([MIDNIGHT], pa.int32()),
        [date(2024, 1, 31)],
        [datetime(2024, 1, 31)],
        [datetime(2024, 1, 31, tzinfo=UTC)],
        pa.array([MIDNIGHT * 10**9 + 5], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array(["2024-01-31"]).dictionary_encode(),
        ["2024-01-31", " 2024-01-31 00:00", "2024-01-31T00:00:00.000000001Z", "2024-01-31 00:00:00 UTC"],
        ["2024-01-31T09:00:00+09:00", "2024-01-30 19:00:00 -0500", "2024-01-31 01:00:00+01"],
    ],
)
def test_every_kind_of_time_gives_the_same_instant(column):
    assert set(to_ticks(pa.array(column), rules())) == {MIDNIGHT * 10**6}


def test_the_time_zone_moves_only_times_that_name_none():
    tokyo = rules(timezone="Asia/Tokyo")
    early = (MIDNIGHT - 9 * 3600) * 10**6
    assert to_ticks(pa.array(["2024-01-31", "2024-01-31T00:00Z"]), tokyo).tolist() == [
        early,
        MIDNIGHT * 10**6,
    ]
    assert to_ticks(pa.array([date(2024, 1, 31)]), tokyo).tolist() == [early]
    assert to_ticks(pa.array([20240131]), rules(timezone="Asia/Tokyo", time_unit="yyyymmdd"))[0] == early


@pytest.mark.parametrize(
    ("column", "given", "complaint"),
    [
        (["01/02/2024"], {}, "cannot read the time '01/02/2024'"),
        ([1, None], {}, "no time"),
        ([float("nan")], {}, "NaN"),
        ([True], {}, "not times"),
        ([MIDNIGHT * 10**9], {"time_unit": "s"}, "outside the years"),
        ([20241341], {"time_unit": "yyyymmdd"}, "no date"),
        (["2024-01-31"], {"window": 7}, "needs a unit"),
    ],
)
def test_a_doubtful_time_is_refused(column, given, complaint):
    with pytest.raises(InputError, match=complaint):
        to_ticks(pa.array(column), rules(**given))


def test_day_numbers_are_not_taken_for_seconds():
    with pytest.raises(InputError, match="yyyymmdd"):
        check_unix_times(20240101 * 10**6, 20240131 * 10**6, rules())
    for first, last in ((2019, 2021), (201911, 202102)):
        with pytest.raises(InputError, match="years or months"):
            check_unix_times(first * 10**6, last * 10**6, rules("1y"))


@pytest.mark.parametrize(
    ("first", "last", "given", "expected"),
    [
        ("2024-01-31 13:00", "2024-02-01", {}, ["2024-01-31", "2024-02-01"]),
        ("2024-01-31", "2024-03-02", {"window": "1mo"}, ["2024-01-01", "2024-02-01", "2024-03-01"]),
        ("2024-01-31", "2024-02-08", {"window": "1w", "since": "2024-01-29"}, ["2024-01-29", "2024-02-05"]),
        ("2024-01-31 20:10", "2024-02-01 19:00", {"step": "6h"}, ["2024-01-31 18:00:00", "2024-02-01"]),
        ("2024-01-31", "2024-02-02", {"window": timedelta(days=2)}, ["2024-01-31", "2024-02-02"]),
        (2001, 2011, {"window": 5}, ["2001", "2006", "2011"]),
        (0.15, 0.3, {"window": 0.1}, ["0.1", "0.2", "0.3"]),
    ],
)
def test_windows_start_where_people_expect(first, last, given, expected):
    found, options = windows(first, last, **given)
    assert [show(start, options) for start, _ in found] == expected


def test_a_day_follows_the_clocks():
    found, _ = windows("2024-03-30", "2024-04-01", timezone="Europe/Paris")
    assert [(end - start) // (3600 * 10**6) for start, end in found] == [24, 23, 24]


@given(
    st.integers(10**9, 2 * 10**9),
    st.integers(0, 10**7),
    st.sampled_from(["90min", "7h", "1d", "1w", "1mo", "1y"]),
    st.sampled_from(["UTC", "America/Sao_Paulo", "Asia/Kathmandu", "Australia/Lord_Howe"]),
)
def test_windows_tile_the_input(first, length, window, timezone):
    found, _ = windows(first, first + length, window=window, timezone=timezone)
    starts, ends = zip(*found, strict=True)
    assert starts[1:] == ends[:-1]
    assert starts[0] <= first * 10**6 < ends[0] and starts[-1] <= (first + length) * 10**6 < ends[-1]


@pytest.mark.parametrize(
    "given", [{"window": "0d"}, {"window": "1M"}, {"window": "1.5mo"}, {"timezone": "Mars"}]
)
def test_bad_options_are_refused(given):
    with pytest.raises(InputError, match="expected a"):
        rules(**given)


def test_a_stray_time_does_not_make_a_million_windows():
    with pytest.raises(InputError, match="1970-01-01 to 2024-01-31 makes over"):
        windows(0, MIDNIGHT)
