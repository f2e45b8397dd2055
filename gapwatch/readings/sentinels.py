"""Numbers that loggers write in place of a reading, such as -9999."""

from typing import NamedTuple

import numpy as np

from gapwatch.readings.table import Table

_USUAL = np.sort(
    [
        *(sign * float(nines) for sign in (-1, 1) for nines in (999, 9999, 99999, 999999)),
        *(-9999.99, -9999.9, -999.99, -999.9, -999.25, -99.99, -99.9, -99, 999.9, 9999.9),
        *(-7999, -6999, 6999, 7999, -888.88, -888, -200, -127),  # loggers' and probes' own
        *(-(2**31), -32768, -32767, -3276.8, 3276.7, 32767, 65535, 2**31 - 1, 2**32 - 1),
    ]
)
_TELLING = 999  # smaller numbers are suspect only beside other readings


class Sentinel(NamedTuple):
    sensor: str
    value: float
    times: int


def likely_sentinels(table: Table) -> list[Sentinel]:
    """The usual sentinels, where they lie far from all of a sensor's other readings."""
    names = table.names
    low, high = np.full(len(names), np.inf), np.full(len(names), -np.inf)
    counts = np.zeros((len(names), len(_USUAL)), np.int64)
    for batch in table.batches():
        odd = np.isin(batch.value, _USUAL)
        np.add.at(counts, (batch.sensor[odd], np.searchsorted(_USUAL, batch.value[odd])), 1)
        rest = batch[~odd] if odd.any() else batch
        np.minimum.at(low, rest.sensor, rest.value)
        np.maximum.at(high, rest.sensor, rest.value)
    return [
        Sentinel(names[sensor], float(_USUAL[which]), int(counts[sensor, which]))
        for sensor, which in np.argwhere(counts).tolist()
        if _stands_apart(float(_USUAL[which]), float(low[sensor]), float(high[sensor]))
    ]


def _stands_apart(value: float, low: float, high: float) -> bool:
    if low > high:
        return abs(value) >= _TELLING
    return value < 0 <= low or max(low - value, value - high) > max(high - low, abs(value) / 2) / 2
