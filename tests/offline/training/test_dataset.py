import numpy as np
import pytest

from gapwatch.calendar import HOUR, Grid
from gapwatch.errors import InputError
from gapwatch.offline.training.dataset import Dataset
from tests.networks.models import dataset, panel

RAMP = np.arange(200.0)[:, None]


def test_the_split_is_chronological_and_scaling_knows_only_the_training_part():
    data = dataset(RAMP)
    assert (data.training, data.validation, data.test) == (
        slice(0, 140),
        slice(140, 170),
        slice(170, 200),
    )
    np.testing.assert_allclose(data.scaling[:, 0], [69.5, 70], atol=1)


def test_an_outage_leaves_no_part_empty():
    data = dataset(np.vstack([RAMP, np.full((5000, 1), np.nan), RAMP[:1]]))
    assert np.isfinite(data.values[data.validation]).sum() == 30


def test_a_sensor_that_starts_after_the_training_part_is_left_out():
    data = dataset(np.hstack([RAMP, np.where(RAMP > 150, RAMP, np.nan)]), "g")
    assert (data.names, data.groups) == (["s0"], {"g": ["s0"]})


def test_sensors_that_hardly_move_still_get_a_unit():
    data = dataset(np.hstack([0 * RAMP, 0 * RAMP + 500, 3.0 * (RAMP == 7)]))
    assert data.scaling[1].tolist() == [1, 5, 3]


def test_match_chooses_among_bin_widths():
    both = [panel(RAMP), panel(RAMP, grid=Grid(HOUR), prefix="slow")]
    assert Dataset.of(both, "slow*").grid.width == HOUR
    with pytest.raises(InputError, match="1h in UTC and 5m in UTC; choose sensors with --match"):
        Dataset.of(both)
    with pytest.raises(InputError, match="no readings of a sensor that matches 'x'"):
        Dataset.of(both, "x")


def test_too_little_data_is_explained():
    with pytest.raises(InputError, match="at least 100 bins, but only 99 bins of 5m"):
        dataset(RAMP[:99])
