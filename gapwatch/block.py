"""What the stages pass along: a block of bins, and the context in which a bank works."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gapwatch.arrays import Array, Bools, Floats, Ints, kernel
from gapwatch.calendar import NEVER, Grid, Seasons

LARGEST = 1e100  # models see values clipped to this, so that their squares stay finite


@dataclass(frozen=True)
class Context:
    """What all the sensors of a bank have in common."""

    grid: Grid
    group: str | None = None  # when set, the sensors are one group; otherwise independent
    files: Mapping[str, bytes] = field(default_factory=dict)  # what each `model` option names


@dataclass(frozen=True)
class Block:
    """Closed bins of all the sensors in a bank: column `i` belongs to the bank's row `i`.

    A cell is not `live` before its sensor's first reading, or past `max_gap`. Such a cell holds no
    reading, nothing is published of it, and it must leave an independent sensor's state untouched.
    Bins in which no cell is live are left out, so bin numbers may jump. A group's members are the
    same throughout a block.
    """

    grid: Grid
    bins: Ints  # (bins,) ascending bin numbers
    values: Floats  # (bins, sensors) finite, or NaN where there is no reading
    live: Bools  # (bins, sensors)
    gap: Ints  # (bins, sensors) bins since the previous reading, so 1 normally; 0 if there is none
    names: Array  # (sensors,) of str
    seeds: Ints  # (sensors,) a hash of each name, for random numbers and refit schedules
    rules: Ints  # (sensors,) which of the bank's rules applies

    @cached_property
    def seasons(self) -> Seasons:
        return self.grid.seasons(self.bins)

    @cached_property
    def observed(self) -> Bools:
        return ~np.isnan(self.values)


def usable(values: Floats) -> Floats:
    """Values as models may see them."""
    return np.where(np.isfinite(values), np.clip(values, -LARGEST, LARGEST), np.nan)


@kernel
def measure_gaps(bins: Ints, values: Floats, last: Ints, reach: Ints) -> tuple[Bools, Ints]:
    """A block's `live` and `gap`. Moves on `last`, the bin of each sensor's newest reading."""
    live = np.zeros(values.shape, np.bool_)
    gap = np.zeros(values.shape, np.int64)
    for t in range(values.shape[0]):
        for s in range(values.shape[1]):
            if last[s] != NEVER:
                gap[t, s] = bins[t] - last[s]
                live[t, s] = gap[t, s] <= reach[s]
            if not np.isnan(values[t, s]):
                live[t, s] = True
                last[s] = bins[t]
    return live, gap
