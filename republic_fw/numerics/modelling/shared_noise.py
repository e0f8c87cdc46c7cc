"""What the merged curve holds beside a model of the star, as a mixture of Gaussian processes.

Only the model can tell a wild frame from a brief eclipse, or a transit from a spot. So each component is learned once,
from the merged curve alone, and the likelihood is the sum over all of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from celerite2 import GaussianProcess
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array, nearest, robust_sigma
from ..filters import running_mean, running_median
from ..priors import PRIORS
from ..robust import taper
from ..weighing.noise import measured_scale, roughness
from .variability import Variation, learn_star, process


@dataclass(frozen=True, eq=False)
class Component:
    """The covariance of the merged curve: ``diag(variance)``, plus that of the star's own variations."""

    time: Array
    variance: Array  # the cameras' own noise included
    variations: tuple[Variation, ...] = ()
    log_prior: float = 0.0

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_process"}

    @cached_property
    def _process(self) -> GaussianProcess:
        return process(self.time, self.variance, self.variations)

    def solve(self, values: Array) -> Array:
        """The inverse of the covariance, times values (K,) or (K, n)."""
        return self._process.apply_inverse(values) if self.variations else (values.T / self.variance).T

    @property
    def log_density(self) -> float:
        """That of a curve of zeros."""
        if self.variations:
            return float(self._process.log_likelihood(np.zeros(len(self.time))))
        return -float(np.log(2 * np.pi * self.variance).sum()) / 2

    def predicted(self, values: Array, time: Array) -> tuple[Array, Array]:
        """The star's variation at any times, given values (K,); and how far it may have moved from the nearest."""
        kernel = self._process.kernel
        lag = time - self.time[nearest(self.time, time)]
        return self._process.predict(values, time), (kernel.get_value(0 * lag) - kernel.get_value(lag)).clip(0)


def components(time: Array, merged: Array, white: Array) -> list[Component]:
    """For a merged curve with no empty cadence, whose cameras' own noise gives it the variance ``white``."""
    exact = Component(time, white)
    if len(time) < PRIORS.window:
        return [exact]
    level, factors = _noise(merged, white)
    noise = white * np.maximum(level * factors, 1)
    passing = white + white * level * (factors - 1)
    wild = _wild_frames(merged, noise)
    events = wild + _flares(merged, noise)
    middle = slice(max(len(time) - PRIORS.longest_series, 0) // 2, (len(time) + PRIORS.longest_series) // 2)
    star = learn_star(time[middle], merged[middle], (passing + events)[middle])
    steady = passing + star.jitter**2
    found = [Component(time, noise), Component(time, steady, star.parts, -PRIORS.parameter_cost * len(star.logs()))]
    if star.pulsations:
        found.append(Component(time, steady, star.pulsations, -PRIORS.parameter_cost * np.size(star.pulsations)))
    if events.any():
        found += [Component(time, one.variance + events, one.variations, one.log_prior) for one in found]
    return [*found, exact] if (noise > 2 * white).any() else found  # a model may be rough itself


def _noise(merged: Array, white: Array) -> tuple[float, Array]:
    """The factor by which a curve's white variance is usually above the cameras' own, and a further one (K,)."""
    z = roughness(merged, 1 / white)
    level = max(float(measured_scale(z, np.isfinite(z))), 1)
    factors = np.ones(len(z))
    for _ in range(PRIORS.sweeps // 2):
        squares = np.minimum(z**2 / (level * factors), PRIORS.clip**2 / 2)
        factors = np.maximum(factors * running_mean(squares) - 2, 1)
    return level, factors


def _far(distance: Array, variance: Array) -> Array:
    """The variance that makes a point count little, if its distance is beyond its noise."""
    return (PRIORS.clip * distance) ** 2 * (1 - taper(distance / np.sqrt(variance), PRIORS.jump_sigma))


def _wild_frames(merged: Array, variance: Array) -> Array:
    """The variance of points that are far from their neighbours. An ingress, which only falls, passes a median."""
    return _far(np.abs(merged - running_median(merged, window=PRIORS.window // 3)), variance)


def _flares(merged: Array, variance: Array) -> Array:
    """The variance of the points after a sudden rise that then fades. After an egress, the flux stays up.

    It must stand out from the star's usual rises too, or each turn of a fast rotator would pass for a flare.
    """
    lead = PRIORS.brief_window
    before = np.median(sliding_window_view(np.pad(merged, (lead, 0), "edge"), lead)[:-1], 1)
    rise = merged - before
    peak = _far(rise.clip(0), np.maximum(variance, robust_sigma(rise, np.isfinite(rise)) ** 2 / 2))
    sudden = merged - np.roll(merged, 2) > rise / 2
    found = np.zeros(len(merged))
    for k in np.flatnonzero((peak > 0) & sudden).tolist():
        faded = running_median(merged[k : k + 2 * PRIORS.window], window=lead) < merged[k] - rise[k] / 2
        if faded.any():
            since = np.arange(min(len(found) - k, PRIORS.window**2))
            found[k : k + len(since)] += peak[k] * 2.0 ** (-since / (faded.argmax() + 1))
    return found
