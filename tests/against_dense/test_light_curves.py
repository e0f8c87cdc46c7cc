"""A whole ``lc.correct("republic")`` against the dense model, which is given the same raw light curves."""

from functools import cache

import lightkurve as lk
import numpy as np
import pytest
from dense_parts.light_curves import correct
from dense_parts.scenes import CLOSE, LOOSE, dip, miss, to_the_top
from helpers import doubtful, whole_error, wiggles
from numpy.testing import assert_allclose

import republic_fw as rf
from republic_fw.numerics import priors

pytestmark = doubtful

NOISE = np.c_[[8e-4, 1e-3, 9e-4, 1e-3]]
COUNTS = [1e5, 3e4, 7e5, 2e5]


def scene(seed=0, *, levels=COUNTS, quoted=1, spans=False, drift=0, colour=0, noisy=1, spikes=False, stagger=0):
    """Four cameras' stamps, flux and errors (J, K). The errors are ``quoted`` times the true ones, or None.

    Staggered cameras have so few stamps that the fit reads its levels at all of them.
    """
    rng, size, levels = np.random.default_rng(seed), 64 if stagger else 120, np.c_[levels]
    cadence = np.arange(size) + stagger * np.arange(4)[:, None]
    signal = 0.02 * np.sin(cadence / 5) if stagger else dip(cadence[0]) - 1
    noise = NOISE * rng.normal(size=(4, size))
    noise[3, 2 * size // 3 :] *= noisy
    flux = 1 + signal * (1 + colour * np.c_[[1, 0, -1, 0]]) + noise + drift * wiggles(rng, cadence[0], (4,))
    if spikes:  # two outliers, one of them on the ingress; a point that is not far enough; and a spike in all cameras
        flux[[0, 2, 1], [14, 33, 80]] += 0.012, -0.015, 0.003
        flux[:, 100] += 0.02
    if spans:  # one camera misses the start and the ingress, and another the end
        flux[1, : size // 3] = flux[2, -size // 4 :] = np.nan
    return cadence / 512, flux * levels, None if quoted is None else NOISE * quoted * levels + 0 * cadence


def has_everything(found):
    fit = found.solved.fit
    return fit.terms and len(fit.mean) > fit.n_systematics and found.outliers.any() and found.factors.max() > 4


# Each scene, and what the dense model must find in it for the scene to test what it is named for.
SCENES = {
    "counts": (scene(), lambda found: (found.scale == 1).all()),
    "counts over own spans": (scene(spans=True), lambda found: np.ptp(np.log(found.levels / COUNTS)) < 1e-3),
    "relative flux": (scene(levels=[1.007, 1, 0.993, 1]), lambda found: 1 < found.levels[0] < 1.006),
    "relative flux over own spans": (scene(levels=[1.03, 1, 1, 1], spans=True), lambda found: found.levels[0] > 1.02),
    "no errors": (scene(quoted=None), lambda found: np.ptp(found.scale) < 1e-12),
    "errors too small": (scene(quoted=0.4), lambda found: found.scale.min() > 2),
    "errors too large": (scene(quoted=3), lambda found: found.scale.max() < 0.5),
    "errors in doubt": (scene(quoted=0.72), lambda found: 1.03 < found.scale[0] < 1.3),
    "one camera's errors": (scene(quoted=np.c_[[1, 0.25, 1, 1]]), lambda found: found.scale[1] > 2.5 * found.scale[0]),
    "changing noise": (scene(noisy=5), lambda found: found.factors[3, -10] > 8 * found.factors[3, 10]),
    "outliers": (scene(spikes=True), lambda found: np.argwhere(found.outliers).tolist() == [[0, 14], [2, 33]]),
    "staggered cameras": (scene(stagger=0.125), lambda found: found.lagging.max() > NOISE.min() / 2),
    "everything": (scene(1, quoted=0.4, spans=True, drift=1.5e-3, colour=0.2, noisy=8, spikes=True), has_everything),
}


@cache
def expected(name):
    return correct(*SCENES[name][0])


def light_curves(name):
    stamps, flux, errors = SCENES[name][0]
    errors = [None] * len(flux) if errors is None else errors
    curves = [lk.LightCurve(time=t, flux=f, flux_err=e) for t, f, e in zip(stamps, flux, errors, strict=True)]
    return rf.MultiCameraLightCurve(curves)


def found(name, **options):
    return light_curves(name).correct("republic", **options)


def miss_of_levels(name):
    """Over a tolerance of a hundredth of a point's noise. The fit reweights five times, and does not seek the top."""
    relative = [camera["raw_flux"].value for camera in light_curves(name).fit().cameras]
    return miss(np.nanmean(SCENES[name][0][1] / relative, 1) / expected(name).levels, 1, 1e-5)


@pytest.mark.parametrize("name", [*list(SCENES)[:4], "staggered cameras"])
def test_the_levels(name):
    assert miss_of_levels(name) < 1


@pytest.mark.parametrize(
    ("name", "prior"), [("counts over own spans", "LEVEL_FREEDOM"), ("relative flux", "LEVEL_CHANGE")]
)
def test_halving_a_prior_of_the_levels_in_the_fit_alone_is_caught(name, prior, monkeypatch):
    expected(name)
    monkeypatch.setattr(priors, prior, np.divide(getattr(priors, prior), 2))
    assert miss_of_levels(name) > 1


@pytest.mark.parametrize("name", SCENES)
def test_a_whole_correction(name, monkeypatch):
    """The fit's search for the scales ends at a step of 3%, so its errors are held to 1%."""
    dense, usual = expected(name), found(name)
    assert SCENES[name][1](dense)
    assert miss(usual.flux.value, dense.flux, dense.flux_err) < LOOSE
    assert miss(usual.time.value, dense.time, 1 / 512) < 1e-4
    assert_allclose(usual.flux_err.value, dense.white_err, rtol=0.01)
    to_the_top(monkeypatch)
    close = found(name)
    assert miss(close.flux.value, dense.flux, dense.white_err) < CLOSE
    # Where cameras come and go, the fit merges the errors of their drift by their shares at the knots.
    assert_allclose(whole_error(close), dense.flux_err, rtol=0.06 if name == "everything" else 0.01)


def distance(name, **options):
    """Of the fit from the dense model, in flux or in white errors, over the tolerance."""
    dense, fit = expected(name), found(name, **options)
    flux = miss(fit.flux.value, dense.flux, CLOSE * dense.white_err)
    return max(flux, miss(fit.flux_err.value, dense.white_err, 0.01 * dense.white_err))


@pytest.mark.parametrize(
    ("name", "prior", "factor"),
    [
        ("errors in doubt", "STEP_FREEDOM", 0.5),
        ("errors too large", "SHRINK_CHANCE", 0.5),
        ("no errors", "CALM_DIFFERENCE", 0.5),
        ("changing noise", "NOISE_CHANGES", 0.5),
        ("changing noise", "ROUGHNESS_FREEDOM", 0.5),
        ("outliers", "SUSPECT", 4),
        ("staggered cameras", "SMOOTH_STAR", 10),  # so no lag is allowed for
    ],
)
def test_changing_a_prior_in_the_fit_alone_is_caught(name, prior, factor, monkeypatch):
    to_the_top(monkeypatch)
    assert distance(name) < 1
    monkeypatch.setattr(priors, prior, np.multiply(getattr(priors, prior), factor))
    assert distance(name) > 1


@pytest.mark.parametrize("clip", [None, 2.5])
def test_another_limit_for_outliers_is_caught(clip):
    assert distance("outliers", clip=clip) > 10
