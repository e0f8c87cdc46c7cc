"""Means and medians of cameras that have holes, and the one soft threshold of the fit."""

import numpy as np
from scipy.fft import dct

from ..common.arrays import Array, masked_median, ramp, ratio
from .filters import running_mean
from .priors import PRIORS


def taper(z: Array | float, limit: float = PRIORS.clip) -> Array:
    """1 well below a limit and 0 from it on. It falls in a straight line, so that no small change can tip a result."""
    return 1 - ramp(z, limit * (1 - PRIORS.softness), limit)


def excess(square: Array, variance: Array | float) -> Array:
    """How far a square exceeds the most that chance gives at some variance."""
    return np.maximum(square - PRIORS.clip**2 * variance, 0)


def merged(flux: Array, ivar: Array) -> Array:
    """The weighted mean (K,) of cameras (J, K); zero where there is none."""
    return ratio(np.einsum("jk,jk->k", flux, ivar), ivar.sum(0))


def median_across(values: Array, seen: Array) -> Array:
    """The median (K,) of the cameras (J, K) that saw each cadence; zero where none did."""
    return masked_median(values.T, seen.T)


def plain_amplitude(curve: Array, shape: Array) -> float:
    """The factor on a shape in a curve, under the spectrum of what it leaves; zero unless it is beyond chance."""
    if len(curve) < PRIORS.fewest_points:
        return 0.0
    curve, shape = dct(np.diff([curve, shape]), norm="ortho")
    amplitude = 0.0
    for _ in range(PRIORS.sweeps):
        weighted = ratio(shape, running_mean((curve - amplitude * shape) ** 2))
        amplitude = float(ratio(weighted @ curve, weighted @ shape))
    return amplitude if amplitude**2 * (weighted @ shape) > PRIORS.jump_sigma**2 else 0.0
