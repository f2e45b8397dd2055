"""The default: a few cheap views that each catch what the others miss."""

from typing import Any

import numpy as np

from gapwatch.block import Block, Context
from gapwatch.detectors import jump, patterns, routine, shift
from gapwatch.detectors.base import Detector, Signals
from gapwatch.detectors.relation import Relation
from gapwatch.detectors.scale import Scale
from gapwatch.fillers.base import Band

_ROUTINE = 1 + len(patterns.VIEWS)
_SHIFT = _ROUTINE + len(routine.VIEWS)
_RELATION = _SHIFT + len(shift.VIEWS)


class Auto(Detector):
    views: tuple[str, ...] = (*jump.VIEWS, *patterns.VIEWS, *routine.VIEWS, *shift.VIEWS)
    votes: tuple[float, ...] = (2, 1, 1, 1, 1, 1, 1)  # no one precedent blunts the jump

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.scale = Scale()
        self.jump = jump.Jump()
        self.patterns = patterns.Patterns()
        self.routine = routine.Routine(context.grid)
        self.shift = shift.Shift(context.grid)
        self.relation = Relation(options, context) if context.group else None
        if self.relation:
            self.views += Relation.views
            self.votes += (1,) * len(Relation.views)

    def step(self, block: Block, band: Band) -> Signals:
        footing = self.scale.step(block)
        raw = np.full((len(self.views), *block.values.shape), np.nan)
        habit = self.jump.step(block, band, footing, raw[0])
        self.patterns.step(footing, raw[1:_ROUTINE])
        settling = self.routine.step(block, footing, raw[_ROUTINE:_SHIFT])
        raw[2:_ROUTINE, settling] = np.nan  # every pattern is new at a new level
        self.shift.step(footing, raw[_SHIFT])
        floor = np.zeros(raw.shape)  # the relation's signals are in standard deviations
        floor[:_RELATION] = np.maximum(footing.floor, habit)
        floor[_ROUTINE:_SHIFT] = footing.floor
        if self.relation:
            raw[_RELATION:] = self.relation.step(block, band).raw
        return Signals(raw, floor=floor)
