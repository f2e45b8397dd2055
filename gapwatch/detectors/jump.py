"""How far a reading has jumped from the one before, unless the filler saw that coming."""

import numpy as np

from gapwatch.arrays import Floats, Ints, kernel
from gapwatch.bank import Bank, per_sensor
from gapwatch.detectors.scale import Footing
from gapwatch.fillers.base import Band

VIEWS = ("a far larger jump than this sensor usually makes",)


class Jump(Bank):
    def __init__(self) -> None:
        super().__init__()
        self.last = per_sensor(fill=np.nan)

    def step(self, values: Floats, band: Band, footing: Footing, raw: Floats) -> None:
        """Writes the signal into `raw`, (bins, sensors)."""
        _step(values, band.expected, band.upper - band.lower, footing.missed, self.last, raw)


@kernel
def _step(
    values: Floats, expected: Floats, width: Floats, missed: Ints, last: Floats, raw: Floats
) -> None:
    for t in range(values.shape[0]):
        for s in range(values.shape[1]):
            if np.isnan(values[t, s]):
                continue
            jump, surprise = abs(values[t, s] - last[s]), abs(values[t, s] - expected[t, s])
            last[s] = values[t, s]
            if missed[t, s]:  # much can happen in a gap, and the band has widened to say how much
                surprise -= width[t, s]
                if not surprise > 0:
                    continue
            raw[t, s] = surprise if surprise < jump else jump
