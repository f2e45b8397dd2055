"""The bin width that suits readings, from how far apart they usually are."""

from collections.abc import Iterable

import numpy as np

from gapwatch.arrays import Bools, Ints
from gapwatch.calendar import DAY, ROUND_DURATIONS
from gapwatch.readings.columns import Readings

# Only the start is looked at, so that a file gives the same bins however long it goes on.
_STEPS = 256  # for each sensor: enough for a steady median under heavy jitter
_MOST_READINGS = 2**20
_BEAT_SHARE = 0.2  # of the steps: so many alike are the beat, even if most span a gap
_BEATS = (1.15, 4.2)  # in the median: fewer is jitter, and more is a sensor that sends in bursts


def infer_bin(batches: Iterable[Readings], wanted: Bools) -> int | None:
    """The usual spacing of the middle one of the wanted sensors, rounded."""
    sensor, step = _first_steps(batches, wanted)
    if not len(step):
        return None
    order = np.argsort(sensor, kind="stable")
    each = np.split(step[order], np.flatnonzero(np.diff(sensor[order])) + 1)
    spacings = sorted(usual_step(steps[:_STEPS]) for steps in each[:: len(each) // 200 + 1])
    return round_spacing(spacings[(len(spacings) - 1) // 2])


def usual_step(steps: Ints) -> float:
    """The median, or a regular beat that gaps have hidden from it."""
    steps = np.sort(steps)
    median, beat = (float(steps[int((len(steps) - 1) * share)]) for share in (0.5, _BEAT_SHARE))
    on_beat = np.mean(np.abs(steps - beat) <= 0.05 * beat) >= _BEAT_SHARE
    return beat if on_beat and _BEATS[0] <= median / beat <= _BEATS[1] else median


def round_spacing(spacing: float) -> int:
    widths = (*ROUND_DURATIONS, min(max(round(spacing / DAY), 1), 366) * DAY)
    return min(widths, key=lambda width: max(width / spacing, spacing / width))


def _first_steps(batches: Iterable[Readings], wanted: Bools) -> tuple[Ints, Ints]:
    """Each non-zero step and its sensor, until the sensors so far have enough of them."""
    nothing: Ints = np.empty(0, np.int64)
    sensor, time, step = nothing, nothing, nothing
    for batch in batches:
        batch = batch[wanted[batch.sensor]]
        sensor = np.concatenate([sensor, batch.sensor])[:_MOST_READINGS]
        time = np.concatenate([time, batch.time])[:_MOST_READINGS]
        step = _steps(sensor, time)
        enough = np.cumsum(step > 0) >= _STEPS * np.cumsum(step < 0)
        if enough.any():
            step = step[: enough.argmax() + 1]
        if enough.any() or len(time) == _MOST_READINGS:
            break
    return sensor[: len(step)][step > 0], step[step > 0]


def _steps(sensor: Ints, time: Ints) -> Ints:
    """The time since the same sensor's reading before; -1 for its first."""
    order = np.argsort(sensor, kind="stable")
    step = np.full(len(time), -1)
    step[order[1:]] = np.where(np.diff(sensor[order]) == 0, np.diff(time[order]), -1)
    return step
