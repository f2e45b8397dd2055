"""One partition's engine. What it says depends on its inputs in order, and on nothing else."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from gapwatch.alarms.event import Alarm
from gapwatch.alarms.feedback import Feedback
from gapwatch.arrays import Array, Floats, Ints
from gapwatch.bank import nest, unnest
from gapwatch.calendar import (
    NEVER,
    SECOND,
    describe_duration,
    format_duration,
    round_duration_up,
)
from gapwatch.engine.binning import Cells
from gapwatch.engine.feedback import Desk, find, restate
from gapwatch.engine.handover import hand_over
from gapwatch.engine.intake import Intake
from gapwatch.engine.lane import Lane
from gapwatch.engine.output import Notice, Output
from gapwatch.engine.retirement import Retirement
from gapwatch.engine.roster import seeds_of
from gapwatch.engine.watermark import Watermark
from gapwatch.errors import InputError
from gapwatch.fillers.base import Band
from gapwatch.readings.columns import Readings
from gapwatch.settings.engine import EngineSettings

# After an outage, records stamped within this time of the first one leave the watermark where it
# is. So a backlog counts even if it comes sensor by sensor, or behind the live readings.
_SETTLE = 10 * SECOND
_SPARSE = 3  # bins between readings, from which a wider bin is suggested
_NO_CELLS = Cells(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class Overview(NamedTuple):
    """The sensors of one lane. Each array is (sensors,)."""

    group: str | None
    bin: int
    names: Array
    observed: Ints  # bins that held readings
    warmth: Floats  # from 0 to 1, at which bins are scored
    threshold: Floats


class Forecast(NamedTuple):
    names: Array  # (sensors,)
    times: Ints  # (bins,)
    band: Band  # (bins, sensors)


class Engine:
    def __init__(self, settings: EngineSettings, files: Mapping[str, bytes] | None = None) -> None:
        """`files` holds the content of each of `settings.model_files`."""
        self.settings = settings
        self.open_alarms: dict[str, Alarm] = {}
        self.watermark = NEVER
        self._intake = Intake(settings, files or {})
        self._retirement = Retirement(settings)
        self._votes = Watermark()
        self._idle = 0  # how far idle ticks have carried event time past the watermark
        self._settled = NEVER  # the record timestamp up to which the watermark waits

    @property
    def lanes(self) -> list[Lane]:
        return self._intake.lanes

    @property
    def now(self) -> int:
        return self.watermark + self._idle

    # Inputs

    def feed(
        self, readings: Readings, watermark: Ints | None = None, budget: int | None = None
    ) -> Output:
        """Take readings, and `close` what they complete.

        A caller that knows better, as the reader of a sorted file does, gives the `watermark` at
        each reading.
        """
        output = Output()
        rows = self._intake.screen(readings, output)
        if len(rows):
            readings = readings if len(rows) == len(readings) else readings[rows]
            marks = self._vote(readings) if watermark is None else watermark[rows]
            marks = np.maximum(np.maximum.accumulate(marks), self.watermark)
            self._take(readings, marks, rows, output)
        return self._close(output, budget)

    def tick(self, elapsed: int) -> Output:
        """Let time pass on a partition that is idle and fully read."""
        self._votes.begin()
        self._advance(self._votes.time)
        output = Output()
        if self.watermark == NEVER:
            return output
        self._idle += elapsed
        self._settled = NEVER
        for lane in self.lanes:
            due, held = self.now - lane.rule.grace, lane.pending.held.bin
            lane.seal(due - self.settings.backlog_wait)
            lane.sealed = int(held[held < lane.grid.bin(due)].max(initial=lane.sealed - 1)) + 1
        self._close(output)
        for lane in self.lanes:
            before = lane.grid.bin(self.now - lane.rule.grace)
            lane.watch_silence(_NO_CELLS, before, output, self.now)
        self._retire(self.now - self.settings.backlog_wait, output)
        return self._track(output)

    def finish(self) -> Output:
        """The input has ended: close every bin up to the one that holds the last reading."""
        ends = [int(lane.pending.held.time.max(initial=NEVER)) for lane in self.lanes]
        if (last := max(self.watermark, *ends)) > NEVER:
            for lane in self.lanes:
                lane.sealed = max(lane.sealed, lane.grid.bin(last) + 1)
        return self.close()

    def reconfigure(
        self, settings: EngineSettings, files: Mapping[str, bytes] | None = None
    ) -> Output:
        """Carry on under new settings. If they are refused, nothing has changed."""
        intake = Intake(settings, files or {})
        output = self._close(Output())
        kept = hand_over(self._intake, self.settings.rules, intake, settings.rules)
        self.settings, self._intake, self._retirement = settings, intake, Retirement(settings)
        output.notices += restate(self.lanes)
        for alarm in self.open_alarms.values():
            if alarm.sensor not in kept:
                reason = f"The settings of {alarm.sensor} changed, so this alarm no longer applies."
                output.alarms.append(alarm.resolved(self.now, reason))
        self._advance(self.watermark)
        return self._close(output)

    def concerns(self, feedback: Feedback) -> bool:
        """Whether it names a sensor or a group of this engine."""
        return bool(find(feedback, self._intake))

    def apply(self, feedback: Feedback) -> Output:
        """Close what is due, then act on feedback, or else give the output a `refusal`."""
        output = self._close(Output())
        desk = Desk(feedback, self.settings.rules, self.now, output)
        try:
            desk.handle(find(feedback, self._intake), self.open_alarms.values())
        except InputError as error:
            output.refusal = str(error)
        return self._track(output)

    # Closing bins

    @property
    def behind(self) -> bool:
        """Whether a `budget` has left bins for `close` to do."""
        return any(lane.closed < lane.sealed for lane in self.lanes)

    @property
    def progress(self) -> list[int]:
        """How far bins have been closed, as `close` takes it."""
        return [lane.closed for lane in self.lanes]

    def close(self, budget: int | None = None, progress: Sequence[int] | None = None) -> Output:
        """Close the bins that are due: about `budget` of them, and no further than `progress`."""
        return self._close(Output(), budget, progress)

    def _close(
        self, output: Output, budget: int | None = None, progress: Sequence[int] | None = None
    ) -> Output:
        left = np.inf if budget is None else budget
        for number, lane in enumerate(self.lanes):
            before = lane.sealed if progress is None else min(lane.sealed, progress[number])
            if not lane.roster.size:
                lane.closed = max(lane.closed, before)
            while lane.closed < before and left > 0:
                left -= lane.close(before, output)
                output.notices += _suggest_bin(lane)
        return self._track(output)

    def _track(self, output: Output) -> Output:
        """Put alarms in order of time, and note which are open. Doing it twice changes nothing."""
        output.alarms.sort(key=lambda alarm: (alarm.time, alarm.sensor, alarm.kind))
        for i, alarm in enumerate(output.alarms):
            if alarm.state == "firing":
                self.open_alarms[alarm.id] = alarm
            elif (fired := self.open_alarms.pop(alarm.id, alarm)).time > alarm.time:
                # A backlog can end a silence in bins from before the tick that raised it.
                output.alarms[i] = msgspec.structs.replace(alarm, time=fired.time)
        return output

    # Event time

    def _vote(self, readings: Readings) -> Ints:
        seeds = seeds_of(readings.names)[readings.sensor]
        marks = self._votes.advance(seeds, readings.time, self.settings.backlog_wait)
        if readings.stamp is None:
            return marks
        outage = self._idle > max(_SETTLE, 2 * min(lane.rule.bin for lane in self.lanes))
        if outage and self._settled == NEVER:
            self._settled = int(readings.stamp[0]) + _SETTLE
        waiting = np.logical_and.accumulate(readings.stamp < self._settled)
        if not waiting[-1]:
            self._settled = NEVER + 1  # over, until the next tick
        return np.where(waiting, NEVER, marks)

    def _advance(self, watermark: int) -> None:
        if watermark > self.watermark:
            self.watermark, self._idle = watermark, 0
        if self.watermark > NEVER:
            for lane in self.lanes:
                lane.seal(self.watermark - lane.rule.grace)

    def _take(self, readings: Readings, marks: Ints, rows: Ints, output: Output) -> None:
        """Hand readings to the lanes, pausing wherever sensors may be due to be forgotten."""
        start = 0
        while start < len(marks):
            deadline = self._retirement.next_deadline(self.lanes, self.watermark)
            if deadline <= marks[start]:
                self._advance(int(marks[start]))
                self._retire(self.watermark, self._close(output))
                continue
            newcomers = not all(map(self._intake.places.__contains__, readings.names))
            pause = min(deadline, self._retirement.horizon(int(marks[start]), newcomers))
            part = slice(start, int(np.searchsorted(marks, pause)))
            self._intake.take(readings[part], marks[part], rows[part], output)
            self._advance(int(marks[part.stop - 1]))
            start = part.stop

    def _retire(self, now: int, output: Output) -> None:
        gone: dict[str, int] = {}
        for lane in self.lanes:
            times = self._retirement.times(lane)
            if len(sensors := np.flatnonzero(times <= now)):
                gone.update(zip(lane.roster.names[sensors], times[sensors].tolist(), strict=True))
                lane.remove(sensors)
                if lane.rule.group and not lane.roster.size:
                    gone[lane.rule.group] = int(times.max())
                    lane.stages.clear()
        if gone:
            self._intake.index()
            self._track(output)
            for alarm in self.open_alarms.values():
                if alarm.sensor in gone:
                    reason = f"{alarm.sensor} has been away for so long that it counts as retired."
                    output.alarms.append(alarm.resolved(gone[alarm.sensor], reason))

    # Looking in

    def overview(self) -> Iterator[Overview]:
        for lane in self.lanes:
            roster, stages = lane.roster, lane.stages
            warmth, threshold = np.zeros(roster.size), np.full(roster.size, np.nan)
            warmth[stages.sensor] = stages.scoring.warmth()
            threshold[stages.sensor] = stages.alarms.thresholds(roster.rules[stages.sensor])
            names, observed = roster.names.copy(), roster.observed.copy()
            yield Overview(lane.rule.group, lane.rule.bin, names, observed, warmth, threshold)

    def forecast(self, horizon: int) -> Iterator[Forecast]:
        """The next `horizon` bins of each lane's sensors."""
        for lane in self.lanes:
            if len(sensors := lane.stages.sensor):
                bins = lane.closed + np.arange(horizon)
                band = lane.stages.filling.forecast(bins, lane.roster.rules[sensors])
                yield Forecast(lane.roster.names[sensors], lane.grid.starts(bins), band)

    # State

    def export(self) -> dict[str, Array]:
        """The whole state, for an engine with the same settings. Copy the arrays to keep them."""
        alarms = msgspec.json.encode(list(self.open_alarms.values()))
        arrays = {
            "time": np.array([self.watermark, self._idle, self._settled]),
            "open_alarms": np.frombuffer(alarms, np.uint8),
        }
        for number, lane in enumerate(self.lanes):
            arrays |= nest(f"lane{number}", lane.export())
        return arrays | nest("votes", self._votes.export())

    def restore(self, arrays: Mapping[str, Array]) -> None:
        self.watermark, self._idle, self._settled = arrays["time"].tolist()
        alarms = msgspec.json.decode(arrays["open_alarms"].tobytes(), type=list[Alarm])
        self.open_alarms = {alarm.id: alarm for alarm in alarms}
        self._votes.restore(unnest("votes", arrays))
        for number, lane in enumerate(self.lanes):
            lane.restore(unnest(f"lane{number}", arrays))
        self._intake.index()


def _suggest_bin(lane: Lane) -> list[Notice]:
    gaps = lane.roster.silence.usual_gap
    if gaps.max(initial=0) < _SPARSE:
        return []
    name, spacing = lane.roster.names[gaps.argmax()], int(gaps.max() * lane.rule.bin)
    better = format_duration(round_duration_up(spacing - lane.rule.bin // 2))
    text = (
        f"{name!r} reports about every {describe_duration(spacing)}, so most of its "
        f'{format_duration(lane.rule.bin)} bins are fills; bin = "{better}" would suit it better'
    )
    return [Notice(f"sparse {lane.rule.bin}", text)]
