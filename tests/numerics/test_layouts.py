"""Any layout of cameras: levels, hand-overs, grids and lags."""

import numpy as np
import pytest
from helpers import doubtful, eclipse, error, observed, relative_error
from numpy.testing import assert_allclose

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays
pytestmark = doubtful
methods = pytest.mark.parametrize("method", ["mean", "republic", "republic-map"])


@methods
@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("fit_gain", [False, True])
def test_a_depth_does_not_depend_on_who_saw_which_part(method, normalised, fit_gain):
    time = np.arange(400) / 1000
    times = [time[:170], time[130:230], time[190:]]
    scales = [1 / np.median(eclipse(own)) for own in times] if normalised else [3e4, 1e5, 7e3]
    assert relative_error(observed(eclipse, times, 5e-4, scales).correct(method, fit_gain=fit_gain), eclipse) < 8e-4


@methods
@pytest.mark.parametrize("n_quarters", [2, 3])
def test_a_depth_does_not_depend_on_the_number_of_quarters(method, n_quarters):
    rng, time = np.random.default_rng(0), (90 * np.arange(n_quarters)[:, None] + np.arange(600) * 0.145).ravel()
    dark = time % 4.1 < 1.3
    flux = 1e4 * (1 - 0.6 * dark) * rng.normal(1, 0.02, (4, n_quarters)).repeat(600, 1) + rng.normal(
        0, 3, (4, len(time))
    )
    found = make(time, flux).correct(method).flux.value
    assert 1 - found[:600][dark[:600]].mean() / found[:600][~dark[:600]].mean() == pytest.approx(0.6, abs=1e-3)


@methods
def test_an_outburst_stays_positive_and_keeps_its_height(method):
    def star(time):
        return 1 + 200 / np.hypot(1, (time - 15) / 0.1)

    times = [np.arange(0, 30, 0.02), np.arange(14.5, 15.6, 0.02), np.arange(14.9, 17, 0.02)]
    lc = observed(star, times, 3e-3, [50, 7, 1e3])
    lc[1].flux *= 1 + 0.02 * (times[1] - 15)
    fit = lc.fit(method)
    assert relative_error(fit.lightcurve, star) < 0.01


@methods
def test_magnitudes_keep_their_scale_where_nothing_overlaps(method):
    from astropy.units import mag

    def star(time):
        return 1e-5 * (1.5 + np.sin(time * 2.1))

    times = [(np.arange(j, 12, 3)[:, None] + np.arange(40) / 400).ravel() for j in range(3)]
    assert relative_error(observed(star, times, 1e-3, unit=mag).correct(method), star) < 0.02


@methods
def test_instruments_hand_over_without_a_ramp(method):
    def star(time):
        return 1 + 1e-3 * np.sin(time / 100)

    times = [np.arange(start, start + 900.0) for start in (0, 600, 1200, 1800)]
    lc = observed(star, times, 1e-4, [1372, 1367, 1364, 1361])
    assert relative_error(lc.correct(method), star) < 1.25e-4


@methods
def test_sites_that_take_turns_are_merged(method):
    def star(time):
        return 1 + 0.2 * np.sin(time / 12)

    times = [(np.arange(80)[:, None] + 0.33 * site + [0, 0.003]).ravel() for site in range(3)]
    found = observed(star, times, 3e-3, [5, 5.6, 4.1]).correct(method)
    assert relative_error(found, star) < 4.5e-3  # the noise is 3e-3


def test_sites_that_take_turns_do_not_average_a_fast_star_away():
    def star(time):
        return 1 + 0.2 * np.sin(time * 11)

    times = [(np.arange(80)[:, None] + 0.33 * site + [0, 0.003]).ravel() for site in range(3)]
    assert np.std(observed(star, times, 3e-3).correct().flux.value) > 0.13


@pytest.mark.parametrize(("noise", "points"), [(1e-3, 400), (2e-5, 50)])
def test_a_sparse_camera_sets_the_cadence_only_if_it_has_weight(noise, points):
    times = [np.arange(400.0), np.arange(400.0), np.arange(0.3, 400, 8)]
    assert len(observed(np.ones_like, times, [1e-4, 1e-4, noise]).correct()) == pytest.approx(points, abs=2)


@pytest.mark.parametrize("options", [{}, {"cadence": 1e-3}])
def test_a_lag_within_a_cell_is_no_drift(options):
    def star(time):
        return 1 + 0.3 * np.sin(50 * time)

    lc = observed(star, [np.arange(0, 0.3, step) for step in (7e-4, 7.1e-4, 7.3e-4)], 5e-4)
    assert relative_error(lc.correct(**options), star) < 1.2 * relative_error(lc.correct("mean", **options), star)


def test_a_short_segment_borrows_its_noise():
    time = np.concatenate([np.arange(200) / 1000, 1 + np.arange(2) / 1000])
    lc = make(time, 1 + np.random.default_rng(0).normal(0, 2e-3, (2, 202)))
    assert_allclose(lc.correct(segments=[0.5]).flux_err.value, 2e-3 / np.sqrt(2), rtol=0.5)


def test_a_bad_day_in_one_camera_is_left_out():
    flux = 1 + np.random.default_rng(0).normal(0, 1e-3, (2, 2000))
    flux[1, 700:715] -= 0.3
    fit = make(np.arange(2000) / 20, flux, 1e-3).fit()
    assert not fit.cameras[1]["used"][700:715].any()
    assert error(fit.lightcurve, 1) < 7.5e-4


@pytest.mark.parametrize("layout", ["long visits", "hand-over"])
def test_cells_are_not_widened_over_a_brief_eclipse(layout):
    def star(time):
        return 1 - 0.3 * (np.abs(time % 2.3 - 1.2) < 0.04)

    times = [(np.arange(6)[:, None] + site / 3 + np.arange(0, 0.35, 0.005)).ravel() for site in range(3)]
    times = times if layout == "long visits" else [np.arange(0, 3.02, 0.01), np.arange(3, 6, 0.01)]
    assert np.ptp(observed(star, times, 1e-3, [1e3] * len(times)).correct().flux.value) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("lag", [0.001, 0.004])
@pytest.mark.slow
def test_a_pulsation_in_cameras_that_lag_is_not_taken_for_the_model(lag):
    def transits(depth):
        return lambda time: 1 - depth * np.clip((0.06 - np.abs(time % 2.3 - 1.15)) / 0.015, 0, 1)

    def pulsator(time):
        return 1 + sum(0.1 / n**1.5 * np.sin(n * (2 * np.pi * time / 0.575 + 5.6)) for n in range(1, 7))

    times = [np.arange(0, 14, 0.0135) + lag * j for j in range(3)]
    fit = observed(lambda time: pulsator(time) * transits(2e-3)(time), times, 5e-4).fit()
    depths = np.array([0, 2e-3, 4e-3])
    curvature, slope, _ = np.polyfit(depths, [fit.log_likelihood(transits(depth)) for depth in depths], 2)
    assert abs(-slope / (2 * curvature) - 2e-3) < 3.5 / np.sqrt(-2 * curvature)


def test_the_merged_depth_stays_the_same_while_diluted_cameras_come_and_go():
    time, gains = np.arange(400) / 1000, np.array([[1.1], [1.0], [0.9], [1.0]])
    star = 1 + 0.05 * np.sin(60 * time)
    flux = 1 + gains * (star - 1) + np.random.default_rng(0).normal(0, 2e-4, (4, 400))
    flux[0, 200:] = flux[2, :200] = np.nan
    assert error(make(time, flux, 2e-4).correct(), star) < 1.5e-4
