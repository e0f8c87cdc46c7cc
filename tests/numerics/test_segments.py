import numpy as np
import pytest
from helpers import SIGMA, doubtful, error, toy, whole_error
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays
LIMIT = 1.15 * SIGMA / np.sqrt(6)


def two_runs(gap):
    (time, *first), (_, *second) = toy(seed=1), toy(seed=2)
    joined = [np.concatenate([a, b], min(a.ndim - 1, 1)) for a, b in zip(first, second, strict=True)]
    return np.concatenate([time, time + np.ptp(time) + gap]), *joined


def worst(lightcurve, star):
    return max(error(lightcurve[part], star[part]) for part in (np.s_[:600], np.s_[600:]))


@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_new_weights_after_a_gap_start_a_segment(method):
    time, star, flux, trends = two_runs(gap=1)
    fit = make(time, flux, SIGMA).fit(method, trends)
    assert_array_equal(fit.lightcurve["segment"], np.repeat([0, 1], 600))
    assert fit.weights["cam1"].shape == (2, 2)
    assert worst(fit.lightcurve, star) < LIMIT
    assert len(fit.covariance_factor) == 1200


def test_a_gap_alone_does_not_cost_the_level():
    time, star, flux, trends = toy()
    flux[:, 250:330] = np.nan
    found = make(time, flux, SIGMA).correct(trends=trends)
    assert error(found, star) < 2 * np.nanmedian(whole_error(found))
    assert_array_equal(np.isnan(found.flux), found["n_cameras"] == 0)


@doubtful
def test_declared_segments_are_normalised_apart():
    time, star, flux, trends = two_runs(gap=1 / 48)
    counts = flux * np.repeat([1e4, 3e4], 600)
    lc = make(time, counts, counts * SIGMA)
    by_time = lc.correct(trends=trends, segments=[time[600] - 0.01])
    for camera in lc:
        camera["segment"] = np.repeat(["Q9", "Q10"], 600)
    assert_allclose(lc.correct(trends=trends).flux.value, by_time.flux.value)
    assert worst(by_time, star) < LIMIT
    lc[0]["segment"] = np.tile(["Q9", "Q10"], 600)
    with pytest.raises(rf.RepublicError, match="overlap in time"):
        lc.correct(trends=trends)


def test_nights_are_segments_and_keep_the_star_s_level():
    time, _, flux, trends = toy()
    nights = np.repeat([0, 1, 2], 200)
    time, rise = nights + np.arange(600) % 200 / 600, 0.03 * nights
    plain, risen = (make(time, 5e4 * (flux + added)).correct(trends=trends) for added in (0, rise))
    assert_array_equal(risen["segment"], nights)
    assert_allclose(np.diff((risen.flux.value - plain.flux.value).reshape(3, 200).mean(1)), 0.03, rtol=0.05)
    assert make(time, flux).correct(trends=trends, segments=None).meta["N_SEGMENTS"] == 1
