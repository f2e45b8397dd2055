"""The density of the last few bins among past windows."""

from typing import Any

import numpy as np

from gapwatch.arrays import Floats, Ints, kernel
from gapwatch.bank import per_sensor
from gapwatch.block import Block, Context
from gapwatch.detectors.base import Detector, Signals
from gapwatch.fillers.base import Band


class WindowKde(Detector):
    views = ("part of a pattern not seen before",)

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.past = per_sensor(512)
        self.seen = per_sensor(dtype=np.int64)

    def step(self, block: Block, band: Band) -> Signals:
        return Signals(_step(block.values, self.past, self.seen)[None])


@kernel
def _step(values: Floats, past: Floats, seen: Ints) -> Floats:
    raw = np.full(values.shape, np.nan)
    for s in range(values.shape[1]):
        for t in range(values.shape[0]):
            if np.isnan(values[t, s]):
                continue
            now = seen[s]
            past[s, now & 511], seen[s] = values[t, s], now + 1
            if now >= 40:
                nearest = np.inf
                for i in range(max(3, now - 508), now - 16):
                    total = 0.0
                    for k in range(4):
                        total += (past[s, (now - k) & 511] - past[s, (i - k) & 511]) ** 2
                    nearest = min(nearest, total)
                raw[t, s] = np.sqrt(nearest)
    return raw
