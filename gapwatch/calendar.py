"""Times, bins and seasons. Every time and duration is an integer of microseconds, in UTC."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gapwatch.arrays import Floats, Ints

MILLISECOND = 1_000
SECOND = 1_000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": MILLISECOND}
ROUND_DURATIONS = (
    *(count * MILLISECOND for count in (1, 2, 5, 10, 20, 50, 100, 200, 250, 500)),
    *(
        count * unit
        for unit in (SECOND, MINUTE)
        for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)
    ),
    *(count * HOUR for count in (1, 2, 3, 4, 6, 8, 12, 24)),
)

NEVER = -(2**62)  # before every time and bin number, with room left to subtract
SATURDAY, SUNDAY = 5, 6
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_WEEKDAY = 3
_ERA = 256 * DAY  # a zone's clock changes are looked up, and cached, this much at a time


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time))


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def format_time(time: int) -> str:
    """RFC 3339 in UTC, with milliseconds only where there are some."""
    timespec = "milliseconds" if time % SECOND else "seconds"
    return to_datetime(time).isoformat(timespec=timespec).replace("+00:00", "Z")


def format_times(times: Ints) -> list[str]:
    """`format_time` of many."""
    moments = times.astype("datetime64[us]")
    texts = np.datetime_as_string(moments, unit="s", timezone="UTC").tolist()
    for at in np.flatnonzero(times % SECOND).tolist():
        texts[at] = str(np.datetime_as_string(moments[at], unit="ms", timezone="UTC"))
    return texts


def format_duration(duration: int) -> str:
    """A duration as settings spell it, in the largest unit that divides it: "90s", "2h"."""
    for unit in ("d", "h", "m", "s"):
        if duration and duration % UNITS[unit] == 0:
            return f"{duration // UNITS[unit]}{unit}"
    return f"{duration // MILLISECOND}ms" if duration else "0s"


def describe_duration(duration: int) -> str:
    """A rounded duration for a sentence: "45 minutes"."""
    for name, size in (("days", DAY), ("hours", HOUR), ("minutes", MINUTE)):
        if duration >= 2 * size:
            return f"{round(duration / size)} {name}"
    return "1 second" if duration == SECOND else f"{duration / SECOND:.3g} seconds"


def round_duration_up(duration: int) -> int:
    """The shortest round duration that is longer."""
    return next((size for size in ROUND_DURATIONS if size > duration), (duration // DAY + 1) * DAY)


def to_local(times: Ints, timezone: str) -> Ints:
    """What a wall clock in the zone shows at each time."""
    if timezone == "UTC" or not times.size:
        return times
    eras = np.unique(times // _ERA).tolist()
    starts, offsets = np.array([change for era in eras for change in _changes(timezone, era)]).T
    return times + offsets[np.searchsorted(starts, times, side="right") - 1]


def from_local(local: Ints, timezone: str) -> Ints:
    """The first time at which the zone's wall clock shows `local`, or has jumped past it."""
    before, after = (local - (to_local(t, timezone) - t) for t in (local - DAY, local + DAY))
    only_after = (to_local(before, timezone) != local) & (to_local(after, timezone) == local)
    return np.where(only_after, after, before)


@cache
def _changes(timezone: str, era: int) -> list[tuple[int, int]]:
    """Each UTC offset in force during an era, with the time from which it holds."""
    zone = ZoneInfo(timezone)

    def offset(time: int) -> int:
        shift = to_datetime(time).astimezone(zone).utcoffset() or timedelta()
        return shift // timedelta(microseconds=1)

    changes = [(era * _ERA, offset(era * _ERA))]
    for start, end in pairwise(range(era * _ERA, (era + 1) * _ERA + 1, DAY)):
        if (new := offset(end)) != changes[-1][1]:
            seconds = range(start, end + 1, SECOND)
            changes.append(
                (seconds[bisect_left(seconds, True, key=lambda t: offset(t) == new)], new)
            )
    return changes


@cache
def _holidays(region: str, year: int) -> list[int]:
    import holidays

    country, _, subdivision = region.partition("-")
    days = holidays.country_holidays(country, subdiv=subdivision or None, years=year)
    return [(day - date(1970, 1, 1)).days for day in days]


class Seasons(NamedTuple):
    """Where the start of each bin falls on the sensors' wall clock. Each is (bins,)."""

    day: Ints  # local days since 1970
    time_of_day: Floats  # 0 at midnight, up to 1
    weekday: Ints  # Monday is 0; a holiday is a Sunday


@dataclass(frozen=True)
class Grid:
    """Numbers the bins of one width. Bins of a day or more start at local midnight."""

    width: int
    timezone: str = "UTC"
    holidays: str | None = None  # a country, or a country and subdivision: "DE", "DE-BY"

    @property
    def bins_per_day(self) -> float:
        return DAY / self.width

    def bins(self, times: Ints) -> Ints:
        """The number of the bin that holds each time."""
        return (to_local(times, self.timezone) if self.width >= DAY else times) // self.width

    def starts(self, bins: Ints) -> Ints:
        times = bins * self.width
        return from_local(times, self.timezone) if self.width >= DAY else times

    def bin(self, time: int) -> int:
        return int(self.bins(np.array([time]))[0])

    def start(self, number: int) -> int:
        return int(self.starts(np.array([number]))[0])

    def seasons(self, bins: Ints) -> Seasons:
        day, rest = np.divmod(to_local(self.starts(bins), self.timezone), DAY)
        weekday = (day + _EPOCH_WEEKDAY) % 7
        if self.holidays:
            years = np.unique(day.astype("datetime64[D]").astype("datetime64[Y]").astype(int))
            off = [d for year in years.tolist() for d in _holidays(self.holidays, 1970 + year)]
            weekday[np.isin(day, off)] = SUNDAY
        return Seasons(day, rest / DAY, weekday)
