"""How far a reading lies outside the range of all before it."""

import numpy as np

from gapwatch.arrays import Floats, kernel
from gapwatch.bank import Bank, per_sensor
from gapwatch.detectors.scale import Footing

VIEWS = ("well outside the range that this sensor has kept to",)

_MARGIN = 0.03  # of the range. Records are too rare to calibrate, so this is their unit
_FADING = 5e-6  # of the way to each reading: a range is forgotten by half in 140,000
_LOW, _HIGH = range(2)


class Extremes(Bank):
    def __init__(self) -> None:
        super().__init__()
        self.state = per_sensor(2)  # from the origin

    def step(self, footing: Footing, raw: Floats) -> Floats:
        """Writes the distance into `raw`, (bins, sensors). Returns the margin."""
        return _step(footing.centred, self.state, raw)


@kernel
def _step(values: Floats, state: Floats, raw: Floats) -> Floats:
    margin = np.zeros(values.shape)
    for t in range(values.shape[0]):
        for s in range(values.shape[1]):
            value, low, high = values[t, s], state[s, _LOW], state[s, _HIGH]
            if not np.isnan(value):
                raw[t, s], margin[t, s] = max(value - high, low - value, 0), _MARGIN * (high - low)
                state[s, _LOW] = min(value, low + _FADING * (value - low))
                state[s, _HIGH] = max(value, high + _FADING * (value - high))
    return margin
