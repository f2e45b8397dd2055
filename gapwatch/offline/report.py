"""One HTML file that shows a replay as the live page would, and needs nothing else to open."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gapwatch.alarms.event import Alarm
from gapwatch.arrays import Floats
from gapwatch.calendar import MILLISECOND, SECOND, format_time
from gapwatch.charts import views
from gapwatch.charts.document import standalone
from gapwatch.charts.thinning import Rows, merge, slots_for, thin
from gapwatch.charts.views import SCORE, TIME, VALUE, Chart, Episode, Listing, Summary
from gapwatch.engine.engine import Overview
from gapwatch.engine.output import STATUSES, Output
from gapwatch.errors import InputError
from gapwatch.settings.engine import EngineSettings
from gapwatch.settings.rules import Matcher

HELD = 2_000_000  # rows in memory, at 64 bytes each; beyond this they are thinned as they come
CHARTED = 200  # sensors, worst first
DRAWN, DRAWN_EACH = 200_000, 12_000  # rows in the file, and in one chart
_LISTED_ALARMS = 500  # in each list
_DIGITS = 5  # of a sensor's usual spread


class CostCurve(NamedTuple):
    title: str
    thresholds: Sequence[float] | Floats
    costs: Mapping[str, Sequence[float] | Floats]  # by label; the first is the total
    chosen: float | None = None
    current: float | None = None

    def plain(self) -> dict[str, Any]:
        lines = {label: np.asarray(costs, float).tolist() for label, costs in self.costs.items()}
        marks = {"chosen": self.chosen, "current": self.current}
        return {
            "title": self.title,
            "thresholds": np.asarray(self.thresholds, float).tolist(),
            "costs": lines,
            **{key: None if mark is None else float(mark) for key, mark in marks.items()},
        }


class Report:
    def __init__(self, settings: EngineSettings, title: str = "Replay") -> None:
        self._settings, self._title = settings, title
        self._numbers: dict[str, int] = {}
        self._parts: list[Rows] = []
        self._held = 0
        self._strides: defaultdict[int, float] = defaultdict(float)  # seconds, of thinned sensors
        self._bins = np.zeros(len(STATUSES), np.int64)
        self._episodes: dict[str, Episode] = {}
        self._curves: list[CostCurve] = []

    def add(self, output: Output) -> None:
        for alarm in output.alarms:
            self._add_alarm(alarm)
        for bins in (*output.bins, *output.revisions):
            numbers = np.array([self._number(name) for name in bins.names.tolist()], np.int64)
            self._parts.append(Rows(numbers[bins.sensor], views.table_of(bins)))
            self._bins += np.bincount(bins.status, minlength=len(STATUSES))
            self._held += len(bins.time)
        if self._held > HELD:
            self._parts = [self._thin(merge(self._parts), HELD // 2 // len(self._numbers))]
            self._held = min(len(self._parts[0].sensor), HELD // 2)

    def add_costs(self, curve: CostCurve) -> None:
        self._curves.append(curve)

    def write(self, path: Path, lanes: Iterable[Overview] = ()) -> None:
        """The engine's `overview()` at the end adds each sensor's threshold and warm-up."""
        rows = merge(self._parts) if self._held else _NO_ROWS
        summaries = self._summaries(rows, lanes)
        episodes = list(self._episodes.values())
        listing = Listing(
            timezone=self._settings.timezone,
            time=format_time(int(rows.table[:, TIME].max()) * MILLISECOND) if summaries else None,
            total=len(summaries),
            warm=sum(summary.warmth >= 1 for summary in summaries),
            open_alarms=sum(episode.resolved is None for episode in episodes),
            bins=dict(zip(STATUSES, self._bins.tolist(), strict=True)),
            matches=len(summaries),
            sensors=summaries,
        )
        data = {
            "title": self._title.encode(errors="replace").decode(),  # file names need not be UTF-8
            "listing": listing,
            "charts": self._charts(rows, summaries[:CHARTED]),
            "fired": len(episodes),
            "alarms": views.foremost(episodes, _LISTED_ALARMS),
            "costs": [curve.plain() for curve in self._curves],
        }
        try:
            path.write_text(standalone(data), "utf-8")
        except OSError as error:
            raise InputError(f"cannot write the report {path}: {error.strerror}") from None

    def _number(self, name: str) -> int:
        return self._numbers.setdefault(name, len(self._numbers))

    def _add_alarm(self, alarm: Alarm) -> None:
        if alarm.state == "firing":
            self._episodes[alarm.id] = Episode(alarm)
        elif alarm.id in self._episodes:
            self._episodes[alarm.id] = self._episodes[alarm.id]._replace(resolved=alarm)

    def _thin(self, rows: Rows, quota: int) -> Rows:
        marks = [
            (self._numbers[name], episode.fired.time // MILLISECOND)
            for episode in self._episodes.values()
            for name in views.suspects(episode.fired)
            if name in self._numbers
        ]
        for number, table in _by_sensor(rows).items():
            if len(table) > quota:
                slot = np.ptp(table[:, TIME]) / slots_for(quota) * MILLISECOND / SECOND
                self._strides[number] = max(self._strides[number], 2 * float(slot))
        return thin(rows, quota, *np.array(marks, np.int64).reshape(-1, 2).T)

    def _summaries(self, rows: Rows, lanes: Iterable[Overview]) -> list[Summary]:
        """Worst first. Only those that will be charted have an outline."""
        known = {
            name: (float(threshold), float(warmth))
            for lane in lanes
            for name, threshold, warmth in zip(lane.names, lane.threshold, lane.warmth, strict=True)
        }
        kinds = views.kinds_by_sensor(episode.fired for episode in self._episodes.values())
        rules, tables = self._settings.rules, _by_sensor(rows)
        find_rule, summaries = Matcher(rules).find, []
        for name, number in self._numbers.items():
            if (table := tables.get(number)) is not None:
                rule = rules[find_rule(name)]
                threshold, warmth = known.get(name, (rule.threshold or np.nan, 1.0))
                summary = Summary(
                    sensor=name,
                    group=rule.group,
                    value=float(table[-1, VALUE]),
                    peak=float(np.fmax.reduce(table[:, SCORE])),
                    threshold=threshold,
                    warmth=warmth,
                    alarms=kinds.get(name) or kinds.get(rule.group, []),
                    outline=[],
                )
                summaries.append(summary)
        return sorted(summaries, key=lambda s: (not s.alarms, -s.peak if s.peak >= 0 else 1))

    def _charts(self, rows: Rows, summaries: Sequence[Summary]) -> list[Chart]:
        if not summaries:
            return []
        numbers = [self._numbers[summary.sensor] for summary in summaries]
        quota = min(DRAWN // len(numbers), DRAWN_EACH)
        tables = _by_sensor(self._thin(rows.where(np.isin(rows.sensor, numbers)), quota))
        rules, charts = self._settings.rules, []
        find_rule = Matcher(rules).find
        for number, summary in zip(numbers, summaries, strict=True):
            name, group, table = summary.sensor, summary.group, _rounded(tables[number])
            summary.outline = _outline(table[:, VALUE])
            episodes = (e for e in self._episodes.values() if e.concerns(name, group))
            chart = Chart(
                sensor=name,
                group=group,
                bin=rules[find_rule(name)].bin / SECOND,
                stride=self._strides.get(number, 0),
                threshold=summary.threshold,
                warmth=summary.warmth,
                bins=views.columns_of(table),
                alarms=views.foremost(episodes, _LISTED_ALARMS),
            )
            charts.append(chart)
        return charts


_NO_ROWS = Rows(np.empty(0, np.int64), np.empty((0, len(views.COLUMNS))))


def _by_sensor(rows: Rows) -> dict[int, Floats]:
    starts = np.flatnonzero(np.diff(rows.sensor, prepend=-1))
    return dict(zip(rows.sensor[starts].tolist(), np.split(rows.table, starts)[1:], strict=True))


def _outline(values: Floats) -> list[float]:
    """Of each stretch, the value that is farthest from the usual."""
    values = values[~np.isnan(values)]
    if not len(values):
        return []
    usual, stretches = np.median(values), np.array_split(values, min(len(values), views.OUTLINE))
    return [float(stretch[np.abs(stretch - usual).argmax()]) for stretch in stretches]


@np.errstate(all="ignore")
def _rounded(table: Floats) -> Floats:
    """Without the digits that no chart can show, the file is less than half the size."""
    table, values = table.copy(), table[~np.isnan(table[:, VALUE]), VALUE]
    table[:, SCORE] = table[:, SCORE].round(2)
    if len(values) and 0 < (spread := np.ptp(np.percentile(values, [5, 95]))) < np.inf:
        columns = [VALUE, views.EXPECTED, views.LOWER, views.UPPER]
        rounded = table[:, columns].round(_DIGITS - int(np.ceil(np.log10(spread))))
        table[:, columns] = np.where(np.isfinite(rounded), rounded, table[:, columns])
    return table
