"""Stated priors, unflagged jumps and many cameras, against the dense model."""

from functools import cache

import dense
import dense_star
import dense_trust
import numpy as np
import pytest
from dense_parts.scenes import CLOSE, LOOSE, NOISE, dip, miss, scene, to_the_top
from helpers import doubtful, wiggles
from numpy.testing import assert_allclose

import republic_fw as rf
from republic_fw.numerics import priors

pytestmark = doubtful


def stating(arrays, mean, width):
    """The same priors for each camera's two trends. Those get another mean and size, which must not matter."""
    stated = {"prior_mu": np.tile(mean, (3, 1)) / 3, "prior_sigma": np.tile(width, (3, 1)) / 3}
    return arrays | stated | {"trends": [3 * own + 2 for own in arrays["trends"]]}


def jumping(*jumps, **effects):
    """Each jump is a camera, a cadence and a height. None is flagged."""
    arrays = scene(**effects)
    for camera, cadence, height in jumps:
        arrays["flux"][camera, cadence:] += height
    return arrays


def many_cameras(*, wander=0, recovery=0, size=44):
    """Twelve cameras that each drift along a line."""
    rng, time = np.random.default_rng(0), np.arange(size) / 400
    flux = dip(time) + 1e-3 * rng.normal(size=(12, size)) + 3e-3 * rng.normal(size=(12, 1)) * (time / time[-1] - 0.5)
    flux += wander * wiggles(rng, time, (12,)) + recovery * rng.normal(size=(12, 1)) * np.exp(-np.arange(size) / 0.5)
    empty = {"trends": np.zeros((12, size, 0)), "jumps": np.zeros((12, 0), int)}
    return {"time": time, "flux": flux, "ivar": np.full((12, size), 1e6)} | empty


def families(found):
    return {term.family.split()[0] for term in found.fit.terms}


def stretches(found):
    """The camera and first cadence of each that does not start the segment."""
    return {(j, found.fit.points.shapes.knots[knot]) for j, knot in {term.stretch for term in found.fit.terms} if knot}


# Each scene, and what the dense model must find in it for the scene to test what it is named for.
SCENES = {
    "stated widths": (stating(scene(trends=1e-3), [5e-4, -5e-4], [1e-4, 2e-3]), lambda found: found.fit.terms),
    "a fixed weight": (stating(scene(trends=5e-3), [1e-3, 0], [0, np.inf]), lambda found: not found.fit.mean[0]),
    "a stated mean alone": (stating(scene(trends=5e-3), [4e-3, 0], [np.inf, np.inf]), lambda found: found.trust.all()),
    "a stated width beside a weak trend": (
        stating(scene(trends=6e-4), [0, 0], [6e-4, np.inf]),
        lambda found: [*found.trust[:2]] == [1, 0],
    ),
    "a numeric prior": (scene(trends=6e-4) | {"prior": 1e-4}, lambda found: found.trust.all()),
    "a plain jump": (jumping((1, 60, 0.015)), lambda found: stretches(found) == {(1, 60)}),
    "a doubtful jump": (jumping((1, 60, 0.0105)), lambda found: "step" in families(found) and not stretches(found)),
    "two jumps": (jumping((0, 15, -0.02), (2, 70, 0.02)), lambda found: stretches(found) == {(0, 15), (2, 70)}),
    "a jump among trends": (jumping((1, 60, 0.02), trends=2e-3), lambda found: "step" in families(found)),
    "an accident": (
        jumping((0, 62, -0.05), (0, 63, -0.03), update=5e-3),
        lambda found: [term.family for term in found.fit.terms].count("step") == 2 and len(stretches(found)) == 1,
    ),
    "many cameras": (many_cameras(), lambda found: families(found) == {"polynomial"}),
    "many that wander": (many_cameras(wander=1e-3), lambda found: families(found) == {"polynomial", "cosine"}),
    "many that recover": (many_cameras(recovery=0.02), lambda found: "recovery" in families(found)),
}


@cache
def expected(name):
    return dense_trust.republic(dense.Points(**SCENES[name][0]))


def posterior(name, **changes):
    arrays = SCENES[name][0] | changes
    return rf.Segment(cameras=[str(j) for j in range(len(arrays["flux"]))], **arrays).posterior


def distance(name, **changes):
    """Of the fit's merged curve from the dense model's, over the tolerance."""
    return miss(posterior(name, **changes).star, expected(name).star, CLOSE * np.sqrt(expected(name).fit.points.white))


@pytest.mark.parametrize("name", SCENES)
def test_republic(name, monkeypatch):
    fit = expected(name).fit
    covariance = fit.covariance() * fit.widening
    assert SCENES[name][1](expected(name))
    assert miss(posterior(name).star, expected(name).star, np.sqrt(fit.points.white + covariance.diagonal())) < LOOSE
    to_the_top(monkeypatch)
    assert distance(name) < 1
    factor = posterior(name).factor
    assert miss(factor @ factor.T, covariance, covariance.max()) < 0.01


@pytest.mark.parametrize("name", ["stated widths", "a plain jump", "a doubtful jump"])
def test_republic_map(name, monkeypatch):

    to_the_top(monkeypatch)
    arrays, model = SCENES[name][0], posterior(name).stationary_model()
    trends = np.array([own @ weights for own, weights in zip(arrays["trends"], model.weights, strict=True)])
    found = np.average(arrays["flux"] - trends - model.curves - model.offsets[:, None], 0, arrays["ivar"])
    assert miss(found, dense_star.republic_map(dense.Points(**arrays)).flux) < CLOSE


@pytest.mark.parametrize(
    "stated", [{"prior_mu": [3e-4, 0], "prior_sigma": [1e-4, np.inf]}, {"prior": 1e-4}], ids=["a width", "a number"]
)
def test_the_likelihood_under_stated_priors(stated, monkeypatch):
    """The points are too few for any account of shared noise to be learned."""
    arrays, prior = scene(1, 22, trends=4e-4, drift=0), stated.get("prior", "auto")
    time, flux = arrays["time"], arrays["flux"] / arrays["flux"].mean(1, keepdims=True)
    weights = {key: value for key, value in stated.items() if key != "prior"}
    points = dense.Points(**arrays | {"flux": flux, "prior": prior} | {key: 3 * one for key, one in weights.items()})
    models = [dip(time, depth) for depth in (0.02, 0.017, 0)]
    to_the_top(monkeypatch)
    trends = rf.Trends(time, dict(zip("abc", arrays["trends"], strict=True)), **weights)
    fit = rf.MultiCameraLightCurve.from_arrays(time, flux, NOISE, cameras=list("abc")).fit(trends=trends, prior=prior)
    found = [fit.log_likelihood(lambda at, own=own: np.interp(at, time, own)) for own in models]
    assert_allclose(found, dense_star.log_likelihood(points, models, dense_star.accounts_of(points)), atol=0.005)


@pytest.mark.parametrize(
    ("name", "key"), [("stated widths", "prior_mu"), ("stated widths", "prior_sigma"), ("a numeric prior", "prior")]
)
def test_halving_what_was_stated_in_the_fit_alone_is_caught(name, key, monkeypatch):
    to_the_top(monkeypatch)
    assert distance(name, **{key: SCENES[name][0][key] / 2}) > 1


@pytest.mark.parametrize(
    ("name", "prior", "value"),
    [
        ("a plain jump", "JUMP_CADENCES", 1000),  # so none is sought
        ("a doubtful jump", "JUMP_SIGMA", (3, 4.5)),
        ("an accident", "STEEP_SIGMA", 40),
        ("many cameras", "MANY_CAMERAS", (10, 12.001)),  # so no term is spared, though the widths stay
        ("many that wander", "ALL_COSINES", 72),
        ("many that recover", "RESTART_SHARE", 0.05),
    ],
)
def test_changing_a_prior_in_the_fit_alone_is_caught(name, prior, value, monkeypatch):
    to_the_top(monkeypatch)
    assert distance(name) < 1
    monkeypatch.setattr(priors, prior, value)
    assert distance(name) > 1
