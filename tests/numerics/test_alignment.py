"""Cameras that do not share their stamps, rows or units."""

import lightkurve as lk
import numpy as np
import pytest
from astropy import units
from astropy.time import Time
from astropy.utils.masked import Masked
from helpers import SIGMA, doubtful, error, toy, toy_lc, whole_error
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf


def star_at(time):
    return 1 + 0.01 * np.sin(2 * np.pi * (time - 100) / 0.3)


def camera(time, seed, noise=SIGMA):
    rng = np.random.default_rng(seed)
    seeing = np.sin((time - 100) * rng.uniform(20, 90) + seed)
    flux = star_at(time) + 0.004 * seeing + rng.normal(0, noise, len(time))
    return lk.LightCurve(time=time, data={"flux": flux, "flux_err": np.full(len(time), noise), "seeing": seeing})


@pytest.mark.parametrize("lags", [(0, 6.25, 12.5, 18.75), (18.75, 0, 12.5, 6.25), (0, 12.5), (0, 1e-4, 0)])
def test_staggered_groups_share_a_cadence(lags):
    lc = rf.MultiCameraLightCurve([camera(100 + (25 * np.arange(900) + lag) / 86400, j) for j, lag in enumerate(lags)])
    star = lc.correct()
    assert_array_equal(star["n_cameras"], np.full(900, len(lags)))
    assert_allclose(star.time.value, 100 + (25 * np.arange(900) + np.mean(lags)) / 86400, rtol=0, atol=3 / 86400)
    assert error(star, star_at(star.time.value)) < 1.15 * SIGMA / np.sqrt(len(lags))


def test_unequal_cadences_gaps_disorder_and_repeats():
    rng = np.random.default_rng(0)
    times = [100 + np.arange(rng.uniform(0, 20), 20000, step) / 86400 for step in (7, 13, 31.3, 20)]
    times[1], times[2], times[3] = (
        rng.permutation(times[1]),
        np.delete(times[2], np.s_[100:200]),
        np.repeat(times[3], 2),
    )
    lc = rf.MultiCameraLightCurve([camera(time, j) for j, time in enumerate(times)])
    fit = lc.fit()
    assert (np.diff(fit.lightcurve.time.value) > 0).all()
    assert np.median(np.diff(fit.lightcurve.time.value)) * 86400 == pytest.approx(31.3, rel=0.05)
    assert error(fit.lightcurve, star_at(fit.lightcurve.time.value)) < 1.15 * np.median(whole_error(fit.lightcurve))
    for corrected, time in zip(fit.cameras, times, strict=True):
        assert_array_equal(corrected.time.value, time)
        assert error(corrected, star_at(time)) < 1.1 * SIGMA


def test_cameras_that_take_turns_in_bursts_are_compared():
    visits = 100 + np.cumsum(np.random.default_rng(0).uniform(500, 700, 200)) / 86400
    times = [np.sort(np.concatenate([visits + lag / 86400, visits + (lag + 38) / 86400])) for lag in (0, 95)]
    star = rf.MultiCameraLightCurve([camera(time, j, 5e-3) for j, time in enumerate(times)]).correct()
    assert np.mean(star["n_cameras"] == 2) > 0.9


def test_cadence_gives_an_even_grid():
    lc, _ = toy_lc()
    star = lc.correct(cadence=2 * units.h)
    assert len(star) == 150
    assert_allclose(np.diff(star.time.value), 1 / 12)
    assert_allclose(star.flux.value, lc.correct(cadence=1 / 12).flux.value)


def test_units_types_and_time_systems_may_differ_by_camera():
    time, star, flux, trends = toy()
    jd, ones = Time(time + 2458000, format="jd", scale="tdb"), np.full(len(time), SIGMA)
    ppm = lk.units.ppm
    curves = [
        lk.LightCurve(time=Time(time + 1000, format="btjd", scale="tdb"), flux=flux[0], flux_err=ones),
        lk.LightCurve(time=jd, flux=flux[1] * 3e4 * units.electron / units.s, flux_err=3e4 * ones),
        lk.LightCurve(time=jd, flux=(flux[2] - 1) * 1e6 * ppm, flux_err=1e6 * ones * ppm),
        lk.LightCurve(time=jd, flux=(12 - 2.5 * np.log10(flux[3])) * units.mag, flux_err=1.0857 * ones * units.mag),
        lk.LightCurve(time=Time(jd.tt.mjd, format="mjd", scale="tt"), flux=flux[4].astype(">f4"), flux_err=ones),
        lk.LightCurve(time=jd, flux=flux[5] * 1e6 * ppm, flux_err=1e6 * ones * ppm),
    ]
    for curve in curves[1:]:  # a plain Time does not say whether it is barycentric
        curve.meta["TIME_KIND"] = "bjd"
    found = rf.MultiCameraLightCurve(curves).correct(trends=trends)
    assert found.time.format == "btjd"
    assert_allclose(found.time.value, time + 1000, rtol=0, atol=1e-7)
    assert error(found, star) < 1.1 * SIGMA / np.sqrt(6)


def test_masked_and_flagged_rows_are_kept_but_unused():
    lc, star = toy_lc()
    hidden = np.arange(600) % 10 == 0
    lc[0].replace_column("flux", Masked(np.where(hidden, 1.002, lc[0].flux), mask=hidden))
    lc[1]["quality"] = hidden * 4
    lc[2].flux[5] = np.nan
    fit = lc.fit()
    assert_array_equal(fit.cameras[0]["flags"], hidden * 1)
    assert_array_equal(fit.cameras[1]["flags"], hidden * 2)
    assert_array_equal(fit.lightcurve["n_cameras"][:7], [4, 6, 6, 6, 6, 5, 6])
    assert error(fit.lightcurve, star) < 1.15 * SIGMA / np.sqrt(6)


@pytest.mark.parametrize("method", ["republic", "republic-map", "pdc-ls"])
def test_a_camera_of_three_points_and_one_without_overlap(method):
    time = 100 + np.arange(500) / 2000
    curves = [camera(time, 0), camera(time, 1), camera(time[:2], 2), camera(time + 5, 3), camera(time[:0], 4)]
    with pytest.warns(rf.RepublicWarning) as caught:
        fit = rf.MultiCameraLightCurve(curves, list("abcde")).fit(method)
    said = " ".join(str(warning.message) for warning in caught)
    assert 'Too few points to fit in "c"' in said
    assert 'No other camera observed with "d"' in said
    assert 'No usable points in "e"' in said
    assert [len(curve) for curve in fit.cameras] == [500, 500, 2, 500, 0]
    assert not fit.cameras["c"]["used"].any()
    assert_array_equal(fit.lightcurve["n_cameras"], np.repeat([2, 1], 500))


@doubtful
def test_fits_that_mean_nothing_are_refused():
    time = 100 + np.arange(50) / 2000
    with pytest.raises(rf.RepublicError, match="No two cameras observed at the same time"):
        rf.MultiCameraLightCurve([camera(time, 0), camera(time + 1, 1)]).correct()
    with pytest.raises(rf.RepublicError, match="pdc-ls"):
        rf.MultiCameraLightCurve([camera(time, 0)]).correct()
    with pytest.raises(rf.RepublicError, match="more trends than points"):
        rf.MultiCameraLightCurve([camera(time, 0), camera(time, 1)]).correct(
            trends=np.random.default_rng(0).random((2, 50, 60))
        )
    with pytest.raises(rf.RepublicError, match='"cam1" has flux around or below zero'):
        rf.MultiCameraLightCurve.from_arrays(time, np.sin(np.arange(100.0)).reshape(2, 50)).correct("mean")
    with pytest.raises(rf.RepublicError, match="No camera has a usable point"):
        rf.MultiCameraLightCurve.from_arrays(time, np.full((2, 50), np.nan)).correct("mean")


def test_cameras_of_unequal_brightness_near_one_are_all_normalised():
    time, star, flux, trends = toy(n_cameras=3)
    star, flux = star - 0.02 * (time % 4 < 0.3), flux - 0.02 * (time % 4 < 0.3)
    lc = rf.MultiCameraLightCurve.from_arrays(time, flux * [[0.92], [1.07], [1.3]])
    assert error(lc.correct(trends=trends), star) < 1.15 * SIGMA / np.sqrt(3)


def test_a_grid_too_fine_to_compare_the_cameras_warns():
    lc = rf.MultiCameraLightCurve(
        [camera(100 + np.arange(0, 20000, step) / 86400, j) for j, step in enumerate((20, 23))]
    )
    with pytest.warns(rf.RepublicWarning, match="share a cadence with another camera"):
        lc.correct(cadence=1 * units.s)


def mess(rng):
    """Cameras of any size, order and overlap, with holes and constant flux."""
    curves = []
    for j in range(rng.integers(1, 5)):
        size = rng.choice([1, 2, 3, 8, 40, 300, 300])
        time = 100 + rng.choice([0, 0, 0, 1e-4, 0.1, 3]) + np.arange(size) * rng.choice([1e-3, 1e-3, 2.3e-3, 0])
        time = (time + rng.choice([0, 1]) * (np.arange(size) > 20))[
            rng.permutation(size) if rng.random() < 0.3 else slice(None)
        ]
        curves.append(camera(time, j))
        for name in ("flux", "flux_err", "seeing"):
            curves[-1][name][rng.random(size) < rng.choice([0, 0, 0, 0.1, 1])] = np.nan
        if rng.random() < 0.1:
            curves[-1]["flux"][:] = 1
    return curves


@doubtful
@pytest.mark.parametrize("method", ["republic", "republic-map", "pdc-ls", "mean"])
@pytest.mark.slow
def test_any_mess_gives_a_sound_result_or_a_clear_error(method):
    """Every mess that holds two sound cameras is fitted. Without them, a refusal is allowed too."""
    for seed in range(10):
        rng = np.random.default_rng([seed, len(method)])
        sound = [camera(100 + np.arange(100) / 1000, j) for j in (5, 6)] if seed % 2 else []
        curves = [*mess(rng), *sound]
        options = {name: rng.random() < 0.3 for name in ("multiplicative", "fit_gain")}
        options |= {"prior": ["auto", None][rng.integers(2)], "cadence": [None, None, 0.004][rng.integers(3)]}
        trends = [None, None, ["steps", "external"]][rng.integers(3)]
        try:
            fit = rf.MultiCameraLightCurve(curves).fit(method, trends, **options)
        except rf.RepublicError as refusal:
            assert not sound, (seed, refusal)
            continue
        star = fit.lightcurve
        assert (np.diff(star.time.value) > 0).all(), seed
        assert (star["n_cameras"] >= len(sound)).any(), seed
        assert_array_equal(np.isfinite(star.flux) & (star.flux_err > 0), star["n_cameras"] > 0)
        assert [len(curve) for curve in fit.cameras] == [len(curve) for curve in curves], seed
        assert all(np.isfinite(curve.flux[curve["used"]]).all() for curve in fit.cameras), seed
        assert len(fit.covariance_factor) == len(star), seed


@doubtful
@pytest.mark.parametrize("seed", range(6))
def test_the_result_depends_on_neither_the_cameras_order_nor_the_zero_of_time(seed):
    rng = np.random.default_rng(seed)
    steps, starts = rng.choice([20, 30, 30, 45], 4), rng.choice([0, 10, 15, 200], 4)
    curves = [
        camera(100 + np.arange(start, 9000, step) / 86400, j)
        for j, (start, step) in enumerate(zip(starts, steps, strict=True))
    ]
    moved = [lk.LightCurve(time=c.time.value + 2459900, data={n: c[n] for n in c.colnames[1:]}) for c in curves]
    cadence = [None, 50 / 86400, 60 / 86400][seed % 3]
    first = rf.MultiCameraLightCurve(curves).correct(cadence=cadence)
    for others in (curves[::-1], [curves[j] for j in rng.permutation(4)], moved):
        found = rf.MultiCameraLightCurve(others).correct(cadence=cadence)
        assert_allclose(found.time.value % 100, first.time.value % 100, rtol=0, atol=1e-8)
        assert_allclose(found.flux.value, first.flux.value, rtol=0, atol=2e-6)
