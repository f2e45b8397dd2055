"""Turns a raw signal into -log10 of the chance of one as large."""

import numpy as np

from gapwatch.arrays import Floats, Ints, kernel
from gapwatch.bank import Bank, per_sensor

WARM = 100


class Calibration(Bank):
    def __init__(self, views: int) -> None:
        super().__init__()
        self.seen = per_sensor(views, dtype=np.int64)
        self.moments = per_sensor(views, 2)

    def step(self, raw: Floats) -> Floats:
        return _step(raw, self.seen, self.moments)


@kernel
def _step(raw: Floats, seen: Ints, moments: Floats) -> Floats:
    score = np.full(raw.shape, np.nan)
    for v in range(raw.shape[0]):
        for t in range(raw.shape[1]):
            for s in range(raw.shape[2]):
                if np.isnan(raw[v, t, s]):
                    continue
                error, spread = raw[v, t, s] - moments[s, v, 0], moments[s, v, 1]
                if seen[s, v] >= WARM and spread > 0:
                    score[v, t, s] = min(max(0.3 + 0.45 * error / spread, 0.0), 99.0)
                    error = min(error, 5 * spread)
                seen[s, v] += 1
                moments[s, v, 0] += error / min(seen[s, v], 1000)
                moments[s, v, 1] += (abs(error) - spread) / min(seen[s, v], 1000)
    return score
