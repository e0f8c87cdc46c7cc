"""Find sudden changes of level that one camera saw and the others did not."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from ...common.arrays import Array, ratio, robust_sigma
from ..filters import along, running_mean, running_median
from ..priors import PRIORS
from ..robust import median_across, median_or_default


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
    At the edge of a transit, colour or dilution can set a camera apart by much of that edge. That is no jump, unless
    the other cameras agree far better there.
    """
    seen = (ivar > 0) & (np.count_nonzero(ivar, axis=0) > 1)
    steps = _contrast(flux - star, seen, half)
    live = np.any(seen, axis=0)
    none = -_contrast(star[None], live[None], half)[0]
    middle = median_or_default(steps, seen, none)
    steps = np.where(seen, steps - middle, 0)
    size = np.abs(steps)
    z = _significance(size, ivar, seen, half, sigma)
    peaks = z > sigma
    if not peaks.any():
        return []
    peaks &= size == along(lambda own: maximum_filter1d(own, 2 * half + 1), size, seen & peaks.any(1, keepdims=True))
    usual = maximum_filter1d(median_across(size, seen), 2 * half + 1)
    peaks &= size > np.minimum(_edges(middle - none, live, half), PRIORS.clip * usual)
    found = sorted(np.argwhere(peaks).tolist(), key=lambda point: -z[point[0], point[1]])
    return [Jump(j, k, float(steps[j, k])) for j, k in found]


def _significance(size: Array, ivar: Array, seen: Array, half: int, sigma: float) -> Array:
    """Steps (J, K) over their usual size: in white noise, in their camera, and nearby, whichever is the greatest.

    The last is measured only in the cameras that may have one beyond ``sigma``.
    """
    error = np.sqrt(running_mean(ratio(1.0, ivar), seen))
    z = along(lambda own: own / _end_factor(len(own), half), ratio(size, error), seen)
    usual = np.maximum(robust_sigma(z, z > 0), np.sqrt(2 / half))[:, None]
    suspects = (z > sigma * usual).any(axis=1)[:, None]
    return z / np.maximum(usual, running_median(z, seen & suspects, PRIORS.long_window) / ndtri(0.75))


def _end_factor(length: int, half: int) -> Array:
    """How much noisier a step is near the ends of a series, where one side has few points."""
    distance = np.minimum(np.arange(length), np.arange(length)[::-1] + 1)
    return np.sqrt((1 + half / np.clip(distance, PRIORS.brief_window / 2, half)) / 2)


def _edges(steps: Array, seen: Array, half: int) -> Array:
    """How far (K,) the star's largest step nearby stands out from those of its quieter times."""
    quiet = np.quantile(np.abs(steps[seen]), PRIORS.notable_share) if seen.any() else 0
    return maximum_filter1d(np.abs(steps), 2 * half + 1) - PRIORS.clip * quiet


def lone_jumps(flux: Array, ivar: Array, half: int, sigma: float) -> list[Jump]:
    """The jumps that are over twice any step of the other cameras nearby. The edge of a diluted transit is not."""
    seen = ivar > 0
    steps = _contrast(flux, seen, half)
    lone = []
    for jump in find_jumps(flux, ivar, median_across(flux, seen), half, sigma):
        near = slice(max(jump.cadence - half, 0), jump.cadence + half)
        others = median_across(*(np.delete(values[:, near], jump.camera, 0) for values in (steps, seen)))
        if abs(jump.size) > 2 * np.abs(others).max():
            lone.append(jump)
    return lone


def _contrast(values: Array, seen: Array, half: int) -> Array:
    """The mean (J, K) from each point on, less that before it, and less what the slope there gives."""
    level = running_median(values, seen, PRIORS.brief_window)  # a wild point is no jump
    contrast = along(lambda own: _change_of_mean(own, half), level, seen)
    return contrast - running_median(contrast, seen, PRIORS.long_window)


def _change_of_mean(level: Array, half: int) -> Array:
    if len(level) < 2 * half:
        return np.zeros(len(level))
    total = np.cumsum(level.take(np.arange(-half - 1, len(level) + half), mode="clip"))
    means = (total[half:] - total[:-half]) / half
    return means[half:-1] - means[: -half - 1]
