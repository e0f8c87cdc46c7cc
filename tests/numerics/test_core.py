"""The Gaussian core and the peaks of a stationary star, each against another way to the same number."""

import numpy as np
import pytest
from celerite2 import terms
from numpy.testing import assert_allclose
from scipy.integrate import quad

from republic_fw.numerics.core.gaussian import Extension, Gaussian, inverse_root
from republic_fw.numerics.core.peaks import Peak, ladder
from republic_fw.numerics.core.sizes import Objective, SizePrior, indicators
from republic_fw.numerics.modelling.process import Kernel, learn_star
from republic_fw.numerics.priors import FAMILY_WIDTH

PEAKS = [Peak(2.0, 0.0, 0.7, 1), Peak(0.5, 0.0, 1.3, 2), Peak(1.5, 3.0, 0.8, 2), *ladder(0.5, 2.0)[::2]]


@pytest.mark.parametrize("peak", PEAKS)
def test_a_peak_s_covariance_is_the_transform_of_its_spectrum(peak):
    lags, top = np.array([0, 0.03, 0.4, 1.1, 5]), 4 * (peak.centre + peak.width)

    def transform(lag):
        wave = {"weight": "cos", "wvar": 2 * np.pi * lag} if lag else {}
        return quad(peak.profile, 0, top, limit=500, **wave)[0] + quad(peak.profile, top, np.inf, **wave)[0]

    expected = peak.size**2 * np.array([transform(lag) for lag in lags]) / transform(0)
    assert_allclose(peak.autocovariance(-lags), expected, atol=1e-6)
    assert_allclose(Kernel((peak,)).get_value(lags), expected, atol=1e-6)


def test_spots_and_granulation_are_celerite_s_own_terms():
    lags, theirs = np.linspace(0, 3, 20), terms.SHOTerm(sigma=0.5, rho=2, Q=0.5**0.5) + terms.RealTerm(a=4, c=np.pi)
    assert_allclose(Kernel((Peak(0.5, 0, 0.5, 2), Peak(2, 0, 0.5, 1))).get_value(lags), theirs.get_value(lags))


@pytest.mark.parametrize("fastest", [1.0, 1.5, 7.0, 3e4])
def test_a_ladder_leaves_no_frequency_out(fastest):
    frequency = np.append(0, np.geomspace(0.01, fastest, 2000))
    total = sum(peak.profile(frequency) for peak in ladder(1.0, fastest))
    assert 0.49 < total.min() <= total.max() < 1.25  # neighbours differ in width, so they overlap a little


def problem(seed, size=40):
    rng = np.random.default_rng(seed)
    design, variance = rng.normal(size=(2 * size, size)), 10 ** rng.uniform(-2, 2, size)
    data = design @ rng.normal(0, np.sqrt(variance)) + rng.normal(size=2 * size)
    return design.T @ design, design.T @ data, variance


def assert_same(found, expected):
    assert_allclose(found.mean, expected.mean, atol=1e-9)
    assert_allclose(found.root @ found.root.T, expected.root @ expected.root.T, atol=1e-9)
    assert_allclose(found.measured, expected.measured, atol=1e-9)
    assert_allclose(found.log_evidence, expected.log_evidence)
    assert not np.tril(found.live_root, -1).any()


@pytest.mark.parametrize("first", [0, 1, 33])
@pytest.mark.parametrize("dead", [[], [0], [5, 38]])
def test_an_extended_posterior_is_that_of_all_unknowns(first, dead):
    matrix, rhs, variance = problem(first)
    variance[dead] = 0
    inner = Gaussian.solve(matrix[:first, :first], rhs[:first], variance[:first])
    found = Extension.of(inner, matrix, rhs, np.arange(first, len(rhs))).solve(variance)
    assert_same(found, Gaussian.solve(matrix, rhs, variance))


def test_the_new_unknowns_may_lie_among_the_others():
    (matrix, rhs, variance), new = problem(0), np.arange(0, 40, 3)
    inner = Gaussian.solve(matrix / 2, rhs / 2, np.where(np.arange(40) % 3, variance, 0))
    found = Extension.of(inner, matrix, rhs, new, 2.0).solve(variance)
    assert_same(found, Gaussian.solve(matrix / 2, rhs / 2, variance))


def test_a_posterior_under_more_noise():
    matrix, rhs, variance = problem(0)
    found = Gaussian.solve(matrix, rhs, variance).with_noise(1.2, rhs / 1.2)
    assert_same(found, Gaussian.solve(matrix / 1.2, rhs / 1.2, 1.2 * variance))
    assert_same(found, Gaussian.solve(matrix, rhs, 1.2 * variance, 1.2))


def test_a_matrix_that_rounding_made_indefinite_still_has_a_triangular_root():
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    root, _ = inverse_root(vectors * [5, 3, 1, -2] @ vectors.T, np.ones(4), np.arange(4))
    assert not np.tril(root, -1).any()
    assert_allclose(root @ root.T, vectors / [6, 4, 2, 3] @ vectors.T, atol=1e-12)


@pytest.mark.parametrize("start", [-9.0, 0.0, 9.0])
@pytest.mark.parametrize("factor", [1.05, 3.0])
def test_the_top_does_not_depend_on_the_way_there(start, factor):
    matrix, rhs, variance = problem(1)
    prior = SizePrior.of(variance / 50, [(indicators(np.arange(40) % 3), FAMILY_WIDTH)])
    before = Objective.of(matrix, rhs, prior).top(np.full(3, start))
    found = Objective.of(matrix, rhs, prior, factor).top_after(before, factor)
    expected = Objective.of(matrix / factor, rhs / factor, prior).top()
    assert found.converged
    assert_allclose(found.factors, expected.factors, atol=0.01)
    assert_allclose(found.posterior.mean, expected.posterior.mean, atol=1e-3)


@pytest.mark.parametrize(("periods", "amplitude"), [([0.07], 0.02), ([0.05, 0.07], 0.05), ([0.11, 0.17], 0.01)])
def test_strong_pulsations_are_foretold_to_the_white_noise(periods, amplitude):
    rng, time, variance = np.random.default_rng(1), np.linspace(0, 20, 960), np.full(960, 1e-8)
    waves = (
        amplitude / 2**n * np.sin(2 * np.pi * time / period + rng.uniform(0, 7)) for n, period in enumerate(periods)
    )
    flux = sum(waves) + rng.normal(0, 1e-4, 960)
    scores, foretold = learn_star(time, flux, variance).scores(time, flux, variance)
    assert np.median(foretold) < 1.5e-8
    assert 0.8 < scores[100:].std() < 1.2


def test_sizes_that_press_on_the_limit_of_rounding_still_reach_their_top():
    """Half of each family is far below that limit."""
    rng, pressed, size = np.random.default_rng(0), np.arange(40) < 20, 1e6
    design, width = rng.normal(size=(80, 40)), np.where(pressed, size, size * 1e-6)
    data = design @ rng.normal(0, width) + rng.normal(size=80)
    matrix, rhs = design.T @ design, design.T @ data
    prior = SizePrior.of((width / 300) ** 2, [(indicators(np.arange(40) % 2), FAMILY_WIDTH)])
    found = Objective.of(matrix, rhs, prior).top()
    gradient, information = found.slopes()
    assert found.converged
    assert gradient @ np.linalg.solve(information, gradient) < 0.01


def test_a_huge_stated_variance_is_as_good_as_free():
    matrix, rhs, _ = problem(0)
    found = Objective.of(matrix, rhs, SizePrior.of(np.full(40, 1e200))).top()
    assert_allclose(found.posterior.mean, np.linalg.solve(matrix, rhs), atol=1e-8)
