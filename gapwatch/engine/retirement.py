"""When a sensor that has stopped reporting is forgotten.

That is on the first full hour of the watermark at which it has been away for its time. The moment
follows from the input alone, so batching does not change who is remembered.
"""

import numpy as np

from gapwatch.arrays import Ints
from gapwatch.calendar import HOUR, NEVER
from gapwatch.engine.lane import Lane
from gapwatch.engine.roster import NO_ROW
from gapwatch.settings.engine import EngineSettings

_LEAST_BINS = 100  # a monthly reading in daily bins is not retired


class Retirement:
    def __init__(self, settings: EngineSettings) -> None:
        def after(least: int, bins: list[int]) -> Ints:
            rules = zip(settings.rules, bins, strict=True)
            return np.array([max(least, r.grace + (count + 2) * r.bin) for r, count in rules])

        # By rule. Nobody goes before their last bin is published.
        reaches = [max(rule.reach, _LEAST_BINS) for rule in settings.rules]
        self._modelled = after(settings.forget_after, reaches)
        self._one_off = after(min(settings.forget_after, 2 * HOUR), [_LEAST_BINS] * len(reaches))

    def times(self, lane: Lane) -> Ints:
        """When each of the lane's sensors goes, unless it reports."""
        roster = lane.roster
        one_off = (roster.row == NO_ROW) & (roster.observed == 1)
        one_off &= roster.latest < lane.grid.start(lane.closed) if lane.closed > NEVER else False
        away = np.where(one_off, self._one_off[roster.rules], self._modelled[roster.rules])
        return _next_hour(roster.latest + away)

    def earliest(self, lanes: list[Lane], now: int, crowded: bool) -> int:
        """A time after `now`, before which nobody can go: not even sensors yet to appear."""
        shortest = (self._one_off if crowded else self._modelled).min()
        soonest = now + shortest
        for lane in lanes:
            roster = lane.roster
            maybe_one_off = crowded & (roster.observed < 2) & (roster.row == NO_ROW)
            away = np.where(
                maybe_one_off, self._one_off[roster.rules], self._modelled[roster.rules]
            )
            soonest = (roster.latest + away).min(initial=soonest)
        return int(max(_next_hour(soonest), _next_hour(now + 1)))


def _next_hour(time: Ints | int) -> Ints:
    return -(-np.asarray(time) // HOUR) * HOUR
