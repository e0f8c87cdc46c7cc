"""Each transit's own depth."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from republic_fw.toolkit import Array

from ._fitting.model import Model, Transit, Values
from ._nights import Night

_MOST_ROUNDS = 5


class Scales(NamedTuple):
    """The transits that have data, counted from the first middle, and their depths over the fitted one."""

    cycles: Array
    scales: Array
    errors: Array


def own_scales(transit: Transit, best: Values) -> Scales:
    """Free one transit's depth at a time, with the shape and the times held."""
    first = best[transit.middles[0]]
    seen = [transit.cycles(best, name) + round((best[name] - first) / best["period"]) for name in transit.timed_by]
    cycles = np.unique(np.concatenate(seen))
    height = changed(transit, best, [], 1.0)
    found = [_maximum(partial(changed, transit, best, [cycle]), height) for cycle in cycles]
    return Scales(cycles, *np.reshape(found, (-1, 2)).T)


def _maximum(log_likelihood: Callable[[float], float], at_one: float) -> tuple[float, float]:
    """The likeliest scale and its error, from a parabola that is drawn again until it spans about that error.

    Far from its maximum the likelihood is no parabola, as it takes a large misfit for the star's own variation.
    """
    scale = 1.0
    height = at_one
    step = 0.2
    for _ in range(_MOST_ROUNDS):
        low = log_likelihood(scale - step)
        high = log_likelihood(scale + step)
        curvature = (2 * height - low - high) / step**2
        if curvature <= 0:
            move = step * np.sign(high - low)
            error = np.inf
        else:
            move = (high - low) / (2 * step * curvature)
            error = curvature**-0.5
            if abs(move) < 2 * error and step < 4 * error:
                return scale + move, error
        scale += float(np.clip(move, -3 * step, 3 * step))
        step = float(np.clip(error, step / 5, 2 * step))
        height = log_likelihood(scale)
    return scale, error


def changed(transit: Transit, best: Values, cycles: Collection[float], scale: float, lag: float = 0.0) -> float:
    """The log likelihood when some transits, counted from the first middle, are scaled and late."""

    def flux(first: float, model: Model, time: Array) -> Array:
        chosen = np.isin(np.rint((time - first) / best["period"]), list(cycles))
        return 1 - (np.where(chosen, scale, 1) * (1 - model(time - lag * chosen))).clip(max=0.99)

    def of_night(n: int, night: Night) -> float:
        first = best[transit.middles[0]] - night.zero
        return night.fit.log_likelihood(transit.by_camera(best, n, lambda model: partial(flux, first, model)))

    return sum(of_night(n, night) for n, night in enumerate(transit.nights))


def with_second_dip(transit: Transit, best: Values, scale: float) -> float:
    """The log likelihood when a dip of the transit's shape, and a share of its depth, follows after half an orbit."""

    def twice(model: Model) -> Model:
        return lambda time: model(time) - scale * (1 - model(time - best["period"] / 2))

    return sum(night.fit.log_likelihood(transit.by_camera(best, n, twice)) for n, night in enumerate(transit.nights))
