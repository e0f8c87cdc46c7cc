"""The stationary star that best foretells a merged curve from its past.

    covariance = diag(variance + jitter**2) + spots + granulation + pulsations = L L'

The innovations ``inv(L) @ flux`` are Gaussian but for a few outliers. scipy maximises their density.
"""

from typing import NamedTuple

import numpy as np
from dense_peaks import autocovariance
from scipy.linalg import cholesky, solve_triangular

from dense_parts.basics import maximise, robust_sigma, running_median
from republic_fw.numerics import priors


def kernel(peaks, time):
    """The covariance of some peaks. Even stamps have few distinct lags."""
    lags, where = np.unique(np.abs(time - time[:, None]), return_inverse=True)
    return sum((autocovariance(peak, lags) for peak in peaks), 0 * lags)[where]


class Star(NamedTuple):
    """Its parameters are the jitter, a size and a period for spots and for granulation, and any pulsations.

    Each of those has a size, a period and a quality.
    """

    logs: np.ndarray

    @property
    def jitter(self):
        return np.exp(self.logs[0])

    @property
    def pulsations(self):
        rows = np.exp(self.logs[5:]).reshape(-1, 3)
        return tuple((size, 1 / period, 1 / period / np.sqrt(quality), 2) for size, period, quality in rows)

    @property
    def peaks(self):
        spots, spot_period, granulation, granulation_period = np.exp(self.logs[1:5])
        return (spots, 0, 1 / spot_period, 2), (granulation, 0, 1 / granulation_period, 1), *self.pulsations

    def covariance(self, time, variance):
        return np.diag(variance + self.jitter**2) + kernel(self.peaks, time)

    def log_likelihood(self, time, flux, variance):
        """Up to a constant."""
        root = cholesky(self.covariance(time, variance), lower=True, check_finite=False)
        innovations = solve_triangular(root, flux, lower=True, check_finite=False)
        outliers = priors.OUTLIER_CHANCE / (1 + (innovations / priors.OUTLIER_WIDTH[1]) ** 2)
        return np.sum(np.log((np.exp(-(innovations**2) / 2) + outliers) * np.sqrt(variance) / root.diagonal()))


def likeliest(start, time, flux, variance):
    """No slow part is faster than two cadences, and no pulsation has a quality under 1."""
    lowest = np.full(len(start), -np.inf)
    lowest[[2, 4]], lowest[7::3] = np.log(2 * np.median(np.diff(time))), 0
    return Star(maximise(lambda logs: Star(logs).log_likelihood(time, flux, variance), start.clip(lowest), lowest))


def learned_star(time, flux, variance):
    """Pulsations are added while each pays for its three parameters. The star is then learned again without dips."""
    flux = flux - np.median(flux)
    curve, slow = (time, flux, variance), _first_guess(time, flux, variance)
    star = likeliest(slow, *curve)
    while len(star.pulsations) < priors.MOST_PULSATIONS:
        pulsating = kernel(star.pulsations, time) @ np.linalg.solve(star.covariance(time, variance), flux)
        if (wave := _highest_wave(time, flux - pulsating)) is None:
            break
        richer = likeliest(np.concatenate([slow, star.logs[5:], wave]), *curve)
        if richer.log_likelihood(*curve) - star.log_likelihood(*curve) < 3 * priors.PARAMETER_COST:
            break
        star = richer
    kept = ~dips(np.linalg.solve(star.covariance(time, variance), flux))
    return star if kept.all() else likeliest(star.logs, time[kept], flux[kept], variance[kept])


def _first_guess(time, flux, variance):
    """The objective can have several tops, so where the climb starts is part of the model."""
    noise, span, step = np.sqrt(np.median(variance)), np.ptp(time), np.median(np.diff(time))
    return np.log([noise / 2, max(robust_sigma(flux), noise), span / 8, noise, np.sqrt(span * step)])


def _highest_wave(time, flux):
    """The logarithms for a pulsation at the top of the steps' periodogram, over its background; None if that is chance.

    Noise gives exponential powers, whose median is log 2 times their mean, and whose greatest is about log K times it.
    """
    step, rises = np.median(np.diff(time)), np.diff(flux)
    cadence, limit = np.round((time - time[0]) / step), priors.PULSATION_CLIP * robust_sigma(rises)
    length, rises = cadence[-1] + 1, rises.clip(-limit, limit) * (np.diff(cadence) == 1)
    cycles = np.arange(2 * length + 1) / 4
    amplitude = np.abs(np.exp(2j * np.pi * np.outer(cycles, cadence[1:]) / length) @ rises)
    background = running_median(amplitude[::4] ** 2, priors.PEAK_NEIGHBOURS)[cycles.astype(int)] / np.log(2)
    height = amplitude**2 / background * (cycles >= priors.FEWEST_CYCLES)
    if height.max() < np.log(length) + 2 * priors.PARAMETER_COST:
        return None
    count, response = cycles[height.argmax()], 2 * np.sin(np.pi * cycles[height.argmax()] / length)  # of a step
    return np.log([np.sqrt(2) * amplitude[height.argmax()] / len(rises) / response, length * step / count, 3 * count])


def dips(whitened):
    """The points in or beside a box whose matched filter, ``box @ inv(covariance) @ flux``, is far too low."""
    index, found = np.arange(len(whitened)), np.zeros(len(whitened), bool)
    longest = max(priors.LONGEST_DIP * len(whitened), 2)
    for length in set(np.geomspace(2, longest, priors.DIP_LENGTHS).astype(int)):
        filtered, margin = np.convolve(whitened, np.ones(length), "valid"), 1 + int(priors.DIP_MARGIN * length)
        for start in np.flatnonzero(filtered < -priors.DIP_SIGMA * robust_sigma(filtered)):
            if filtered[start] == filtered[max(start - length, 0) : start + length + 1].min():
                found |= (index >= start - margin) & (index < start + length + margin)
    return found if found.mean() < 0.5 else np.zeros_like(found)
