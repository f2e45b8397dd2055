"""The one place that chains the stages: fillers, then detectors, then alarms."""

from collections.abc import Sequence

import numpy as np

from gapwatch.alarms.life import Alarms
from gapwatch.alarms.scoring import Scoring
from gapwatch.arrays import Bools, Floats, Ints
from gapwatch.bank import Bank, per_sensor
from gapwatch.block import Block, Context
from gapwatch.calendar import NEVER
from gapwatch.engine.output import FILLED, MISSING, OBSERVED, REVISED, Bins, Output
from gapwatch.fillers.base import Band, Revisions
from gapwatch.fillers.filling import Filling
from gapwatch.settings.rules import Rule


class Stages(Bank):
    """The models of a lane's sensors. `rule` is any of the lane's, and `rules` are all there are."""

    def __init__(self, rule: Rule, rules: Sequence[Rule], context: Context) -> None:
        super().__init__()
        self._wants_readings = np.array([rule.publish == "all" for rule in rules])
        self._wants_fills = np.array([rule.publish != "none" for rule in rules])
        self.sensor = per_sensor(dtype=np.int64)  # in the lane's roster
        self.last = per_sensor(dtype=np.int64, fill=NEVER)  # bin of the newest reading
        self.filling = Filling(rule.filler, rules, context)
        self.scoring = Scoring(rule.detectors, rules, context)
        self.alarms = Alarms(rules, context)

    def step(self, block: Block, readings: Floats, output: Output) -> None:
        """`readings` are the block's values as they arrived, before any were clipped."""
        band, revisions = self.filling.step(block)
        scores = self.scoring.step(block, band)
        output.alarms += self.alarms.step(block, band, scores)
        output.bins.append(self._bins(block, readings, band, scores.score))
        if len(revisions.bins):
            output.revisions.append(self._revised(block, revisions))

    def wanted(self, rules: Ints, status: Ints) -> Bools:
        """Which rows their rules publish."""
        is_fill = (status == FILLED) | (status == REVISED)
        return np.where(is_fill, self._wants_fills[rules], self._wants_readings[rules])

    def _bins(self, block: Block, readings: Floats, band: Band, score: Floats) -> Bins:
        observed = ~np.isnan(readings)
        value = np.where(observed, readings, band.expected)
        status = np.where(observed, OBSERVED, np.where(np.isnan(value), MISSING, FILLED))
        times = block.grid.starts(block.bins)
        bins = Bins(
            block.names,
            np.tile(np.arange(self.size), len(times)),
            np.repeat(times, self.size),
            *(column.ravel() for column in (value, status, *band, score)),
            self.wanted(block.rules, status).ravel(),  # type: ignore[call-arg]
        )
        return bins if block.live.all() else bins.where(block.live.ravel())

    def _revised(self, block: Block, revisions: Revisions) -> Bins:
        bins, sensors, band = revisions
        status, no_score = np.full(len(bins), REVISED), np.full(len(bins), np.nan)
        times, wanted = block.grid.starts(bins), self.wanted(block.rules[sensors], status)
        return Bins(block.names, sensors, times, band.expected, status, *band, no_score, wanted)
