"""Local times into UTC, through the hours that a clock change repeats or skips."""

from collections.abc import Sequence

import numpy as np

from gapwatch.arrays import Ints
from gapwatch.calendar import DAY, HOUR, to_datetime, to_local
from gapwatch.readings.times import EARLIEST, LATEST


class WallClock:
    """Takes a file's local times in the file's order, a piece at a time."""

    def __init__(self, timezone: str) -> None:
        self._zone = timezone
        self._last: dict[tuple[str, int], int] = {}  # by series and day: its last repeated time
        self._turned: set[tuple[str, int]] = set()  # those whose clock has been seen to go back
        self._rhythm: tuple[int, int] | None = None
        self._repeated, self._second, self._skipped = 0, 0, 0
        self._examples: dict[str, int] = {}

    def changes_near(self, times: Ints) -> bool:
        times = times.clip(EARLIEST, LATEST)
        return bool((self._offset(times - 2 * HOUR) != self._offset(times + 2 * HOUR)).any())

    def to_utc(self, local: Ints, series: Ints, names: Sequence[str]) -> Ints:
        """`series` says whose each time is, as an index into `names`."""
        if self._zone == "UTC":
            return local
        first, second = (local - self._offset(local + shift) for shift in (-DAY, DAY))
        near = np.flatnonzero(first != second)
        fits_first, fits_second = (
            to_local(times[near], self._zone) == local[near] for times in (first, second)
        )
        after = near[fits_second & ~fits_first]
        first[after] = second[after]
        if (skipped := near[~fits_first & ~fits_second]).size:
            self._skipped += len(skipped)
            self._examples.setdefault("skipped", int(local[skipped[0]]))
        for row in near[fits_first & fits_second].tolist():
            self._rhythm = self._rhythm or _rhythm(local, series)
            shift = int(second[row] - first[row])
            if self._is_second(names[series[row]], int(local[row]), shift, *self._rhythm):
                first[row] = second[row]
                self._second += 1
        return first

    def _is_second(self, name: str, local: int, shift: int, direction: int, spacing: int) -> bool:
        """The clock has gone back when that makes the step from the last row more usual."""
        key = (name, (local + 6 * HOUR) // DAY)  # some zones change at midnight
        if key in self._last:
            step = direction * (local - self._last[key])
            if step < min(spacing, shift) - shift / 2:
                self._turned.add(key)
        self._last[key] = local
        self._repeated += 1
        self._examples.setdefault("repeated", local)
        return (key in self._turned) == (direction > 0)

    def _offset(self, times: Ints) -> Ints:
        return to_local(times, self._zone) - times

    def notes(self) -> list[str]:
        first = {k: f"{to_datetime(time):%Y-%m-%d %H:%M}" for k, time in self._examples.items()}
        notes = []
        if self._repeated:
            notes.append(
                f"clock change: {self._repeated:,} local times occur twice in {self._zone} (such "
                f"as {first['repeated']}); by row order, {self._second:,} are the later of the two"
            )
        if self._skipped:
            notes.append(
                f"clock change: {self._skipped:,} local times do not exist in {self._zone} (such "
                f"as {first['skipped']}), and were read as if the clock had not gone forward yet; "
                "if the logger ignores summer time, give a fixed --timezone such as Etc/GMT-1"
            )
        return notes


def _rhythm(local: Ints, series: Ints) -> tuple[int, int]:
    """1 if time runs down the file and -1 if up, and the usual step within a series."""
    order = np.argsort(series, kind="stable")
    steps = np.diff(local[order])[np.diff(series[order]) == 0]
    if not (steps := steps[steps != 0]).size:
        return 1, HOUR
    return -1 if np.sign(steps).sum() < 0 else 1, int(np.median(np.abs(steps)))
