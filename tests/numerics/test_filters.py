"""The compiled filters against their plain forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import median_filter, uniform_filter1d

from republic_fw.common.arrays import masked_median
from republic_fw.numerics.filters import running_mean, running_median
from republic_fw.numerics.robust import median_across
from republic_fw.numerics.weighing.noise import own_scores


@pytest.mark.parametrize("seed", range(20))
def test_the_filters_are_scipys_along_each_cameras_own_points(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(4, rng.integers(1, 300))).round(rng.integers(0, 4))  # with ties
    seen = rng.random(values.shape) < [[0], [0.05], [0.7], [1]]
    window = rng.integers(1, 200) if seed % 4 else 5
    medians = running_median(values, seen, window)
    means = running_mean(values, seen)
    assert not medians[~seen].any() and not means[~seen].any()
    for j in np.flatnonzero(seen.any(axis=1)):
        own = values[j, seen[j]]
        assert_array_equal(medians[j, seen[j]], median_filter(own, (min(window, len(own)) - 1) | 1, mode="mirror"))
        assert_allclose(
            means[j, seen[j]], uniform_filter1d(own, (min(21, len(own)) - 1) | 1, mode="mirror"), atol=1e-12
        )


@pytest.mark.parametrize("seed", range(20))
def test_the_masked_median_is_numpy_s(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(3, 5, int(2 ** rng.uniform(0, 11)))).round(rng.integers(0, 4))
    values[0].sort()
    valid = rng.random(values.shape[1:]) < [[0], [0.05], [0.5], [0.9], [1]]
    given = values.copy()
    expected = np.ma.median(np.ma.array(values, mask=np.broadcast_to(~valid, values.shape)), -1).filled(0)
    assert_array_equal(masked_median(values, valid), expected)
    assert_array_equal(values, given)


@pytest.mark.parametrize("n_cameras", [*range(1, 10), 15, 16, 17, 24, 33, 100, 241])
def test_the_median_across_cameras_is_numpy_s(n_cameras):
    rng = np.random.default_rng(n_cameras)
    values = rng.normal(size=(n_cameras, 1100)).round(2)
    seen = rng.random(values.shape) < np.linspace(0, 1.5, 1100)
    expected = np.ma.median(np.ma.array(values, mask=~seen), 0).filled(0)
    assert_array_equal(median_across(np.where(seen, values, np.nan), seen), expected)


def test_the_scores_are_third_differences_over_their_errors():
    rng = np.random.default_rng(0)
    flux = rng.normal(size=(3, 60))
    ivar = rng.uniform(1, 9, flux.shape) * [np.arange(60) < 3, rng.random(60) < 0.5, np.ones(60)]
    z = own_scores(flux, ivar)
    assert not z[0].any() and not z[ivar == 0].any()
    for j in (1, 2):
        seen = ivar[j] > 0
        expected = np.diff(flux[j, seen], 3) / np.sqrt(np.convolve(1 / ivar[j, seen], [1, 9, 9, 1], "valid"))
        assert_allclose(z[j, seen], np.pad(expected, (1, 2), "edge"))


def test_a_huge_value_leaves_no_rounding_in_later_means():
    values = np.ones(200)
    values[50] = 1e30
    assert_allclose(running_mean(values)[61:], 1, rtol=1e-14)


def test_an_empty_series_stays_empty():
    assert running_median(np.zeros(0)).shape == (0,)
