"""What the tests against the dense model have in common: a scene, and how closely two answers must agree."""

import numpy as np
from helpers import wiggles

from republic_fw.numerics import priors

NOISE = np.array([[5e-4], [1e-3], [7e-4]])
WHITE = np.sum(NOISE**-2) ** -0.5  # of the merged curve
CLOSE = 0.02  # of that
LOOSE = 0.25  # of the whole error


def dip(time, depth=0.02):
    return 1 - depth * np.clip((0.14 - np.abs((time - time[0]) / np.ptp(time) - 0.4)) / 0.04, 0, 1)


def scene(seed=0, size=90, *, drift=1e-3, trends=0, alike=0, update=0, pause=0, colour=0, noise=1, flare=0, gaps=False):
    """The raw arrays of three cameras that see a transit. Most arguments are the size of one effect.

    The cameras have the first trend in common but for the share ``alike``. The ``noise`` is over the quoted one.
    """
    rng, cadence = np.random.default_rng(seed), np.arange(size)
    since, ivar = cadence - 2 * size // 3, np.ones((3, size)) / NOISE**2
    time = (cadence + 5 * (since >= 0) * bool(pause)) / 400
    if gaps:
        ivar[1, : size // 5] = ivar[2, -size // 6 :] = 0
        ivar[1:] *= rng.random((2, size)) > 0.05
    vectors = rng.normal(size=(3, size, 2 if trends else 0))
    if alike:
        vectors[..., 0] = wiggles(rng, time, ()) + alike * vectors[..., 0]
    flux = 1 + (dip(time) - 1) * (1 + colour * np.array([[1], [0], [-1]])) + flare * (since == 9)
    flux += noise * NOISE * rng.normal(size=(3, size)) + drift * wiggles(rng, time, (3,))
    flux += trends * np.einsum("jkn,jn->jk", vectors, rng.normal(size=(3, vectors.shape[2])))
    flux += pause * rng.normal(size=(3, 1)) * (since >= 0) * (0.3 + np.exp(-np.abs(since) / 1.5))
    flux[1, size // 2 :] += update
    jumps = [np.array(own, int) for own in ([], [size // 2] * bool(update), [])]
    return {"time": time, "flux": flux, "ivar": ivar, "trends": list(vectors), "jumps": jumps}


def to_the_top(monkeypatch):
    """The dense model has none of these shortcuts."""
    monkeypatch.setattr(priors, "TOLERANCE", 1e-7)
    monkeypatch.setattr("republic_fw.numerics.core.climbing._MOST_STEPS", 1000)
    monkeypatch.setattr(priors, "LEAST_POWER", 1e-6)
    monkeypatch.setattr(priors, "UNSEEN", 1e-8)


def miss(found, expected, error=WHITE):
    return np.abs((found - expected) / error).max()
