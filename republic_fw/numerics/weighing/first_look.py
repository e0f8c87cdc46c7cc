"""Take out what is sure to set a camera apart, before the first weights. It would pass for a misfit, and stay one."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array, masked_median, ratio
from ..filters import running_median
from ..priors import PRIORS
from ..robust import median_across, taper


def without_plain_gains(flux: Array, seen: Array) -> Array:
    """Cameras (J, K) less what they see of the star beyond the median camera, where that is beyond chance.

    It is the covariance of a camera's changes with the others', over half a window. Noise has no part in that, and
    drift little.
    """
    lag = PRIORS.window // 2
    smooth = running_median(flux, seen, PRIORS.brief_window)
    both = seen[:, lag:] & seen[:, :-lag]
    both &= both.sum(0) > 1
    changes = np.where(both, smooth[:, lag:] - smooth[:, :-lag], 0)
    middle = np.where(both, median_across(changes, both), 0)
    others = (changes.sum(0) - changes) / np.maximum(both.sum(0) - 1, 1)
    power = np.vecdot(middle, others).clip(0)
    apart = changes - middle
    gain = ratio(np.vecdot(apart, others), power)
    variance = lag * ratio(np.vecdot((apart - gain[:, None] * middle) ** 2, others**2), power**2)
    gain *= 1 - taper(ratio(np.abs(gain), np.sqrt(variance)))
    return flux - np.outer(gain, median_across(smooth, seen) - 1)


def without_stretch_levels(flux: Array, seen: Array, updates: Sequence[Array | list[int]]) -> Array:
    """Cameras (J, K) less their median distance from the others, in each stretch between their jumps."""
    apart = flux - median_across(flux, seen)
    flux = flux.copy()
    for j, own in enumerate(updates):
        for stretch in np.split(np.arange(flux.shape[1]), own) if len(own) else ():
            flux[j, stretch] -= masked_median(apart[j, stretch], seen[j, stretch])
    return flux
