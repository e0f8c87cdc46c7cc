"""A first measure of each camera's white noise, and the noise of a series that nothing can be compared with."""

import numpy as np
from scipy.special import ndtri

from ...common.arrays import Array, as_rows, masked_median, ratio, robust_sigma
from ...common.compiled import compiled
from ..filters import running_median
from ..priors import PRIORS
from ..robust import merged, taper


def own_scores(flux: Array, ivar: Array) -> Array:
    """Third differences (..., K) over their errors, along each camera's own points. A smooth star hardly shows."""
    rows = as_rows(flux, float)
    z = np.zeros(rows.shape)
    _third_differences(rows, as_rows(ivar, float), z)
    return z.reshape(flux.shape)


@compiled
def _third_differences(flux: Array, ivar: Array, z: Array) -> None:
    """Each goes to the second of its four points, and the first and last also to those that are left at the ends."""
    for j in range(len(flux)):
        rows = np.flatnonzero(ivar[j] > 0)
        values = flux[j][rows]
        variances = 1 / ivar[j][rows]
        for n in range(len(rows) if len(rows) > 3 else 0):
            k = min(max(n - 1, 0), len(rows) - 4)
            difference = values[k + 3] - 3 * values[k + 2] + 3 * values[k + 1] - values[k]
            variance = variances[k + 3] + 9 * variances[k + 2] + 9 * variances[k + 1] + variances[k]
            z[j, rows[n]] = difference / np.sqrt(variance)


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
