"""The accounts of what the merged curve holds beside a model of the star.

Only the model can tell a wild frame from a brief eclipse, or a transit from a spot. So each account is learned
once, from the merged curve alone, and the likelihood is the sum over all of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from ...common.arrays import Array, ramp
from .. import priors
from ..core.peaks import Peak
from ..preparing.volatility import changing_variance
from .process import learn_star


class Account(NamedTuple):
    """The covariance that the cameras share is ``diag(variance)`` plus that of a stationary star."""

    variance: Array
    star: tuple[Peak, ...] = ()
    log_prior: float = 0.0

    @property
    def has_red_noise(self) -> bool:
        return any(part.order == 1 for part in self.star)


def accounts(time: Array, merged: Array, white: Array) -> list[Account]:
    """For a merged curve with no empty cadence, whose cameras' own noise gives it the variance ``white``."""
    quiet = Account(np.zeros(len(time)))
    if len(time) < priors.FEWEST_POINTS:
        return [quiet]
    level, factors = changing_variance(time, merged, white)
    chance = priors.DETECTION * np.sqrt(2 / (priors.ROUGHNESS_FREEDOM**2 * len(time)))
    level = max(level, 1) ** float(ramp(np.log(level), chance / 2, chance))
    shared = white * (level * factors - 1).clip(0)
    wild = _wild_frames(merged, white + shared)
    events = wild + _flares(merged, white + shared)
    passing = white * level * (factors - 1).clip(0)
    middle = slice(max(len(time) - priors.LONGEST_SERIES, 0) // 2, (len(time) + priors.LONGEST_SERIES) // 2)
    star = learn_star(time[middle], merged[middle], (white + passing + wild)[middle])
    steady, cost = passing + star.jitter**2, priors.PARAMETER_COST
    found = [Account(shared)]
    found += [Account(steady, star.parts, -cost * len(star.logs()))]
    found += [Account(steady, star.pulsations, -cost * 3 * len(star.pulsations))] * bool(star.pulsations)
    if events.any():
        found += [one._replace(variance=one.variance + events) for one in found]
    return found + [quiet] * bool((shared > white).any())  # a model may be rough itself


def _wild_frames(merged: Array, variance: Array) -> Array:
    """The variance of points that are far from their neighbours. An ingress, which only falls, passes a median."""
    away = merged - median_filter(merged, priors.WILD_WINDOW, mode="mirror")
    return (priors.EVENT_MARGIN * away) ** 2 * ramp(np.abs(away) / np.sqrt(variance), *priors.WILD_SIGMA)


def _flares(merged: Array, variance: Array) -> Array:
    """The variance of the points after a sudden rise that then fades. After an egress there is at most a slope."""
    found, lead = np.zeros(len(merged)), priors.FLARE_LEAD
    padded = np.pad(merged, (lead, 3 * max(priors.FLARE_LENGTHS)), "symmetric")
    before = np.median(sliding_window_view(padded, lead)[: len(merged)], 1)
    rise = merged - before
    credence = ramp(rise / np.sqrt(variance), *priors.WILD_SIGMA)
    for k in np.flatnonzero((credence > 0) & (merged - padded[lead // 2 :][: len(merged)] > rise / 2)).tolist():
        for length in priors.FLARE_LENGTHS:
            soon, later = np.median(padded[k + lead + length : k + lead + 3 * length].reshape(2, -1), 1)
            if merged[k] - soon > max(rise[k] / 2, priors.FLARE_FADING * (soon - later)):
                fading = rise[k] * np.exp(-np.arange(len(found[k : k + priors.FLARE_REACH * length])) / length)
                found[k : k + len(fading)] += credence[k] * (priors.EVENT_MARGIN * fading) ** 2
                break
    return found
