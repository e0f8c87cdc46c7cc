import lightkurve as lk
import numpy as np
import pytest
from helpers import (
    KEPLER,
    SIGMA,
    TESS,
    doubtful,
    error,
    excess,
    needs_data,
    standard_excess,
    standard_scene,
    toy,
    toy_lc,
    whole_error,
)
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

make = rf.MultiCameraLightCurve.from_arrays


def test_republic_without_its_prior_is_the_solver():
    time, _, flux, trends = toy()
    fit, solution = make(time, flux, SIGMA).fit(trends=trends, prior=None), rf.solve(flux, trends, SIGMA)
    assert_allclose(fit.lightcurve.flux.value, solution.signal, rtol=0, atol=1e-12)
    assert_allclose(whole_error(fit.lightcurve), solution.signal_err)
    assert_allclose(fit.weights, solution.weights)
    assert_allclose(fit.systematics, solution.systematics, atol=1e-12)
    assert_allclose([camera.flux.value for camera in fit.cameras], flux - solution.systematics)


@pytest.mark.parametrize("seed", range(3))
def test_republic_returns_an_added_signal(seed):
    time, _, flux, trends = toy(seed)
    added = 0.01 * trends[0, :, 0] + np.random.default_rng(seed).normal(0, 0.01, len(time))
    plain, changed = (make(time, f, SIGMA).correct(trends=trends).flux.value for f in (flux, flux + added))
    assert np.std(changed - plain - added) < 0.005 * added.std()
    plain, changed = (make(time, f, SIGMA).correct(trends=trends, prior=None).flux.value for f in (flux, flux + added))
    assert_allclose(changed - plain, added, atol=1e-12)


def test_pdc_ls_is_lightkurve_s_regression():
    lc, _ = toy_lc()
    fit = lc.fit("pdc-ls", clip=None)
    for name in lc.cameras:
        oracle = lk.RegressionCorrector(lc[name])
        expected = oracle.correct(lk.DesignMatrix(lc.trends[name]).append_constant(), sigma=1e9)
        assert_allclose(fit.weights[name], oracle.coefficients[:-1], atol=1e-10)
        assert error(fit.cameras[name], expected.flux.value) < 1e-10


def test_mean_is_the_weighted_mean():
    rng = np.random.default_rng(0)
    errors = rng.uniform(1e-3, 3e-3, (4, 500))
    flux = 1 + errors * rng.normal(size=errors.shape)
    star = make(np.arange(500) / 99, flux, errors).correct("mean", clip=None)
    assert_allclose(star.flux.value, np.average(flux, 0, errors**-2), atol=1e-4)
    assert_allclose(star.flux_err.value, (errors**-2).sum(0) ** -0.5, rtol=2e-3)


@pytest.mark.parametrize("form", ["rows", "each", "named"])
def test_cadence_mask_hides_cadences_from_the_fit_but_corrects_them(form):
    time, _, flux, trends = toy()
    keep = np.abs(time - 106) > 0.7
    mask = {"rows": keep, "each": [keep] * 6, "named": {f"cam{j + 1}": keep for j in range(6)}}[form]
    plain, dipped = (
        make(time, f, SIGMA).correct("pdc-ls", trends, cadence_mask=mask) for f in (flux, flux - 0.02 * ~keep)
    )
    assert_allclose(dipped.flux.value - plain.flux.value, -0.02 * ~keep, atol=2e-5)


def test_cadence_mask_may_be_on_the_merged_grid_and_must_be_boolean():
    lc, _ = toy_lc()
    keep = np.arange(150) >= 20
    fit = lc.fit(cadence=1 / 12, cadence_mask=keep)
    assert_array_equal(fit.cameras[0]["flags"], 32 * np.repeat(~keep, 4))
    for mask in (np.arange(600), keep[:9]):
        with pytest.raises(rf.RepublicError, match="cadence_mask"):
            lc.correct(cadence_mask=mask)


@doubtful
def test_multiplicative_keeps_a_transit_s_depth_under_cloud():
    time, star, _, trends = toy(n_trends=1)
    star = star * np.where(np.abs(time - 104) < 0.5, 0.9, 1)
    flux = 2e4 * star * np.exp(0.2 * trends[..., 0] + np.random.default_rng(0).normal(0, SIGMA, (6, 600)))
    lc = make(time, flux)
    in_log, linear = (lc.correct(trends=trends, multiplicative=m).flux.value / star for m in (True, False))
    assert in_log.std() / in_log.mean() < 1.1 * SIGMA / np.sqrt(6) < linear.std() / 10


@pytest.mark.parametrize("n_cameras", [3, 8])
def test_gains_are_measured_or_held(n_cameras):
    time, star, flux, trends = toy(n_cameras=n_cameras)
    gains, signal = np.linspace(0.8, 1, n_cameras), 0.03 * np.sin(9 * time)
    fit = make(time, flux - star + 1 + gains[:, None] * signal, SIGMA).fit(trends=trends, fit_gain=True)
    assert_allclose(fit.gains, gains / gains.mean(), atol=0.004)
    assert_allclose(fit.diagnostics["gain"], fit.gains)
    assert error(fit.lightcurve, gains.mean() * signal) < 1.15 * SIGMA / np.sqrt(n_cameras)
    assert error(fit.cameras[0], gains.mean() * signal) < 1.1 * SIGMA / fit.gains[0]
    assert_array_equal(make(time, flux - star + 1, SIGMA).fit(trends=trends, fit_gain=True).gains, 1)


@doubtful
@pytest.mark.slow
def test_republic_map_works_across_gaps_and_quarters():
    survey = rf.simulate("plato", n_stars=3, n_cameras=6, n_quarters=2, gaps=0.12, shared_trend=True, seed=3)

    def median_error(method):
        residual = survey.correct(method, survey.truth.trends, progress=False).flux - survey.truth.flux
        return np.median(np.nanstd(residual.reshape(6, -1), 1))

    assert median_error("republic-map") < min(2 * SIGMA / np.sqrt(6), median_error("republic") / 4)


@needs_data
class TestStandardScene:
    @pytest.mark.parametrize(("library", "changes"), [(KEPLER, {}), (KEPLER, {"n_cameras": 6}), (TESS, {})])
    @pytest.mark.slow
    def test_known_trends_give_the_photon_limit_and_no_warning(self, library, changes):
        found = excess(standard_scene(library, **changes), stars=30) if changes else standard_excess(library)
        assert found <= 1.25

    @doubtful
    @pytest.mark.slow
    def test_noise_on_a_shared_trend_does_no_harm(self):
        scene = {"n_cameras": 8, "n_cadences": 300, "shared_trend": True}
        noisy = standard_scene(KEPLER, shared_noise=5e-5, **scene)
        identical = excess(standard_scene(KEPLER, **scene), stars=20)
        # The two are different draws, and the median of 20 stars is good to about 30%.
        assert excess(noisy, stars=20) <= 1.5 * identical < excess(noisy, prior=None)

    @pytest.mark.parametrize("library", [KEPLER, TESS])
    @pytest.mark.slow
    def test_map_removes_a_shared_trend_and_costs_nothing_otherwise(self, library):
        assert standard_excess(library, "republic-map", shared_trend=True) <= 1.3
        assert standard_excess(library, "republic-map") <= 1.1 * standard_excess(library)

    @pytest.mark.slow
    def test_map_keeps_slow_signal_and_transits(self):
        survey = standard_scene(KEPLER, shared_trend=True)[:3]
        slow, dips = np.sin(2 * np.pi * survey.time / 70 + 1), -1.0 * (survey.time % 9.1 < 0.3)

        def corrected(method, added):
            changed = rf.Survey.from_arrays(survey.time, survey.flux + 1e-3 * added, SIGMA, cameras=survey.cameras)
            return changed.correct(method, survey.truth.trends, progress=False).flux / 1e-3

        def kept(method, *signals):
            plain = corrected(method, 0)
            return [np.median(np.polyfit(one, (corrected(method, one) - plain).T, 1)[0]) for one in signals]

        of_slow, of_dips = kept("republic-map", slow, dips)
        assert of_slow >= 0.98
        assert of_dips == pytest.approx(1, abs=0.02)
        assert kept("pdc-ls", slow)[0] < 0.7

    @pytest.mark.slow
    def test_fit_gain(self):
        assert excess(standard_scene(KEPLER, 40, variability=10, dilution=0.2), stars=4, fit_gain=True) <= 1.2


@needs_data
@pytest.mark.slow
def test_errors_are_honest_with_three_cameras():
    survey = standard_scene(KEPLER, 30, n_cameras=3, n_cadences=400)
    result = survey.correct(trends=survey.truth.trends, progress=False)
    residual = result.flux - survey.truth.flux
    residual -= residual.mean(1, keepdims=True)
    assert 0.9 <= np.sqrt(np.mean((residual / whole_error(result)) ** 2)) <= 1.1 < residual.std() / SIGMA * np.sqrt(3)


@doubtful
@pytest.mark.slow
def test_the_covariance_factor_whitens_the_error():
    survey = rf.simulate("plato", n_stars=25, n_cameras=3, n_cadences=200, seed=2)
    scores = []
    for lc, truth in zip(survey, survey.truth.flux, strict=True):
        fit = lc.fit(trends=survey.truth.trends)
        star, factor = fit.lightcurve, fit.covariance_factor
        covariance = np.diag(star.flux_err.value**2) + factor @ factor.T
        assert_allclose(covariance.diagonal(), whole_error(star) ** 2)
        slope = survey.time - survey.time.mean()
        scores.append(slope @ (star.flux.value - truth) / np.sqrt(slope @ covariance @ slope))
    assert 0.7 < np.std(scores) < 1.35
