from math import comb

import numpy as np
import pytest

from gapwatch.memory import Memory, MemoryOptions
from tests.blocks import GRID

SIGNAL = np.append(0, np.random.default_rng(0).standard_normal(199))  # starts from rest
AGES = np.arange(len(SIGNAL))
EVERYTHING = {
    "lags": [0, 1, 5],
    "waves": [{"period": "1h"}],
    "traces": [0.5, 0.9],
    "gamma": [{"mu": 0.6, "depth": 2}],
}


def memory_of(sensors=1, **options):
    memory = Memory(MemoryOptions.model_validate({"lags": 0} | options), GRID)
    memory.resize(sensors)
    return memory


def features(signal=SIGNAL, **options):
    return memory_of(**options).step(signal[:, None])[:, 0]


def convolved(*kernels):
    return np.column_stack([np.convolve(SIGNAL, kernel)[: len(SIGNAL)] for kernel in kernels])


@pytest.mark.parametrize(
    ("options", "ages"),
    [
        ({"lags": 3}, [0, 1, 2]),
        ({"lags": 3, "every": 4}, [0, 4, 8]),
        ({"lags": [1, 2, 24]}, [1, 2, 24]),
    ],
)
def test_a_delay_line_holds_the_values_of_its_ages(options, ages):
    np.testing.assert_array_equal(features(**options), convolved(*(age == AGES for age in ages)))


def test_each_wave_is_a_convolution_with_its_own_look_back():
    kernels = [
        (1 - mu) * mu**AGES * turn(2 * np.pi * AGES / period)
        for period, mu in [(12, np.exp(-1 / 36)), (7, np.exp(-1 / 10))]
        for turn in (np.cos, np.sin)
    ]
    waves = [{"period": "1h"}, {"period": "35m", "look_back": "50m"}]
    np.testing.assert_allclose(features(waves=waves), convolved(*kernels), atol=1e-12)


def test_traces_are_convolutions():
    kernels = [(1 - mu) * mu**AGES for mu in (0.3, 0.95)]
    np.testing.assert_allclose(features(traces=[0.3, 0.95]), convolved(*kernels), atol=1e-12)


def test_gamma_memory_is_a_convolution():
    mu = 0.7
    kernels = [
        [comb(t, d) * (1 - mu) ** (d + 1) * mu ** (t - d) for t in AGES.tolist()] for d in range(4)
    ]
    gamma = features(gamma=[{"mu": mu, "depth": 3}])
    np.testing.assert_allclose(gamma, convolved(*kernels), atol=1e-12)


def test_gamma_memory_of_no_depth_is_a_trace():
    np.testing.assert_array_equal(features(gamma=[{"mu": 0.8, "depth": 0}]), features(traces=[0.8]))


def test_gamma_memory_without_decay_is_a_delay_line():
    np.testing.assert_array_equal(features(gamma=[{"mu": 0, "depth": 4}]), features(lags=5))


@pytest.mark.parametrize("svd", [None, 3])
def test_an_offset_moves_each_feature_by_its_gain_from_the_first_bin(svd):
    moved = features(SIGNAL + 1e6, **EVERYTHING, svd=svd) - features(**EVERYTHING, svd=svd)
    gains = memory_of(**EVERYTHING, svd=svd).gains
    np.testing.assert_allclose(moved / 1e6, np.tile(gains, (len(SIGNAL), 1)), atol=1e-12)


def test_svd_keeps_most_of_a_smooth_signal_in_few_combinations():
    smooth = np.sin(AGES / 9)
    kept, whole = features(smooth, lags=24, svd=3), features(smooth, lags=24)
    assert kept.shape == (len(smooth), 3)
    assert 0.98 < (kept**2).sum() / (whole**2).sum() <= 1


def test_holes_are_skipped_and_batching_changes_nothing():
    values = np.column_stack([SIGNAL, np.where(AGES % 3, SIGNAL, np.nan)])
    memory = memory_of(2, **EVERYTHING, svd=4)
    stepped = np.concatenate([memory.step(row[None]) for row in values])
    alone = features(SIGNAL[AGES % 3 > 0], **EVERYTHING, svd=4)
    np.testing.assert_array_equal(stepped[AGES % 3 > 0, 1], alone)
    assert np.isnan(stepped[::3, 1]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": [3, 1]}, "must increase"),
        ({"lags": [-1]}, "must increase"),
        ({}, "not 0"),
        ({"lags": 2, "svd": 3}, "only 2 features"),
        ({"waves": [{"period": "5m"}]}, "two bins of 5m"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        memory_of(**options)
