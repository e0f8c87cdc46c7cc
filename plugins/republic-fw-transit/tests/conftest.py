"""Made-up transits, from a model that shares no code with the package's."""

import warnings
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import lightkurve as lk
import numpy as np
import pytest
from republic_fw_transit import fit_transit
from republic_fw_transit._fitting import scan, search

import republic_fw as rf

MIDDLE, PERIOD, AXIS, DARKENING = 2460500.63, 3.0, 10.0, (0.4, 0.2)


@cache
def _lost(radius):
    """Some distances, and the share of the light that a planet hides at each, summed over rings of the star."""
    steps, rings = np.linspace(1e-6, 1 + radius, 300)[:, None], (np.arange(3000) + 0.5) / 3000
    edge = 1 - np.sqrt(1 - rings**2)
    light = rings * (1 - DARKENING[0] * edge - DARKENING[1] * edge**2)
    arc = np.arccos(np.clip((rings**2 + steps**2 - radius**2) / (2 * rings * steps), -1, 1))
    return steps[:, 0], arc @ light / np.pi / light.sum()


def star(time, radius=0.1, impact=0.3, late=0.0, period=PERIOD, axis=AXIS):
    phase = 2 * np.pi * (time - MIDDLE - late) / period
    distance = np.hypot(axis * np.sin(phase), impact * np.cos(phase))
    return 1 - np.interp(np.where(np.cos(phase) > 0, distance, 9), *_lost(radius), right=0)


def night(signal=lambda time, band: star(time), bands="gr", start=-0.1, end=0.12, step=0.002, noise=5e-4, seed=0):
    """Cameras that see ``signal(time, band)``, over some days from the middle."""
    rng, time = np.random.default_rng(seed), MIDDLE + np.arange(start, end, step)
    meta = {"TIME_KIND": "bjd", "OBJECT": "$TOI^1$", "EXPTIME": 30}
    fluxes = [3e4 * (signal(time, band) + rng.normal(0, noise, len(time))) for band in bands]
    return rf.MultiCameraLightCurve([lk.LightCurve(time=time, flux=flux, meta=meta) for flux in fluxes], list(bands))


def fit(lc, period=PERIOD, **options):
    """A quick fit, from fewer starts than a user's.

    Its ``said`` is its warnings but that of convergence, all of which must have been raised.
    """
    with (
        patch.multiple(scan, N_DURATIONS=6, IN_A_NIGHT=4),
        patch.object(search, "CLIMBS", 2),
        warnings.catch_warnings(record=True) as raised,
    ):
        warnings.simplefilter("always", rf.RepublicWarning)
        result = fit_transit(lc, period, **{"limb_darkening": DARKENING, "steps": 10, "progress": False} | options)
    assert set(result.warnings) <= {str(one.message) for one in raised}
    result.said = " ".join(text for text in result.warnings if "converged" not in text)
    return result


def near(found, truth, most):
    return abs(found.value - truth) < 3.5 * found.error < most


@pytest.fixture(scope="session")
def made():
    duration = PERIOD / np.pi * np.arcsin(np.sqrt((1.1**2 - 0.3**2) / (AXIS**2 - 0.3**2)))
    density = 3 * np.pi * AXIS**3 / (6.674e-8 * (86400 * PERIOD) ** 2)
    return SimpleNamespace(
        star=star, night=night, fit=fit, near=near, middle=MIDDLE, duration=duration, density=density
    )


@pytest.fixture(scope="session")
def plain():
    """The fit of a good night in one band."""
    return fit(night(bands="g"))
