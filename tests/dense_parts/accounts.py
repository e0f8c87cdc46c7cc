"""The accounts of the noise that all cameras share, learned from the dense model's own merged curve."""

from typing import NamedTuple

import numpy as np
from dense_shapes import ramp

from dense_parts.basics import running_median
from dense_parts.variability import kernel, learned_star
from dense_parts.volatility import changing_variance
from republic_fw.numerics import priors


class Account(NamedTuple):
    """One account of the noise that all cameras share."""

    variance: np.ndarray | float = 0.0  # white, at each cadence
    star: tuple = ()  # peaks; one of order 1 is red noise
    log_prior: float = 0.0

    def covariance(self, time):
        return np.diag(self.variance * np.ones(len(time))) + kernel(self.star, time)


def learned_accounts(time, merged, white):
    """The manual's table: a quiet star, a variable star, a pulsator, each of those with events, and a rough model."""
    if len(time) < priors.FEWEST_POINTS:
        return [Account()]
    level, factors = shared_white(time, merged, white)
    total = white * np.maximum(level * factors, 1)
    passing = white * level * np.maximum(factors - 1, 0)  # beside a star, the jitter takes the place of the level
    wild, flaring = wild_frames(merged, total), flares(merged, total)
    star = learned_star(time, merged, white + passing + wild)
    floor, cost = passing + star.jitter**2, priors.PARAMETER_COST
    accounts = [Account(total - white), Account(floor, star.peaks, -cost * len(star.logs))]
    if star.pulsations:
        accounts.append(Account(floor, star.pulsations, -cost * 3 * len(star.pulsations)))
    if wild.any() or flaring.any():
        accounts += [one._replace(variance=one.variance + wild + flaring) for one in accounts]
    return [*accounts, Account()] if (total > 2 * white).any() else accounts


def shared_white(time, merged, white):
    """The merged curve's usual variance over ``white``, as far as that is beyond chance; and its changing factors."""
    level, factors = changing_variance(time, merged, white)
    chance = priors.DETECTION * np.sqrt(2 / len(time)) / priors.ROUGHNESS_FREEDOM
    return level ** ramp(np.log(level), chance / 2, chance), factors


def wild_frames(merged, variance):
    """The variance of the points that stand out from a running median."""
    excursion = merged - running_median(merged, priors.WILD_WINDOW)
    return _credence(np.abs(excursion), variance) * (priors.EVENT_MARGIN * excursion) ** 2


def flares(merged, variance):
    """The variance after each sudden rise that then fades. It decays at the shortest length that shows the fading."""
    index, total = np.arange(len(merged)), np.zeros(len(merged))
    for k in index:
        rise = merged[k] - _median(merged, k - priors.FLARE_LEAD, k)
        halfway = k - priors.FLARE_LEAD // 2
        if not _credence(rise, variance[k]) or merged[k] - _median(merged, halfway, halfway + 1) <= rise / 2:
            continue
        if lengths := [length for length in priors.FLARE_LENGTHS if _fades(merged, k, rise, length)]:
            age = (index - k) / lengths[0]
            profile = rise * np.exp(-np.abs(age)) * (age >= 0) * (age < priors.FLARE_REACH)
            total += _credence(rise, variance[k]) * (priors.EVENT_MARGIN * profile) ** 2
    return total


def _credence(excursion, variance):
    return ramp(excursion / np.sqrt(variance), *priors.WILD_SIGMA)


def _fades(merged, k, rise, length):
    """Whether over half of the rise is soon gone, and the fall then slows."""
    soon, later = (_median(merged, k + n * length, k + (n + 1) * length) for n in (1, 2))
    return merged[k] - soon > max(rise / 2, priors.FLARE_FADING * (soon - later))


def _median(values, start, stop):
    """Of a range of a curve that is mirrored at its ends."""
    return np.median(np.append(values, values[::-1]).take(range(start, stop), mode="wrap"))
