"""When a sensor that has stopped reporting is forgotten.

That is on the first full hour of the watermark at which it has been away for its time. The moment
follows from the input alone, so batching does not change who is remembered.
"""

import numpy as np

from gapwatch.arrays import Ints
from gapwatch.calendar import HOUR
from gapwatch.engine.lane import Lane
from gapwatch.engine.roster import NO_ROW
from gapwatch.settings.engine import EngineSettings

_LEAST_BINS = 100  # a monthly reading in daily bins is not retired
_ONE_OFF = 2 * HOUR  # for an id that was seen once, in a crowd of such ids


class Retirement:
    def __init__(self, settings: EngineSettings) -> None:
        def after(least: int, bins: list[int]) -> Ints:
            rules = zip(settings.rules, bins, strict=True)
            return np.array([max(least, r.grace + (count + 2) * r.bin) for r, count in rules])

        # By rule. Nobody goes before their last bin is published.
        reaches = [max(rule.reach, _LEAST_BINS) for rule in settings.rules]
        self._regular = after(settings.forget_after, reaches)
        self._one_off = after(min(settings.forget_after, _ONE_OFF), [_LEAST_BINS] * len(reaches))

    def times(self, lane: Lane) -> Ints:
        """When each of the lane's sensors goes, unless it reports."""
        early, regular = self._deadlines(lane)
        return np.where(lane.roster.row == NO_ROW, early, regular)

    def next_deadline(self, lanes: list[Lane], now: int) -> int:
        """The first time after `now` at which someone may go, however far bins have been closed."""
        deadlines = np.concatenate([times for lane in lanes for times in self._deadlines(lane)])
        return int(deadlines[deadlines > now].min(initial=np.iinfo(np.int64).max))

    def horizon(self, now: int, newcomers: bool) -> int:
        """No reading from `now` on sets a deadline before this."""
        return now + int((self._one_off if newcomers else self._regular).min())

    def _deadlines(self, lane: Lane) -> tuple[Ints, Ints]:
        roster = lane.roster
        regular = _full_hour(roster.latest + self._regular[roster.rules])
        early = _full_hour(roster.arrived + self._one_off[roster.rules])
        return np.where(roster.latest - roster.arrived < lane.rule.bin, early, regular), regular


def _full_hour(times: Ints) -> Ints:
    return -(-times // HOUR) * HOUR
