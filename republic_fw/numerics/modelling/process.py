"""What all cameras share beside a model of the star, as a process whose cost is linear in the points.

It is white noise that changes with time, and a stationary star: a few `Peak`s, which celerite2 solves.

References
----------
Foreman-Mackey, Agol, Ambikasaran & Angus (2017), Fast and scalable Gaussian process modeling, AJ 154, 220.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from celerite2 import driver, terms
from scipy.ndimage import median_filter, minimum_filter1d
from scipy.optimize import Bounds, minimize

from ...common.arrays import Array, ratio, robust_sigma, typical_step
from ...common.compiled import Matrix, OutVector, Vector, compiled
from .. import priors
from ..core.peaks import Peak

_MOST_CELLS = 2**20  # of the even grid on which a pulsation is sought
_FINER = 4  # frequencies tried for each that is independent
_RANGE = 12.0  # in the logarithm, by which a size or a period may leave its first guess
_SETTLED = 1e-4  # the gain of a step, in the log likelihood


class Kernel(terms.Term):
    """The covariance of some peaks, for celerite2."""

    def __init__(self, peaks: tuple[Peak, ...]) -> None:
        self._peaks = peaks

    def get_coefficients(self) -> tuple[Array, ...]:
        """Those of the waves that only decay, and then of those that swing."""
        amplitudes, rates = np.hstack([peak.waves() for peak in self._peaks])
        swings = np.abs(rates.imag) > 1e-9 * rates.real
        decays = [part.real[~swings] for part in (amplitudes, rates)]
        return *decays, amplitudes.real[swings], amplitudes.imag[swings], rates.real[swings], rates.imag[swings]


@dataclass(frozen=True, eq=False)
class Covariance:
    """``diag(variance)`` plus the kernel of some peaks, factorised as ``L diag(pivots) L'``."""

    pivots: Array
    factor: tuple[Array, Array, Array, Array] | None  # in celerite2's form; None if L is the identity

    @classmethod
    def of(cls, time: Array, variance: Array, star: tuple[Peak, ...] = ()) -> "Covariance":
        if not star:
            return cls(variance, None)
        time = time - time[0]
        floor = 1e-12 * sum(part.size**2 for part in star)  # or rounding could make it indefinite
        rates, diagonal, left, right = Kernel(star).get_celerite_matrices(time, variance + floor)
        pivots, weights = driver.factor(time, rates, diagonal, left, right, diagonal.copy(), right.copy())
        return cls(pivots, (time, rates, left, weights))

    def innovations(self, values: Array) -> Array:
        """``inv(L) @ values`` (K, n): each value less what the earlier ones foretell."""
        if self.factor is None:
            return values
        values = np.ascontiguousarray(values)
        return driver.solve_lower(*self.factor, values, values.copy())

    def solve(self, values: Array) -> Array:
        """The inverse times values (K,)."""
        if self.factor is None:
            return values / self.pivots
        out = values.copy()
        _solve(self._decay, *self.factor[2:], self.pivots, out)
        return out

    @cached_property
    def _decay(self) -> Array:
        """(K, J): how much of each part is left after each step. celerite2 spends most of each solve on this."""
        assert self.factor is not None
        time, rates = self.factor[:2]
        return np.exp(-np.diff(time, prepend=time[0])[:, None] * rates)


@compiled
def _solve(decay: Matrix, left: Matrix, weights: Matrix, pivots: Vector, values: OutVector) -> None:
    """Apply ``inv(L)``, the pivots and ``inv(L')`` in place, by the recursions of the reference."""
    state = np.zeros(decay.shape[1])
    for k in range(1, len(values)):
        before, foretold = values[k - 1], 0.0
        for j in range(len(state)):
            state[j] = decay[k, j] * (state[j] + weights[k - 1, j] * before)
            foretold += left[k, j] * state[j]
        values[k] -= foretold
    values /= pivots
    state[:] = 0
    for k in range(len(values) - 1, 0, -1):
        after, foretold = values[k], 0.0
        for j in range(len(state)):
            state[j] = decay[k, j] * (state[j] + left[k, j] * after)
            foretold += weights[k - 1, j] * state[j]
        values[k - 1] -= foretold


def _oscillator(size: float, period: float, quality: float) -> Peak:
    """Its quality is its frequency over its full width at half height."""
    return Peak(size, 1 / period, 1 / (period * quality**0.5), 2)


class Star(NamedTuple):
    """A stationary star, and the white noise that the cameras share beside it."""

    parts: tuple[Peak, ...]  # spots, granulation, and any pulsations
    jitter: float

    @property
    def pulsations(self) -> tuple[Peak, ...]:
        return self.parts[2:]

    def logs(self) -> Array:
        """The free parameters: the size and period of each part, and the quality of each pulsation."""
        slow = [value for part in self.parts[:2] for value in (part.size, 1 / part.width)]
        fast = [value for one in self.pulsations for value in (one.size, 1 / one.centre, (one.centre / one.width) ** 2)]
        return np.log([self.jitter, *slow, *fast])

    @classmethod
    def from_logs(cls, logs: Array) -> "Star":
        jitter, size, period, red_size, red_period, *rest = np.exp(logs).tolist()
        pulsations = (_oscillator(*part) for part in np.reshape(rest, (-1, 3)).tolist())
        spots, granulation = Peak(size, 0.0, 1 / period, 2), Peak(red_size, 0.0, 1 / red_period, 1)
        return cls((spots, granulation, *pulsations), jitter)

    def part(self, time: Array, flux: Array, variance: Array, parts: tuple[Peak, ...]) -> Array:
        """The likeliest share of some of the parts in a curve."""
        pull = Covariance.of(time, variance + self.jitter**2, self.parts).solve(flux)
        return Kernel(parts).dot(time - time[0], np.zeros(len(time)), pull)

    def scores(self, time: Array, flux: Array, variance: Array) -> tuple[Array, Array]:
        """Each point's innovation over its error, and the variance of that innovation."""
        covariance = Covariance.of(time, variance + self.jitter**2, self.parts)
        return covariance.innovations(flux[:, None])[:, 0] / np.sqrt(covariance.pivots), covariance.pivots


def learn_star(time: Array, flux: Array, variance: Array) -> Star:
    """The star that best foretells a curve from its past. Outliers count little, and transits are left out."""
    flux, noise, span = flux - np.median(flux), float(np.sqrt(np.median(variance))), float(np.ptp(time))
    size = max(float(robust_sigma(flux, np.ones(len(flux), bool))), noise)
    guess = np.log([noise / 2, size, span / 8, noise, np.sqrt(span * typical_step(time))])
    plain = Star.from_logs(guess)
    (star, cost), left, waves = _fitted(plain, time, flux, variance), flux, plain.pulsations
    for _ in range(priors.MOST_PULSATIONS):
        if (found := _pulsation(time, left)) is None:
            break
        found = found._replace(size=max(found.size, _wave_size(time, flux, found.centre)))  # others may hold some
        # The slow parts start afresh, since they have taken the pulsation for their own.
        start = plain._replace(parts=(*plain.parts, *waves, found))
        richer, its_cost = _fitted(start, time, flux, variance)
        its_cost += 3 * priors.PARAMETER_COST * len(start.pulsations)
        if its_cost < cost:
            star, cost = richer, its_cost
        waves = tuple(map(_if_still_a_wave, richer.pulsations, start.pulsations))
        left = flux - richer._replace(parts=(*richer.parts[:2], *waves)).part(time, flux, variance, waves)
    if (dips := _dips(Covariance.of(time, variance + star.jitter**2, star.parts).solve(flux))).any():
        star = _fitted(star, time[~dips], flux[~dips], variance[~dips])[0]
    return star


def _wave_size(time: Array, flux: Array, frequency: float) -> float:
    """The rms of a curve's sinusoid at one frequency, under a Hann window."""
    window = np.sin(np.pi * (time - time[0]) / np.ptp(time)) ** 2
    return float(2**0.5 * abs((window * flux) @ np.exp(2j * np.pi * frequency * (time - time[0]))) / window.sum())


def _if_still_a_wave(fitted: Peak, guess: Peak) -> Peak:
    """A peak that has spread or moved, to cover a pulsation that is yet to be found, goes back to its first guess."""
    is_narrow = fitted.centre**2 > priors.FEWEST_CYCLES * fitted.width**2
    stayed = abs(fitted.centre - guess.centre) < fitted.centre / priors.FEWEST_CYCLES**2
    return fitted if is_narrow and stayed else guess


def _fitted(start: Star, time: Array, flux: Array, variance: Array) -> tuple[Star, float]:
    """The likeliest star near a first guess, and minus its log likelihood."""

    def cost(logs: Array) -> float:
        z, pivots = Star.from_logs(logs).scores(time, flux, variance)
        density = np.exp(-(z**2) / 2) + priors.OUTLIER_CHANCE / (1 + (z / priors.OUTLIER_WIDTH[1]) ** 2)
        return float(np.mean(np.log(pivots / variance) / 2 - np.log(density)))

    logs = start.logs()
    low, high = logs - _RANGE, logs + _RANGE / 2
    low[[2, 4]], low[7::3] = np.log(2 * typical_step(time)), 0  # no slower part is faster than the cadence
    unit = np.ones(len(logs))  # of a step; that of a period moves its wave by a radian, or the search would stall
    unit[6::3] = [1 / (2 * np.pi * np.ptp(time) * one.centre) for one in start.pulsations]
    bounds = Bounds((low - logs) / unit, (high - logs) / unit)
    options = {"ftol": _SETTLED / len(time), "eps": 1e-5, "maxiter": 100}
    first = bounds.lb.clip(0)
    found = minimize(lambda steps: cost(logs + unit * steps), first, method="L-BFGS-B", bounds=bounds, options=options)
    return Star.from_logs(logs + unit * found.x), len(time) * float(found.fun)


def _dips(pull: Array) -> Array:
    """Which points lie in or beside a box that is far too low for the star, from ``inv(C) @ flux``.

    The sum of that over a box is the box's matched filter, and its spread along the curve gives its error.
    """
    dips, total = np.zeros(len(pull), bool), np.append(0, np.cumsum(pull))
    lengths = np.geomspace(2, max(len(pull) * priors.LONGEST_DIP, 2), priors.DIP_LENGTHS)
    for length in np.unique(lengths.astype(int)).tolist():
        sums = total[length:] - total[:-length]
        low = sums < -priors.DIP_SIGMA * robust_sigma(sums, np.ones(len(sums), bool))
        deepest = np.flatnonzero(low & (sums == minimum_filter1d(sums, 2 * length + 1)))
        margin = int(priors.DIP_MARGIN * length)
        for start in deepest.tolist():
            dips[max(start - 1 - margin, 0) : start + 1 + length + margin] = True
    return dips & (dips.mean() < 0.5)


def _pulsation(time: Array, flux: Array) -> Peak | None:
    """A first guess at the wave that stands highest over the spectrum around it; None if chance gives one as high."""
    step = max(typical_step(time), np.ptp(time) / _MOST_CELLS)
    cells, rises = np.round((time - time[0]) / step).astype(int), np.diff(flux)
    limit = priors.PULSATION_CLIP * robust_sigma(rises, np.ones(len(rises), bool))
    even = np.bincount(cells[1:], rises.clip(-limit, limit) * (np.diff(cells) == 1))
    power = np.abs(np.fft.rfft(even, _FINER * len(even))) ** 2
    usual = median_filter(power[::_FINER], priors.PEAK_NEIGHBOURS, mode="mirror").repeat(_FINER)[: len(power)]
    excess = ratio(power * np.log(2), usual) * (np.arange(len(power)) >= _FINER * priors.FEWEST_CYCLES)
    peak = int(excess.argmax())
    if excess[peak] < np.log(len(even)) + 2 * priors.PARAMETER_COST:
        return None
    period = _FINER * len(even) / peak
    size = np.sqrt(2 * power[peak]) / len(rises) / (2 * np.sin(np.pi / period))
    return _oscillator(float(size), period * step, 3 * peak / _FINER)
