"""A Gaussian process that tells a stationary star from errors of known shape.

    values = star + columns @ deviates + noise,    star = a sum of independent bands of frequency

The bands are a filter bank: each has a Gaussian spectrum, and is half an octave above the last. Their variances, and a
factor of at least 1 on that of each block of columns, maximise the marginal likelihood by MacKay's updates. Each band
is expected to have the spectral density of its faster neighbour.

The objective has several maxima, so the start is part of the model. One start is a star that holds all the variance.
Nights use only that, since a transit is as slow as their drift, and would go with it. A spacecraft's quarters also
try a star with no slow part, and the more probable maximum wins. Each roll brings errors that can pass for a slow
star, so each adds the logarithm of the star's variance to the deviance.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular

from ...common.arrays import Array, robust_sigma
from ...common.compiled import compiled
from ..priors import PRIORS
from ..robust import excess

_UNDERFLOW = -np.log(np.finfo(float).eps)


class Bins(NamedTuple):
    """A curve in n bins."""

    time: Array
    values: Array
    variance: Array  # of their white noise
    fast: Array  # the values less their running median
    columns: Array  # (n, R)


class Separation(NamedTuple):
    """The posterior of R deviates, once their columns have been multiplied by their ``scale``."""

    scale: Array
    mean: Array
    explained: Array  # (R, n): the covariance is ``identity - explained @ explained.T``


class _Kernels(NamedTuple):
    """The covariances of which the bins' is a sum: the bands, a white floor, and the blocks of columns."""

    upper: tuple[Array, ...]  # the indices of the upper triangle, which is all that is kept of each
    values: Array  # (kernels, n (n + 1) / 2)
    widths: Array  # of the bands


class _Maximum(NamedTuple):
    variances: Array  # the factor on each kernel
    cholesky: Array  # of the bins' covariance
    deviance: float  # minus twice the log likelihood, and the log prior of the blocks' factors
    of_star: float  # the variance of all bands and of the floor


def separate(bins: Bins, block: Array, n_segments: int, from_space: bool) -> list[Separation]:
    """The most probable one, and any other that is not ruled out. ``block`` (R,) numbers the columns of each factor."""
    bins = bins._replace(values=bins.values - bins.values.mean())
    upper = np.triu_indices(len(bins.time))
    bands, widths = _bands(bins.time)
    parts = [bins.columns[:, block == n] for n in range(block.max() + 1)]
    kernels = np.vstack([bands, upper[0] == upper[1], *((part @ part.T)[upper] for part in parts)])
    white = np.median(bins.variance)
    usual = float(robust_sigma(bins.fast, bins.fast != 0)) ** 2
    events = excess(bins.fast**2, usual + bins.variance)

    def from_start(slow: float, count: float) -> _Maximum:
        star = max(usual, white) * widths / widths.sum() + slow / len(widths)
        start = np.concatenate([star, [white], np.ones(len(parts))])
        return _maximum(bins, _Kernels(upper, kernels, widths), start, events, count)

    found = [from_start(bins.values.var(), 1)]
    if from_space:
        found.append(from_start(0.0, np.clip(n_segments / PRIORS.band_count, 1, PRIORS.band_count)))
    deviances = np.array([one.deviance + (n_segments - 1) * np.log(one.of_star) for one in found])
    possible = [n for n in deviances.argsort() if deviances[n] - deviances.min() < PRIORS.jump_sigma**2]
    return [_separation(bins, found[n], np.sqrt(found[n].variances[-len(parts) :])[block]) for n in possible]


def _separation(bins: Bins, found: _Maximum, scale: Array) -> Separation:
    both = np.column_stack([bins.values, bins.columns * scale])
    whitened = solve_triangular(found.cholesky, both, trans="T", check_finite=False)
    return Separation(scale, whitened[:, 0] @ whitened[:, 1:], whitened[:, 1:].T)


def _maximum(bins: Bins, kernels: _Kernels, variances: Array, events: Array, count: float) -> _Maximum:
    """The nearest one to some ``variances``. ``events`` (n,) is the first guess at what they add to each bin's.

    The prior on each band is worth ``count`` measurements.
    """
    least = PRIORS.rounding * np.median(bins.variance)
    rows, columns = kernels.upper
    twice = np.where(rows == columns, 1, 2)  # a product of symmetric matrices counts the rest twice
    blocks = slice(len(kernels.widths) + 1, None)
    for sweep in range(PRIORS.band_sweeps + 1):
        covariance = np.diag(bins.variance + events)
        covariance[kernels.upper] += variances @ kernels.values + bins.values.var()
        covariance[np.diag_indices(len(events))] += PRIORS.rounding * covariance.trace()
        factor = cholesky(covariance, check_finite=False)
        pull = cho_solve((factor, False), bins.values, check_finite=False)
        if sweep == PRIORS.band_sweeps:
            break
        inverse = lapack.dpotri(factor)[0]
        power = variances * (kernels.values @ (twice * pull[rows] * pull[columns]))
        measured = variances * (kernels.values @ (twice * inverse[kernels.upper]))
        variances = np.maximum(_updated(variances, power, measured, kernels.widths, count), least)
        variances[blocks] = variances[blocks].clip(1, PRIORS.most_excess)
        if sweep % 2:
            events = _event_variance(pull, inverse.diagonal(), events)
    deviance = pull @ bins.values + 2 * np.log(factor.diagonal()).sum() + 2 * np.log(variances[blocks]).sum()
    return _Maximum(variances, factor, float(deviance), float(variances[: blocks.start].sum()))


def _bands(time: Array) -> tuple[Array, Array]:
    """Each band's covariance between all pairs of increasing times, and its width in cycles over the record."""
    phase = (time - time[0]) / np.ptp(time)
    nyquist = np.ptp(time) / np.median(np.diff(time)) / 2
    count = np.log(nyquist / PRIORS.slowest_band) / np.log(PRIORS.band_ratio) + 1
    edges = np.append(0, PRIORS.slowest_band * PRIORS.band_ratio ** np.arange(count))
    widths = np.diff(edges)
    centres = np.append(0, (edges[1:-1] + edges[2:]) / 2)
    turns = 2 * np.pi * np.outer(centres, phase)
    return _covariances(phase, np.cos(turns), np.sin(turns), 2 * (np.pi * PRIORS.band_blur * widths) ** 2), widths


@compiled
def _covariances(phase: Array, cosines: Array, sines: Array, rates: Array) -> Array:
    """``exp(-rate * lag**2) * cos(turns of the lag)`` for each band, row by row of the upper triangle."""
    n = len(phase)
    covariances = np.zeros((len(rates), n * (n + 1) // 2))
    for band in range(len(rates)):
        for i in range(n):
            start = i * n - i * (i + 1) // 2
            for k in range(i, n):
                exponent = rates[band] * (phase[k] - phase[i]) ** 2
                if exponent > _UNDERFLOW:
                    break
                wave = cosines[band, i] * cosines[band, k] + sines[band, i] * sines[band, k]
                covariances[band, start + k] = np.exp(-exponent) * wave
    return covariances


def _updated(variances: Array, power: Array, measured: Array, widths: Array, count: float) -> Array:
    """MacKay's update of the bands, of a white floor, and of the blocks' factors, each under its prior."""
    new = variances * (power + PRIORS.rounding) / (np.maximum(measured, 0) + PRIORS.rounding)
    for band in range(len(widths) - 2, -1, -1):
        expected = new[band + 1] * widths[band] / widths[band + 1]
        new[band] = (variances[band] * power[band] + count * expected) / (measured[band] + count)
    blocks = slice(len(widths) + 1, None)
    of_blocks = PRIORS.prior_count / 2
    new[blocks] = (variances[blocks] * power[blocks] + of_blocks) / (measured[blocks] + of_blocks)
    return new


def _event_variance(pull: Array, precision: Array, before: Array) -> Array:
    """A bin that is far from what the others predict holds a transit or a flare, and counts little."""
    square = (pull / precision) ** 2
    return np.where(square > PRIORS.clip**2 * (1 / precision - before), square, 0)
