"""The fast code against the dense model, for each of its three questions."""

import re

import numpy as np
import pytest
from dense import Dense, centred, with_star_prior
from helpers import ROOT, wiggles
from numpy.testing import assert_allclose

import republic_fw as rf
from republic_fw.correctors import _star_prior
from republic_fw.numerics import priors
from republic_fw.numerics.solving import given_star, joining
from republic_fw.numerics.solving.gaussian import Gaussian
from republic_fw.numerics.solving.knots import Curves, Knots
from republic_fw.numerics.solving.merged_errors import added_variance
from republic_fw.numerics.solving.sizes import Sizes, learn_sizes
from republic_fw.toolkit import band_products, well_measured


def dip(time, depth=0.02):
    return 1 - depth * np.clip((0.04 - np.abs(time - 0.13)) / 0.01, 0, 1)


def segment(seed, size=150, colour=0.15, n_trends=1):
    """Three cameras with trends, drift, a mask update, gaps and gains."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(0, 0.28, size))
    ivar = np.array([[4e6], [1e6], [2e6]]) * (rng.random((3, size)) > [[0], [0.1], [0.1]])
    trends = list(rng.normal(size=(3, size, n_trends)))
    flux = 1 + (dip(time) - 1) * (1 + colour * np.array([[1], [0], [-1]])) + 2e-3 * wiggles(rng, time / 3, (3,)) / 2
    flux += [own @ rng.normal(0, 0.02, n_trends) for own in trends] + rng.normal(size=(3, size)) / [
        [2e3],
        [1e3],
        [1414],
    ]
    flux[1, size // 2 :] += 5e-3
    jumps = [np.array(own, int) for own in ([], [size // 2], [])]
    return rf.Segment(cameras="abc", time=time, flux=flux, ivar=ivar, trends=trends, jumps=jumps)


@pytest.mark.parametrize(("seed", "colour"), [(0, 0.0), (1, 0.4), (2, 0.4)])
def test_republic(seed, colour):
    posterior = segment(seed, colour=colour).posterior
    assert (posterior._estimate.equations.star is not None) == bool(colour)
    star, slow = Dense(posterior._estimate).republic()
    assert_allclose(centred(posterior.star), star, atol=1e-9)
    factor = centred(posterior.factor)
    assert np.abs(factor @ factor.T - slow).max() < 0.1 * slow.max()  # the cameras' shares are taken at the knots
    assert np.sum(factor**2) == pytest.approx(slow.trace(), rel=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_republic_map(seed, monkeypatch):
    monkeypatch.setattr(_star_prior, "_PASSES", 1)
    monkeypatch.setattr(_star_prior, "_LEAST_POWER", 1e-6)
    data = segment(seed, n_trends=0)
    data = rf.Segment(**vars(data) | {"ivar": data.ivar.max(1, keepdims=True) + 0 * data.ivar})
    posterior, model = data.posterior, _star_prior.fit_with_star_prior(data)
    good, white = well_measured(posterior.white_variance)
    faded = _star_prior._faded(posterior.star, white, False)
    star, slow = Dense(posterior._estimate).republic()
    forms, modes = band_products(data.time, np.eye(len(star)), good, faded)
    expected = with_star_prior(star, slow, forms, modes, white, _star_prior._ROUNDS)
    found = np.average(data.flux - model.curves - model.offsets[:, None], 0, data.ivar)
    assert np.std(found - expected) < 0.03 * np.std(expected - star)


def test_a_model_of_the_star():
    data = segment(3, size=40)
    given = given_star.GivenStar.of(data, False)
    dense, widths = Dense(data.posterior._estimate), given.own[:3].sum(1)
    models = [lambda time, depth=depth: dip(time, depth) for depth in (0.02, 0.017, 0)]
    found = [given.log_likelihood(np.tile(model(data.time), (3, 1))) for model in models]
    expected = [dense.given(model, widths**2, np.zeros(3)) for model in models]
    assert_allclose(np.diff(found), np.diff(expected), atol=1e-5)


def test_the_join_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    quarter, cell = np.repeat([0, 1, 2], 20), np.arange(60) + np.repeat([0, 2, 30], 20)
    binned = joining._Binned(
        quarter, cell, *rng.uniform(1, 2, (2, 60)), rng.normal(size=(60, 4)), np.array([0, 0, 1, 1])
    )
    autocovariance, sizes = 9 * np.exp(-np.arange(90) / 7), np.array([2.0, 0.5])
    design = np.hstack([np.eye(3)[quarter], binned.drift])
    inverse = np.linalg.inv(autocovariance[np.abs(cell - cell[:, None])] + np.diag(binned.white))
    covariance = np.linalg.inv(design.T @ inverse @ design + np.diag([0, 0, 0, 0.5, 0.5, 2, 2]))
    mean, root = joining._posterior(binned, autocovariance, sizes)
    assert_allclose(mean, covariance @ design.T @ inverse @ binned.flux, atol=1e-8)
    assert_allclose(root @ root.T, covariance, atol=1e-7)


@pytest.mark.parametrize("size", [5, 101, 333])
def test_the_posterior_of_many_unknowns(size):
    rng = np.random.default_rng(size)
    design, variance = rng.normal(size=(size - 2, size)), 10 ** rng.uniform(-4, 4, size)
    matrix, rhs = design.T @ design, design.T @ rng.normal(size=size - 2)
    variance[1] = 0
    found = Gaussian.solve(matrix, rhs, variance)
    covariance = np.linalg.solve(np.eye(size) + variance[:, None] * matrix, np.diag(variance))
    assert_allclose(found.root @ found.root.T, covariance, atol=1e-7 * covariance.max())
    assert_allclose(found.mean, covariance @ rhs, atol=1e-6)


@pytest.mark.parametrize("hurried", [False, True])
def test_the_sizes_maximise_the_marginal_likelihood(hurried, monkeypatch):
    monkeypatch.setattr("republic_fw.numerics.solving.sizes._COSTLY", 0 if hurried else 100)
    rng = np.random.default_rng(0)
    design, family = rng.normal(size=(90, 40)), np.arange(40) // 20
    values = design @ rng.normal(0, np.where(family, 0.3, 5)) + rng.normal(size=90)

    def evidence(variance):
        covariance = np.eye(90) + design * variance @ design.T
        return -values @ np.linalg.solve(covariance, values) - np.linalg.slogdet(covariance)[1]

    start = Sizes.of(np.ones(40), np.sum(design**2, 0), family=family)
    variance = learn_sizes(design.T @ design, values @ design, start)[0].variance
    for factors in ([1.6, 1], [0.6, 1], [1, 1.6], [1, 0.6]):
        assert evidence(variance * np.array(factors)[family]) < evidence(variance)


@pytest.mark.parametrize("n_deviates", [2, 7, 30])
def test_the_added_variance_is_the_diagonal_of_the_covariance(n_deviates):
    rng, time = np.random.default_rng(n_deviates), np.arange(4500.0)
    ivar, trends = rng.uniform(1, 2, (3, 4500)) * (rng.random((3, 4500)) > 0.1), rng.normal(size=(3, 4500, 2))
    knots, root = Knots.of(time, [np.array([2048, 3000])]), rng.normal(size=(9, n_deviates))
    values = rng.normal(size=(len(knots.time), n_deviates))
    moved = trends @ root[:6].reshape(3, 2, -1) + root[6:, None]
    factor = np.einsum("jk,jkr->kr", ivar / ivar.sum(0).clip(1e-9), moved)
    factor += np.transpose([np.interp(time, knots.time, column) for column in values.T])
    assert_allclose(added_variance(ivar, trends, root, Curves(knots, values)), np.sum(factor**2, 1), atol=1e-10)


def test_the_manual_s_table_of_priors_is_the_code_s():
    rows = re.findall(r"^\| `([A-Z_]+)` \| ([^|]+) \|", (ROOT / "docs" / "algorithm.md").read_text("utf-8"), re.M)
    stated = {name: [float(number) for number in re.split(", | to ", text)] for name, text in rows}
    assert stated == {name: np.ravel(value).tolist() for name, value in vars(priors).items() if name.isupper()}
