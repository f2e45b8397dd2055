import json
import re

import numpy as np
import pytest

from gapwatch.calendar import MILLISECOND, MINUTE
from gapwatch.engine.output import OBSERVED, Bins, Output
from gapwatch.errors import InputError
from gapwatch.offline import report as module
from gapwatch.offline.report import Report
from tests.watching import START, alarm, settings_of


def output(names, minutes, values):
    """`values` is (minutes, sensors), and a score is its value's distance from 20."""
    values, size = np.ravel(values), len(names) * len(minutes)
    sensor, time = np.tile(np.arange(len(names)), len(minutes)), START + minutes * MINUTE
    columns = values, np.full(size, OBSERVED), values, values - 1, values + 1, np.abs(values - 20)
    names, times = np.array(names, object), np.repeat(time, len(names))
    return Output(bins=[Bins(names, sensor, times, *columns, np.ones(size, bool))])


def written(report, path):
    report.write(path / "report.html")
    text = (path / "report.html").read_text("utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', text)[1])


def test_a_million_bins_make_a_small_file_that_still_shows_the_spike(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "HELD", 300_000)
    report, values = Report(settings_of()), np.random.default_rng(0).normal(20, 1, 1_000_000)
    values[123_456] = 99
    report.add(Output(alarms=[alarm("a", since=123_456)]))
    for minutes in np.split(np.arange(len(values)), 10):
        report.add(output(["a"], minutes, values[minutes]))
    data = written(report, tmp_path)
    (chart,) = data["charts"]
    assert (tmp_path / "report.html").stat().st_size < 7e6
    assert data["listing"]["bins"]["observed"] == 1_000_000
    assert max(chart["bins"]["value"]) == 99
    around = (START + np.arange(123_400, 123_500) * MINUTE) // MILLISECOND
    assert set(around) <= set(chart["bins"]["time"])
    assert np.diff(chart["bins"]["time"]).max() <= 1_000 * chart["stride"]


def test_all_sensors_are_listed_and_the_worst_are_charted(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "CHARTED", 2)
    report = Report(settings_of())
    report.add(output(["calm", "odd", "alarmed", "unscored"], np.arange(1), [20, 25, 21, np.nan]))
    report.add(Output(alarms=[alarm("alarmed"), alarm("alarmed", "resolved")]))
    data = written(report, tmp_path)
    listed = [each["sensor"] for each in data["listing"]["sensors"]]
    assert listed == ["alarmed", "odd", "calm", "unscored"]
    assert [chart["sensor"] for chart in data["charts"]] == ["alarmed", "odd"]
    assert [each["state"] for each in data["alarms"]] == ["resolved"]


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-9), (0, 1e300)])
def test_rounding_keeps_the_shape_at_any_scale(tmp_path, offset, scale):
    report, shape = Report(settings_of()), np.sin(np.arange(100))
    report.add(output(["a"], np.arange(100), offset + scale * shape))
    drawn = np.array(written(report, tmp_path)["charts"][0]["bins"]["value"])
    assert np.allclose((drawn - offset) / scale, shape, atol=1e-3)


def test_a_report_of_nothing_is_still_written(tmp_path):
    assert written(Report(settings_of()), tmp_path)["listing"]["total"] == 0


def test_a_place_that_cannot_be_written_is_a_clear_error(tmp_path):
    with pytest.raises(InputError, match="cannot write the report"):
        Report(settings_of()).write(tmp_path / "no such folder" / "report.html")
