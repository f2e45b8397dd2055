from typing import get_args

import numpy as np
import pytest

from gapwatch.alarms.event import Kind
from gapwatch.calendar import DAY, MINUTE
from gapwatch.offline.simulator import FAULTS, SENSORS, Plant

STEP, START = 5 * MINUTE, 20_000 * DAY
END = START + 3 * DAY


def table(plant, cuts=(START, END)):
    values = np.full(((END - START) // STEP, len(SENSORS)), np.nan)
    for readings in map(plant.readings, cuts[:-1], cuts[1:]):
        values[(readings.time - START) // STEP, readings.sensor] = readings.value
    return values


def test_readings_depend_on_the_seed_and_not_on_how_they_are_asked_for():
    cuts = range(START, END + 1, 3 * STEP)
    np.testing.assert_array_equal(table(Plant(STEP, START), cuts), table(Plant(STEP, START)))
    assert not np.array_equal(table(Plant(STEP, START, 1))[0], table(Plant(STEP, START))[0])


def test_a_healthy_plant_has_dropouts_and_related_sensors():
    values = table(Plant(STEP, END))
    assert 0.01 < np.isnan(values).mean() < 0.04
    flow, power = values[~np.isnan(values).any(axis=1)][:, [0, 2]].T
    assert np.corrcoef(flow, power)[0, 1] > 0.95


def test_there_is_a_fault_of_every_kind():
    assert {fault.kind for fault in FAULTS} == set(get_args(Kind))


@pytest.mark.parametrize("number", range(len(FAULTS)))
def test_a_fault_changes_its_own_sensor_while_it_lasts(number):
    plant = Plant(STEP, START)
    planted = list(plant.planted(END))[number]
    changed = ~np.isclose(table(plant), table(Plant(STEP, END)), equal_nan=True)
    during = changed[(planted.start - START) // STEP : (planted.end - START) // STEP]
    assert np.flatnonzero(during.any(axis=0)).tolist() == [SENSORS.index(planted.fault.sensor)]
    assert not changed[(planted.end - START) // STEP].any()
