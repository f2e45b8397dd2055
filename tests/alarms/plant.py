"""Arrays of values through a real engine, and what it said of each column."""

from collections import namedtuple

import numpy as np

from gapwatch.calendar import MINUTE
from gapwatch.engine import Engine
from gapwatch.readings.columns import Readings
from tests.blocks import MONDAY
from tests.streams import settings

DAY = 288  # bins
WEEK = 7 * DAY

Episode = namedtuple("Episode", "fired resolved alarm")  # bins; None while it is open


class Run:
    """Sensors are named by their column: "0", "1", ..."""

    def __init__(self, values, minutes=5, start=MONDAY, **table):
        values = np.asarray(values, float).reshape(len(values), -1)
        self.start, self.width, self.shape = start, round(minutes * MINUTE), values.shape
        self.names = [str(column) for column in range(values.shape[1])]
        bins, columns = np.nonzero(~np.isnan(values))
        sensors = [self.names[column] for column in columns]
        readings = Readings.of(sensors, start + bins * self.width, values[bins, columns])
        self.engine = Engine(settings(bin=f"{self.width // 1000}ms", grace="0s", **table))
        self.outputs = [self.engine.feed(readings, watermark=readings.time), self.engine.finish()]
        self.alarms = [alarm for output in self.outputs for alarm in output.alarms]

    def bin(self, time):
        return (time - self.start) // self.width

    def column(self, name):
        """A column of the bins, as (bins, sensors)."""
        table = np.full(self.shape, np.nan)
        for part in (part for output in self.outputs for part in output.bins):
            table[self.bin(part.time), part.names[part.sensor].astype(int)] = getattr(part, name)
        return table

    def episodes(self, sensor="0", kind="anomaly", after=WEEK):
        mine = [alarm for alarm in self.alarms if (alarm.sensor, alarm.kind) == (sensor, kind)]
        ends = {a.id: self.bin(a.time) - 1 for a in mine if a.state == "resolved"}
        found = [
            Episode(self.bin(a.time) - 1, ends.get(a.id), a) for a in mine if a.state == "firing"
        ]
        return [episode for episode in found if episode.fired >= after]

    def fired(self, kind="anomaly", after=WEEK):
        """For each sensor, the bins at which it fired."""
        return [[e.fired for e in self.episodes(name, kind, after)] for name in self.names]
