"""Pauses, rolls and labelled segments: where the level is kept, and how quarters are joined."""

import lightkurve as lk
import numpy as np
import pytest
from helpers import doubtful, error, measures, needs_data, observed, relative_error, whole_error
from numpy.testing import assert_allclose

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays
pytestmark = doubtful
methods = pytest.mark.parametrize("method", ["mean", "republic", "republic-map"])


@pytest.mark.parametrize("jump", [0, 5e-4])
@pytest.mark.parametrize("recovery", [0, 3e-3])
def test_a_pause_keeps_slow_signal(jump, recovery):
    rng, time = np.random.default_rng(1), np.arange(0, 88, 0.1)
    time = time[time % 22 > 1.2]
    run, wave = (time // 22).astype(int), 4e-3 * np.sin(time / 15)
    flux = 1 + wave + rng.normal(0, jump, (8, 4))[:, run] + rng.normal(0, 1e-4, (8, len(time)))
    flux += rng.normal(0, recovery, (8, 4))[:, run] * np.exp(-(time % 22 - 1.2) / 0.8)
    star = make(time, 1e5 * flux).correct()
    assert np.polyfit(wave, star.flux.value, 1)[0] == pytest.approx(1, abs=0.08)
    assert error(star, wave) < 2 * np.sqrt(np.mean(whole_error(star) ** 2))


def test_a_level_that_the_cameras_carry_is_kept_with_its_error():
    rng, time = np.random.default_rng(0), (90 * np.arange(3)[:, None] + np.arange(400) * 0.22).ravel()
    star = 1 + 0.1 * np.sin(time / 50)
    fit = make(time, star * rng.normal(1, 3e-3, (6, 3)).repeat(400, 1) + rng.normal(0, 1e-4, (6, 1200))).fit()
    found = fit.lightcurve
    assert error(found, star) < 3 * np.median(whole_error(found)) < 8e-3
    assert_allclose(found.flux_err.value**2 + np.sum(fit.covariance_factor**2, 1), whole_error(found) ** 2)


@pytest.mark.parametrize("length", [86.2, 87, 88.9])
def test_the_join_puts_no_steps_into_a_clean_rotator(length):
    rng, time = np.random.default_rng(0), (90 * np.arange(4)[:, None] + np.arange(500) * length / 500).ravel()
    star = 1 + 0.01 * np.sin(time / 1.7)
    lc = make(time, star * rng.normal(1, 0.02, (4, 4)).repeat(500, 1) + rng.normal(0, 3e-4, (4, 2000)), 3e-4)
    found = lc.correct("republic-map")
    assert error(found, star) < min(5e-4, 3 * np.median(whole_error(found)))


def quarters(star, n_cameras=4, step=0.25, gap=2, seed=0):
    """Times, quarters, and counts with a new level in each camera and quarter."""
    rng, time = np.random.default_rng(seed), (90 * np.arange(3)[:, None] + np.arange(0, 90 - gap, step)).ravel()
    quarter = (time // 90).astype(int)
    noise = rng.normal(0, 3e-4, (n_cameras, len(time)))
    return time, quarter, 1e4 * rng.normal(1, 0.04, (n_cameras, 3))[:, quarter] * (star(time) + noise)


@pytest.mark.parametrize("middle", [87.5, 180.5])
def test_an_eclipse_at_a_roll_does_not_swing_the_join(middle):
    def star(time):
        return 1 - 0.2 * np.exp(-(((time - middle) / 2) ** 4))

    time, _, flux = quarters(star)
    assert relative_error(make(time, flux).correct("republic-map"), star) < 4e-4


@pytest.mark.parametrize(("step", "gap"), [(0.5, 1.5), (0.1, 0.3)])
def test_a_roll_in_a_brief_gap_is_found(step, gap):
    time, _, flux = quarters(np.ones_like, step=step, gap=gap)
    assert error(make(time, flux).correct(), 1) < 2e-4


def test_rolls_are_found_under_trends_and_large_drift():
    rng, phase = np.random.default_rng(0), np.linspace(-1, 1, 600)
    time = (90 * np.arange(4)[:, None] + 44 * (phase + 1)).ravel()
    drift = 0.03 * (rng.normal(size=(12, 4, 3)) @ np.polynomial.legendre.legvander(phase, 3)[:, 1:].T)
    flux = 1 + drift.reshape(12, -1) + rng.normal(0, 2e-3, (12, len(time)))
    lc = rf.MultiCameraLightCurve.from_arrays(time, flux, 2e-3)
    star = lc.correct(trends=rng.normal(size=(12, len(time), 1)))
    assert np.bincount(star["segment"]).tolist() == [600] * 4


@methods
def test_a_roll_that_only_one_camera_saw_is_no_change_of_the_star(method):
    rng, time = np.random.default_rng(0), (91 * np.arange(2)[:, None] + np.arange(0, 88, 0.25)).ravel()
    flux = 1 + 0.02 * (time > 90) + rng.normal(0, 2e-4, (3, len(time)))
    flux[1:, time < 120] = np.nan
    assert np.std(make(time, flux, 2e-4).correct(method).flux.value) < 3e-4


@needs_data
def test_a_brief_segment_within_a_quarter_keeps_its_eclipse():
    measure = measures("random_scenes")
    found = measure.outcome(measure.build(measure.draw(10444)), "republic")
    assert np.abs(found.error[(found.days > 351) & (found.days < 358)]).max() < 0.015  # the eclipse is 0.07 deep


def test_one_camera_alone_does_not_carry_the_level_through_a_roll():
    time, quarter, flux = quarters(np.ones_like, 7)
    flux[1:] = np.where(np.arange(6)[:, None] // 2 == quarter, flux[1:], np.nan)
    assert error(make(time, flux).correct(), 1) < 3e-4


def labelled(time, flux, labels):
    return rf.MultiCameraLightCurve(lk.LightCurve(time=time, flux=row, data={"segment": labels}) for row in flux)


def test_quarters_that_were_each_normalised_are_joined():
    def star(time):
        return 1 + 0.02 * np.sin(time / 25)

    time, quarter, flux = quarters(star)
    flux = (own := flux.reshape(4, 3, -1)) / np.median(own, 2, keepdims=True)
    assert relative_error(labelled(time, flux.reshape(4, -1), quarter).correct("republic-map"), star) < 5e-4


def test_labelled_nights_in_relative_flux_keep_a_night_of_eclipse():
    time = (np.arange(5)[:, None] + np.arange(40) / 200).ravel()
    star = 1 - 0.3 * (time // 1 == 2)
    flux = star + np.random.default_rng(0).normal(0, 1e-3, (3, 200))
    assert error(labelled(time, flux, time.astype(int)).correct(), star) < 7e-4


def test_cameras_without_labels_carry_the_level_across_another_s():
    def star(time):
        return 1 + 0.2 * np.sin(time)

    time = np.arange(0, 14, 0.02)
    lc = observed(star, [time[np.abs(time - 7) > 1], time, time], 1e-3, [1e5, 1e3, 2e3])
    lc[0]["segment"] = late = (lc[0].time.value > 7) * 1
    lc[0].flux *= 1 + 0.05 * late
    assert relative_error(lc.correct(), star) < 1e-3


@pytest.mark.slow
def test_a_drift_that_returns_in_each_quarter_is_no_ramp():
    scene = {"n_cameras": 12, "n_quarters": 8, "n_cadences": 270, "noise": 1e-4, "weight_range": 0, "variability": 0}
    survey = rf.simulate("plato", n_stars=3, transits=False, levels=0.01, spots=5e-4, cycle=1e-3, drift=1e-3, **scene)
    stars = (rf.MultiCameraLightCurve(list(lc)).correct("republic-map") for lc in survey)
    assert np.median(list(map(error, stars, survey.truth.flux))) < 9e-4
