"""How far a reading is from what the sensor did at this time on earlier days of the same kind.

Each half hour of each recent day is kept as its least and greatest reading and a running mean. The
signal is the distance to the second nearest day, so one bad day excuses nothing, and half an hour
either way counts as the same time.
"""

import numpy as np

from gapwatch.arrays import Floats, Ints, inline_kernel, kernel
from gapwatch.bank import Bank, per_sensor
from gapwatch.block import Block
from gapwatch.calendar import SATURDAY, Grid
from gapwatch.detectors.base import patience
from gapwatch.detectors.scale import BREAK, Footing

VIEWS = (
    "unlike what this sensor reads at this time of day",
    "the latest of a run that is unlike this time of day",
)

_SLOTS = 48
_WORKDAYS, _DAYS_OFF = 7, 4  # kept, with today
_RUNNING = 24  # readings in the running mean
_AWAY = 3  # times the usual distance of the running mean: the level has moved
_MOVE_DAYS = 14  # by then no day from before a move is left
_BUSY = 4  # times the usual swing: what exceeds this at the same time each day is routine
_MEMORY = 1000  # readings
_LOW, _HIGH, _MEAN = range(3)
_DAY, _ROW, _COUNTS, _RUN, _SEEN, _DISTANCE, _SWING, _AWAY_FOR, _MOVE, _MOVED = (
    0,
    1,
    2,
    *range(4, 11),
)


class Routine(Bank):
    def __init__(self, grid: Grid) -> None:
        super().__init__()
        self._patience = patience(grid)
        self.days = per_sensor(_SLOTS, _WORKDAYS + _DAYS_OFF, 3, dtype=np.float32, fill=np.nan)
        self.recent = per_sensor(_RUNNING, dtype=np.float32)  # a ring
        self.state = per_sensor(11)

    def step(self, block: Block, footing: Footing, raw: Floats) -> Floats:
        """Writes the distances into `raw`, (views, bins, sensors).

        Returns how much more the sensor swings at each time of day than it does otherwise.
        """
        day, time_of_day, weekday = block.seasons
        when = np.stack([day, (time_of_day * _SLOTS + 1e-9).astype(int), weekday >= SATURDAY], 1)
        state = (self.days, self.recent, self.state)
        return _step(footing.centred, footing.missed, when, self._patience, *state, raw)


@kernel
def _step(
    values: Floats,
    missed: Ints,
    when: Ints,
    patience: int,
    days: Floats,
    recent: Floats,
    states: Floats,
    raw: Floats,
) -> Floats:
    busy = np.zeros(values.shape)
    for s in range(values.shape[1]):
        past, ring, state = days[s], recent[s], states[s]
        for t in range(values.shape[0]):
            value, day, slot, off = values[t, s], when[t, 0], when[t, 1], when[t, 2]
            if np.isnan(value):
                continue
            first, count = (_WORKDAYS, _DAYS_OFF) if off else (0, _WORKDAYS)
            if day != state[_DAY]:
                state[_DAY], state[_ROW] = day, first + state[_COUNTS + off] % count
                state[_COUNTS + off] += 1
                _forget(past, int(state[_ROW]))
                if day > state[_MOVED] + _MOVE_DAYS:
                    state[_MOVE] = 0
            today = int(state[_ROW])
            mean = _running_mean(value, missed[t, s] == BREAK, ring, state)
            rows = first, first + count, today
            raw[0, t, s], _, swing = _compare(value, state[_MOVE], past, slot, rows, _LOW, _HIGH)
            raw[1, t, s], move, _ = _compare(mean, state[_MOVE], past, slot, rows, _MEAN, _MEAN)
            if not np.isnan(raw[1, t, s]):
                _follow(max(raw[1, t, s], 0), swing, move, patience, state)
            if not np.isnan(swing) and state[_SEEN]:
                busy[t, s] = max(swing - _BUSY * state[_SWING], 0)
            if not past[slot, today, _LOW] <= value:
                past[slot, today, _LOW] = value
            if not past[slot, today, _HIGH] >= value:
                past[slot, today, _HIGH] = value
            past[slot, today, _MEAN] = mean
    return busy


@kernel
def _forget(past: Floats, row: int) -> None:
    for slot in range(_SLOTS):
        for field in range(3):
            past[slot, row, field] = np.nan


@inline_kernel
def _running_mean(value: float, afresh: bool, ring: Floats, state: Floats) -> float:
    run = 0 if afresh else int(state[_RUN])
    ring[run % _RUNNING], state[_RUN] = value, run + 1
    total = 0.0
    for i in range(_RUNNING):
        total += ring[i]
    return total / _RUNNING if run + 1 >= _RUNNING else np.nan


@kernel
def _compare(
    value: float,
    move: float,
    past: Floats,
    slot: int,
    rows: tuple[int, int, int],
    low_field: int,
    high_field: int,
) -> tuple[float, float, float]:
    """The distance to the second nearest day's range (negative inside it), the offset from the
    middle of that range, and the second widest range. With only two days, the nearest counts."""
    nearest = second = np.inf
    offset = second_offset = widest = second_widest = 0.0
    known = 0
    for row in range(rows[0], rows[1]):
        if row == rows[2] or np.isnan(past[slot, row, low_field]):
            continue
        low, high = past[slot, row, low_field], past[slot, row, high_field]
        for near in (slot - 1 if slot else _SLOTS - 1, slot + 1 if slot < _SLOTS - 1 else 0):
            low = past[near, row, low_field] if past[near, row, low_field] < low else low
            high = past[near, row, high_field] if past[near, row, high_field] > high else high
        apart = value - (low + high) / 2
        distance = min(abs(apart), abs(apart - move)) - (high - low) / 2
        second_offset = (
            offset if distance < nearest else apart if distance < second else second_offset
        )
        offset = apart if distance < nearest else offset
        nearest, second = min(nearest, distance), min(second, max(nearest, distance))
        widest, second_widest = max(widest, high - low), max(second_widest, min(widest, high - low))
        known += 1
    if known < 2 or np.isnan(value):
        return np.nan, np.nan, second_widest if known >= 2 else np.nan
    return (
        (nearest, offset, second_widest) if known == 2 else (second, second_offset, second_widest)
    )


@inline_kernel
def _follow(distance: float, swing: float, move: float, patience: int, state: Floats) -> None:
    """Once the level has stayed away for long enough, earlier days count at the new level too."""
    limit = _AWAY * state[_DISTANCE] + state[_SWING] / 8
    state[_AWAY_FOR] = state[_AWAY_FOR] + 1 if distance > limit else 0
    if state[_AWAY_FOR] >= patience:
        state[_AWAY_FOR], state[_MOVE], state[_MOVED] = 0, move, state[_DAY]
    state[_SEEN] += 1
    rate = 1 / min(state[_SEEN], _MEMORY)
    state[_DISTANCE] += rate * (min(distance, limit) - state[_DISTANCE])
    state[_SWING] += rate * (swing - state[_SWING])
