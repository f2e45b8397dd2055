"""Which sensors repeat themselves, and which move together."""

from dataclasses import dataclass

import numpy as np

from gapwatch.arrays import Bools, Floats, Ints
from gapwatch.calendar import DAY, MINUTE, WEEK
from gapwatch.offline.inspect.survey import Survey, usable
from gapwatch.offline.source import Source

MOST_SENSORS = 2_000  # of one bin width, since every pair is compared
_MOST_BINS, _MOST_CELLS = 20_000, 4_000_000
_COARSEST = 15 * MINUTE  # fast sensors are averaged, up to this, so that weeks fit in
_LEAST_PAIRS = 30
_CYCLES = 5  # that must fit in the data
_DIP = 0.7  # values a period apart differ at most this much, against those out of phase
_TOGETHER = 0.6  # correlation of changes
_LAGS = (1, 8)  # bins over which changes are taken: noise hides a slow common drift at 1
_SIGMAS = 5  # by which a correlation must beat chance, as there are millions of pairs


@dataclass(frozen=True)
class Patterns:
    periods: dict[int, list[int]]  # by sensor
    groups: list[list[int]]
    unexamined: int  # sensors beyond MOST_SENSORS


def find_patterns(source: Source, survey: Survey, widths: Ints) -> Patterns:
    """`widths` is each sensor's bin. Only sensors that share one can be in a group."""
    periods: dict[int, list[int]] = {}
    groups, unexamined = [], 0
    for width in np.unique(widths).tolist():
        sensors = np.flatnonzero((widths == width) & (survey.high > survey.low))
        unexamined += len(sensors[MOST_SENSORS:])
        if len(sensors := sensors[:MOST_SENSORS]):
            values, width = _panel(source, survey, sensors, width)
            for sensor, series in zip(sensors.tolist(), values.T, strict=True):
                periods[sensor] = find_periods(series, width)
            groups += [sensors[group].tolist() for group in find_groups(values)]
    return Patterns(periods, groups, unexamined)


def _panel(source: Source, survey: Survey, sensors: Ints, width: int) -> tuple[Floats, int]:
    """(bins, sensors) means scaled to 0..1, from when half the sensors have begun; their width."""
    start = int(np.median(survey.first[sensors]))
    span = int(survey.last[sensors].max()) - start
    most = min(_MOST_BINS, _MOST_CELLS // len(sensors))
    start -= start % width
    width *= max(min(-(-span // (most * width)), _COARSEST // width), 1)
    shape = (min(span // width + 2, most), len(sensors))
    column = np.full(len(survey.names), -1)
    column[sensors] = np.arange(len(sensors))
    total, count = np.zeros((2, *shape))
    for batch in usable(source):
        bins = (batch.time - start) // width
        if len(bins) and bins[0] >= shape[0]:
            break
        inside = (bins >= 0) & (bins < shape[0]) & (column[batch.sensor] >= 0)
        batch = batch[inside]
        low, high = survey.low[batch.sensor] / 2, survey.high[batch.sensor] / 2
        cells = (bins[inside], column[batch.sensor])
        np.add.at(total, cells, (batch.value / 2 - low) / (high - low))
        np.add.at(count, cells, 1)
    means = np.divide(total, count, out=np.full(shape, np.nan), where=count > 0)
    meters = survey.is_meter[sensors]
    means[:, meters] = np.diff(means[:, meters], axis=0, prepend=np.nan)
    return means, width


def find_periods(series: Floats, width: int) -> list[int]:
    """Lags at which the series is much like itself again, and again at twice the lag."""
    if np.isfinite(series).sum() < _LEAST_PAIRS:
        return []
    series = np.clip(series, *np.nanquantile(series, [0.01, 0.99]))
    unlike = _variogram(series)
    by_chance = 2 * np.nanvar(series) * (1 - 3.5 / np.sqrt(np.isfinite(series).sum()))
    lags = np.arange(2, len(series) // _CYCLES + 1)
    lags = lags[unlike[lags] < by_chance]
    with np.errstate(invalid="ignore", divide="ignore"):
        dips = unlike[lags] / np.fmax.accumulate(unlike[1:])[lags - 1]
    lag = next((lag for lag in _bottoms(lags, dips) if _repeats(unlike, lag)), 0)
    day = DAY // width
    # Days are what is expected, so they need fewer cycles, and win over what is near them.
    if 2 <= day <= len(series) / 3 and unlike[day] < by_chance and _repeats(unlike, day):
        shorter = 0 < lag < 0.8 * day and unlike[lag] < 1.2 * unlike[day]
        if not shorter:
            return [DAY, WEEK] if _is_weekly(unlike, day) else [DAY]
    period = next((p for p in (DAY, WEEK) if abs(lag * width - p) <= 0.08 * p), lag * width)
    return [period] if lag else []


def _is_weekly(unlike: Floats, day: int) -> bool:
    return len(unlike) >= 21 * day and unlike[7 * day] < 0.85 * unlike[[3 * day, 4 * day]].mean()


def _bottoms(lags: Ints, dips: Floats) -> list[int]:
    """The deepest lag of each of the first valleys that are nearly as deep as any."""
    known = np.isfinite(dips)
    lags, dips = lags[known], dips[known]
    deep = np.flatnonzero(dips < min(_DIP, dips.min(initial=1) + 0.35))
    valleys = np.split(deep, np.flatnonzero(np.diff(lags[deep]) > 0.1 * lags[deep[1:]] + 1) + 1)
    return [int(lags[valley[dips[valley].argmin()]]) for valley in valleys[:3] if len(valley)]


def _repeats(unlike: Floats, lag: int) -> bool:
    """A random walk comes back now and then, but not twice at the same distance."""
    for turn in (1, 2):
        between = unlike[(turn - 1) * lag + 1 : turn * lag]
        around = unlike[turn * lag - lag // 20 - turn + 1 : turn * lag + lag // 20 + turn]
        if not np.fmin.reduce(around) < (_DIP + 0.1 * (turn - 1)) * np.fmax.reduce(between):
            return False
    return True


def _variogram(series: Floats) -> Floats:
    """(lags,) the mean squared difference of values so far apart; NaN where there are few."""
    known = np.isfinite(series)
    value = np.where(known, series - np.nanmean(series), 0)
    size = 1 << (2 * len(series)).bit_length()
    mask, plain, square = np.fft.rfft([known, value, value**2], size)
    pairs = np.fft.irfft(np.abs(mask) ** 2)[: len(series)]
    sums = 2 * np.fft.irfft((mask * square.conj()).real - np.abs(plain) ** 2)[: len(series)]
    enough = pairs > max(_LEAST_PAIRS / 2, known.sum() / 5)
    return np.divide(sums.clip(0), pairs, out=np.full(len(series), np.nan), where=enough)


def find_groups(values: Floats) -> list[Ints]:
    """Columns linked by correlated changes. Levels would link any two that drift."""
    from scipy.sparse.csgraph import connected_components

    linked = np.logical_or.reduce([_linked(values[lag:] - values[:-lag], lag) for lag in _LAGS])
    _, group = connected_components(linked, directed=False)
    return [np.flatnonzero(group == label) for label in np.flatnonzero(np.bincount(group) > 1)]


def _linked(changes: Floats, lag: int) -> Bools:
    known = np.isfinite(changes)
    mask, value = known.astype(np.float32), np.where(known, changes, 0)
    value -= mask * value.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    # One shared glitch must not make a group.
    spread = np.abs(value).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    value = np.clip(value / np.maximum(spread, 1e-12), -4, 4).astype(np.float32)
    pairs, power = mask.T @ mask, (value**2).T @ mask
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.abs(value.T @ value) / np.sqrt(power * power.T)
        beyond_chance = correlation > np.tanh(_SIGMAS * np.sqrt(lag / pairs))
    return (pairs >= _LEAST_PAIRS) & (correlation >= _TOGETHER) & beyond_chance
