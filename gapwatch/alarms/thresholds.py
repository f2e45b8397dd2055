"""The score at which each sensor's `anomaly` alarm fires."""

from collections.abc import Sequence

import numpy as np

from gapwatch.alarms.options import AlarmOptions
from gapwatch.arrays import Floats, Ints
from gapwatch.bank import Bank
from gapwatch.block import Block, Context

DEFAULT_THRESHOLD = 5.0


class Thresholds(Bank):
    def __init__(self, rules: Sequence[AlarmOptions], context: Context) -> None:
        super().__init__()
        self._stated = np.array([rule.threshold or DEFAULT_THRESHOLD for rule in rules])

    def current(self, rules: Ints) -> Floats:
        """(sensors,) given each sensor's rule."""
        return self._stated[rules]

    def step(self, block: Block, effective: Floats) -> Floats:
        """The threshold in force in each cell, (bins, sensors), given the effective scores."""
        return np.broadcast_to(self.current(block.rules), effective.shape)
