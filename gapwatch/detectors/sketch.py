"""A group of any size as a short vector: the sums of its members, dealt into a few buckets.

A group of up to BUCKETS members is kept exactly. In a larger one, the sums still hold whatever
moves many members together.
"""

from typing import NamedTuple

import numpy as np

from gapwatch.arrays import Floats, Ints, kernel
from gapwatch.bank import Bank, per_group, per_sensor
from gapwatch.block import Block
from gapwatch.detectors.base import BAND_WIDTH
from gapwatch.detectors.standard import Standard
from gapwatch.fillers.base import Band

BUCKETS = 16
NO_BUCKET = -1

_NOTICEABLE = 1 / 32  # of the members: when this many have left, the sums mean something new


class Sums(NamedTuple):
    readings: Floats  # (bins, members) standardised, or NaN
    members: Floats  # (bins, members) the same, completed by fills; 0 before a member counts
    sums: Floats  # (bins, buckets)
    doubt: Floats  # (bins, buckets) the variance that fills bring into each sum
    changed: bool  # members left before this block, so what was learned no longer holds


class Sketch(Bank):
    def __init__(self) -> None:
        super().__init__()
        self.standard = Standard(fixed=True)
        self.bucket = per_sensor(dtype=np.int64, fill=NO_BUCKET)
        self.held = per_sensor()  # the last value, which stands in where there is no fill
        self.counted = per_group(1, dtype=np.int64)

    def step(self, block: Block, band: Band) -> Sums:
        loads = np.bincount(self.bucket + 1, minlength=BUCKETS + 1)[1:]
        changed = bool(loads.sum() < self.counted[0] * (1 - _NOTICEABLE))
        readings = self.standard.step(block)
        fills, lower, upper = (
            np.where(block.live, self.standard.convert(side), np.nan) for side in band
        )
        doubt = ((upper - lower) / BAND_WIDTH) ** 2
        summed = _add_up(readings, fills, doubt, self.bucket, self.held, loads)
        self.counted[0] = loads.sum()
        return Sums(readings, *summed, changed)


@kernel
def _add_up(
    readings: Floats, fills: Floats, variances: Floats, bucket: Ints, held: Floats, loads: Ints
) -> tuple[Floats, Floats, Floats]:
    members = np.zeros(readings.shape)
    sums, doubt = np.zeros((len(readings), BUCKETS)), np.zeros((len(readings), BUCKETS))
    for t in range(readings.shape[0]):
        for s in range(readings.shape[1]):
            if not np.isnan(readings[t, s]):
                if bucket[s] == NO_BUCKET:
                    for b in range(BUCKETS):
                        bucket[s] = b if b == 0 or loads[b] < loads[bucket[s]] else bucket[s]
                    loads[bucket[s]] += 1
                held[s] = readings[t, s]
            elif bucket[s] == NO_BUCKET:
                continue
            elif not np.isnan(variances[t, s]):
                held[s] = fills[t, s]
                doubt[t, bucket[s]] += variances[t, s]
            members[t, s] = held[s]
            sums[t, bucket[s]] += held[s]
    return members, sums, doubt
