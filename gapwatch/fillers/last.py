"""The last reading, carried forward."""

import numpy as np

from gapwatch.arrays import Floats, Ints, kernel
from gapwatch.bank import per_sensor
from gapwatch.block import Block, Context
from gapwatch.fillers.base import NO_REVISIONS, Band, Filler, Revisions
from gapwatch.options import Options


class Last(Filler):
    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self.state = per_sensor(3)  # value, mean step, readings

    def step(self, block: Block) -> tuple[Band, Revisions]:
        expected, half = _step(block.values, block.gap, self.state)
        return Band(expected, expected - half, expected + half), NO_REVISIONS

    def forecast(self, bins: Ints) -> Band:
        half = 2 * self.state[:, 1] * np.sqrt(1 + np.arange(len(bins)))[:, None]
        expected = self.state[:, 0] + 0 * half
        return Band(expected, expected - half, expected + half)


@kernel
def _step(values: Floats, gap: Ints, state: Floats) -> tuple[Floats, Floats]:
    expected, half = np.full(values.shape, np.nan), np.full(values.shape, np.nan)
    for t in range(values.shape[0]):
        for s in range(values.shape[1]):
            if state[s, 2]:
                expected[t, s], half[t, s] = state[s, 0], 2 * state[s, 1] * gap[t, s] ** 0.5
            if not np.isnan(values[t, s]):
                if state[s, 2]:
                    step = abs(values[t, s] - state[s, 0]) / max(gap[t, s], 1) ** 0.5
                    state[s, 1] += (step - state[s, 1]) / min(state[s, 2], 200)
                state[s, 0] = values[t, s]
                state[s, 2] += 1
    return expected, half
