"""Readings for the benchmarks, and engines that are already warm."""

import numpy as np

from gapwatch.calendar import DAY, MINUTE
from gapwatch.engine import Engine
from gapwatch.readings.columns import Readings
from gapwatch.settings.engine import EngineSettings

START = 20_458 * DAY
WIDTH = 5 * MINUTE
WARM = 4_032  # bins: two weeks
KINDS = 250  # distinct sensors that are really warmed up; a larger engine holds copies of them
LOST = 0.02


def names(sensors: int) -> list[str]:
    return [f"site-{i // 50}.sensor-{i % 50}" for i in range(sensors)]


def values(first: int, bins: int, sensors: int, lost: float = LOST) -> np.ndarray:
    """Daily waves of different phase and size, with noise and lost readings: (bins, sensors)."""
    random, kind = np.random.default_rng(first), np.arange(sensors) % KINDS
    day = (first + np.arange(bins)[:, None]) * WIDTH / DAY
    clean = 50 + kind + (1 + kind % 10) * np.sin(2 * np.pi * (day + kind / KINDS))
    noisy = (clean + random.standard_normal(clean.shape)).round(3)
    return np.where(random.random(clean.shape) < lost, np.nan, noisy)


def readings(first: int, bins: int, who: list[str], lost: float = LOST) -> Readings:
    table = values(first, bins, len(who), lost)
    step, sensor = np.nonzero(~np.isnan(table))
    return Readings(who, sensor, START + (first + step) * WIDTH, table[step, sensor])


def warm_engine(sensors: int, bins: int = WARM) -> Engine:
    """An engine with the default models that has seen `bins` bins of each sensor."""
    settings = EngineSettings.model_validate({"bin": "5m", "grace": "0s"})
    small, large = Engine(settings), Engine(settings)
    for first in range(0, bins - 3, 1000):
        small.feed(readings(first, min(1000, bins - 3 - first), names(KINDS)))
    for engine, size in ((small, KINDS), (large, sensors)):
        engine.feed(readings(bins - 3, 3, names(size), lost=0))
    (source,), (target,) = small.lanes, large.lanes
    kinds = np.array([source.roster.names.tolist().index(name) for name in names(KINDS)])
    for rows in np.array_split(np.arange(sensors), max(1, sensors // KINDS)):
        who = target.roster.names[rows]
        sensor, row = target.stages.sensor[rows], target.roster.row[rows]
        seeds = target.roster.seeds[rows]
        target.roster.adopt(source.roster, kinds[rows % KINDS], rows)
        target.stages.adopt(source.stages, source.roster.row[kinds[rows % KINDS]], row)
        target.roster.names[rows], target.roster.seeds[rows] = who, seeds
        target.roster.row[rows], target.stages.sensor[rows] = row, sensor
    return large
