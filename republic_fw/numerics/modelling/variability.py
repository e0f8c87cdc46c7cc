"""A stationary star beside a model: spots, granulation and pulsations, as a process whose cost is linear in the points.

References
----------
Foreman-Mackey, Agol, Ambikasaran & Angus (2017), Fast and scalable Gaussian process modeling, AJ 154, 220.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from celerite2 import GaussianProcess, terms
from scipy.ndimage import minimum_filter1d
from scipy.optimize import Bounds, minimize

from ...common.arrays import Array, ratio, robust_sigma, typical_step
from ..filters import running_median
from ..priors import PRIORS


class Variation(NamedTuple):
    """A damped oscillator; or with a quality of zero, noise with an exponential kernel."""

    size: float  # its rms
    period: float
    quality: float

    def kernel(self) -> terms.Term:
        if self.quality:
            return terms.SHOTerm(sigma=self.size, rho=self.period, Q=self.quality)
        return terms.RealTerm(a=self.size**2, c=2 * np.pi / self.period)


def process(time: Array, variance: Array, parts: Sequence[Variation]) -> GaussianProcess:
    """White noise and some variations. The times are sorted, and start near zero."""
    floor = PRIORS.rounding * sum(part.size**2 for part in parts)  # or rounding could make it indefinite
    return GaussianProcess(terms.TermSum(*(part.kernel() for part in parts)), t=time, diag=variance + floor)


class Star(NamedTuple):
    """The variations of a star, and the white noise that the cameras share beside them."""

    jitter: float
    spots: Variation
    granulation: Variation
    pulsations: tuple[Variation, ...] = ()

    @property
    def parts(self) -> tuple[Variation, ...]:
        return self.spots, self.granulation, *self.pulsations

    def logs(self) -> Array:
        """The free parameters."""
        return np.log([self.jitter, *self.spots[:2], *self.granulation[:2], *np.ravel(self.pulsations)])

    def with_logs(self, logs: Array) -> "Star":
        jitter, *values = np.exp(logs).tolist()
        pulsations = tuple(Variation(*part) for part in np.reshape(values[4:], (-1, 3)).tolist())
        spots = Variation(values[0], values[1], self.spots.quality)
        return Star(jitter, spots, Variation(values[2], values[3], 0.0), pulsations)

    def process(self, time: Array, variance: Array) -> GaussianProcess:
        return process(time, variance + self.jitter**2, self.parts)


def learn_star(time: Array, flux: Array, variance: Array) -> Star:
    """The likeliest star for a merged curve. Pulsations enter while they pay, and brief dips are left out."""
    flux = flux - np.median(flux)
    noise = float(np.sqrt(np.median(variance)))
    spots = Variation(max(float(robust_sigma(flux, np.isfinite(flux))), noise), np.ptp(time) / 8, 0.5**0.5)
    plain = Star(noise / 2, spots, Variation(noise, np.sqrt(np.ptp(time) * typical_step(time)), 0.0))
    star, cost = _fitted(plain, time, flux, variance)
    waves: tuple[Variation, ...] = ()
    left = flux
    while len(waves) < PRIORS.most_pulsations and (found := _pulsation(time, left)) is not None:
        # The slow parts start afresh, since they have taken the pulsation for their own.
        waves = (*waves, found)
        richer, its_cost = _fitted(plain._replace(pulsations=waves), time, flux, variance)
        if its_cost < cost:
            star = richer
            cost = its_cost
        angles = 2 * np.pi * time[:, None] / [wave.period for wave in waves]
        sinusoids = np.hstack([np.cos(angles), np.sin(angles)])
        left = flux - sinusoids @ np.linalg.lstsq(sinusoids, flux)[0]
    if (dips := _dips(star.process(time, variance).apply_inverse(flux))).any():
        star = _fitted(star, time[~dips], flux[~dips], variance[~dips])[0]
    return star


def _fitted(start: Star, time: Array, flux: Array, variance: Array) -> tuple[Star, float]:
    """The likeliest star near a first guess, and minus its log posterior."""
    logs = start.logs()
    lowest = logs + np.log(PRIORS.factor_range[0]) / 2
    lowest[[2, 4]] = np.log(2 * typical_step(time))  # no slow part is faster than the cadence
    lowest[7::3] = 0  # a pulsation swings
    unit = np.ones(len(logs))  # of a step; that of a period moves its wave by a radian, or the search would stall
    unit[6::3] = [wave.period / (2 * np.pi * np.ptp(time)) for wave in start.pulsations]
    bounds = Bounds((lowest - logs) / unit, np.log(PRIORS.factor_range[1]) / unit)

    def cost(steps: Array) -> float:
        found = start.with_logs(logs + unit * steps).process(time, variance).log_likelihood(flux)
        return -(found + np.log(variance).sum() / 2) / len(time)

    options = {"ftol": PRIORS.negligible**2 / len(time), "eps": PRIORS.rounding**0.5}
    best = minimize(cost, bounds.lb.clip(0), method="L-BFGS-B", bounds=bounds, options=options)
    return start.with_logs(logs + unit * best.x), len(time) * best.fun + PRIORS.parameter_cost * len(logs)


def _dips(pull: Array) -> Array:
    """Which points lie in or beside a box that is far too low for the star, from ``inv(covariance) @ flux``.

    The sum of that over a box is the box's matched filter, and its spread along the curve gives its error.
    """
    dips = np.zeros(len(pull), bool)
    total = np.append(0, np.cumsum(pull))
    lengths = PRIORS.band_ratio ** np.arange(
        2, np.log(max(len(pull) * PRIORS.longest_dip, 3)) / np.log(PRIORS.band_ratio)
    )
    for length in np.unique(lengths.round().astype(int)).tolist():
        sums = total[length:] - total[:-length]
        low = sums < -PRIORS.clip * robust_sigma(sums, np.isfinite(sums))
        margin = 1 + length // 4
        for start in np.flatnonzero(low & (sums == minimum_filter1d(sums, 2 * length + 1))).tolist():
            dips[max(start - margin, 0) : start + length + margin] = True
    return dips if dips.mean() < 1 / 2 else np.zeros(len(dips), bool)


def _pulsation(time: Array, flux: Array) -> Variation | None:
    """A first guess at the wave that stands highest over the spectrum around it; None if chance gives one as high."""
    step = max(typical_step(time), np.ptp(time) / PRIORS.longest_series / PRIORS.window)
    cells = np.round((time - time[0]) / step).astype(int)
    rises = np.diff(flux)
    limit = PRIORS.clip * robust_sigma(rises, np.isfinite(rises))
    even = np.bincount(cells[1:], np.where(np.diff(cells) == 1, rises.clip(-limit, limit), 0))
    finer = PRIORS.oversampling
    power = np.abs(np.fft.rfft(even, finer * len(even))) ** 2
    usual = running_median(power[::finer]).repeat(finer)[: len(power)] / np.log(2)
    height = ratio(power, usual)
    height[:finer] = 0
    peak = int(height.argmax())
    if height[peak] < np.log(len(even)) + 2 * PRIORS.parameter_cost:
        return None
    period = finer * len(even) / peak
    size = np.sqrt(2 * power[peak]) / len(rises) / (2 * np.sin(np.pi / period))
    return Variation(float(size), period * step, np.pi * peak / finer)
