from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gapwatch import calendar
from gapwatch.calendar import DAY, HOUR, SECOND, Grid

ZONES = ["Europe/Berlin", "America/Santiago", "America/Havana", "Australia/Lord_Howe", "UTC"]


@pytest.mark.parametrize("zone", ZONES)
def test_local_time_agrees_with_zoneinfo(zone):
    times = np.random.default_rng(0).integers(-(10**9), 2 * 10**9, 500) * SECOND
    offsets = [calendar.to_datetime(t).astimezone(ZoneInfo(zone)).utcoffset() for t in times]
    assert list((calendar.to_local(times, zone) - times) / SECOND) == [
        offset.total_seconds() for offset in offsets
    ]


@pytest.mark.parametrize("zone", ZONES)
def test_each_time_lies_in_its_daily_bin_even_where_midnight_is_skipped(zone):
    grid, times = Grid(DAY, zone), np.arange(20_000 * DAY, 20_400 * DAY, HOUR // 2)
    bins = grid.bins(times)
    assert (grid.starts(bins) <= times).all() and (times < grid.starts(bins + 1)).all()


def test_seasons_follow_the_wall_clock_and_holidays_are_sundays():
    grid = Grid(HOUR, "Europe/Berlin", "DE-BY")
    stamps = ["2026-01-05T05:00Z", "2026-01-06T05:00Z", "2026-07-01T04:00Z"]
    times = np.array([calendar.from_datetime(datetime.fromisoformat(s)) for s in stamps])
    seasons = grid.seasons(grid.bins(times))
    assert list(seasons.time_of_day) == [0.25] * 3
    assert list(seasons.weekday) == [0, 6, 2]


def test_times_are_rfc_3339():
    times, texts = [0, 1_500_000], ["1970-01-01T00:00:00Z", "1970-01-01T00:00:01.500Z"]
    assert calendar.format_times(np.array(times)) == list(map(calendar.format_time, times)) == texts
