"""A first measure of each camera's white noise, and the noise of a series that nothing can be compared with."""

import numpy as np
from scipy.special import ndtri

from ...common.arrays import Array, masked_median, ratio, robust_sigma
from ..filters import running_median
from ..priors import PRIORS
from ..robust import merged, taper


def roughness(flux: Array, ivar: Array) -> Array:
    """Third differences of one series over their errors, one for each point. A smooth star hardly shows in them."""
    kernel = np.array([1.0, -3, 3, -1])
    if len(flux) < len(kernel):
        return np.zeros(len(flux))
    z = np.convolve(flux, kernel, "valid") / np.sqrt(np.convolve(1 / ivar, kernel**2, "valid"))
    return np.concatenate([z[:1], z, z[-1:], z[-1:]])


def own_scores(flux: Array, ivar: Array) -> Array:
    """The `roughness` (J, K) of each camera along its own points."""
    z = np.zeros(flux.shape)
    for j, seen in enumerate(ivar > 0):
        z[j][seen] = roughness(flux[j][seen], ivar[j][seen])
    return z


def measured_scale(z: Array, seen: Array) -> Array:
    """The factor on the variances that gives scores (..., K) a width of 1. Few scores leave it near 1."""
    count = np.count_nonzero(seen & (z != 0), axis=-1)
    variance = np.maximum(robust_sigma(z, seen & (z != 0)) ** 2, PRIORS.rounding)
    return variance ** (count / (count + PRIORS.prior_count))


def first_scale(flux: Array, ivar: Array) -> tuple[Array, Array]:
    """The factor (J,) on each camera's variances, and the one that its own roughness calls for.

    They are the same unless that roughness is mostly the star's.
    """
    seen = ivar > 0
    own = measured_scale(own_scores(flux, ivar), seen)
    compared = seen & (seen.sum(0) > 1)
    if not compared.any():
        return own, own
    by_own = _common_scale(flux, ivar / own[:, None], compared)
    noise_share = min(by_own, 1)
    return own**noise_share * _common_scale(flux, ivar, compared) ** (1 - noise_share), own


def _common_scale(flux: Array, ivar: Array, compared: Array) -> float:
    """The one factor on all variances that the differences between cameras call for."""
    total = ivar.sum(0)
    left = flux - merged(flux, ivar)
    precision = ivar / np.maximum(1 - ratio(ivar, total), PRIORS.rounding)
    scales = measured_scale(own_scores(left, np.where(compared, precision, 0)), compared)
    return float(masked_median(scales, np.any(compared, axis=1)))


def plainly_raised(factor: Array) -> Array:
    """A factor on a variance that was measured in one window; but 1, where chance gives one as large."""
    raised = np.ones(factor.shape)
    large = factor > PRIORS.raised_noise * (1 - PRIORS.softness)
    raised[large] = factor[large] ** (1 - taper(factor[large], PRIORS.raised_noise))
    return raised


def unsteadiness(z: Array, seen: Array) -> Array:
    """The factor (J, K), at least 1, by which the variance of some scores is plainly raised around each point.

    It is a median over a long window, since an ingress or a flare raises a few scores too.
    """
    width = running_median(np.abs(z), seen, 2 * PRIORS.window) / ndtri(0.75)
    return np.maximum(width**2 - PRIORS.clip, 1)
