"""A dynamic linear model: level, damped trend, and daily and weekly seasons.

The members of a group share one filter, unless there are too many of them.
"""

import numpy as np

from gapwatch.arrays import Floats
from gapwatch.block import Block, Context
from gapwatch.fillers.bridge import Bridge
from gapwatch.fillers.estimator import Estimate, Estimator
from gapwatch.fillers.joint import MOST_MEMBERS, Joint
from gapwatch.fillers.solo import Parts, Solo
from gapwatch.options import Options


class Dlm(Estimator):
    _finds_periods = False

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self.solo = Solo(self._finds_periods)
        self.joint: Joint | None = None
        self.bridge = Bridge() if context.group else None

    def resize(self, size: int) -> None:
        self.joint = (self.joint or Joint()) if self.bridge and size <= MOST_MEMBERS else None
        super().resize(size)

    def estimate(self, block: Block) -> Estimate:
        own, parts = self.solo.step(block)
        group = self._together(block, parts)
        expected, spread = self._combine(block, parts, own, group)
        if not self.bridge:
            return Estimate(expected, spread, own.hindsight)
        past = self.bridge.step(block, expected, spread)
        return Estimate(expected, spread, past.preferring(group.hindsight))

    def _together(self, block: Block, parts: Parts) -> Estimate:
        """What the group says of each member."""
        return self.joint.step(block, parts) if self.joint else Estimate.unknown(block)

    def _combine(
        self, block: Block, parts: Parts, own: Estimate, group: Estimate
    ) -> tuple[Floats, Floats]:
        alone = np.isnan(group.expected)
        return np.where(alone, own.expected, group.expected), np.where(
            alone, own.spread, group.spread
        )
