"""The data behind the page, as its API serves it and as the report embeds it. NaN becomes null."""

from collections import defaultdict
from collections.abc import Iterable
from heapq import nlargest
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET, Struct, UnsetType

from gapwatch.alarms.event import Alarm
from gapwatch.arrays import Floats
from gapwatch.calendar import MILLISECOND, format_time
from gapwatch.engine.output import STATUSES, Bins

COLUMNS = ("time", "value", "status", "expected", "lower", "upper", "score")
TIME, VALUE, STATUS, EXPECTED, LOWER, UPPER, SCORE = range(len(COLUMNS))
OUTLINE = 48  # values in the small chart beside a sensor's name


def table_of(bins: Bins) -> Floats:
    """(rows, COLUMNS), with times in milliseconds, which a float holds exactly."""
    others = (getattr(bins, name) for name in COLUMNS[1:])
    return np.column_stack((bins.time // MILLISECOND, *others))


def columns_of(table: Floats) -> dict[str, list[Any]]:
    return dict(zip(COLUMNS, table.T.tolist(), strict=True)) | {
        "time": table[:, TIME].astype(np.int64).tolist(),
        "status": [STATUSES[code] for code in table[:, STATUS].astype(int).tolist()],
    }


def suspects(alarm: Alarm) -> tuple[str, ...]:
    """The sensors to look at first."""
    return alarm.members or (alarm.sensor,)


def kinds_by_sensor(alarms: Iterable[Alarm]) -> dict[str | None, list[str]]:
    """A group is here only if its alarm names no members."""
    kinds = defaultdict(set)
    for alarm in alarms:
        for name in suspects(alarm):
            kinds[name].add(alarm.kind)
    return {name: sorted(found) for name, found in kinds.items()}


class Episode(NamedTuple):
    """An alarm from its firing to its end, if that has come."""

    fired: Alarm
    resolved: Alarm | None = None

    def concerns(self, sensor: str, group: str | None) -> bool:
        return self.fired.sensor in (sensor, group)

    def message(self) -> dict[str, Any]:
        if self.resolved is None:
            return self.fired.message() | {"until": None}
        ending = {"state": "resolved", "until": format_time(self.resolved.time)}
        return self.fired.message() | ending


def foremost(episodes: Iterable[Episode], limit: int) -> list[dict[str, Any]]:
    """Open alarms first, and otherwise the newest."""
    ranked = nlargest(limit, episodes, key=lambda e: (e.resolved is None, e.fired.time))
    return [episode.message() for episode in ranked]


class Summary(Struct, kw_only=True):
    """A sensor's line in the list."""

    sensor: str
    group: str | None
    value: float
    peak: float  # the highest score: of late on the page, of all in the report
    threshold: float
    warmth: float
    alarms: list[str]  # the kinds: of those open on the page, of all in the report
    outline: list[float]


class Listing(Struct, kw_only=True):
    timezone: str
    time: str | None  # event time
    problem: str | None = None  # why the worker is not ready
    total: int
    warm: int
    open_alarms: int
    bins: dict[str, int]  # by status
    matches: int
    sensors: list[Summary]  # worst first


class Chart(Struct, kw_only=True):
    sensor: str
    group: str | None
    bin: float  # seconds
    stride: float | UnsetType = UNSET  # seconds that may lie between rows, if they are thinned
    threshold: float
    warmth: float
    bins: dict[str, list[Any]]
    forecast: dict[str, list[Any]] | None = None
    alarms: list[dict[str, Any]]
