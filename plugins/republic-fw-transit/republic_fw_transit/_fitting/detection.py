"""How significant a transit is; or how deep one could be, and not be seen."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .model import RADII, SUN, Transit, Values, folded, solar_duration
from .posterior import Posterior

DETECTED = 3.0  # sigma
_MIDDLES_IN_A_DURATION = 8  # independent trials, with which white noise gives about the stated p-values
_SHAPES = 4  # likewise
_PLACES = 11  # at which an upper limit is sought
_GROWTH = 1.15  # of the radius, from one trial to the next


class Limit(NamedTuple):
    """The depth that is ruled out at 3 sigma, for a transit of some duration. It is infinite if none is."""

    depth: float
    duration: float


def significance(posterior: Posterior, values: Values) -> float:
    """In sigma, from the likelihood ratio to a constant star, allowing for all the transits that were tried."""
    local = np.sqrt(2 * max(posterior.transit.gain(values), 0))
    log_chance = log_ndtr(-local) + log_trials(posterior, values["duration"])
    return max(0.0, -float(ndtri_exp(min(log_chance, np.log(0.5)))))


def log_trials(posterior: Posterior, duration: float) -> float:
    """The logarithm of the number of independent transits of about one duration that a search tries."""
    transit = posterior.transit
    windows = [_searched(posterior, name, min(np.ptp(transit.span(name)), transit.period)) for name in transit.timed_by]
    if transit.periods:
        cycles = np.ptp(transit.span("middle")) / transit.period
        windows.append(_searched(posterior, "period", np.ptp(transit.periods)) * cycles / 2)
    shapes = 1 if posterior.expected("duration") else _SHAPES
    return float(np.log(shapes) + np.log1p(_MIDDLES_IN_A_DURATION * np.array(windows) / duration).sum())


def _searched(posterior: Posterior, name: str, whole: float) -> float:
    expected = posterior.expected(name)
    return min(whole, np.sqrt(2 * np.pi) * expected[1]) if expected else whole


def too_deep(transit: Transit) -> bool:
    """Whether the flux falls by more than the largest planet hides. No transit then fits better than noise does."""
    levels = (np.percentile(night.flux, [2, 90]) for night in transit.nights)
    return any(low < (1 - RADII[1] ** 2) * high for low, high in levels)


def upper_limit(posterior: Posterior, best: Values) -> Limit:
    """The weakest limit at any middle that the priors allow; or without priors, at any well inside the data."""
    transit = posterior.transit
    duration = expected_duration(posterior)
    if too_deep(transit):
        return Limit(np.inf, duration)
    shape = transit.usual(RADII[0], duration) | {"period": best["period"]}
    places = np.array([_places(posterior, name, duration, best[name]) for name in transit.timed_by]).T
    trials = [shape | dict(zip(transit.timed_by, middles, strict=True)) for middles in np.unique(places, axis=0)]
    if not any(map(posterior.expected, transit.timed_by)):
        inside = [one for one in trials if all(all(transit.coverage(one, name)) for name in transit.timed_by)]
        trials = inside or trials
    return Limit(max(_ruled_out(transit, values) for values in trials), duration)


def expected_duration(posterior: Posterior) -> float:
    """As given; else that across a star of the given density, or across the Sun if that fits well into a night."""
    transit = posterior.transit
    if expected := posterior.expected("duration"):
        return expected[0]
    if density := posterior.expected("density"):
        return solar_duration(transit.period) * np.cbrt(SUN / density[0])
    return min(solar_duration(transit.period), max(night.end - night.start for night in transit.nights) / 3)


def _places(posterior: Posterior, name: str, duration: float, best: float) -> list[float]:
    (first, last) = posterior.transit.span(name)
    period = posterior.transit.period
    low = first + 0.6 * duration
    high = min(last - 0.6 * duration, first + period)
    if expected := posterior.expected(name):
        low = expected[0] - 2 * expected[1]
        high = expected[0] + 2 * expected[1]
    centre = (low + high) / 2
    return [*np.linspace(low, high, _PLACES), float(np.clip(centre + folded(best - centre, period), low, high))]


def _ruled_out(transit: Transit, values: Values) -> float:
    """The depth at which the log likelihood has fallen by 4.5 from its top."""
    noise = sum(np.sum(night.error**-2.0) for night in transit.nights) ** -0.5
    radius = np.sqrt(noise)
    top = 0.0
    last_depth = 0.0
    last_gain = 0.0
    while radius < RADII[1]:
        trial = {**values, **dict.fromkeys(transit.radii, radius)}
        depth = transit.mean_depth(trial)
        gain = transit.gain(trial)
        top = max(top, gain)
        if gain < (floor := top - DETECTED**2 / 2):
            return float(np.interp(floor, [gain, last_gain], [depth, last_depth]))
        radius = radius * _GROWTH
        last_depth = depth
        last_gain = gain
    return np.inf
