import numpy as np
import pytest
from helpers import DATA, dense_design, dense_solve, needs_data
from numpy.testing import assert_allclose, assert_array_equal

import republic_fw as rf

seeds = pytest.mark.parametrize("seed", range(6))


def problem(seed, n_cadences=60):
    rng = np.random.default_rng(seed)
    n_cameras = rng.integers(3, 7)
    trends = [rng.normal(size=(n_cadences, rng.integers(0, 4) + (j == 0))) for j in range(n_cameras)]
    flux, errors = rng.normal(size=(n_cameras, n_cadences)), rng.uniform(0.3, 3, (n_cameras, n_cadences))
    flux[1:][rng.random(flux[1:].shape) < 0.15] = np.nan
    return flux, trends, errors


@needs_data
def test_agrees_with_the_authors():
    reference = np.load(DATA / "reference" / "authors-solution.npz")
    found = rf.solve(reference["flux"], reference["trends"], reference["flux_err"], offsets=False)
    assert_allclose(found.signal, reference["signal"], rtol=0, atol=1e-9)
    assert_allclose(found.weights, reference["weights"], rtol=0, atol=1e-9)


@seeds
@pytest.mark.parametrize("offsets", [False, True])
def test_agrees_with_dense_least_squares(seed, offsets):
    flux, trends, errors = problem(seed, 300 if seed == 0 else 60)
    found, (signal, weights) = rf.solve(flux, trends, errors, offsets), dense_solve(flux, trends, errors, offsets)
    difference = found.signal - signal
    assert_allclose(difference - offsets * difference.mean(), 0, atol=1e-9)
    assert_allclose(np.concatenate(list(found.weights)), np.concatenate(weights), rtol=0, atol=1e-9)


@seeds
@pytest.mark.parametrize("offsets", [False, True])
def test_covariance_is_that_of_the_dense_problem(seed, offsets):
    flux, trends, errors = problem(seed)
    found, good = rf.solve(flux, trends, errors, offsets), np.isfinite(flux)
    design = (dense_design(trends, offsets) / errors.reshape(-1, 1))[good.ravel()]
    dense = np.linalg.pinv(design.T @ design, hermitian=True, rcond=1e-12)[:60, :60]
    low_rank = found.covariance_factor @ found.covariance_factor.T
    ours = np.diag(1 / (good / errors**2).sum(0)) + low_rank
    centre = np.eye(60) - offsets / 60  # with offsets, the level is a convention
    assert_allclose(centre @ ours @ centre, centre @ dense @ centre, atol=1e-9)
    assert_allclose(found.signal_err**2, ours.diagonal())


@seeds
@pytest.mark.parametrize("prior", [None, "auto", 0.3])
def test_properties(seed, prior):
    flux, trends, errors = problem(seed)
    rng, plain = np.random.default_rng(seed), rf.solve(flux, trends, errors, prior=prior).signal
    added = 100 * rng.normal(size=60) + 50 * trends[0][:, 0]
    assert_allclose(rf.solve(flux + added, trends, errors, prior=prior).signal, plain + added, atol=1e-9)
    order = rng.permutation(len(flux))
    assert_allclose(
        rf.solve(flux[order], [trends[j] for j in order], errors[order], prior=prior).signal, plain, atol=1e-9
    )
    scaled = [(t + 1000) * 10 ** rng.uniform(-9, 9, t.shape[1]) for t in trends]
    assert_allclose(rf.solve(flux, scaled, errors, prior=prior).signal, plain, atol=1e-9)


@pytest.mark.parametrize("offsets", [False, True])
def test_the_common_part_of_a_shared_trend_stays_in_the_star(offsets):
    rng = np.random.default_rng(1)
    trends, weights, star = rng.normal(size=(5, 80, 2)), rng.normal(size=(5, 2)), rng.normal(size=80)
    trends[:, :, 0] = trends[0, :, 0]
    flux = star + np.einsum("jkn,jn->jk", trends, weights)
    padded = np.concatenate([trends, 3 * trends[..., 1:], np.zeros((5, 80, 1))], -1)  # a repeat, and nothing
    left = rf.solve(flux, padded, offsets=offsets).signal - star - weights[:, 0].mean() * trends[0, :, 0]
    assert_allclose(left - offsets * left.mean(), 0, atol=1e-9)


def test_missing_values_anywhere_are_zero_weight_and_the_input_is_unchanged():
    rng = np.random.default_rng(2)
    flux, trends, errors = rng.normal(size=(3, 50)), rng.normal(size=(3, 50, 2)), np.ones((3, 50))
    holed = flux.copy()
    holed[0, 3] = holed[1, 7] = holed[2, 9] = holed[:, 20] = np.nan
    expected = rf.solve(holed, trends, errors)
    mask = np.zeros(flux.shape, bool)
    mask[0, 3] = mask[:, 20] = True
    trends[1, 7, 0] = errors[2, 9] = np.nan
    before = [array.copy() for array in (flux, trends, errors)]
    found = rf.solve(np.ma.array(flux, mask=mask), trends, errors)
    assert_allclose(found.signal, expected.signal, atol=1e-12)
    assert_allclose(found.signal_err, expected.signal_err, atol=1e-12)
    assert np.flatnonzero(np.isnan(found.signal)).tolist() == [20]
    for array, copy in zip((flux, trends, errors), before, strict=True):
        assert_array_equal(array, copy)


def test_groups_that_never_overlap_keep_their_levels():
    flux = np.full((4, 40), np.nan)
    flux[0, :20], flux[1, :20], flux[2, 20:], flux[3, 20:] = 1, 3, 10, 30
    assert_allclose(rf.solve(flux, np.zeros((4, 40, 0))).signal, np.repeat([2, 20], 20))


@pytest.mark.parametrize(
    ("flux", "trends", "errors", "words"),
    [
        ((9,), (1, 9, 1), 1, "flux must have shape"),
        ((1, 9), (1, 9, 1), 1, "pdc-ls"),
        ((2, 9), (2, 8, 1), 1, "trends must be 2 arrays of shape"),
        ((2, 9), (2, 9, 1), np.ones(3), "flux_err must be"),
        ((2, 9), (2, 9, 1), 0, "Camera 0 has 9 points"),
        ((2, 9), (2, 9, 8), 1, "too few to fit 16 trends"),
    ],
)
def test_bad_input(flux, trends, errors, words):
    with pytest.raises(rf.RepublicError, match=words):
        rf.solve(np.ones(flux), np.random.default_rng(0).normal(size=trends), errors)
