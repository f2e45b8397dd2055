import numpy as np
import pytest

from gapwatch.readings import table as module
from gapwatch.readings.columns import Readings
from gapwatch.readings.sentinels import likely_sentinels
from gapwatch.readings.table import Reject, Table


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    for name, size in (("_PAGE", 4), ("_BATCH", 16), ("_IN_MEMORY", 500)):
        monkeypatch.setattr(module, name, size)


@pytest.mark.parametrize("distinct_times", [1, 5, 1000])
@pytest.mark.parametrize("ordered", [True, False])
def test_batches_are_a_stable_sort_of_what_was_added(distinct_times, ordered):
    rng = np.random.default_rng(0)
    times = rng.integers(distinct_times, size=600)
    times = np.sort(times) if ordered else times
    readings = Readings.of(rng.choice(list("abc"), 600).tolist(), times, np.arange(600))
    table = Table.of(*(readings[at : at + 70] for at in range(0, 600, 70)))
    expected = readings[np.argsort(times, kind="stable")]
    for _ in range(2):
        batches = list(table.batches())
        assert np.concatenate([batch.value for batch in batches]).tolist() == list(expected.value)
        assert max(map(len, batches)) <= 16 + 4 * 9
    names = [batch.names[sensor] for batch in batches for sensor in batch.sensor]
    assert names == [expected.names[sensor] for sensor in expected.sensor]


def test_a_sensor_without_readings_is_not_named():
    table = Table.of(Readings.of(["a", "b"], [1, 2], [np.nan, 1]))
    assert (table.names, table.count) == (["b"], 1)


def test_rejects_come_back_from_the_spool():
    table, rejects = Table(), [Reject(line, "why", "é" * 50) for line in range(40)]
    table.reject(rejects[:20])
    table.reject(rejects[20:])
    assert (list(table.rejects()), table.rejected) == (rejects, 40)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([20, -9999, 21, -9999], [(-9999, 2)]),
        ([2, 1400, -200], [(-200, 1)]),
        ([-9999], [(-9999, 1)]),
        ([990, 999, 1013], []),
        ([997, 998, 999], []),
        ([-300, -200, 50], []),
    ],
)
def test_a_sentinel_is_likely_only_far_from_the_other_readings(values, expected):
    table = Table.of(Readings.of(["a"] * len(values), range(len(values)), values))
    assert [(found.value, found.times) for found in likely_sentinels(table)] == expected
