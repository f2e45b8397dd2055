"""Each sensor's extent, spacing and gaps, gathered without holding the readings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gapwatch.arrays import Bools, Floats, Ints
from gapwatch.calendar import NEVER
from gapwatch.offline.source import Source
from gapwatch.offline.spacing import round_spacing, usual_step
from gapwatch.readings.columns import Readings
from gapwatch.settings.rules import Matcher

_STEPS = 256  # of each sensor, from which its spacing is taken
_GAP = 1.75  # spacings: a longer step has missed a reading, even with jitter
_METER_RISES = 20  # and a meter rises this often, and at least this often for each reset


@dataclass(frozen=True)
class Survey:
    """Each array is (sensors,). Sentinels are left out, so they count as gaps."""

    names: list[str]
    count: Ints
    first: Ints
    last: Ints
    low: Floats
    high: Floats
    spacing: Ints  # rounded; 0 where a sensor has a single time
    gaps: Ints
    longest_gap: Ints
    time_in_gaps: Ints
    is_meter: Bools


def usable(source: Source) -> Iterator[Readings]:
    """The readings without listed or likely sentinels."""
    names, rules = source.table.names, source.settings.rules
    find = Matcher(rules).find
    marks = [(name, value) for name in names for value in rules[find(name)].missing_values]
    users: dict[float, set[str]] = {}
    for name, value in marks + [(found.sensor, found.value) for found in source.sentinels]:
        users.setdefault(value, set()).add(name)
    masks = {value: np.array([name in own for name in names]) for value, own in users.items()}
    for batch in source.table.batches():
        for value, mask in masks.items():
            batch = batch[(batch.value != value) | ~mask[batch.sensor]]
        yield batch


def survey(source: Source) -> Survey:
    size = len(source.table.names)
    spacing = _spacings(source)
    count, gaps, longest, lost, rises, falls = np.zeros((6, size), np.int64)
    first, last = np.full(size, -NEVER), np.full(size, NEVER)
    low, high = np.full(size, np.inf), np.full(size, -np.inf)
    for batch, step, change in _with_steps(source):
        sensor = batch.sensor
        np.minimum.at(first, sensor, batch.time)
        np.maximum.at(last, sensor, batch.time)
        np.minimum.at(low, sensor, batch.value)
        np.maximum.at(high, sensor, batch.value)
        gap = step > _GAP * spacing[sensor]
        np.maximum.at(longest, sensor[gap], step[gap])
        np.add.at(lost, sensor[gap], (step - spacing[sensor])[gap])
        tallies = ((count, step >= 0), (gaps, gap), (rises, change > 0), (falls, change < 0))
        for total, which in tallies:
            total += np.bincount(sensor[which], minlength=size)
    is_meter = (rises >= _METER_RISES * (falls + 1)) & (falls <= count / 500) & (low >= 0)
    return Survey(
        source.table.names, count, first, last, low, high, spacing, gaps, longest, lost, is_meter
    )


def _with_steps(source: Source) -> Iterator[tuple[Readings, Ints, Floats]]:
    """Batches sorted by sensor, with the time and the change since each reading's predecessor."""
    size = len(source.table.names)
    last_time, last_value = np.full(size, NEVER), np.full(size, np.nan)
    for batch in filter(len, usable(source)):
        batch = batch[np.argsort(batch.sensor, kind="stable")]
        starts = np.flatnonzero(np.diff(batch.sensor, prepend=-1))
        present, ends = batch.sensor[starts], np.append(starts[1:], len(batch)) - 1
        time, value = np.roll(batch.time, 1), np.roll(batch.value, 1)
        time[starts], value[starts] = last_time[present], last_value[present]
        last_time[present], last_value[present] = batch.time[ends], batch.value[ends]
        with np.errstate(over="ignore"):
            change = batch.value - value
        yield batch, np.where(time == NEVER, 0, batch.time - time), change


def _spacings(source: Source) -> Ints:
    size = len(source.table.names)
    kept: list[list[Ints]] = [[] for _ in range(size)]
    wanted = np.full(size, _STEPS)
    for batch, step, _ in _with_steps(source):
        taken = (step > 0) & (wanted[batch.sensor] > 0)
        sensors, starts = np.unique(batch.sensor[taken], return_index=True)
        for sensor, steps in zip(sensors, np.split(step[taken], starts)[1:], strict=True):
            kept[sensor].append(steps[: wanted[sensor]].copy())
            wanted[sensor] -= len(kept[sensor][-1])
        if not wanted.any():
            break
    return np.array([round_spacing(usual_step(np.concatenate(k))) if k else 0 for k in kept], int)
