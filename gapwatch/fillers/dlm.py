"""A level and a daily profile, learned with clipped errors."""

import numpy as np

from gapwatch.arrays import Floats, Ints, kernel
from gapwatch.bank import per_sensor
from gapwatch.block import Block, Context
from gapwatch.fillers.base import NO_REVISIONS, Band, Filler, Revisions
from gapwatch.options import Options

_GAINS = (0.03, 0.2, 0.6, 1.0)
_LEVEL, _LOSS, _COUNT, _WIDTH, _RUN = 0, 8, 16, 17, 18


class Dlm(Filler):
    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self._grid = context.grid
        self._slots = int(min(max(context.grid.bins_per_day, 1), 288))
        self.state = per_sensor(19)
        self.profile = per_sensor(self._slots, 2)

    def step(self, block: Block) -> tuple[Band, Revisions]:
        slots = (block.seasons.time_of_day * self._slots + 1e-6).astype(np.int64)
        expected, half = _step(block.values, block.gap, slots, self.state, self.profile)
        return Band(expected, expected - half, expected + half), NO_REVISIONS

    def forecast(self, bins: Ints) -> Band:
        slots = (self._grid.seasons(bins).time_of_day * self._slots + 1e-6).astype(np.int64)
        values = np.full((len(bins), self.size), np.nan)
        gap = np.repeat(1 + np.arange(len(bins))[:, None], self.size, axis=1)
        expected, half = _step(values, gap, slots, self.state, self.profile)
        return Band(expected, expected - half, expected + half)


@kernel
def _step(
    values: Floats, gap: Ints, slots: Ints, state: Floats, profile: Floats
) -> tuple[Floats, Floats]:
    expected, half = np.full(values.shape, np.nan), np.full(values.shape, np.nan)
    for s in range(values.shape[1]):
        own = state[s]
        for t in range(values.shape[0]):
            value, slot, best = values[t, s], slots[t], 0
            if not own[_COUNT]:
                if not np.isnan(value):
                    for k in range(8):
                        own[_LEVEL + k] = value
                    own[_COUNT] = 1
                continue
            for k in range(8):
                if own[_LOSS + k] < own[_LOSS + best]:
                    best = k
            season = profile[s, slot, 0]
            guess = own[_LEVEL + best] + season * (best >= 4)
            expected[t, s], half[t, s] = guess, 2.06 * own[_WIDTH] * max(gap[t, s], 1) ** 0.25
            if np.isnan(value):
                continue
            limit = 5 * own[_WIDTH] if own[_WIDTH] and own[_COUNT] > 8 else np.inf
            wild = abs(value - guess) > limit
            own[_RUN] = own[_RUN] + 1 if wild else 0
            rate = 1 / min(own[_COUNT], 300)
            if not 1 < own[_RUN] < 40:
                own[_WIDTH] += rate * (min(abs(value - guess), limit) - own[_WIDTH])
            if wild and own[_RUN] < 3:
                continue
            if not wild:
                profile[s, slot, 1] = min(profile[s, slot, 1] + 1, 8)
                profile[s, slot, 0] += (value - own[_LEVEL + 4] - season) / profile[s, slot, 1]
            for k in range(8):
                error = value - own[_LEVEL + k] - season * (k >= 4)
                own[_LOSS + k] += rate * (min(abs(error), limit) - own[_LOSS + k])
                gain = _GAINS[k % 4] * (0.1 if k == 4 else 1.0)
                own[_LEVEL + k] += error * (1.0 if own[_RUN] == 3 else max(gain, rate))
            own[_COUNT] += 1
    return expected, half
