"""The filling stage: a filler, and what each sensor's rule says of its fills."""

from collections.abc import Sequence

import numpy as np

from gapwatch.arrays import Ints
from gapwatch.bank import Bank
from gapwatch.block import Block, Context
from gapwatch.fillers import FILLERS
from gapwatch.fillers.base import Band, Revisions
from gapwatch.fillers.options import FillOptions
from gapwatch.options import Choice


class Filling(Bank):
    def __init__(self, choice: Choice, rules: Sequence[FillOptions], context: Context) -> None:
        super().__init__()
        self.filler = FILLERS.build(choice, context)
        self._least = np.array([-np.inf if rule.min is None else rule.min for rule in rules])
        self._most = np.array([np.inf if rule.max is None else rule.max for rule in rules])

    def step(self, block: Block) -> tuple[Band, Revisions]:
        band, revisions = self.filler.step(block)
        revised = self._limited(revisions.band, block.rules[revisions.sensors])
        return self._limited(band, block.rules), revisions._replace(band=revised)

    def forecast(self, bins: Ints, rules: Ints) -> Band:
        return self._limited(self.filler.forecast(bins), rules)

    def _limited(self, band: Band, rules: Ints) -> Band:
        return Band(*(np.clip(part, self._least[rules], self._most[rules]) for part in band))
