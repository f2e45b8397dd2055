"""A small water works with an office: cycles, related sensors, dropouts and planted faults.

What it reports depends only on its seed and on the time, so it can run for ever.
"""

from collections.abc import Callable, Iterator
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from gapwatch.alarms.event import Alarm, Kind
from gapwatch.arrays import Bools, Floats, Ints
from gapwatch.calendar import DAY, HOUR, SATURDAY, Grid
from gapwatch.readings.columns import Readings

RULES = (
    {"match": "pump-1.*", "group": "pump-1"},
    {"match": "freezer.temperature", "max": -15},
)


class Fault(NamedTuple):
    sensor: str
    kind: Kind  # of the alarm that it should cause
    story: str
    turns: int  # how many readings it lasts
    shift: Callable[[Floats], Floats] | None = None  # by progress, from just above 0 to 1


def _sudden(size: float) -> Callable[[Floats], Floats]:
    return lambda progress: np.full_like(progress, size)


def _growing(size: float) -> Callable[[Floats], Floats]:
    return lambda progress: size * np.minimum(1, 2 * progress)


FAULTS = (
    Fault("chiller.supply_temperature", "anomaly", "a compressor trips", 20, _sudden(2.5)),
    Fault("weather.temperature", "silent", "the radio link goes down", 48),
    Fault("pump-2.vibration", "anomaly", "a bearing starts to fail", 40, _growing(2.4)),
    Fault("tank.level", "stuck", "the float jams", 60),
    Fault("pump-1.flow", "anomaly", "the intake clogs", 36, _sudden(-14)),
    Fault("freezer.temperature", "range", "the door is left open", 30, _growing(9)),
    Fault("air.pressure", "anomaly", "a hose leaks", 40, _growing(-1.1)),
    Fault("office.power", "anomaly", "a heater sticks on", 30, _sudden(16)),
)
SPACING = 85  # readings from one fault to the next; a round of them is no whole number of days
_LEAD = 12  # readings before the first fault
_AFTERMATH = 12  # readings after a fault in which an alarm is still put down to it

_NOISE = {  # standard deviations
    "pump-1.flow": 0.7,  # m3/h
    "pump-1.pressure": 0.025,  # bar
    "pump-1.power": 0.2,  # kW
    "pump-2.flow": 0.6,
    "pump-2.vibration": 0.07,  # mm/s
    "pump-2.bearing_temperature": 0.25,  # degrees Celsius
    "tank.level": 0.025,  # m
    "chiller.supply_temperature": 0.1,
    "chiller.return_temperature": 0.12,
    "chiller.power": 0.9,
    "freezer.temperature": 0.15,
    "air.pressure": 0.04,
    "office.power": 0.7,
    "office.co2": 9.0,  # ppm
    "weather.temperature": 0.15,
    "weather.humidity": 0.9,  # percent
}
SENSORS = tuple(_NOISE)

_STRETCH = 24  # readings that share a draw of random numbers, and have at most one dropout
_DROPOUT_CHANCE, _LONGEST_DROPOUT = 0.2, 4


class Planted(NamedTuple):
    fault: Fault
    start: int
    end: int
    deadline: int

    def explains(self, alarm: Alarm) -> bool:
        ours = self.fault.sensor == alarm.sensor or self.fault.sensor.startswith(f"{alarm.sensor}.")
        return ours and self.start < alarm.time <= self.deadline


class Plant:
    """Each sensor reports every `step`. Faults follow one another from `trouble` on."""

    def __init__(self, step: int, trouble: int, seed: int = 0) -> None:
        self._grid, self._step, self._seed = Grid(step), step, seed
        self._first_fault = trouble // step + _LEAD

    def readings(self, start: int, stop: int) -> Readings:
        """Those of the bins from the one that holds `start` up to the one that holds `stop`."""
        turns = np.arange(start // self._step, stop // self._step)
        values, heard = self._sample(turns)
        for planted in self.planted(stop):
            if planted.end > start:
                self._apply(planted, turns, values, heard)
        turn, sensor = np.nonzero(heard)
        return Readings(SENSORS, sensor, turns[turn] * self._step, values[heard].round(3))

    def planted(self, before: int) -> Iterator[Planted]:
        return takewhile(lambda planted: planted.start < before, map(self._planted, count()))

    def _planted(self, number: int) -> Planted:
        fault, first = FAULTS[number % len(FAULTS)], self._first_fault + number * SPACING
        turns = (first, first + fault.turns, first + fault.turns + _AFTERMATH)
        return Planted(fault, *(turn * self._step for turn in turns))

    def _apply(self, planted: Planted, turns: Ints, values: Floats, heard: Bools) -> None:
        fault, first = planted.fault, planted.start // self._step
        cells = (first <= turns) & (turns < first + fault.turns), SENSORS.index(fault.sensor)
        if fault.shift:
            values[cells] += fault.shift((turns[cells[0]] - first + 1) / fault.turns)
        elif fault.kind == "stuck":
            values[cells] = self._sample(np.array([first]))[0][0, cells[1]]
        else:
            heard[cells] = False

    def _sample(self, turns: Ints) -> tuple[Floats, Bools]:
        """The healthy plant: (turns, sensors) values, and which of them arrive."""
        truth = self._truth(turns)
        values = np.column_stack([truth[name] for name in SENSORS])
        heard = np.ones(values.shape, bool)
        for stretch in np.unique(turns // _STRETCH).tolist():
            random = np.random.default_rng([self._seed, stretch])
            noise = random.normal(0, list(_NOISE.values()), (_STRETCH, len(SENSORS)))
            first = random.integers(1, _STRETCH - _LONGEST_DROPOUT, len(SENSORS))
            length = random.integers(1, _LONGEST_DROPOUT + 1, len(SENSORS))
            length *= random.random(len(SENSORS)) < _DROPOUT_CHANCE
            mine = turns // _STRETCH == stretch
            place = turns[mine] % _STRETCH
            values[mine] += noise[place]
            heard[mine] = (place[:, None] < first) | (place[:, None] >= first + length)
        return values, heard

    def _truth(self, turns: Ints) -> dict[str, Floats]:
        time, seasons = turns * self._step, self._grid.seasons(turns)
        hour = 24 * seasons.time_of_day
        at_work = (seasons.weekday < SATURDAY) * _between(hour, 7.5, 17.5)
        sun = np.cos(2 * np.pi * (hour - 15) / 24)
        outside = 14 + 5 * sun + 1.5 * self._wander(time, 0, 3 * DAY)
        usual = 0.5 + 0.3 * _between(hour, 6, 10) + 0.22 * _between(hour, 17, 21.5) + 0.1 * sun
        demand = usual + 0.025 * self._wander(time, 1, 9 * HOUR)
        cooling = 0.35 + 0.022 * (outside - 14) + 0.2 * at_work
        return {
            "pump-1.flow": 120 * demand,
            "pump-1.pressure": 5.4 - 1.9 * demand**2,
            "pump-1.power": 7 + 21 * demand,
            "pump-2.flow": 30 + 42 * demand,
            "pump-2.vibration": 1.6 + 0.9 * demand,
            "pump-2.bearing_temperature": 38 + 12 * demand + 0.4 * outside,
            "tank.level": 4.2 + 0.9 * np.cos(2 * np.pi * (hour - 5) / 24) - 0.5 * demand,
            "chiller.supply_temperature": 6.4 + 0.8 * cooling,
            "chiller.return_temperature": 8 + 8 * cooling,
            "chiller.power": 12 + 95 * cooling,
            "freezer.temperature": -20.5 + 0.05 * outside + 0.4 * at_work,
            "air.pressure": 7.4 - 0.25 * at_work,
            "office.power": 11 + 24 * at_work + 0.15 * outside,
            "office.co2": 430 + 380 * at_work,
            "weather.temperature": outside,
            "weather.humidity": 68 - 2.4 * (outside - 14) + 3 * self._wander(time, 2, 2 * DAY),
        }

    def _wander(self, time: Ints, which: int, period: int) -> Floats:
        """A smooth drift of about unit size that never repeats."""
        stretch, phase = np.random.default_rng([self._seed, which]).random((2, 6))
        cycles = time[:, None] / (period * (0.5 + 1.5 * stretch)) + phase
        return np.sin(2 * np.pi * cycles).sum(axis=1) / np.sqrt(3)


def _between(hour: Floats, start: float, end: float) -> Floats:
    """1 between the hours and 0 outside, with ramps of about an hour and a half."""
    return (np.tanh(1.4 * (hour - start)) - np.tanh(1.4 * (hour - end))) / 2
