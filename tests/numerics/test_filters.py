"""The compiled filters against their plain forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import median_filter, uniform_filter1d

from republic_fw.numerics.filters import running_mean, running_median


@pytest.mark.parametrize("seed", range(20))
def test_the_filters_are_scipys_along_each_cameras_own_points(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(4, rng.integers(1, 300))).round(rng.integers(0, 4))  # with ties
    seen = rng.random(values.shape) < [[0], [0.05], [0.7], [1]]
    window = rng.integers(1, 200)
    medians = running_median(values, seen, window)
    means = running_mean(values, seen)
    assert not medians[~seen].any() and not means[~seen].any()
    for j in np.flatnonzero(seen.any(axis=1)):
        own = values[j, seen[j]]
        assert_array_equal(medians[j, seen[j]], median_filter(own, (min(window, len(own)) - 1) | 1, mode="mirror"))
        assert_allclose(
            means[j, seen[j]], uniform_filter1d(own, (min(21, len(own)) - 1) | 1, mode="mirror"), atol=1e-12
        )


def test_an_empty_series_stays_empty():
    assert running_median(np.zeros(0)).shape == (0,)
