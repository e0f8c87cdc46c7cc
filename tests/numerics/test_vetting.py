"""Errors, outliers, and the warnings about a fit."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import SIGMA, doubtful, error, toy, whole_error, wiggles
from numpy.testing import assert_allclose

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays


@pytest.mark.parametrize("n_cameras", [2, 3, 6])
def test_missing_errors_are_estimated(n_cameras):
    time, _, flux, trends = toy(n_cameras=n_cameras, n_cadences=2000)
    noise = SIGMA * np.linspace(1, 3, n_cameras)
    flux += np.random.default_rng(1).normal(size=flux.shape) * np.sqrt(noise**2 - SIGMA**2)[:, None]
    assert_allclose(make(time, flux).fit(trends=trends).diagnostics["noise"], noise, rtol=0.25)


@pytest.mark.parametrize("n_cameras", [2, 3, 6])
@pytest.mark.parametrize("factor", [50, 1 / 50])
def test_wrong_errors_are_rescaled_and_reported(n_cameras, factor):
    time, star, flux, trends = toy(n_cameras=n_cameras)
    errors = np.full(flux.shape, SIGMA)
    errors[1] /= factor
    with pytest.warns(rf.RepublicWarning, match='errors of "cam2" disagree'):
        fit = make(time, flux, errors).fit(trends=trends)
    assert_allclose(fit.diagnostics["error_scale"], np.where(np.arange(n_cameras) == 1, factor, 1), rtol=0.2)
    assert fit.diagnostics["n_rejected"].sum() == 0
    assert error(fit.lightcurve, star) < 1.15 * SIGMA / np.sqrt(n_cameras)


def test_a_segment_that_is_all_masked_still_gets_errors():
    time, _, flux, _ = toy(n_trends=0)
    star = make(time, flux).correct(segments=[106], cadence_mask=time < 106)
    assert_allclose(star.flux_err.value, SIGMA / np.sqrt(6), rtol=0.15)


def test_flicker_of_the_star_is_not_taken_for_noise():
    time, _, flux, trends = toy()
    flicker = np.random.default_rng(5).normal(0, 20 * SIGMA, len(time))
    fit = make(time, flux + flicker).fit(trends=trends)
    assert_allclose(fit.diagnostics["noise"], SIGMA, rtol=0.15)
    assert fit.diagnostics["n_rejected"].sum() == 0


def test_errors_of_zero_name_the_camera():
    time, _, flux, trends = toy()
    errors = np.full(flux.shape, SIGMA)
    errors[2, 48:50] = 0, -1
    with pytest.raises(rf.RepublicError, match=r'Camera "cam3" has 2 points with flux_err <= 0 \(first at 101.0'):
        make(time, flux, errors).correct(trends=trends)


@pytest.mark.parametrize("n_cameras", [2, 3, 6, 24])
@pytest.mark.parametrize("errors", [SIGMA, None])
def test_the_cameras_vote(n_cameras, errors):
    time, star, flux, trends = toy(n_cameras=n_cameras)
    event = np.zeros(len(time))
    event[100:104], event[200], event[300:320] = [0.05, 0.03, 0.01, 0.004], 0.02, -0.01
    rays = {(0, 0): 0.01, (1, 50): 5.0, (0, 310): 0.02, (1, 400): -0.01, (1, 500): 0.02, (1, 501): 0.02}
    flux += event
    for point, size in rays.items():
        flux[point] += size
    fit = make(time, flux, errors).fit(trends=trends)
    assert {(j, k) for j, c in enumerate(fit.cameras) for k in np.flatnonzero(~c["used"])} == set(rays)
    residual = fit.lightcurve.flux.value - star - event
    assert np.abs((residual - residual.mean()) / whole_error(fit.lightcurve)).max() < 4.5


@doubtful
def test_a_flare_that_differs_by_passband_is_kept_and_clipping_can_be_turned_off():
    time, _, flux, trends = toy(n_cameras=4)
    flux[:, 200] += [0.06, 0.045, 0.03, 0.025]
    flux[0, 400] += 0.02
    assert make(time, flux, SIGMA).correct(trends=trends)["n_cameras"][[200, 400]].tolist() == [4, 3]
    assert make(time, flux, SIGMA).correct(trends=trends, clip=None).meta["N_REJECTED"] == 0


def test_poor_trends_warn():
    time, _, flux, trends = toy()
    with pytest.warns(rf.RepublicWarning, match="explain the cameras' differences poorly"):
        fit = make(time, flux + 3e-3 * np.sin(np.arange(5, 11)[:, None] * time), SIGMA).fit(trends=trends)
    assert fit.diagnostics["chi2"].max() > 5


def test_shared_trends_are_named():
    time, _, flux, trends = toy()
    vectors = {f"cam{j + 1}": np.column_stack([own, time**2]) for j, own in enumerate(trends)}
    fit = make(time, flux, SIGMA).fit(trends=rf.Trends(time, vectors, names=["x", "y", "airmass"]))
    assert fit.diagnostics.shared_trends == ["airmass"]


@doubtful
def test_misfit_is_not_taken_as_evidence_about_nearly_shared_trends():
    """Slow systematics that no trend explains must not be amplified into the star."""
    ratios = []
    for seed in range(8):
        rng, time = np.random.default_rng(seed), np.arange(1500) / 5000
        trends = (wiggles(rng, time, (1, 1)) + 0.02 * wiggles(rng, time, (2, 1))).transpose(0, 2, 1)
        red = np.cumsum(rng.normal(0, 1e-4, (2, len(time))), 1)
        lc = make(time, 1 + red + rng.normal(0, SIGMA, red.shape), SIGMA)
        ratios.append(error(lc.correct(trends=trends), 1) / error(lc.correct("mean"), 1))
    assert np.median(ratios) < 1.3


def test_the_same_data_twice_are_noticed():
    time, _, flux, _ = toy()
    with pytest.warns(rf.RepublicWarning, match="given twice"):
        make(time, flux[[0, 0]]).correct("mean")


@doubtful
@pytest.mark.parametrize("n_cameras", [2, 3, 4, 24])
def test_the_vote_never_empties_a_cadence(n_cameras):
    rng = np.random.default_rng(0)
    flux = 1 + rng.normal(0, SIGMA, (n_cameras, 1000))
    flux[:, 20::40] += rng.normal(0, 0.05, (n_cameras, 25))  # a sharp systematic with a weight in each camera
    star = make(np.arange(1000) / 48, flux, SIGMA).correct("mean")
    assert star["n_cameras"].min() >= 1
    assert error(star, 1) < 2 * np.std(flux.mean(0))


@doubtful
@pytest.mark.parametrize(
    "heights", [(0.1, 0.05, 0.02, 0.01), (0.1, 0.01), (0.2, 0.02, 0.02, 0.02), (0.08, 0.04, 0.03, 0.02, 0.01, 0.005)]
)
@pytest.mark.parametrize("decay", [0.3, 1, 4])
def test_a_flare_of_any_colour_keeps_its_mean_height(heights, decay):
    time, star, flux, trends = toy(n_cameras=len(heights))
    flare = np.exp(-np.abs(np.arange(600) - 200) / decay) * (np.arange(600) >= 200)
    flux[0, 400] += 0.02
    found = make(time, flux + np.array(heights)[:, None] * flare, SIGMA).correct(trends=trends)
    residual = found.flux.value - star - np.mean(heights) * flare
    assert np.ptp(residual[190:230]) < 0.06 * np.mean(heights)
    assert np.abs((residual - residual.mean()) / whole_error(found)).max() < 4.5
    assert np.flatnonzero(found["n_cameras"] < len(heights)).tolist() == [400]


@doubtful
@pytest.mark.parametrize("n_cameras", [2, 4])
@pytest.mark.parametrize("cadences", [6, 8, 12, 25])
def test_a_few_points_cannot_shrink_honest_errors(n_cameras, cadences):
    for seed in range(5):
        time, _, flux, trends = toy(seed, n_cameras, cadences)
        assert (
            np.nanmin(make(time, flux, SIGMA).fit(trends=trends[..., : 1 + (cadences > 8)]).diagnostics["error_scale"])
            > 0.8
        )


@doubtful
@pytest.mark.parametrize("method", ["mean", "republic"])
def test_sparse_nights_lose_no_rows(method):
    rng, curves = np.random.default_rng(0), []
    for _ in range(3):
        time = (np.arange(40)[:, None] + np.arange(14) / 500)[np.arange(14) < rng.choice([1, 2, 14], (40, 1))]
        data = {
            "flux": rng.normal(1, 0.01, len(time)),
            "flux_err": np.full(len(time), 0.01),
            "fwhm": rng.random(len(time)),
        }
        curves.append(lk.LightCurve(time=time, data=data))
    fit = rf.MultiCameraLightCurve(curves).fit(method)
    assert fit.diagnostics["n_used"].tolist() == [len(curve) for curve in curves]
    assert min(camera.flux_err.min() for camera in fit.cameras) > 0.008
