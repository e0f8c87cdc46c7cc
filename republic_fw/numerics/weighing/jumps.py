"""Find sudden changes of level that one camera saw and the others did not."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from ...common.arrays import Array, ratio, robust_sigma
from ..priors import PRIORS
from ..robust import along, median_across, running_mean, running_median


class Jump(NamedTuple):
    """A new level in one camera."""

    camera: int
    cadence: int  # the first of the new level
    size: float


def find_jumps(
    flux: Array, ivar: Array, star: Array, half: int = PRIORS.window, sigma: float = PRIORS.jump_sigma
) -> list[Jump]:
    """The steps of cameras (J, K) beside a star (K,), over ``half`` cadences on each side, the plainest first.

    The star's own step is the median of the cameras'. Where their number is even, no step at all casts the last vote.
    """
    seen = (ivar > 0) & (np.count_nonzero(ivar, axis=0) > 1)
    steps = along(lambda own: _contrast(own, half), flux - star, seen)
    none = along(lambda own: -_contrast(own, half), star[None], seen.any(axis=0)[None])
    steps -= median_across(np.vstack([steps, none]), np.vstack([seen, seen.sum(0) % 2 == 0]))
    error = np.sqrt(along(running_mean, ratio(1.0, ivar), seen))
    z = ratio(np.abs(steps), error)
    nearby = along(lambda own: running_median(own, PRIORS.long_window), z, seen) / ndtri(0.75)
    z /= np.maximum(np.maximum(robust_sigma(z, z > 0)[:, None], nearby), np.sqrt(2 / half))
    peaks = (z > sigma) & (z == along(lambda own: maximum_filter1d(own, 2 * half + 1), z, seen))
    found = sorted(np.argwhere(peaks).tolist(), key=lambda point: -z[point[0], point[1]])
    return [Jump(j, k, float(steps[j, k])) for j, k in found]


def lone_jumps(flux: Array, ivar: Array, half: int, sigma: float) -> list[Jump]:
    """The jumps that are over twice any step of the other cameras nearby. The edge of a diluted transit is not."""
    seen = ivar > 0
    steps = along(lambda own: _contrast(own, half), flux, seen)
    lone = []
    for jump in find_jumps(flux, ivar, median_across(flux, seen), half, sigma):
        near = slice(max(jump.cadence - half, 0), jump.cadence + half)
        others = median_across(*(np.delete(values[:, near], jump.camera, 0) for values in (steps, seen)))
        if abs(jump.size) > 2 * np.abs(others).max():
            lone.append(jump)
    return lone


def _contrast(values: Array, half: int) -> Array:
    """The mean from each point on, less that before it, and less what the slope there gives."""
    if len(values) < 2 * half:
        return np.zeros(len(values))
    level = running_median(values, PRIORS.brief_window)  # a wild point is no jump
    total = np.cumsum(np.pad(level, (half + 1, half), "edge"))
    means = (total[half:] - total[:-half]) / half
    contrast = means[half:-1] - means[: -half - 1]
    return contrast - running_median(contrast, PRIORS.long_window)
