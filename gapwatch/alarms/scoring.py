"""A rule's detectors, each calibrated, combined into one score."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gapwatch.alarms.calibration import WARM, Calibration
from gapwatch.alarms.options import AlarmOptions
from gapwatch.arrays import Floats, Ints
from gapwatch.bank import Bank
from gapwatch.block import Block, Context
from gapwatch.detectors import DETECTORS
from gapwatch.fillers.base import Band
from gapwatch.options import Choice


class Scores(NamedTuple):
    score: Floats  # (bins, sensors) -log10 of the chance of a bin this unusual, or NaN
    view: Ints  # (bins, sensors) which of `views` found it most unusual
    views: Sequence[tuple[str, str]]  # the detector's name and the view's phrase


class Scoring(Bank):
    def __init__(
        self, choices: Sequence[Choice], rules: Sequence[AlarmOptions], context: Context
    ) -> None:
        super().__init__()
        self.detectors = {c.key: DETECTORS.build(c, context) for c in choices}
        self.calibrations = {k: Calibration(len(d.views)) for k, d in self.detectors.items()}
        names = {choice.key: choice.name for choice in choices}
        self._views = [(names[k], view) for k, d in self.detectors.items() for view in d.views]

    def step(self, block: Block, band: Band) -> Scores:
        if not self.detectors:
            return Scores(np.full(block.values.shape, np.nan), np.zeros_like(block.gap), ())
        each = np.concatenate(
            [self.calibrations[k].step(d.step(block, band).raw) for k, d in self.detectors.items()]
        )
        score = np.where(block.observed, np.fmax.reduce(each), np.nan)
        return Scores(score, np.nan_to_num(each).argmax(axis=0), self._views)

    def warmth(self) -> Floats:
        """How far each sensor is on its way to its first score, from 0 to 1."""
        seen = [calibration.seen.max(axis=1) for calibration in self.calibrations.values()]
        return np.minimum(np.max(seen, axis=0) / WARM, 1) if seen else np.ones(self.size)
