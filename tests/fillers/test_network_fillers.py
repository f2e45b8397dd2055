import numpy as np
import pytest

from tests.blocks import block_of
from tests.networks.models import built, related, stored

TRUTH = related(1500, seed=5)
HIDDEN = np.zeros(TRUTH.shape, bool)
for start in range(900, 1490, 37):
    HIDDEN[start : start + 5, start % 3] = True
GIVEN = np.where(HIDDEN, np.nan, TRUTH)
LAST_READ = np.maximum.accumulate(np.where(HIDDEN, 0, np.arange(len(TRUTH))[:, None]))
LAST_ERROR = np.abs(np.take_along_axis(TRUTH, LAST_READ, 0) - TRUTH)[HIDDEN].mean()


def errors(file, group=None, names=None, scale=1.0, offset=0.0):
    """Of the live fills and of the revisions, as shares of last value's."""
    block = block_of(offset + scale * GIVEN, names=names)
    band, revised = built(file, group).step(block)
    truth = offset + scale * TRUTH
    hindsight = revised.band.expected - truth[revised.bins - block.bins[0], revised.sensors]
    assert len(hindsight) == HIDDEN.sum()
    return [
        np.abs(e).mean() / scale / LAST_ERROR for e in ((band.expected - truth)[HIDDEN], hindsight)
    ]


@pytest.mark.parametrize("name", ["bilstm", "memory-net"])
def test_fills_beat_the_last_value_and_revisions_beat_the_fills(name):
    live, revised = errors(stored(name))
    assert revised < live < 0.6


@pytest.mark.parametrize("name", ["bilstm", "memory-net"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1, 1e9)])
def test_a_sensor_that_the_model_never_saw_is_filled_as_well_in_any_unit(name, scale, offset):
    unseen, _ = errors(stored(name), names=list("abc"), scale=scale, offset=offset)
    assert unseen < 1.15 * errors(stored(name))[0]


def test_the_second_stage_draws_on_the_rest_of_its_own_group():
    alone = errors(stored("bilstm"))
    assert errors(stored("bilstm"), "group")[0] < 0.6 * alone[0]
    assert errors(stored("bilstm"), "another") == alone


def test_the_imputation_head_makes_the_revisions_and_leaves_the_fills_alone():
    file = stored("bilstm")
    file.arrays["biases"] = file.arrays["biases"] + [0, 1]
    (live, revised), (same, spoilt) = errors(stored("bilstm")), errors(file)
    assert same == live
    assert spoilt > 3 * revised
