"""The fast code against the dense model of `dense`, which is given the same raw arrays and nothing else.

The fit stops near the top of its objective, and drops errors that are too small to matter. So each comparison is made
twice: closely, with the fit run ``to_the_top``; and as users get it, to a fraction of its own errors.
"""

from functools import cache

import dense
import dense_star
import dense_trust
import lightkurve as lk
import numpy as np
import pytest
from dense_parts import accounts as dense_accounts
from dense_parts.scenes import CLOSE, LOOSE, NOISE, WHITE, dip, miss, scene, to_the_top
from helpers import doubtful, whole_error, wiggles
from numpy.testing import assert_allclose

import republic_fw as rf
from republic_fw.numerics import priors
from republic_fw.numerics.core import sizes
from republic_fw.numerics.core.gaussian import Gaussian
from republic_fw.numerics.core.peaks import Peak
from republic_fw.numerics.modelling import given_star
from republic_fw.numerics.modelling.shared_noise import Account
from republic_fw.numerics.solving import joining, stationary, trust
from republic_fw.numerics.terms.knots import Curves, Knots
from republic_fw.numerics.terms.merged_errors import added_variance

# Each scene, and what the dense model must find in it for the scene to test what it is named for.
SCENES = {
    "trends alone": (scene(trends=0.02, drift=0), lambda found: not found.fit.terms and found.trust.all()),
    "drift alone": (scene(), lambda found: found.fit.terms),
    "trends and drift": (scene(trends=5e-3), lambda found: found.fit.terms and found.trust.all()),
    "a pause": (scene(pause=6e-3, update=5e-3), lambda found: any(term.is_recovery for term in found.fit.terms)),
    "gains": (scene(colour=0.3), lambda found: len(found.fit.mean) > found.fit.n_systematics),
    "more noise than quoted": (scene(noise=1.7, update=5e-3), lambda found: found.fit.inflation > 1.2),
    "a flare": (scene(flare=0.01), lambda found: np.diff(found.star).max() > 0.008),
    "weak trends": (scene(trends=6e-4), lambda found: not found.trust.any()),
    "a shared trend": (scene(2, trends=4e-3, alike=0.1, update=5e-3), lambda found: [*found.trust[:2]] == [0, 1]),
    "strong trends": (scene(1, trends=4e-2, drift=8e-4), lambda found: 0 < found.trend_error < 1),
    "own spans": (scene(gaps=True, update=5e-3), lambda found: found.fit.terms),
    "everything": (
        scene(trends=5e-3, update=5e-3, pause=6e-3, colour=0.3, gaps=True),
        lambda found: found.trust.all() and len(found.fit.mean) > found.fit.n_systematics,
    ),
}
WITH_GAPS = [name for name, (arrays, _) in SCENES.items() if not arrays["ivar"].all()]


def posterior(name):
    return rf.Segment(cameras="abc", **SCENES[name][0]).posterior


def merged(name, model):
    """A scene less a model of its systematics."""
    arrays = SCENES[name][0]
    trends = np.array([own @ weights for own, weights in zip(arrays["trends"], model.weights, strict=True)])
    curves = 0 if model.curves is None else model.curves
    return np.average(arrays["flux"] - trends - curves - model.offsets[:, None], 0, arrays["ivar"])


def dense_republic(name):
    return dense_trust.republic(dense.Points(**SCENES[name][0]))


def dense_map(name):
    return dense_star.republic_map(dense.Points(**SCENES[name][0]))


@pytest.mark.parametrize("name", SCENES)
def test_republic(name, monkeypatch):
    expected = dense_republic(name)
    covariance = expected.fit.covariance() * expected.fit.widening
    assert SCENES[name][1](expected)
    error = np.sqrt(expected.fit.points.white + covariance.diagonal())
    assert miss(merged(name, rf.Segment(cameras="abc", **SCENES[name][0]).solve()), expected.star, error) < LOOSE
    to_the_top(monkeypatch)
    found = posterior(name)
    assert miss(found.star, expected.star) < CLOSE
    # Where cameras come and go, the fit merges the errors of their drift by their shares at the knots.
    assert miss(found.factor @ found.factor.T, covariance, covariance.max()) < (0.06 if name in WITH_GAPS else 0.01)


def test_republic_with_trust_in_part(monkeypatch):
    monkeypatch.setattr(priors, "ODDS_RAMP", 40.0)  # in both; few scenes fall on the usual ramp
    to_the_top(monkeypatch)
    expected = dense_republic("a shared trend")
    assert 0.1 < expected.trust[0] < 0.9
    assert miss(posterior("a shared trend").star, expected.star) < CLOSE


@pytest.mark.parametrize("name", SCENES)
def test_republic_map(name, monkeypatch):
    expected = dense_map(name)
    error = np.sqrt(expected.white + expected.covariance.diagonal())
    assert miss(merged(name, posterior(name).stationary_model()), expected.flux, error) < LOOSE
    if name not in WITH_GAPS:
        to_the_top(monkeypatch)
        assert miss(merged(name, posterior(name).stationary_model()), expected.flux) < CLOSE


@cache
def quarters():
    """Three quarters in counts, with new levels in each: the light curve, and the dense model's flux and error."""
    rng, time = np.random.default_rng(0), 30 * np.arange(3)[:, None] + np.arange(100) / 4
    star = 1 + 3e-3 * np.sin(time / 2.5) + 2e-3 * np.sin(time / 20)
    flux = star[:, None] + NOISE * rng.normal(size=(3, 3, 100)) + 1e-3 * wiggles(rng, time[0], (3, 3))
    flux /= flux.mean(2, keepdims=True)  # (quarter, camera, cadence)
    levels, labels = rng.uniform(9e4, 11e4, (3, 3, 1)), {"segment": np.arange(3).repeat(100)}
    lc = rf.MultiCameraLightCurve(
        lk.LightCurve(time=time.ravel(), flux=counts, flux_err=errors, data=labels)
        for counts, errors in zip(np.hstack(levels * flux), np.hstack(levels * NOISE + 0 * flux), strict=True)
    )
    rest, step = scene(size=100), np.ptp(time[0]) / priors.JOIN_BINS
    points = [dense.Points(**rest | {"time": own, "flux": values}) for own, values in zip(time, flux, strict=True)]
    return lc, *dense_star.joined([dense_star.republic_map(own, step) for own in points])


def test_the_join(monkeypatch):
    lc, flux, error = quarters()
    found = lc.correct("republic-map", clip=None)
    assert miss(found.flux.value, flux, error) < LOOSE
    assert_allclose(whole_error(found), error, rtol=LOOSE)
    to_the_top(monkeypatch)
    found = lc.correct("republic-map", clip=None)
    assert miss(found.flux.value, flux) < CLOSE
    assert_allclose(whole_error(found), error, rtol=0.005)


def stated_accounts(time, *_):
    """One of each kind. With no search for the star, the two likelihoods can be held closely to each other."""
    cloud, jitter = 1e-6 * (time > np.median(time)), np.full(len(time), 1e-8)
    spots, granulation, pulsation = Peak(2e-3, 0, 10, 2), Peak(3e-4, 0, 20, 1), Peak(4e-4, 50, 17, 2)
    return [Account(cloud), Account(jitter, (spots, granulation), -2.0), Account(jitter, (pulsation,), -3.0)]


def likelihoods(arrays, accounts=None):
    """A function that gives the fit's log likelihood of three depths; and the dense model's."""
    time, ivar = arrays["time"], arrays["ivar"]
    flux = arrays["flux"] / np.average(arrays["flux"], 1, ivar)[:, None]
    lc = rf.MultiCameraLightCurve.from_arrays(time, np.where(ivar > 0, flux, np.nan), NOISE, cameras=list("abc"))
    trends = rf.Trends(time, dict(zip("abc", arrays["trends"], strict=True))) if arrays["trends"][0].size else None
    models = [dip(time, depth) for depth in (0.02, 0.017, 0)]

    def found():
        fit = lc.fit(trends=trends, clip=None)
        return np.array([fit.log_likelihood(lambda at, own=own: np.interp(at, time, own)) for own in models])

    points = dense.Points(**arrays | {"flux": flux})
    accounts = [dense_accounts.Account(*one) for one in accounts] if accounts else dense_star.accounts_of(points)
    return found, dense_star.log_likelihood(points, models, accounts)


FEW_POINTS = {"noise": {"drift": 0}, "drift": {"drift": 1.5e-3}, "trends": {"trends": 4e-4, "drift": 0}}


@doubtful
@pytest.mark.parametrize("name", FEW_POINTS)
def test_the_likelihood_of_a_few_points(name, monkeypatch):
    """They are too few for any account of shared noise to be learned."""
    found, expected = likelihoods(scene(1, 22, **FEW_POINTS[name]))
    assert_allclose(np.diff(found()), np.diff(expected), atol=0.5)
    to_the_top(monkeypatch)
    assert_allclose(found(), expected, atol=0.005)


@doubtful
@pytest.mark.parametrize("effects", [{"trends": 5e-3}, {"gaps": True}, {"colour": 0.2}])
def test_the_likelihood_under_stated_accounts_of_shared_noise(effects, monkeypatch):
    monkeypatch.setattr(given_star, "accounts", stated_accounts)
    arrays = scene(0, 50, drift=2e-3, **effects)
    found, expected = likelihoods(arrays, stated_accounts(arrays["time"]))
    assert_allclose(np.diff(found()), np.diff(expected), atol=0.5)
    to_the_top(monkeypatch)
    assert_allclose(found(), expected, atol=0.005)


def answers(question):
    """A function that gives the fit's answer to a question; the dense model's answer; and how close they must be."""
    kind, _, name = question.partition(" of ")
    if kind == "republic":
        return lambda: posterior(name).star, dense_republic(name).star, CLOSE * WHITE
    if kind == "republic-map":
        return lambda: merged(name, posterior(name).stationary_model()), dense_map(name).flux, CLOSE * WHITE
    if kind == "join":
        lc, flux, _ = quarters()
        return lambda: lc.correct("republic-map", clip=None).flux.value, flux, CLOSE * WHITE
    return *likelihoods(scene(1, 22, **FEW_POINTS[name])), 0.005


def assert_caught(monkeypatch, question, *spoiled, by=1):
    """The two agree, and no longer do once something is replaced. The dense model has answered by then."""
    found, expected, tolerance = answers(question)
    to_the_top(monkeypatch)
    assert miss(found(), expected, tolerance) < 1
    monkeypatch.setattr(*spoiled)
    assert miss(found(), expected, tolerance) > by


@doubtful
@pytest.mark.parametrize(
    ("question", "module"),
    [
        ("republic of a pause", sizes),
        ("republic-map of a pause", stationary),
        ("likelihood of drift", sizes),
        ("join", joining),
    ],
)
def test_skipping_the_learning_of_sizes_is_caught(question, module, monkeypatch):
    assert_caught(monkeypatch, question, module, "climb", lambda at, start, *_: (start, True), by=10)


@pytest.mark.parametrize("name", ["weak trends", "a shared trend"])
def test_removing_trust_is_caught(name, monkeypatch):
    assert_caught(monkeypatch, f"republic of {name}", trust, "trust", lambda estimate: np.ones(2), by=10)


PRIORS = {
    "republic of a pause": "FAMILY_WIDTH DRIFT_CENTRE WANDER_SLOPE NOISE_POWER_WIDTH COMMON_SHARE RECOVERY_TIMES",
    "republic of more noise than quoted": "DETECTION",
    "republic of strong trends": "TREND_ERROR",
    "republic-map of a pause": "SHARED_SHARE INDEPENDENT_MODES TAPER POWER_TILT",
    "join": "SPECTRUM_RISE LONGEST_CYCLE",
    "likelihood of trends": "RED_SIZE RED_TIME_SCALES RED_SLOPES COMMON_WEIGHTS OWN_WEIGHT",
}


@doubtful
@pytest.mark.parametrize(("question", "name"), [(one, name) for one in PRIORS for name in PRIORS[one].split()])
def test_halving_a_prior_in_the_fit_alone_is_caught(question, name, monkeypatch):
    assert_caught(monkeypatch, question, priors, name, np.divide(getattr(priors, name), 2))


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
