"""Cameras that drift, jump and differ in colour, with no trends to say so."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import SIGMA, dense_design, doubtful, error, toy, whole_error, wiggles
from numpy.testing import assert_allclose

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays
TIME = np.arange(400) / 1440
DIP = np.clip((0.04 - np.abs(TIME - 0.13)) / 0.008, 0, 1)


def night(seed, depths=(0.02,) * 4, drift=4e-3):
    """The best camera drifts, and the others do not."""
    rng, errors = np.random.default_rng(seed), np.array([[5e-4], [1e-3], [1e-3], [1e-3]])
    flux = 1 - np.array(depths)[:, None] * DIP + errors * rng.normal(size=(4, 400))
    flux[0] += drift * (np.sin(TIME * rng.uniform(15, 35) + rng.uniform(0, 6)) + 8 * (TIME - TIME.mean()))
    return flux, errors


def drifting(n_stars=10, **options):
    scene = {"n_cameras": 12, "n_cadences": 500, "weight_range": 0, "noise": 1e-4, "variability": 0.3}
    return rf.simulate("plato", n_stars=n_stars, drift=6e-3, mask_updates=2, **scene | options)


@pytest.mark.parametrize("method", ["republic", "republic-map"])
def test_a_camera_that_drifts_counts_for_little_at_slow_scales(method):
    stars = [make(TIME, *night(seed)) for seed in range(6)]
    ratios = [error(lc.correct(method), 1 - 0.02 * DIP) / error(lc.correct("mean"), 1 - 0.02 * DIP) for lc in stars]
    assert np.median(ratios) < 0.35
    assert max(ratios) < 0.6


def test_cameras_that_agree_give_the_mean():
    for lc in (make(TIME, *night(seed, drift=0)) for seed in range(4)):
        star = lc.correct()
        assert np.abs((star.flux - lc.correct("mean").flux) / star.flux_err).max() < 0.05


@pytest.mark.parametrize("period", [0.01, 0.05, 0.3, 1])
def test_an_added_signal_comes_back_under_drift(period):
    (flux, errors), added = night(1), 2e-3 * np.sin(2 * np.pi * TIME / period + 1)
    plain, changed = (make(TIME, f, errors).correct().flux.value for f in (flux, flux + added))
    assert np.polyfit(added, changed - plain, 1)[0] == pytest.approx(1, abs=0.01)
    assert np.std(changed - plain - added) < 2.5e-4  # the noise is 4e-4


@pytest.mark.parametrize("drift", [0, 1e-3])
def test_a_depth_that_differs_by_passband_is_no_drift(drift):
    depths = np.array([0.03, 0.02, 0.018, 0.015])
    flux, errors = night(2, depths, drift)
    fit = make(TIME, flux, errors).fit()
    found = [-np.polyfit(DIP, curve.flux.value, 1)[0] for curve in (fit.lightcurve, *fit.cameras)]
    assert_allclose(found, [np.average(depths, weights=errors[:, 0] ** -2), *depths], atol=8e-4)


@pytest.mark.slow
def test_mask_updates_are_used_and_the_errors_cover_what_is_left():
    scene, ratios, scores = drifting(3), [], []
    for lc, truth in zip(scene, scene.truth.flux, strict=True):
        lc = rf.MultiCameraLightCurve(list(lc))
        fit, mean = lc.fit(), error(lc.correct("mean"), truth)
        star = fit.lightcurve
        ratios.append([error(star, truth) / mean, error(lc.correct("republic-map"), truth) / mean])
        scores.append(error(star, truth) / np.sqrt(np.mean(whole_error(star) ** 2)))
        assert_allclose(star.flux_err.value**2 + (fit.covariance_factor**2).sum(1), whole_error(star) ** 2)
        assert fit.diagnostics["n_rejected"].sum() <= 1
        assert fit.diagnostics["chi2"].max() < 1.3
    assert (np.median(ratios, 0) < [0.8, 0.3]).all()
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_steps_as_trends_change_little():
    scene = drifting(1)
    lc = rf.MultiCameraLightCurve(list(scene[0]))
    fit = lc.fit(trends="steps")
    assert_allclose(fit.lightcurve.flux.value, lc.correct().flux.value, atol=3e-4)


@doubtful
def test_staggered_rows_beside_a_jump_are_corrected_for_their_own_side():
    rng, curves = np.random.default_rng(0), []
    for j in range(4):
        after = np.arange(600) >= 100 * (j + 1)
        flux = 1 + 0.02 * after + rng.normal(0, 1e-4, 600)
        curves.append(
            lk.LightCurve(
                time=(np.arange(600) + j / 4) / 3456, flux=flux, data={"mask_update": np.diff(after, prepend=0)}
            )
        )
    fit = rf.MultiCameraLightCurve(curves).fit()
    assert max(np.abs(np.diff(camera.flux.value)).max() for camera in fit.cameras) < 4e-3  # of 2e-2


def test_a_noisy_trend_that_all_share_is_in_the_errors_and_a_true_one_is_removed():
    rng = np.random.default_rng(0)
    cloud, noise = 0.02 * np.cumsum(rng.normal(size=400)) / 10, rng.normal(0, 1e-3, (4, 400))
    seeing = wiggles(rng, TIME, (4,)) + rng.normal(size=(4, 400))
    flux = 1 - 0.02 * DIP - noise + 1e-3 * seeing + rng.normal(0, SIGMA, (4, 400))
    vectors = {f"cam{j + 1}": np.column_stack([cloud + noise[j], seeing[j]]) for j in range(4)}
    fit = make(TIME, flux).fit(trends=rf.Trends(TIME, vectors, names=["sum", "seeing"]))
    assert error(fit.lightcurve, 1 - 0.02 * DIP) < 1.5 * np.sqrt(np.mean(whole_error(fit.lightcurve) ** 2))
    assert_allclose(np.array(fit.weights)[:, 1], 1e-3, atol=2e-4)


def test_a_shape_left_in_the_star_is_covered_by_the_errors():
    rng = np.random.default_rng(0)
    cloud = -0.005 * np.abs(np.convolve(rng.normal(size=419), np.hanning(20), "valid"))
    trends = rf.Trends(TIME, {f"cam{j + 1}": cloud + rng.normal(0, 7e-4, 400) for j in range(4)}, names=["comparison"])
    lc = make(TIME, 1 - 0.02 * DIP + cloud + rng.normal(0, 1e-3, (4, 400)), 1e-3)
    star = lc.correct(trends=trends)
    assert error(star, 1 - 0.02 * DIP) < 1.5 * np.sqrt(np.mean(whole_error(star) ** 2))
    assert error(lc.correct("republic-map", trends), 1 - 0.02 * DIP) < 9e-4


@doubtful
def test_stated_priors_give_the_dense_posterior():
    time, _, flux, trends = toy(n_cameras=3, n_cadences=200)
    mu, sigma = np.array([1e-3, -2e-3]), np.array([4e-3, 6e-3])
    given = rf.Trends(time, {f"cam{j + 1}": own for j, own in enumerate(trends)}, prior_mu=mu, prior_sigma=sigma)
    design = dense_design(list(trends), True) / SIGMA
    penalty = np.concatenate([np.zeros(200), *[np.append(sigma**-2, 1e-6)] * 3])
    centre = np.concatenate([np.zeros(200), *[np.append(mu, 0)] * 3])
    expected = np.linalg.solve(design.T @ design + np.diag(penalty), design.T @ flux.ravel() / SIGMA + penalty * centre)
    found = make(time, flux, SIGMA).fit(trends=given, multiplicative=False).weights
    assert_allclose(found, expected[200:].reshape(3, 3)[:, :2], atol=2e-5)  # their errors are 1e-4


@doubtful
@pytest.mark.parametrize("method", ["republic", "republic-map", "pdc-ls"])
def test_a_width_of_zero_fixes_a_weight_and_priors_are_saved(method, tmp_path):
    time, _, flux, trends = toy(n_cameras=3)
    vectors = {f"cam{j + 1}": own for j, own in enumerate(trends)}
    rf.Trends(time, vectors, prior_mu={"cam2": [0.01, 0]}, prior_sigma={"cam2": [0, np.inf]}).save(tmp_path / "a.npz")
    assert make(time, flux, SIGMA).fit(method, tmp_path / "a.npz").weights["cam2"][0] == pytest.approx(0.01)
    with pytest.raises(rf.RepublicError, match='prior_sigma of camera "cam1" .* zero or more'):
        rf.Trends(time, vectors, prior_sigma=-1)
