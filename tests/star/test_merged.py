"""The merged curve's mask updates, and its errors after lightkurve's next steps."""

import operator
import pickle

import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from helpers import doubtful, toy_lc
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

TIME = np.arange(200) / 48


def cameras(updates, keep=slice(None), lags=(0, 0, 0)):
    flux = np.random.default_rng(0).normal(1, 1e-3, updates.shape)
    return rf.MultiCameraLightCurve(
        lk.LightCurve(time=TIME + lag / 48, flux=own, data={"mask_update": flags})[keep]
        for own, flags, lag in zip(flux, updates, lags, strict=True)
    )


@doubtful
@pytest.mark.parametrize("seed", range(4))
def test_updates_are_counted_at_their_cadence(seed):
    rng = np.random.default_rng(seed)
    updates = (rng.random((3, 200)) < 0.3) & (np.arange(200) % 20 == 9)
    lc = cameras(updates, rng.permutation(200), seed % 2 * np.array([0, 0.2, 0.4]))
    for star in (lc.correct("mean"), lc.fit().given(np.ones_like), rf.Survey.from_lightcurves([lc]).correct()[0]):
        assert_array_equal(star["mask_updates"], updates.sum(0))
    assert_array_equal(lc.correct("mean", cadence=10 / 48)["mask_updates"], updates.sum(0).reshape(20, 10).sum(1))


def test_an_update_in_a_gap_is_kept_and_none_is_invented():
    lc = cameras(np.arange(200) == np.array([[101], [101], [-1]]))
    for camera in lc:
        camera.flux[100:105] = np.nan
    star = lc.remove_nans().correct("mean")
    assert np.repeat(star.time.value, star["mask_updates"]) == pytest.approx([TIME[105]] * 2)
    assert not toy_lc()[0].correct("mean")["mask_updates"].any()


@doubtful
def test_a_camera_that_does_not_see_the_star_does_not_count(tmp_path):
    flux = np.random.default_rng(0).normal(1, 1e-3, (2, 3, 200))
    flux[1, 0, 100:] = np.nan
    updates = np.tile(np.arange(200) % 100 == 50, (3, 1))
    survey = rf.Survey.from_arrays(TIME, flux, segment=np.arange(200) // 100, columns={"mask_update": updates})
    result = survey.correct("mean", output=tmp_path / "out.zarr", progress=False)
    assert [star["mask_updates"][[50, 150]].tolist() for star in result] == [[3, 3], [3, 2]]


@pytest.fixture(scope="module")
def fit():
    return toy_lc(n_cameras=3, n_cadences=1200)[0].fit()


def test_the_two_errors_are_those_of_the_full_covariance(fit):
    assert_allclose(fit.lightcurve.slow_err.value, np.linalg.norm(fit.covariance_factor, axis=1), rtol=1e-3)
    for star in (fit.lightcurve, fit.given(np.ones_like)):
        assert star.colnames[:4] == ["time", "flux", "flux_err", "slow_err"]


def test_binned_errors_are_those_of_the_full_covariance(fit):
    star = fit.lightcurve.copy()
    star.flux[30:40] = star.flux[50:75] = np.nan
    star["mask_updates"][[3, 4, 60]] = 2
    before = star.copy()
    found = star.bin(25 / 48, 100 - 1 / 96)
    assert_array_equal(found.flux, lk.LightCurve(star).bin(25 / 48, 100 - 1 / 96).flux)
    assert np.isnan(found.flux_err[2]) and found["mask_updates"][:4].tolist() == [4, 0, 2, 0]
    for n in np.flatnonzero(np.isfinite(found.flux)):
        rows = (np.arange(1200) // 25 == n) & np.isfinite(star.flux)
        assert found.flux_err.value[n] == pytest.approx(np.linalg.norm(star.flux_err.value[rows]) / rows.sum())
        assert 0.999 < found.slow_err.value[n] / np.linalg.norm(fit.covariance_factor[rows].mean(0)) < 1.2
    assert_array_equal(star.to_pandas(), before.to_pandas())


@pytest.fixture(scope="module")
def white():
    """A constant star, with a slow error that is far larger than its noise."""
    flux = np.random.default_rng(0).normal(1, 1e-3, (4, 3000))
    star = rf.MultiCameraLightCurve.from_arrays(np.arange(3000) / 50, flux, 1e-3).correct()
    star.slow_err = 20 * star.flux_err
    return star


HABITS = {
    "nothing": lambda star: star,
    "slice": lambda star: star[100:].remove_nans().remove_outliers(),
    "dilution": lambda star: (star - 0.3) / 0.7,
    "negative": lambda star: 1 - 3 * star,
    "inverse": lambda star: 5 / star,
    "unit": lambda star: star * 1e4 * u.electron,
    "ppm": lambda star: (star - 0.5).normalize("ppm"),
    "append": lambda star: star[:1000].append(star[1000:]),
    "pickle": lambda star: pickle.loads(pickle.dumps(star)),
    "fold": lambda star: 2 * pickle.loads(pickle.dumps(star.fold(41.3)))[5:],
}


def scatter_over_error(curve):
    return np.nanstd((curve.flux - np.nanmean(curve.flux)) / curve.flux_err).to_value("")


@pytest.mark.parametrize("habit", HABITS)
def test_both_errors_follow_lightkurves_methods(white, habit):
    star = HABITS[habit](white)
    assert star.slow_err.unit == star.flux.unit
    assert_allclose(star.slow_err.value, 20 * star.flux_err.value)
    for curve in (star.bin(0.2), star.bin(0.1).bin(0.3)):
        assert scatter_over_error(curve) == pytest.approx(1, abs=0.15)
        assert np.nanmedian(curve.slow_err.value) == pytest.approx(np.median(star.slow_err.value), rel=0.01)


def test_both_errors_follow_binned_medians(white):
    curve = white.bin(0.2, aggregate_func=np.nanmedian)
    assert scatter_over_error(curve) == pytest.approx(1, abs=0.15)
    assert np.nanmedian(curve.slow_err.value) == pytest.approx(np.median(white.slow_err.value), rel=0.01)


def test_errors_match_the_scatter_after_flattening_folding_and_binning(white):
    flat, trend = (1e3 * white).flatten(201, return_trend=True)
    assert_array_equal(flat.flux, lk.LightCurve(1e3 * white).flatten(201).flux)
    assert_allclose(trend.slow_err, 1e3 * white.slow_err)
    phases = flat.fold(1.37, normalize_phase=True)
    assert isinstance(phases, lk.FoldedLightCurve)
    for curve in (flat, flat.fold(1.37).bin(0.01), phases.bin(bins=150), (phases * 2).normalize().bin(0.01)):
        assert scatter_over_error(curve) == pytest.approx(1, abs=0.15)
        assert not np.nansum(curve.slow_err.value)


def test_the_errors_of_two_curves_add_in_quadrature(white):
    model = lk.LightCurve(time=white.time, flux=np.full(3000, 2.0), flux_err=np.full(3000, 0.1))
    assert_allclose((white - 2 * white).slow_err, np.sqrt(5) * white.slow_err)
    assert_allclose((white / model).slow_err, white.slow_err / 2)


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize(("name", "factor"), [("add", 1), ("sub", 1), ("mul", 2), ("truediv", 2)])
def test_a_plain_curve_on_the_left_keeps_the_slow_error(white, name, factor, folded):
    star = white[:200]
    model = lk.LightCurve(time=star.time, flux=np.full(200, 2.0), flux_err=np.full(200, 0.1))
    plain = lk.LightCurve(star)
    model, star, plain = (curve.fold(1.37) if folded else curve for curve in (model, star, plain))
    found = getattr(operator, name)(model, star)
    expected = getattr(operator, name)(model, plain)
    assert isinstance(found, type(star)) and "slow_err" not in model.colnames
    assert_allclose([found.flux, found.flux_err], [expected.flux, expected.flux_err])
    assert_allclose(found.slow_err, factor * star.slow_err, rtol=0.01)


def test_filled_gaps_keep_the_slow_error(white):
    star = white[:300].copy()
    star.slow_err = np.linspace(0.01, 0.02, 300) * u.one
    holed = star[np.arange(300) // 20 != 5]
    holed.flux[30] = np.nan
    filled = holed.normalize("ppm").fill_gaps()
    assert isinstance(filled, rf.MergedLightCurve) and filled.slow_err.unit == filled.flux.unit
    assert_allclose(filled.slow_err.to_value(""), star.slow_err.value, rtol=1e-3)


def test_lightkurves_own_file_holds_the_slow_error(white, tmp_path):
    star = white[:50].normalize("ppm")
    star.to_fits(tmp_path / "star.fits")
    with fits.open(tmp_path / "star.fits", checksum=True) as hdus:
        assert_allclose(hdus[1].data["SLOW_ERR"], star.slow_err.value)
        assert hdus[1].columns["SLOW_ERR"].unit == hdus[1].columns["FLUX"].unit == "ppm"
    with pytest.raises(OSError, match="exists"):
        star.to_fits(tmp_path / "star.fits")
    assert star.to_fits(SLOW_ERR=np.ones(50))[1].data["SLOW_ERR"].tolist() == [1] * 50


def test_a_curve_without_its_slow_error_still_works(white):
    star = 2 * white["time", "flux", "flux_err"]
    assert scatter_over_error(star.flatten(201).bin(0.2)) == pytest.approx(1, abs=0.15)


def test_an_average_of_unknown_error_is_warned_of(white):
    with pytest.warns(rf.RepublicWarning, match="those of means"):
        white[:100].bin(aggregate_func=np.max)


@pytest.mark.parametrize(("function", "method"), [(rf.binned, "bin"), (rf.flattened, "flatten")])
def test_files_and_units(fit, tmp_path, function, method):
    fit.write(tmp_path / "star.fits")
    expected = getattr(fit.lightcurve, method)()
    opened = lk.read(tmp_path / "star.fits")
    for star in (opened, opened.normalize("ppm"), rf.read(tmp_path / "star.fits")[0], fit.lightcurve):
        found = function(star)
        for name in ("flux_err", "slow_err"):
            assert found[name].unit == found.flux.unit
            assert_allclose(found[name].to_value(""), expected[name].value, rtol=0.01)
    assert_allclose(rf.binned(opened.fold(1.37)).flux_err, fit.lightcurve.fold(1.37).bin().flux_err, rtol=0.01)
    with pytest.raises(rf.RepublicError, match="rescaled"):
        function(opened * 1e6)
    with pytest.raises(rf.RepublicError, match="needs a merged light curve"):
        function(fit.cameras[0])
