import tomllib

import numpy as np
import pytest

from gapwatch.calendar import DAY, HOUR, MINUTE, WEEK
from gapwatch.offline.inspect.account import describe
from gapwatch.offline.inspect.patterns import find_groups, find_periods
from gapwatch.offline.source import Source
from gapwatch.readings.columns import Readings
from gapwatch.readings.messages import Decoded
from gapwatch.readings.table import Table
from gapwatch.settings import Settings
from gapwatch.settings.rules import Matcher

HOURS = np.arange(24 * 35)


def noise(seed, shape=HOURS.shape):
    return np.random.default_rng(seed).normal(size=shape)


def series(name, values, hours=HOURS):
    return Readings.of([name] * len(hours), 20_000 * DAY + hours * HOUR, values)


def plant():
    load = noise(0).cumsum()
    return [
        series("pump.flow", load + 0.2 * noise(1)),
        series("pump.power", -3 * load),
        series("air [1]", np.where(HOURS // 5 == 20, -9999, np.sin(HOURS * np.pi / 12))),
        series("meter", np.abs(noise(2)).cumsum()),
        series("\x1b[2Jslow", noise(3, 140), HOURS[::6]),
    ]


def inspected(source):
    report, _, suggestion = "\n".join(describe(source)).partition("# Suggested settings")
    return report, Settings.model_validate(tomllib.loads(suggestion))


def test_the_report_shows_spacing_gaps_periods_and_groups():
    report, _ = inspected(Source.of(Table.of(*plant()), Settings()))
    lines = [" ".join(line.split()) for line in report.splitlines()]
    assert "air [1] 835 1h 1 0.6% 6 hours -1 to 1 daily" in lines
    assert "group-1: 'pump.flow', 'pump.power'" in lines
    assert "\x1b" not in report


def test_the_suggestion_is_a_settings_file_that_keeps_the_rules_given():
    mine = {"match": "other", "filler": {"name": "last"}, "max": 5}
    given = Settings.model_validate({"timezone": "Asia/Tokyo", "sensors": [mine]})
    _, settings = inspected(Source.of(Table.of(*plant()), given))
    assert (settings.bin, settings.missing_values) == (HOUR, (-9999,))
    assert (settings.timezone, settings.sensors[0].max) == ("Asia/Tokyo", 5)
    rules = [settings.rules[Matcher(settings.rules).find(one.names[0])] for one in plant()]
    assert [(rule.group, rule.aggregate, rule.bin // HOUR) for rule in rules] == [
        *[("group-1", "mean", 1)] * 2,
        (None, "mean", 1),
        (None, "rate", 1),
        (None, "mean", 6),
    ]


@pytest.mark.parametrize(("homes", "rekey"), [("00111", False), ("01111", True)])
def test_a_group_across_partitions_needs_rekeying(homes, rekey):
    decoded = (Decoded(readings, np.zeros(len(readings), int), [], 0) for readings in plant())
    source = Source.sampled(zip(map("readings/{}".format, homes), decoded, strict=True), Settings())
    text = "\n".join(describe(source))
    assert f"readings/1: {homes.count('1')} sensors" in text
    assert ("rekey = true" in text) == rekey


@pytest.mark.parametrize("values", [[], [1], [-9999], [1e308, -1e308] * 30, [1e-320, 0] * 30])
@pytest.mark.filterwarnings("error")
def test_odd_data_is_described(values):
    source = Source.of(series("a", values, HOURS[: len(values)]), Settings())
    assert next(iter(list(describe(source)))).startswith(f"Read {len(values)} reading")


def test_periods_are_found_through_noise_and_gaps():
    daily = np.sin(HOURS * np.pi / 12) + 0.3 * noise(0)
    daily[noise(1) > 1] = np.nan
    assert find_periods(daily, HOUR) == [DAY]
    assert find_periods(daily + (HOURS // 24 % 7 > 4), HOUR) == [DAY, WEEK]
    assert find_periods(daily, MINUTE) == [24 * MINUTE]


@pytest.mark.parametrize("length", [60, 200, 1000])
def test_chance_makes_few_periods_and_no_groups(length):
    for values in (noise(0, (length, 50)), noise(0, (length, 50)).cumsum(axis=0)):
        assert sum(bool(find_periods(column, MINUTE)) for column in values.T) <= 2
        assert find_groups(values) == []
