"""`fit.log_likelihood` against the dense model, where each learns for itself what the cameras share."""

from functools import cache
from typing import NamedTuple

import dense
import dense_star
import numpy as np
import pytest
from dense_parts.scenes import NOISE, WHITE, miss, to_the_top
from dense_parts.variability import learned_star
from helpers import doubtful, wiggles

import republic_fw as rf
from republic_fw.numerics import priors
from republic_fw.numerics.core.peaks import Peak
from republic_fw.numerics.modelling import shared_noise

pytestmark = doubtful

CADENCE = np.arange(100)
TIME = CADENCE / 512
MODELS = [1 - depth * np.clip((5 - np.abs(CADENCE - 40)) / 2, 0, 1) for depth in (2e-3, 1.5e-3, 2.5e-3, 0)]
SPOTS = 4e-3 * np.sin(CADENCE / 7) + 2e-3 * np.sin(CADENCE / 4.1 + 1)
PULSATION = np.sin(0.9 * CADENCE)  # 73 cycles a day
WHITE_NOISE = np.random.default_rng(9).normal(size=100)
FLARE = (CADENCE >= 70) * np.exp(-np.abs(CADENCE - 70) / 3)
TIGHT = 0.005


def raised(account):
    """The cadences at which an account has far more noise than the cameras' own."""
    return set(np.flatnonzero(account.variance > 9 * WHITE**2))


# What all cameras see beside the first model; each one's own drift; and what the dense model's accounts must show.
SCENES = {
    "a quiet star": (0, 0, lambda found: len(found) == 2 and found[0].variance.max() < WHITE**2 / 4),
    "spots": (SPOTS, 0, lambda found: found[1].star[0][0] > 2e-3),
    "spots and drift": (SPOTS, 1e-3, lambda found: found[1].star[0][0] > 2e-3),
    "a pulsation": (1e-3 * PULSATION, 0, lambda found: 72 < found[2].star[0][1] < 75),
    "a strong pulsation": (2e-3 * PULSATION, 0, lambda found: 72 < found[2].star[0][1] < 75),
    "scintillation": (7e-4 * WHITE_NOISE, 0, lambda found: found[0].variance.min() > WHITE**2),
    "cloud": (3e-3 * WHITE_NOISE * (CADENCE >= 65), 0, lambda found: 55 < min(raised(found[0])) < 70),
    "a wild frame": (-8e-3 * (CADENCE == 70), 0, lambda found: raised(found[2]) == {70}),
    "a flare": (8e-3 * FLARE, 0, lambda found: raised(found[2]) >= set(range(70, 79))),
}


class Case(NamedTuple):
    """A scene's flux, and the dense model's accounts and log likelihoods."""

    flux: np.ndarray
    accounts: list
    expected: np.ndarray

    def found(self):
        fit = rf.MultiCameraLightCurve.from_arrays(TIME, self.flux, NOISE).fit()
        return np.array([fit.log_likelihood(lambda at, own=own: np.interp(at, TIME, own)) for own in MODELS])

    def miss(self):
        """Over the tolerances of `test_the_likelihood_from_raw_arrays`."""
        error = self.found() - self.expected
        return miss(np.append(error[0], error[1:] - error[0]), 0, [0.5, 0.05, 0.05, 0.3])


@cache
def case(name):
    return case_of(*SCENES[name][:2])


def case_of(shared, drift=0):
    rng = np.random.default_rng(0)
    flux = MODELS[0] + shared + NOISE * rng.normal(size=(3, 100)) + drift * wiggles(rng, TIME, (3,))
    flux /= flux.mean(1, keepdims=True)
    points = dense.Points(TIME, flux, np.ones((3, 100)) / NOISE**2, np.zeros((3, 100, 0)), np.zeros((3, 0), int))
    accounts = dense_star.accounts_of(points)
    return Case(flux, accounts, dense_star.log_likelihood(points, MODELS, accounts))


def give_the_dense_star(monkeypatch, accounts):
    """The fit takes the dense model's star in place of its own, and so stands at the same point of a flat top."""
    learn, variable = shared_noise.learn_star, accounts[1]
    star = {"parts": tuple(Peak(*peak) for peak in variable.star), "jitter": np.sqrt(variable.variance.min())}
    monkeypatch.setattr(shared_noise, "learn_star", lambda *curve: learn(*curve)._replace(**star))


@pytest.mark.parametrize("name", SCENES)
def test_the_likelihood_from_raw_arrays(name):
    """Nothing is patched, so the two searches for the star end at different places.

    The fit's ends when a step gains under 1e-4, and the top is flat, as where jitter and granulation stand in for each
    other. The likelihood of a model is another function than the one that was climbed, so it differs to first order.
    Most of that is the same for all models. So the log likelihood must agree to 0.5; its change for a quarter more or
    less depth, which sets a depth's error, to 0.05; and its change for no transit at all, of 5 to 35, to 0.3.
    """
    assert SCENES[name][2](case(name).accounts)
    assert case(name).miss() < 1


@pytest.mark.parametrize("name", SCENES)
def test_all_but_the_search_for_the_star_agrees_closely(name, monkeypatch):
    give_the_dense_star(monkeypatch, case(name).accounts)
    to_the_top(monkeypatch)
    assert miss(case(name).found(), case(name).expected, TIGHT) < 1


def test_a_transit_is_left_out_when_the_star_is_learned(monkeypatch):
    monkeypatch.setattr(priors, "LONGEST_DIP", 0.1)  # in both; in so few points the usual box is too short for it
    found = case_of(4e-3 * np.sin(CADENCE / 12))
    assert found.miss() < 1
    monkeypatch.setattr(priors, "DIP_SIGMA", np.inf)
    assert found.miss() > 10


def test_both_find_the_same_two_pulsations():
    """Only their frequencies are compared, since the fit's search stalls here too."""
    curve = TIME, 1 + 1e-3 * PULSATION + 7e-4 * np.sin(2.1 * CADENCE) + WHITE * WHITE_NOISE, np.full(100, WHITE**2)
    expected = sorted(centre for _, centre, *_ in learned_star(*curve).pulsations)
    assert expected == pytest.approx([73.3, 171.1], rel=0.01)
    assert sorted(one.centre for one in shared_noise.learn_star(*curve).pulsations) == pytest.approx(
        expected, rel=0.003
    )


@pytest.mark.parametrize("name", ["spots", "a pulsation"])
def test_learning_the_star_from_noise_alone_is_caught(name, monkeypatch):
    found, learn = case(name), shared_noise.learn_star
    monkeypatch.setattr(shared_noise, "learn_star", lambda time, _, white: learn(time, WHITE * WHITE_NOISE, white))
    assert found.miss() > 10


@pytest.mark.parametrize(
    ("name", "prior"),
    [("spots", "PARAMETER_COST"), ("spots", "DIP_SIGMA"), ("cloud", "ROUGHNESS_FREEDOM"), ("a flare", "EVENT_MARGIN")],
)
def test_halving_a_prior_in_the_fit_alone_is_caught(name, prior, monkeypatch):
    found = case(name)
    monkeypatch.setattr(priors, prior, getattr(priors, prior) / 2)
    assert found.miss() > 1


@pytest.mark.parametrize(
    ("name", "prior"), [("cloud", "NOISE_CHANGES"), ("cloud", "OUTLIER_CHANCE"), ("a wild frame", "EVENT_MARGIN")]
)
def test_halving_a_prior_of_small_effect_is_caught_beside_the_dense_star(name, prior, monkeypatch):
    found = case(name)
    give_the_dense_star(monkeypatch, found.accounts)
    monkeypatch.setattr(priors, prior, np.divide(getattr(priors, prior), 2))
    assert miss(found.found(), found.expected, TIGHT) > 1
