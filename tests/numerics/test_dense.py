"""The fit against a dense solver of the same model."""

import lightkurve as lk
import numpy as np
import pytest
from dense import Dense, term_columns
from helpers import doubtful, wiggles
from numpy.testing import assert_allclose

import republic_fw as rf
from republic_fw.numerics.solving.segment import estimate_of

pytestmark = doubtful
seeds = pytest.mark.parametrize("seed", range(3))


def scene(seed, ragged=False, n_cameras=None):
    """Cameras with trends, drift, gains and a pause. If ``ragged``, also with holes, mask updates and uneven errors."""
    rng = np.random.default_rng(seed)
    time = np.delete(np.arange(180), np.s_[70:80]) / 720
    star = 0.01 * np.sin(70 * time)
    curves = []
    for _ in range(n_cameras or rng.integers(3, 6)):
        fwhm = rng.normal(size=len(time))
        errors = rng.uniform(4e-4, 1e-3) * (1 + ragged * rng.random(len(time)))
        update = ragged & (np.arange(len(time)) == rng.integers(20, 150))
        systematics = 2e-3 * (rng.normal() * fwhm + wiggles(rng, time, ()) + update.cumsum())
        flux = (1 + rng.normal(1, 0.05) * star) * (1 + systematics) + errors * rng.normal(size=len(time))
        flux[ragged & (rng.random(len(time)) < 0.05)] = np.nan
        curves.append(lk.LightCurve(time=time, flux=flux, flux_err=errors, data={"fwhm": fwhm, "mask_update": update}))
    return rf.MultiCameraLightCurve(curves, adopt=True)


def last_estimate(lc):
    found = []

    class Keeps(Dense):
        def correct(self, segment):
            found.append(estimate_of(segment))
            return rf.Model()

    lc.fit(Keeps(False))
    return found[0]


def about_mean(star):
    return star.flux.value / star.flux.value.mean()


@seeds
def test_the_sums_at_the_knots_are_exact(seed):
    estimate = last_estimate(scene(seed, ragged=True))
    ivar = estimate.shapes.data.ivar
    columns = term_columns(estimate)
    star = np.tile(np.eye(ivar.shape[1]), (len(ivar), 1))
    weighted = ivar.reshape(-1, 1) * star
    apart = np.diag(ivar.ravel()) - weighted @ np.linalg.pinv(star.T @ weighted) @ weighted.T
    apart /= estimate.guess.redness
    matrix = columns.T @ apart @ columns
    assert_allclose(estimate.equations.matrix, matrix, atol=1e-10 * matrix.max())
    assert_allclose(estimate.equations.rhs, columns.T @ apart @ estimate.flux.ravel(), atol=1e-10 * matrix.max())

    coefficients = np.random.default_rng(seed).normal(size=(columns.shape[1], 3))
    systematics = (columns @ coefficients).reshape(*ivar.shape, 3)
    assert_allclose(estimate.terms.basis.systematics(coefficients[:, 0]), systematics[..., 0], atol=1e-10)
    assert_allclose(
        estimate.terms.basis.merged(coefficients, ivar), np.einsum("jk,jkr->kr", ivar, systematics), atol=1e-4
    )


def test_the_sums_are_exact_for_more_cameras_than_are_taken_at_once():
    estimate = last_estimate(scene(0, ragged=True, n_cameras=36))
    ivar = estimate.shapes.data.ivar
    rows = (ivar.reshape(-1, 1) * term_columns(estimate)).reshape(*ivar.shape, -1).sum(0)
    common = rows.T / ivar.sum(0) @ rows
    assert_allclose(estimate.equations.common, common, atol=1e-10 * common.max())


@seeds
def test_under_the_same_variances_the_curves_agree(seed):
    lc = scene(seed)
    ours = lc.fit()
    dense = lc.fit(Dense(learns=False))
    assert np.std(about_mean(ours.lightcurve) - about_mean(lc.correct("mean"))) > 3e-4
    assert np.median(np.abs(about_mean(ours.lightcurve) - about_mean(dense.lightcurve))) < 2e-6

    # Our errors are those of the dense solver, and some more for what all cameras may share.
    errors = [np.var(fit.covariance_factor, axis=0).sum() for fit in (ours, dense)]
    assert 1.1 < errors[0] / errors[1] < 3


@seeds
def test_the_learned_variances_agree(seed):
    """The fit stops after a few updates, and the dense solver goes on."""
    lc = scene(seed)
    ours = lc.correct()
    dense = lc.correct(Dense(learns=True))
    assert np.std(about_mean(ours) - about_mean(dense)) < 0.5 * np.median(ours.slow_err.value)
