import re

import numpy as np
import pytest

from gapwatch.calendar import MINUTE
from gapwatch.errors import InputError
from gapwatch.offline.evaluate_fills import evaluate_fills, hide
from gapwatch.offline.source import Source
from gapwatch.settings import Settings
from tests.fills import noise, related


def source_of(folder, values, names, **settings):
    times = 1_800_000_000 + np.arange(len(values)) * MINUTE // 10**6
    table, path = np.column_stack([times, values]), folder / "readings.csv"
    np.savetxt(path, table, "%.12g", ",", header=",".join(["time", *names]), comments="")
    return Source.open(path, Settings().changed(**settings), quiet=True)


def test_each_pattern_hides_its_own_known_readings():
    values = noise(4000, 5)
    values[::3, 0] = np.nan
    masks = hide(values)
    assert np.sum(list(masks.values()), axis=0).max() == 1
    for mask in masks.values():
        assert 0.015 < mask.mean() < 0.07 and not np.isnan(values[mask]).any()
        assert not mask[:1000].any()
    assert (masks["outages"][:, 1:] == masks["outages"][:, [1]]).all()
    assert (masks["runs"][1:] & masks["runs"][:-1]).sum() > 0.6 * masks["runs"].sum()


def test_it_ranks_the_fillers_and_names_the_sensors_that_behave_alike(tmp_path, capsys):
    walks = related(1500, 1, rank=1, jitter=0), related(1500, 1, rank=1, seed=5, jitter=0)
    values = np.repeat(np.hstack(walks), [3, 2], axis=1) + 0.02 * noise(1500, 5)
    rule = {"match": "*", "group": "g", "filler": {"name": "mean", "memory": 5}}
    source = source_of(tmp_path, values, ["a1", "a2", "[red]a3", "b1", "b2"], sensors=[rule])
    evaluate_fills(source, ["last", "auto", "mean"], 48)
    text = capsys.readouterr().out
    assert re.search(r"Runs of bins \(\d+\) +auto +0\.\d+ +0\.\d+ +\d+%", text)
    assert "All sensors at once" in text and text.count("mean (rule 1)") == 3
    assert "3 sensors: [red]a3, a1, a2" in text and "2 sensors: b1, b2" in text


@pytest.mark.parametrize(
    ("name", "message"),
    [("last", "too few readings"), ("lsat", "last"), ("bilstm", "trained model")],
)
def test_what_cannot_be_evaluated_is_explained(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        evaluate_fills(source_of(tmp_path, [[1.0]], ["a"]), [name], 48)
