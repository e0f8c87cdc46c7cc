import numpy as np
import pytest
from helpers import DATA, SIGMA, doubtful, needs_data
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf
from republic_fw.simulators._stars import quasi_periodic, transit


@pytest.mark.parametrize(("period", "evolution", "smoothness"), [(5, 10, 0.1), (20, 1000, 0.5), (3, 30, 2)])
def test_the_star_has_the_paper_s_covariance(period, evolution, smoothness):
    rng = np.random.default_rng(0)
    time = np.sort(np.append(rng.uniform(0, 90, 20), [40, 40.1, 40.2, 40 + period]))
    draws = np.array([quasi_periodic(time, period, evolution, smoothness, rng) for _ in range(4000)])
    lag = time - time[:, None]
    kernel = np.exp(-(lag**2) / (2 * evolution**2) - np.sin(np.pi * lag / period) ** 2 / (2 * smoothness**2))
    assert_allclose(draws.T @ draws / 4000, kernel, atol=0.08)


def test_a_quarter_at_25_seconds_is_the_same_star():
    time = np.arange(311_040) * 25 / 86400
    rows = np.append(np.arange(0, len(time), 1000), -1)
    dense, sparse = (quasi_periodic(t, 3, 10, 0.1, np.random.default_rng(1)) for t in (time, time[rows]))
    assert_allclose(dense[rows], sparse, atol=1e-4)


def test_transit_is_the_overlap_of_two_discs():
    x, y = np.meshgrid(*[np.linspace(-0.1, 0.1, 801)] * 2)
    time = np.append(np.linspace(0, 0.1, 15), 2.5)
    phase = 2 * np.pi * time / 5
    covered = [
        np.mean((x**2 + y**2 < 0.01) & ((x + 10 * np.sin(p)) ** 2 + (y + 0.4 * np.cos(p)) ** 2 < 1))
        * 0.04
        / np.pi
        * (np.cos(p) > 0)
        for p in phase
    ]
    assert_allclose(transit(time, 0, 5, 0.4, 10, 0.1), covered, atol=5e-5)


def test_the_flux_is_its_truth_plus_noise():
    survey = rf.simulate("plato", n_stars=5, dilution=0.2, mask_updates=2)
    truth = survey.truth
    model = (
        1 + truth.gains[..., None] * (truth.flux[:, None] - 1) + np.einsum("jkn,ijn->ijk", truth.trends, truth.weights)
    )
    assert np.std(survey.flux - model) == pytest.approx(SIGMA, rel=0.01)
    assert_allclose(np.ptp(truth.trends, axis=1), 1)
    assert 0.8 <= truth.gains.min() < 0.82
    assert_array_equal(np.flatnonzero(survey["1.1"]["mask_update"]), np.argmax(truth.trends[0][:, 4:] > 0, 0))
    assert np.median(np.corrcoef(truth.trends[:, :, 0])) > 0.5
    assert set(np.round(survey.time[np.abs(np.diff(truth.trends[:, :, 3])).argmax(1)] / 30)) <= {0, 1, 2}


def test_seeds():
    one, more, other = (rf.simulate("plato", n_stars=n, n_cameras=2, seed=s).flux for n, s in ((2, 1), (3, 1), (2, 2)))
    assert_array_equal(one, more[:2])
    assert not np.allclose(one, other)


def test_mission_switches():
    survey = rf.simulate(
        "plato", n_stars=40, n_cadences=300, stagger=True, partial_coverage=True, n_quarters=2, gaps=0.1, brightness=2
    )
    seen = np.isfinite(survey.flux.reshape(40, 24, 2, 300))
    assert set(seen.any(3).sum(1).ravel()) == {6, 12, 18, 24}
    assert (seen.any(3)[..., 0] != seen.any(3)[..., 1]).any()
    assert 0.88 < seen[seen.any(3)].mean() < 0.94
    assert survey.flux_err.max() / survey.flux_err.min() > 2
    full = survey[int(np.argmax(seen.any(3).all((1, 2))))]
    assert_allclose(
        [(full[f"{g}.1"].time[0] - full["1.1"].time[0]).sec for g in (2, 3, 4)], [6.25, 12.5, 18.75], atol=1e-4
    )
    clean, hit = (rf.simulate("plato", n_stars=2, cosmic_rays=rate).flux for rate in (0, 0.01))
    assert np.mean(hit - clean > 9 * SIGMA) == pytest.approx(0.01, rel=0.15)


def test_the_user_s_trends_are_used():
    mine = np.random.default_rng(0).normal(size=(3, 50, 4))
    found = np.asarray(rf.simulate("plato", n_stars=1, n_cameras=3, n_cadences=50, trends=mine).truth.trends)
    assert_allclose(found, (mine - mine.mean(1, keepdims=True)) / np.ptp(mine, axis=1, keepdims=True), atol=1e-12)


@needs_data
def test_trends_from_a_cbv_file():
    survey = rf.simulate("plato", n_stars=1, trends=DATA / "cbv-fits" / "kplr2011073133259-q08-d25_lcbv.fits")
    assert len(np.unique(survey.truth.trends[:, 500, 0])) == 24


@doubtful
def test_ngts():
    survey = rf.simulate("ngts", n_stars=4)
    assert_array_equal(survey["tel1"]["airmass"], survey["tel2"]["airmass"])
    assert not np.allclose(survey["tel1"]["fwhm"], survey["tel2"]["fwhm"])
    assert survey[0].correct().meta["TRENDS"] == "external(airmass, fwhm, dx, dy)"
    fit = survey[0].fit(trends=survey.truth.trends, multiplicative=True)
    assert (fit.lightcurve.meta["N_SEGMENTS"], fit.diagnostics.shared_trends) == (3, ["airmass", "cloud"])
    assert_allclose(fit.diagnostics["chi2"], 1, atol=0.15)


@pytest.mark.parametrize("options", [{"n_stars": 0}, {"gaps": 2}, {"stars": 3}, {"trends": "absent.npz"}, {"seed": -1}])
def test_bad_options(options):
    with pytest.raises(rf.RepublicError):
        rf.simulate("plato", **options)
