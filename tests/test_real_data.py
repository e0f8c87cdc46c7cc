"""Real observations, from file to result."""

import shutil

import lightkurve as lk
import numpy as np
import pytest
from helpers import DATA, doubtful, error, needs_data, psls, superwasp, wasp43

import republic_fw as rf

pytestmark = needs_data


@doubtful
def test_muscat4_keeps_its_rise():
    lc = rf.read(DATA / "muscat4-hip67522" / "*.csv")
    fit, mean = lc.fit(), lc.correct("mean").flux.value

    def rise(star):
        return np.median(star.flux.value[-50:]) - np.median(star.flux.value[:50])

    assert fit.lightcurve.meta["TRENDS"] == "external(airmass, dx, dy, fwhm)"
    assert fit.diagnostics.shared_trends == ["airmass"]
    assert 0.03 < rise(fit.lightcurve) < 0.04
    assert abs(rise(lc.correct("pdc-ls"))) < 0.01
    assert np.sqrt(np.mean((fit.lightcurve.flux.value - mean) ** 2)) < 1e-3
    assert error(lc.correct(prior=None), mean) > 0.02


def test_mearth_depth():
    lc = rf.read(DATA / "mearth-k2-25" / "example_MEarth.dat", time=0, flux=1, flux_err=2, camera=5, flux_unit="mag")
    fit = lc.fit("mean")
    assert lc.cameras == ["02", "04", "05", "06", "08"]
    assert fit.diagnostics["n_points"].sum() == 1338
    distance, flux = np.abs(fit.lightcurve.time.value - 2457682.8319), fit.lightcurve.flux.value
    assert 0.010 <= 1 - flux[distance < 0.01].mean() / flux[distance > 0.02].mean() <= 0.0135


@doubtful
@pytest.mark.parametrize("multiplicative", [None, True])
def test_wasp43(multiplicative):
    depth, scatter = wasp43("republic-map", multiplicative=multiplicative)
    assert 0.025 <= depth <= 0.028
    assert scatter <= 1500e-6


@doubtful
@pytest.mark.slow
def test_superwasp_dip_survives_folding():
    lc = rf.read(DATA / "superwasp")
    assert {name: len(lc[name]) for name in lc.cameras} == {"143": 56, "145": 3502, "148": 3572}
    star = superwasp("republic")
    folded = star.fold(1.87395, 2454300.241)
    phase, flux = np.abs(folded.time.value), folded.flux.value
    assert 0.019 < np.nanmedian(flux[phase > 0.1]) - np.nanmedian(flux[phase < 0.025]) < 0.027
    assert np.nanmedian(np.abs(flux - 1)) < 1.1 * np.nanmedian(np.abs(superwasp("mean").flux.value - 1))


@pytest.mark.slow
def test_psls():
    lc, truth, systematics = psls()
    assert len(lc) == 24
    assert error(lc.correct(trends=systematics), truth) <= 110e-6
    mean = error(lc.correct("mean"), truth)
    assert error(lc.correct(), truth) < 0.9 * mean
    assert error(lc.correct("republic-map"), truth) < 0.75 * mean


def test_psls_text():
    path = DATA / "psls" / "text_format_sample.dat"
    lc, rows = rf.read(path), np.loadtxt(path)
    rows = rows[(rows[:, 2] == 3) & (rows[:, 3] == 2)]
    assert lc.cameras == [f"{group}.{camera}" for group in range(1, 5) for camera in range(1, 7)]
    np.testing.assert_allclose(lc["3.2"].flux.value, 1 + 1e-6 * rows[:, 1], rtol=1e-12)
    np.testing.assert_allclose(lc["3.2"].time.value, rows[:, 0] / 86400)


@pytest.mark.slow
def test_pdc_ls_with_cbvs_is_lightkurve_s_fit():
    path = DATA / "cbv-fits" / "kplr000757450-2011073133259_llc.fits"
    cbvs = lk.correctors.load_kepler_cbvs(cbv_dir=str(path.parent), mission="Kepler", quarter=8, channel=84)
    sap = lk.read(path, flux_column="sap_flux").remove_nans()
    sap = sap[np.isin(sap.cadenceno, cbvs.cadenceno)].normalize()
    matrix = cbvs.align(sap).to_designmatrix(np.arange(1, 5)).append_constant()
    expected = lk.RegressionCorrector(sap).correct(matrix, sigma=1e9)
    ours = rf.read(path)[0][:100]
    for source in (path.parent, path.parent / "kplr2011073133259-q08-d25_lcbv.fits", cbvs):
        star = rf.MultiCameraLightCurve([ours]).correct("pdc-ls", rf.trend_provider("cbv", files=source, vectors=4))
        assert error(star.remove_nans(), np.asarray(expected.flux.value)) < 1e-6


def test_a_folder_of_kepler_stars_is_a_survey(tmp_path):
    for path in (files := sorted((DATA / "kepler-q9-ch39").iterdir())[:2]):
        shutil.copy(path, tmp_path)
    survey, expected = rf.Survey.from_folder(tmp_path), rf.Survey.from_lightcurves(map(rf.read, files))
    assert (len(survey), survey.cameras) == (2, ["channel 39"])
    np.testing.assert_array_equal(survey.flux, expected.flux)


@pytest.mark.slow
def test_four_components_explain_kepler_s_own_correction():
    files = sorted((DATA / "kepler-q9-ch39").iterdir())
    survey = rf.Survey.from_lightcurves(map(rf.read, files))
    trends, explained = survey.find_trends("pca", n_trends=4)[0], []
    assert (len(survey), survey.cameras) == (41, ["channel 39"])
    for curve in map(lk.read, files[::8]):
        removed = (
            (curve["sap_flux"] / np.nanmedian(curve["sap_flux"]) - curve.flux / np.nanmedian(curve.flux))
            .filled(np.nan)
            .value
        )
        rows = np.searchsorted(survey.time, curve.time.value - 0.005)
        good = np.isfinite(removed) & np.isfinite(trends[rows]).all(1)
        basis = np.column_stack([trends[rows], np.ones(len(rows))])[good]
        explained.append(
            1 - np.var(removed[good] - basis @ np.linalg.lstsq(basis, removed[good])[0]) / np.var(removed[good])
        )
    assert np.median(explained) >= 0.99
