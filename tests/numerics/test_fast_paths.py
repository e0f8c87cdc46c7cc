"""Each shortcut against the plain computation that it stands for."""

import gc
import weakref

import numpy as np
import pytest
from helpers import whole_error
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigh

import republic_fw as rf
from republic_fw.ensemble.joint_stars import Group
from republic_fw.numerics.core.eigenvectors import strong_directions, weakest_direction
from republic_fw.numerics.fitting import vetting
from republic_fw.numerics.preparing import outliers
from republic_fw.numerics.preparing.camera import enough_of
from republic_fw.numerics.preparing.scatter import Merged, comparable
from republic_fw.numerics.solving import difference_fit
from republic_fw.numerics.terms import mixing
from republic_fw.numerics.terms.knots import Curves, Knots
from republic_fw.numerics.terms.merged_errors import added_variance, precision_for
from republic_fw.numerics.terms.trend_equations import Design


def drifting(n_cameras=24, n_cadences=1500, seed=0):
    """A segment whose trends leave drift and mask updates."""
    survey = rf.simulate(
        "plato", n_stars=1, n_cameras=n_cameras, n_cadences=n_cadences, drift=2e-3, mask_updates=2, seed=seed
    )
    flux, updates = np.asarray(survey.flux[0]), [np.asarray(camera["mask_update"]) for camera in survey[0]]
    return rf.Segment(
        cameras=survey.cameras,
        time=np.asarray(survey.time),
        flux=flux,
        ivar=np.full(flux.shape, 5e-4**-2),
        trends=list(np.asarray(survey.truth.trends)[..., :4]),
        jumps=list(map(np.flatnonzero, updates)),
    )


@pytest.mark.parametrize("block", [7, 2048])
@pytest.mark.parametrize("errors_vary", [False, True])
def test_products_by_runs_are_those_by_cadences(errors_vary, block, monkeypatch):
    monkeypatch.setattr(mixing, "_BLOCK", block)
    rng, starts = np.random.default_rng(0), np.array([0, 1, 30, 31, 89])
    ivar = rng.uniform(1, 3, (4, 90 if errors_vary else 1)) * (rng.random((4, 90)) > 0.05)
    ivar[:, 50:53] = 0
    design = Design(ivar, [rng.normal(5, 1, (90, n)) for n in (2, 0, 3, 1)])
    curves, camera, values = rng.normal(size=(2, 90)), np.array([0, 0, 1, 3]), rng.normal(size=(5, 2, 4))
    weights = (np.eye(4)[..., None] - (ivar / ivar.sum(0).clip(1e-9))[:, None]) * ivar
    interval = starts.searchsorted(np.arange(90), "right") - 1
    runs = mixing.Mixing.of(design, starts)
    expected = np.einsum("kb,pk,ijk->bpij", np.eye(5)[interval], curves, weights)
    assert_allclose(runs.between_cameras(curves), expected, atol=1e-10)
    terms = np.einsum("kpn,pk->nk", values[interval], curves)
    trends = np.vstack([design.standardised_of(j) for j in range(4)])
    expected = np.einsum("nk,nmk,mk->nm", terms, weights[np.ix_(camera, design.camera)], trends)
    assert_allclose(runs.with_trends(values, camera, curves), expected, atol=1e-10)
    at_knots = np.vstack([values[:, 0], np.zeros(4)])
    terms = at_knots[interval].T * curves[0] + at_knots[interval + 1].T * curves[1]
    expected = np.einsum("nk,njk->nj", terms, weights[camera])
    assert_allclose(runs.with_curves(values[:, 0], camera, curves), expected, atol=1e-10)


@pytest.mark.parametrize("size", [7, 48, 301])
def test_suspects_are_those_that_a_median_of_every_block_gives(size):
    rng = np.random.default_rng(size)
    ivar = rng.uniform(0.5, 2, (5, size)) * (rng.random((5, size)) > 0.3)
    flux = rng.standard_t(2, ivar.shape).round(1) + np.linspace(0, 30, size) * rng.normal(size=(5, 1))
    compared, merged, found = comparable(ivar), Merged.of(flux, ivar), np.zeros(ivar.shape, bool)
    outliers._find_suspects(flux, ivar, compared, *merged, 3.0, found)
    away, expected = flux - merged.flux, np.zeros_like(found)
    for j, k in np.argwhere(compared):
        block = slice(first := max(min(k - k % outliers._BLOCK, size - outliers._BLOCK), 0), first + outliers._BLOCK)
        level = np.median(away[j, block][compared[j, block]])
        expected[j, k] = (away[j, k] - level) ** 2 > 9 * (1 / ivar[j, k] - merged.variance[k])
    assert expected.any()
    assert_array_equal(found, expected)


def test_a_nearer_start_for_many_cameras_leads_to_the_same_star(monkeypatch):
    survey = rf.simulate("plato", n_stars=1, n_cameras=60, n_cadences=600, drift=2e-3, mask_updates=2, weight_range=0)
    moved, nearer_start = [], difference_fit.nearer_start

    def watched(*arguments):
        moved.append((start := nearer_start(*arguments)).any())
        return start

    monkeypatch.setattr(difference_fit, "nearer_start", watched)
    fast = survey[0].correct(trends=[])
    monkeypatch.setattr(difference_fit, "nearer_start", lambda matrix, rhs, prior, start, group: start)
    plain = survey[0].correct(trends=[])
    assert any(moved)
    assert (np.abs(fast.flux - plain.flux) < 0.5 * whole_error(plain)).all()
    assert_allclose(whole_error(fast), whole_error(plain), rtol=0.1)


@pytest.mark.parametrize(("size", "dtype"), [(1e-2, np.float32), (1e3, np.float64)])
def test_single_precision_serves_only_where_errors_do_not_cancel(size, dtype):
    rng = np.random.default_rng(0)
    ivar, trends = np.ones((2, 5000)), rng.normal(size=(5000, 1)) + 1e-3 * rng.normal(size=(2, 5000, 1))
    root = 1e-2 * rng.normal(size=(4, 4))
    root[:2, 0] = size, -size
    assert precision_for(ivar, trends, root) is dtype
    factor = (trends * root[:2, None] + root[2:, None]).mean(0)
    assert_allclose(0.5 + added_variance(ivar, trends, root), 0.5 + np.sum(factor**2, 1), rtol=1e-6)


@pytest.mark.parametrize("n_cadences", [8, 30, 300])
@pytest.mark.parametrize("n_deviates", [3, 9, 20])
def test_the_added_variance_for_each_shape_of_root(n_cadences, n_deviates):
    rng, knots = np.random.default_rng(0), Knots.of(np.arange(float(n_cadences)))
    ivar, trends = rng.uniform(1, 2, (4, n_cadences)), rng.normal(size=(4, n_cadences, 2))
    root, values = rng.normal(size=(12, n_deviates)), rng.normal(size=(len(knots.time), n_deviates))
    each = trends @ root[:8].reshape(4, 2, -1) + root[8:, None]
    lines = np.transpose([np.interp(np.arange(n_cadences), knots.time, column) for column in values.T])
    factor = np.einsum("jk,jkr->kr", ivar / ivar.sum(0), each) + lines
    assert_allclose(added_variance(ivar, trends, root, Curves(knots, values)), np.sum(factor**2, 1), rtol=1e-9)


@pytest.mark.parametrize(("size", "n_strong"), [(0, 0), (50, 5), (450, 0), (450, 12), (450, 80)])
def test_strong_directions(size, n_strong):
    rng = np.random.default_rng(size)
    left, right = (np.linalg.qr(rng.normal(size=(n, size)))[0] for n in (500, size))
    power = np.append(np.geomspace(1e6, 1, n_strong), rng.uniform(0, 0.05, size - n_strong))
    found, expected = strong_directions(left * np.sqrt(power) @ right.T, 0.3), right[:, :n_strong]
    assert_allclose(found.T @ found, np.eye(n_strong), atol=1e-9)
    assert_allclose(found @ found.T, expected @ expected.T, atol=1e-3)


@pytest.mark.parametrize("isolated", [False, True])
def test_the_weakest_direction_of_a_large_matrix(isolated):
    seen, unseen = np.random.default_rng(0).normal(size=(2, 900, 420))
    unseen[:, :5] += 30 * isolated
    part, whole = seen.T @ seen, seen.T @ seen + unseen.T @ unseen
    found = weakest_direction(part, whole)
    assert_allclose([found @ part @ found, found @ whole @ found], [eigh(part, whole)[0][0], 1], rtol=1e-6)


def test_many_cameras_are_vetted_under_the_width_that_all_together_give():
    rng = np.random.default_rng(0)
    rises = [rng.normal(size=(300, 2 + j % 3)) for j in range(20)]
    steps = np.array([own @ rng.normal(0, 0.1, own.shape[1]) for own in rises]) + rng.normal(0, 2, (20, 300))
    design = Design(np.ones((20, 300)), rises)
    rhs = design.project(steps)[0]
    (weights, fitted), (expected, variance) = vetting._under_one_width(design, rhs, 4), design.posterior(rhs, "auto", 4)
    assert_allclose(weights, expected, atol=0.05 * np.abs(expected).max())
    assert_allclose(fitted, variance @ design.eigen[0] / 4, rtol=0.05)


def test_a_model_along_the_leading_deviates_is_that_of_all_deviates():
    posterior, rng = drifting(6, 400).posterior, np.random.default_rng(0)
    along, factor = posterior.leading(0.3)
    assert_allclose(factor, posterior.factor @ along, atol=1e-12)
    deviates, root = rng.normal(size=along.shape[1]), rng.normal(size=(along.shape[1],) * 2)
    whole = np.eye(len(along)) - along @ along.T + along @ root @ along.T
    short, long = posterior.model(deviates, root, along), posterior.model(along @ deviates, whole)
    for name in ("weights", "offsets", "curves", "covariance_root", "curves_root"):
        assert_allclose(np.asarray(getattr(short, name)), np.asarray(getattr(long, name)), atol=1e-12)


def test_the_joint_fit_draws_in_outliers_and_nothing_else():
    rng = np.random.default_rng(0)
    trends, weights, ivar = rng.normal(size=(5, 1300, 2)), rng.normal(size=(3, 5, 3)), np.ones((5, 1300))
    ivar[1, 400:500] = 0
    model = np.einsum("jkn,ijn->ijk", trends, weights[..., :2]) + weights[..., 2:]
    noise = rng.normal(0, 0.01, model.shape)
    flux = (model + noise + rng.normal(size=(3, 1, 1300))).astype(np.float32)
    flux[2, 3, 450] += 5
    tamed = np.zeros_like(flux)
    chi2 = Group(np.arange(3), np.arange(5), Design(ivar, trends)).draw_in(flux, weights, 6, tamed)
    assert np.argwhere(tamed != flux).tolist() == [[2, 3, 450]]
    assert 0.04 < (tamed - model)[2, 3, 450] - np.median((tamed - model)[2, [0, 2, 3, 4], 450]) < 0.07
    expected = np.sum((noise - (noise * ivar).sum(1, keepdims=True) / ivar.sum(0)) ** 2 * ivar, (1, 2))
    assert_allclose(chi2, expected, rtol=0.02)
    assert_allclose(chi2[:2], expected[:2], rtol=1e-4)


def test_a_sample_that_misses_the_valid_points_gives_way_to_all_of_them():
    values = np.arange(5000.0)
    assert_array_equal(enough_of(values, values % 20 == 7), values[7::20])
    assert 32 <= len(enough_of(values, values > 1000)) <= 256


def test_a_fitted_segment_is_freed_without_the_garbage_collector():
    gc.disable()
    try:
        segment = drifting(6, 400)
        segment.solve()
        weights = weakref.ref(segment.ivar)
        del segment
        assert weights() is None
    finally:
        gc.enable()
