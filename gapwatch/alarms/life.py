"""The life of the alarms that follow from readings."""

from collections.abc import Sequence

import numpy as np

from gapwatch.alarms.event import Alarm
from gapwatch.alarms.hysteresis import Hysteresis
from gapwatch.alarms.options import AlarmOptions
from gapwatch.alarms.scoring import Scores
from gapwatch.alarms.thresholds import Thresholds
from gapwatch.arrays import Bools, Floats, Ints
from gapwatch.bank import Bank
from gapwatch.block import Block, Context
from gapwatch.fillers.base import Band


class Alarms(Bank):
    def __init__(self, rules: Sequence[AlarmOptions], context: Context) -> None:
        super().__init__()
        self._group = context.group
        self._lasting = np.array([rule.lasting(context.grid.width) for rule in rules])
        self.limits = Thresholds(rules, context)
        self.anomaly = Hysteresis(shared=bool(context.group))

    def thresholds(self, rules: Ints) -> Floats:
        return self.limits.current(rules)

    def step(
        self, block: Block, band: Band, scores: Scores, muted: Bools | None = None
    ) -> list[Alarm]:
        """No alarm fires where `muted`, (bins, sensors); one that is still due fires afterwards."""
        muted = np.zeros(block.values.shape, bool) if muted is None else muted
        thresholds = self.limits.step(block, scores.score)
        pressure, lasting = scores.score / thresholds, self._lasting[block.rules]
        lead = np.nan_to_num(pressure).argmax(axis=1)
        if self._group:
            pressure, muted = (np.take_along_axis(a, lead[:, None], 1) for a in (pressure, muted))
        onset = np.zeros(pressure.shape, np.int64)
        alarms = []
        for t, s, fired, since in self.anomaly.step(block.bins, pressure, lasting, muted, onset):
            s = lead[t] if self._group else s
            name, value = block.names[s], float(block.values[t, s])
            detector, view = scores.views[scores.view[t, s]]
            alarm = Alarm(
                sensor=self._group or name,
                kind="anomaly",
                state="firing" if fired else "resolved",
                time=block.grid.start(block.bins[t] + 1),
                since=block.grid.start(since),
                score=float(scores.score[t, s]),
                threshold=float(thresholds[t, s]),
                value=value,
                expected=float(band.expected[t, s]),
                detector=detector,
                reason=f"{name} reads {value:g}, {view if fired else 'as usual again'}.",
            )
            alarms.append(alarm)
        return alarms
