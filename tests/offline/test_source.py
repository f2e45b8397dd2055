import numpy as np
import pytest

from gapwatch.calendar import DAY, HOUR, MINUTE, SECOND
from gapwatch.offline.source import Source
from gapwatch.readings.columns import Readings
from gapwatch.settings import Settings
from tests.sources import read


def inferred(times, **settings):
    """`times` by sensor."""
    pieces = [(name, int(time)) for name, own in times.items() for time in own]
    readings = Readings.of(*zip(*pieces, strict=True), np.ones(len(pieces)))
    return Source.of(readings, Settings.model_validate(settings)).settings.bin


@pytest.mark.parametrize("width", [100_000, SECOND, 12 * SECOND, 5 * MINUTE, HOUR, DAY, 7 * DAY])
def test_the_bin_is_the_usual_spacing_despite_jitter_gaps_and_repeats(width):
    rng = np.random.default_rng(0)
    beats = np.arange(1000) * width
    jittered = beats + rng.uniform(-0.2, 0.2, 1000) * width
    for times in (jittered, beats[rng.random(1000) < 0.4], beats.repeat(3)):
        assert inferred({"a": times, "b": times + width // 3}) == width


def test_what_comes_later_does_not_change_the_bin():
    start = np.arange(300) * HOUR
    assert inferred({"a": [*start, *(start[-1] + np.arange(5000) * SECOND)]}) == HOUR


def test_settings_outrank_the_spacing():
    times = {"fast": np.arange(50) * SECOND, "slow": np.arange(50) * HOUR}
    assert inferred(times, bin="2m") == 2 * MINUTE
    assert inferred(times, sensors=[{"match": "fast", "ignore": True}]) == HOUR
    assert inferred(times, sensors=[{"match": "fast", "bin": "1s"}]) == HOUR
    assert inferred({"a": [0]}) == MINUTE


def test_a_likely_sentinel_gets_a_warning_until_it_is_listed(tmp_path):
    content = "time,a\n2024-03-13,20\n2024-03-14,-9999\n"
    assert "missing_values = [-9999]" in list(read(tmp_path, content).account())[-1]
    assert not read(tmp_path, content, missing_values=[-9999]).sentinels
