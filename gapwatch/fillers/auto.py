"""The default: `dlm`, with periods that it finds itself, blended with simpler models.

A group that is too large for one filter shares low-rank factors instead, at a linear cost.
"""

from gapwatch.arrays import Floats
from gapwatch.block import Block, Context
from gapwatch.fillers.blend import Blend
from gapwatch.fillers.dlm import Dlm
from gapwatch.fillers.estimator import Estimate
from gapwatch.fillers.solo import Parts
from gapwatch.options import Options


class Auto(Dlm):
    _finds_periods = True

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self.blend = Blend()

    def _combine(
        self, block: Block, parts: Parts, own: Estimate, group: Estimate
    ) -> tuple[Floats, Floats]:
        return self.blend.step(block, parts.believed, own[:2], group[:2])
