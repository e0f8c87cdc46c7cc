"""The error that a flare or a spot crossing on a contact adds to a transit's time.

The fit moves a contact to meet such a bump, so little of it stays in the residuals. Here each of many bumps is fitted
to that little, beside the transit's linearised parameters, and weighed by its posterior probability.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from republic_fw.toolkit import Array, point_to_point

from ._fitting.model import Values
from ._fitting.posterior import Posterior
from ._report.points import Points, binned

_PRIOR = 0.05  # the probability of a bump during a transit
_HEIGHT = 0.5  # the width of the prior on its height, in depths
_STARTS = np.linspace(-0.65, 0.55, 121)  # durations from the middle
_LENGTHS = (0.02, 0.05, 0.12)  # durations
_WILD = 4.0  # sigma under the model, from which a frame is bad and no sign of a bump
_BINS = 200  # in a duration


class Widening(NamedTuple):
    """The rms, in days, by which bumps may have moved the middle and the duration."""

    middle: float
    duration: float


def widening(posterior: Posterior, best: Values, name: str, points: Points) -> Widening:
    """For one middle, from its points."""
    duration = best["duration"]
    near = points[~points.masked & (np.abs(points.offset) < 1.5 * duration)]
    if name not in posterior.names or len(np.unique(near.time)) < 20:
        return Widening(0.0, 0.0)
    offset, rest, errors = binned(near.offset, near.flux - near.model, near.error, duration / _BINS)
    errors = errors * max(1.0, float(point_to_point(rest / errors)))
    errors = np.where(rest < -_WILD * errors, np.inf, errors)
    free = [one for one in (name, "duration", *posterior.transit.radii[:1], "impact") if one in posterior.names]
    design = _design(posterior, best, name, free, offset, errors)
    bumps = _HEIGHT * posterior.transit.mean_depth(best) * _bumps(offset / duration) / errors[:, None]
    # Each bump of unit height moves the parameters by `moves`, and leaves `left` in the residuals.
    prior = np.eye(design.shape[1])
    if name in posterior.priors:
        prior[0, 0] += (duration / posterior.priors[name].width) ** 2
    moves = np.linalg.solve(design.T @ design + prior, design.T @ bumps)
    left = bumps - design @ moves
    variance = 1 / (1 + np.sum(bumps * left, 0))
    height = variance * (rest / errors @ left)
    # The Bayes factor of a height whose prior is a unit Gaussian's positive half.
    log_factors = np.log(2 * np.sqrt(variance)) + height**2 / variance / 2 + log_ndtr(height / np.sqrt(variance))
    odds = softmax(np.append(log_factors + np.log(_PRIOR / len(height)), np.log(1 - _PRIOR)))[:-1]
    rms = dict(zip(free, duration * np.sqrt(moves**2 @ (odds * (height**2 + variance))), strict=False))
    return Widening(float(rms[name]), float(rms.get("duration", 0.0)))


def _design(posterior: Posterior, best: Values, name: str, free: list[str], offset: Array, errors: Array) -> Array:
    """The response to each free parameter, and a parabola, over the errors. A coefficient of 1 is a large change."""
    transit = posterior.transit
    night = transit.timed_by[name][0]
    camera = next(iter(night.bands))

    def flux(changed: str, by: float) -> Array:
        names = transit.radii if changed in transit.radii else [changed]
        values = {**best, **{one: best[one] + by for one in names}}
        return transit.flux(values, night.bands[camera], night.exposures[camera], values[name] - best[name], offset)

    units = {name: best["duration"], "duration": best["duration"], "impact": 0.3}
    steps = {one: 1e-3 * (units.get(one) or best[one]) for one in free}
    slopes = [(flux(one, 0.0) - flux(one, -step)) / 1e-3 for one, step in steps.items()]
    baseline = transit.mean_depth(best) * np.vander(offset / best["duration"], 3)
    return np.column_stack([*slopes, baseline]) / errors[:, None]


def _bumps(phase: Array) -> Array:
    """(points, bumps): flares that rise at once and fade, and spot crossings that are Gaussian."""
    ages = np.hstack([(phase[:, None] - _STARTS) / length for length in _LENGTHS])
    return np.hstack([np.where(ages >= 0, np.exp(-np.abs(ages)), 0), np.exp(-2 * ages**2)])
