"""The default: a few cheap views that each catch what the others miss."""

from typing import Any

import numpy as np

from gapwatch.block import Block, Context
from gapwatch.detectors import patterns, routine, shift
from gapwatch.detectors.base import Detector, Signals
from gapwatch.detectors.scale import Scale
from gapwatch.fillers.base import Band

_ROUTINE = len(patterns.VIEWS)
_SHIFT = _ROUTINE + len(routine.VIEWS)


class Auto(Detector):
    views = (*patterns.VIEWS, *routine.VIEWS, *shift.VIEWS)
    votes = (2, 1, 1, 1, 1, 1, 1)  # the jump is the one view that no precedent blunts

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.scale = Scale()
        self.patterns = patterns.Patterns()
        self.routine = routine.Routine(context.grid)
        self.shift = shift.Shift(context.grid)

    def step(self, block: Block, band: Band) -> Signals:
        footing = self.scale.step(block)
        raw = np.full((len(self.views), *block.values.shape), np.nan)
        self.patterns.step(footing, raw[:_ROUTINE])
        busy = self.routine.step(block, footing, raw[_ROUTINE:_SHIFT])
        self.shift.step(footing, raw[_SHIFT])
        return Signals(raw, floor=footing.floor + busy)
