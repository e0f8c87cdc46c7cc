"""Noise that changes, noise that the cameras share, and a star that varies beside its model."""

import numpy as np
import pytest
from helpers import doubtful, whole_error
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays
TIME = np.arange(300) / 1000


def dip(time, middle=0.15, half=0.04, edge=0.008):
    return np.clip((half - np.abs(time - middle)) / edge, 0, 1)


def depth(fit, shape, about):
    """The top and the width of the likelihood, from a parabola."""
    step = about / 20
    for _ in range(3):
        low, middle, high = (
            fit.log_likelihood(lambda t, d=d: 1 - d * shape(t)) for d in about + step * np.array([-1, 0, 1])
        )
        curvature = 2 * middle - low - high
        about, step = about + step * (high - low) / (2 * curvature), step / np.sqrt(curvature)
    return about, step


@doubtful
@pytest.mark.parametrize("n_cameras", [1, 2, 5])
@pytest.mark.parametrize("kind", ["cloud", "rising"])
def test_flux_err_follows_the_noise(n_cameras, kind):
    sizes = np.full((n_cameras, 300), 1e-3)
    sizes[0] *= 1 + (6 * (np.abs(TIME - 0.08) < 0.025) if kind == "cloud" else 8 * (TIME / 0.3) ** 4)
    flux = 1 - 0.02 * dip(TIME) + sizes * np.random.default_rng(0).normal(size=sizes.shape)
    fit = make(TIME, flux, 1e-3).fit("mean")
    for curve in (fit.lightcurve, fit.cameras[0]):
        z = (curve.flux.value - 1 + 0.02 * dip(TIME)) / curve.flux_err.value
        assert 0.5 < z.std() < 1.8  # with the quoted errors, it is 3 in the first camera


@doubtful
@pytest.mark.parametrize("n_cameras", [1, 3])
@pytest.mark.parametrize("signal", ["flare", "pulsation", "ingress"])
def test_the_star_is_not_taken_for_noise(n_cameras, signal):
    star = {
        "flare": 0.1 * (TIME > 0.1) * np.exp(-np.abs(TIME - 0.1) / 0.01),
        "pulsation": 0.02 * np.sin(TIME * 300),
        "ingress": -0.3 * dip(TIME, edge=0.004),
    }[signal]
    lc = make(TIME, 1 + star + np.random.default_rng(1).normal(0, 1e-3, (n_cameras, 300)), 1e-3)
    assert np.percentile(lc.correct("mean").flux_err.value, 95) < 1.3e-3 / np.sqrt(n_cameras)


@doubtful
@pytest.mark.parametrize("trouble", ["scintillation", "cloud", "frames", "flare", "pulsation"])
def test_a_depth_is_right_under_what_all_cameras_share(trouble):
    found = []
    for seed, n_cameras in enumerate([1, 4] * 2):
        rng = np.random.default_rng(seed)
        shared = {
            "scintillation": rng.normal(0, 2e-3, 300),
            "cloud": rng.normal(0, 0.03, 300) * (np.abs(TIME - 0.12) < 0.015),
            "frames": -0.04 * np.isin(np.arange(300), [125, 150, 151, 170]),
            "flare": 0.03 * (TIME > 0.16) * np.exp(-np.abs(TIME - 0.16) / 0.004),
            "pulsation": 4e-3 * np.sin(TIME * 190 + seed),
        }[trouble]
        flux = 1 - 0.01 * dip(TIME) + shared + rng.normal(0, 1e-3, (n_cameras, 300))
        found.append(depth(make(TIME, flux, 1e-3).fit(), dip, 0.01))
    best, width = np.transpose(found)
    assert np.sqrt(np.mean(((best - 0.01) / width) ** 2)) < 1.8
    assert np.median(width) < 8e-4


def test_errors_that_hold_shared_noise_are_not_called_wrong():
    rng = np.random.default_rng(0)
    flux = 1 + rng.normal(0, 3e-3, 300) + rng.normal(0, 1e-3, (3, 300))
    assert not make(TIME, flux, np.hypot(3e-3, 1e-3)).correct().meta["WARNINGS"]
    with pytest.warns(rf.RepublicWarning, match="disagree with the scatter"):
        make(TIME, flux, 0.02).correct()


def transits(time):
    return dip(time % 7.3, 3.0, 0.1, 0.03)


@pytest.mark.slow
def test_a_spotted_star_s_planet_has_its_depth_and_given_removes_the_spots():
    rng, time = np.random.default_rng(0), np.arange(0, 35, 1 / 48)
    spots = 3e-3 * np.sin(time * 0.9) * (1 + time / 50) + 1e-3 * np.sin(time * 2.1)
    spots += lfilter([1e-5], [1, -0.9], rng.normal(size=len(time)))
    fit = make(time, 1 + spots - 4e-4 * transits(time) + rng.normal(0, 6e-5, (4, len(time))), 6e-5).fit()
    best, width = depth(fit, transits, 4e-4)
    assert abs(best - 4e-4) < 3 * width < 5e-5
    assert np.std(fit.given(lambda t: 1 - 4e-4 * transits(t)).flux.value - 1 + 4e-4 * transits(time)) < 3.5e-5


def test_given_is_unsure_of_a_masked_stretch():
    scores, keep = [], np.abs(TIME - 0.15) > 0.06
    for seed in range(6):
        flux = 1 + np.outer([0.02, 0.04, 0.06], TIME) + np.random.default_rng(seed).normal(0, 1e-3, (3, 300))
        star = make(TIME, flux, 1e-3).fit(cadence_mask=keep).given(np.ones_like)
        scores.append(((star.flux.value - 1) / whole_error(star))[~keep])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_a_model_about_zero_is_no_star():
    fit = make(TIME, 1 + np.random.default_rng(0).normal(0, 1e-3, (2, 300))).fit()
    assert fit.log_likelihood(lambda t: -0.01 * dip(t)) == -np.inf


def watched(sizes, lags=(0, 0, 0, 0), seed=0):
    flux = [1 - 0.01 * size * dip(TIME - lag) for size, lag in zip(sizes, lags, strict=True)]
    return make(TIME, flux + np.random.default_rng(seed).normal(0, 5e-4, np.shape(flux)), 5e-4).fit()


@doubtful
@pytest.mark.parametrize("guess", [0.01, 0.05])
def test_a_blend_has_a_size_in_each_camera(guess):
    sizes = np.array([0.6, 0.9, 1.1, 1.4])
    seen = watched(sizes).compare_cameras(lambda t: 1 - guess * dip(t))
    assert seen.scale_chance < 1e-10 < 1e-3 < seen.lag_chance
    assert_allclose(seen.table["scale"], sizes, atol=0.04)
    assert len(seen.plot()) == 2


@doubtful
@pytest.mark.parametrize("lag", [0.003, -0.02])
def test_a_wrong_clock_has_a_lag(lag):
    seen = watched([1] * 4, [0, lag, 0, 0]).compare_cameras(lambda t: 1 - 0.01 * dip(t))
    assert seen.lag_chance < 1e-6 < 1e-3 < seen.scale_chance
    assert seen.table["lag"][1] - seen.table["lag"][0] == pytest.approx(lag, abs=6e-4)


@pytest.mark.parametrize("lag", [0.002, 0.0035, 0.006])
def test_a_lag_between_two_cameras_is_measured_as_well_as_none(lag):
    """Once the lag is taken out, a change of the size in both cameras has its shape in their difference."""
    none, late = (watched([1, 1], [0, one]).compare_cameras(lambda t: 1 - 0.01 * dip(t)).table for one in (0, lag))
    assert late["lag_err"][0] < none["lag_err"][0] * 1.2 + 0.06 * lag
    assert np.diff(late["lag"])[0] == pytest.approx(lag, abs=6 * late["lag_err"][0])


@pytest.mark.slow
def test_a_planet_passes_with_honest_errors():
    found = [watched([1] * 4, seed=seed).compare_cameras(lambda t: 1 - 0.01 * dip(t)) for seed in range(12)]
    assert min(min(one.scale_chance, one.lag_chance) for one in found) > 1e-3
    for name, truth in (("scale", 1), ("lag", 0)):
        assert 0.6 < np.std([(one.table[name] - truth) / one.table[f"{name}_err"] for one in found]) < 1.4


def test_each_quarter_of_a_camera_counts_by_itself():
    rng, time = np.random.default_rng(0), (90 * np.arange(2)[:, None] + np.arange(0, 85, 1 / 24)).ravel()
    leak = np.array([[0.5, 1.5], [1.5, 0.5], [1, 1]]).repeat(len(time) // 2, 1)
    flux = 1e4 * (1 - 2e-3 * leak * transits(time) + rng.normal(0, 2e-4, leak.shape))
    seen = make(time, flux).fit(segments=[88]).compare_cameras(lambda t: 1 - 2e-3 * transits(t))
    assert_allclose(seen.table["scale"], [0.5, 1.5, 1, 1.5, 0.5, 1], atol=0.08)
    assert list(seen.table["segment"]) == [0, 0, 0, 1, 1, 1]


def test_a_signal_that_no_two_cameras_saw_is_refused():
    with pytest.raises(rf.RepublicError, match="No two cameras saw this signal"):
        watched([1] * 4).compare_cameras(lambda t: 1 - 0.01 * dip(t, 5))


@doubtful
@pytest.mark.parametrize("seed", range(4))
def test_a_step_that_all_cameras_share_is_no_wrong_clock(seed):
    flux = 1 - 0.01 * dip(TIME) + 0.02 * (TIME > 0.13) + np.random.default_rng(seed).normal(0, 1e-3, (3, 300))
    assert make(TIME, flux, 1e-3).fit().compare_cameras(lambda t: 1 - 0.01 * dip(t)).lag_chance > 1e-3


def test_the_rises_of_a_fast_rotator_are_no_flares():
    rng = np.random.default_rng(0)
    time = np.arange(0, 10, 1 / 48)
    spots = 0.01 * (1 + 0.3 * np.sin(time / 9)) * np.sin(2 * np.pi * time / 0.7)

    def dips(time):
        return dip(time % 3.1, 1.2, 0.06, 0.02)

    flux = 1 + spots - 2e-3 * dips(time) + rng.normal(0, 3e-4, (4, len(time)))
    best, width = depth(make(time, flux, 3e-4).fit(), dips, 2e-3)
    assert abs(best - 2e-3) < 3 * width < 3e-4
