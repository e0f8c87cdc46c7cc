"""Join quarters from the star's own continuity.

In bins, the merged log flux is ``star + a free level for each epoch + drift + white noise``. The star is stationary:
a `ladder` of peaks. The drift is what each quarter's fit left open, a cubic in each quarter, and
one cubic that returns in all. Powers and sizes maximise the likelihood with the levels integrated out, times their
prior. Only the levels and the drift are then subtracted, so the star is never smoothed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from ...common.arrays import Array, blocks, masked_median, ramp, ratio, robust_sigma
from .. import priors
from ..core.climbing import climb
from ..core.gaussian import Gaussian
from ..core.peaks import Peak, ladder

_LEAST_CURVATURE = 0.1  # that a step assumes of the prior, whose upper tail is straight
_FREE_LEVEL = 1e15  # the width of a level, in white noise, that is as good as free
_CUBICS_AND_LEVELS = 3  # the sizes of drift before those of the pieces' own errors
_ROWS = 128  # of the covariance, that are worked on at a time


@dataclass(frozen=True, eq=False)
class Piece:
    """One segment's merged curve. Segments of one ``quarter`` share a level, and so nearly do those of an epoch."""

    quarter: int
    epoch: int
    level_error: float  # of its quarter, within its epoch
    time: Array
    flux: Array  # NaN where there is no point
    white_variance: Array
    factor: Array  # (K, r): the largest ways in which the segment's own fit may be wrong

    def basis(self, start: float, length: float) -> Array:
        """(K, 4 + r): the level, a cubic over a quarter of some start and length, and the factor."""
        cubic = legvander(2 * (self.time - start) / length - 1, 3)[:, 1:] * np.array(priors.JOIN_CUBIC)
        return np.column_stack([np.ones(len(cubic)), cubic, self.factor])


class Join(NamedTuple):
    """A piece's correction is ``basis @ mean``. It moves with R deviates, common to all pieces, as ``basis @ root``."""

    start: float
    length: float
    mean: Array
    root: Array
    converged: bool


class _Binned(NamedTuple):
    """n bins, in units of the white noise."""

    quarter: Array
    epoch: Array
    cell: Array  # the mean time, in units of a bin's width over `JOIN_ROUNDING`
    flux: Array
    white: Array
    drift: Array  # (n, D)
    group: Array  # (D,): the terms of one group share a size

    @property
    def levels(self) -> Array:
        """(n, E): a column for each epoch."""
        return 1.0 * (self.epoch[:, None] == np.unique(self.epoch))

    def take(self, rows: Array) -> "_Binned":
        used = self.drift[rows].any(0)
        drift, group = self.drift[rows][:, used], self.group[used]
        return _Binned(
            self.quarter[rows], self.epoch[rows], self.cell[rows], self.flux[rows], self.white[rows], drift, group
        )


def join(pieces: Sequence[Piece]) -> list[Join]:
    """The correction of each piece. All must have a point, and their quarters must count from zero."""
    ends = np.array([piece.time[np.isfinite(piece.flux)][[0, -1]] for piece in pieces])
    quarter = np.array([piece.quarter for piece in pieces])
    starts = ends[quarter.searchsorted(quarter), 0]
    length = float((ends[:, 1] - starts).max())
    unit = float(np.sqrt(np.median([np.nanmedian(piece.white_variance) for piece in pieces])))
    maps, group = _drift_maps(pieces)
    binned, totals = _binned(pieces, starts, length, unit, maps, group)
    autocovariance, sizes, converged = _learned(binned)
    found = _posterior(binned, autocovariance, sizes)
    levels, drift = np.split(np.column_stack([found.mean, found.root]), [pieces[-1].epoch + 1])
    both = [own @ drift for own in maps]
    for own, piece in zip(both, pieces, strict=True):
        own[0] += unit * levels[piece.epoch]
    overall = sum(total @ own for total, own in zip(totals, both, strict=True))  # the whole curve's level stays unknown
    both = [own - np.outer(np.arange(len(own)) == 0, overall) for own in both]
    return [Join(start, length, own[:, 0], own[:, 1:], converged) for start, own in zip(starts, both, strict=True)]


def _drift_maps(pieces: Sequence[Piece]) -> tuple[list[Array], Array]:
    """How each piece's basis moves with the D terms of drift, and the terms' groups.

    Those are the cubic that returns, the quarters' own cubics, their levels within an epoch, and each piece's factor.
    """
    typical = np.median([np.sqrt(piece.factor.var(0).sum()) for piece in pieces]) + priors.LEAST_DRIFT
    widths = [3, 3 * (n_quarters := pieces[-1].quarter + 1), n_quarters, *(piece.factor.shape[1] for piece in pieces)]
    edges, maps = np.cumsum(widths), []
    for n, piece in enumerate(pieces):
        own = np.zeros((4 + piece.factor.shape[1], edges[-1]))
        own[1:4, :3] = own[1:4, 3 + 3 * piece.quarter : 6 + 3 * piece.quarter] = typical * np.eye(3)
        own[0, edges[1] + piece.quarter] = piece.level_error
        own[4:, edges[n + 2] : edges[n + 3]] = np.eye(piece.factor.shape[1])
        maps.append(own)
    return maps, np.arange(len(widths)).repeat(widths)


def _binned(
    pieces: Sequence[Piece], starts: Array, length: float, unit: float, maps: Sequence[Array], group: Array
) -> tuple[_Binned, list[Array]]:
    """The bins, and each piece's part in the mean of its basis over all points."""
    rows, totals = [], []
    for piece, start, own in zip(pieces, starts, maps, strict=True):
        good = np.isfinite(piece.flux)
        basis, weight = piece.basis(start, length)[good], unit**2 / piece.white_variance[good]
        time = (piece.time[good] - starts[0]) * priors.JOIN_BINS / length
        first = _bin_starts(time)
        total, cell, flux, misfit = _bin_means(time, piece.flux[good], weight, first)
        drift = np.add.reduceat(basis * weight[:, None], first) / (unit * total[:, None]) @ own
        labels = np.full(len(first), piece.quarter), np.full(len(first), piece.epoch)
        rows.append((*labels, cell, flux / unit, 1 / total + misfit / unit**2, drift))
        totals.append(basis.sum(0))
    quarter, epoch, cell, flux, white, drift = map(np.concatenate, zip(*rows, strict=True))
    white = white + _eventful(quarter, flux)
    count = sum(total[0] for total in totals)
    return _Binned(quarter, epoch, cell, flux, white, drift, group), [total / count for total in totals]


def _eventful(quarter: Array, flux: Array) -> Array:
    """The variance of bins that hold an eclipse or an outburst. No stationary star has those, and it would run on."""
    members = quarter == np.unique(quarter)[:, None]
    away = flux - masked_median(np.broadcast_to(flux, members.shape), members) @ members
    own = robust_sigma(np.broadcast_to(away, members.shape), members) @ members
    spread = np.maximum(own, robust_sigma(away, np.ones(len(away), bool)))
    return (priors.EVENT_MARGIN * away) ** 2 * ramp(ratio(np.abs(away), spread), *priors.BIN_SIGMA)


def _bin_starts(time: Array) -> Array:
    """The first rows of bins about 1 wide. They are stretched to fill the piece, so that its ends are in whole ones."""
    span = (time[-1] - time[0]) * len(time) / max(len(time) - 1, 1) or 1
    number = ((time - time[0]) * max(round(span), 1) / span + 1e-6).astype(int)
    return np.flatnonzero(np.diff(number, prepend=-1))


def _bin_means(time: Array, flux: Array, weight: Array, first: Array) -> tuple[Array, Array, Array, Array]:
    """Each bin's weight, rounded time and log flux; and the variance that it owes to being filled unevenly.

    A bin that is not whole smooths the star less than the others do, by a share of the star's variance within it.
    """
    total, counts = np.add.reduceat(weight, first), np.diff(first, append=len(time))

    def mean(values: Array) -> Array:
        return np.add.reduceat(values * weight, first) / total

    middle, level = mean(time), mean(flux)
    lag, change = time - middle.repeat(counts), flux - level.repeat(counts)
    cell, spread = np.round(middle * priors.JOIN_ROUNDING), mean(lag**2)
    slope = ratio(mean(lag * change), spread + 1e-3)
    level = np.maximum(level + slope * (cell / priors.JOIN_ROUNDING - middle), level.max() / 1e4)
    noise = np.median(np.diff(flux) ** 2) / 0.91 if len(flux) > 1 else 0
    within = max(float(np.mean(mean(change**2))) - noise, 0)
    unevenness = (12 * spread + counts**-2.0 * (counts > 1) - 1) ** 2 * (counts.max() > 1)
    return total, cell.astype(int), np.log(level), priors.UNEVEN_BIN * unevenness * within / level**2


def _peaks(n_lags: int) -> Array:
    """The autocovariances (peaks, lags), of unit variance, of a ladder whose last is centred on Nyquist's rate."""
    peaks = ladder(1 / (priors.LONGEST_CYCLE * priors.JOIN_BINS), priors.LADDER_RATIO**0.5 / 2)
    return _tabulated(tuple(peaks), 2 ** int(n_lags).bit_length())[:, :n_lags].copy()


@lru_cache(2)
def _tabulated(peaks: tuple[Peak, ...], n_lags: int) -> Array:
    """All stars of a survey need the same."""
    return np.array([peak.autocovariance(np.arange(n_lags) / priors.JOIN_ROUNDING) for peak in peaks])


def _star_and_noise(binned: _Binned, autocovariance: Array) -> Array:
    """Their covariance in the bins. With many quarters it is large, so all is done in one array."""
    matrix = np.zeros((len(binned.cell),) * 2, order="F")
    for rows in blocks(len(matrix), _ROWS):
        matrix[:, rows] = autocovariance[np.abs(binned.cell[:, None] - binned.cell[rows])]
    matrix[np.diag_indices(len(matrix))] += binned.white + 1e-10 * autocovariance[0]
    return matrix


def _marginal(binned: _Binned, autocovariance: Array, sizes: Array) -> tuple[Array, float]:
    """The bins' precision with the free levels integrated out, and the log determinant of their covariance."""
    covariance = _star_and_noise(binned, autocovariance) + binned.drift * sizes[binned.group] @ binned.drift.T
    lower = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
    log_determinant = 2 * np.log(lower.diagonal()).sum()
    inverse = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
    inverse = inverse + np.tril(inverse, -1).T
    weighted = inverse @ binned.levels
    of_levels = binned.levels.T @ weighted
    precision = inverse - weighted @ np.linalg.solve(of_levels, weighted.T)
    return precision, float(log_determinant + np.linalg.slogdet(of_levels)[1])


@dataclass(frozen=True, eq=False)
class _Score:
    """The objective at some ``factors``: the logarithms of the peaks' variances, and then of the drift's sizes.

    Each size s has the prior ``-(log(s) + 1 / s) / 2``. So has the variance of each peak over `SPECTRUM_RISE` times
    that of its faster neighbour: without that, errors at the gaps would add up to a false ramp. A piece's own
    errors have the further prior ``-s / (2 OWN_EXCESS**2)``: much enlarged, they could take on the shape of an eclipse.
    """

    factors: Array
    score: float
    gradient: Array
    information: Array

    @classmethod
    def at(cls, groups: Sequence[_Binned], peaks: Array, factors: Array) -> "_Score":
        contrasts = np.eye(len(factors)) - np.eye(len(factors), k=1) * (np.arange(len(factors)) < len(peaks))
        logs = contrasts @ factors
        logs[priors.FLAT_PEAKS : len(peaks)] -= np.log(priors.SPECTRUM_RISE)
        logs[len(peaks) - 1] -= np.log(priors.FASTEST_POWER)
        inverse = np.exp(-logs)
        score, gradient = -np.sum(logs + inverse) / 2, (inverse - 1) @ contrasts / 2
        information = contrasts.T * (inverse + _LEAST_CURVATURE) @ contrasts / 2
        excess = (
            np.exp(factors) / (2 * priors.OWN_EXCESS**2) * (np.arange(len(factors)) >= len(peaks) + _CUBICS_AND_LEVELS)
        )
        score, gradient, information = score - excess.sum(), gradient - excess, information + np.diag(excess)
        for binned in groups:
            likelihood, slope, curvature = _evidence(binned, peaks, *np.split(np.exp(factors), [len(peaks)]))
            score, gradient, information = score + likelihood, gradient + slope, information + curvature
        return cls(factors, float(score), gradient, information)

    def slopes(self) -> tuple[Array, Array]:
        return self.gradient, self.information


def _learned(binned: _Binned) -> tuple[Array, Array, bool]:
    """The star's autocovariance and the sizes of the drift, at the top of their score; and whether that was reached."""
    peaks, quarters = _peaks(np.ptp(binned.cell) + 1), np.unique(binned.quarter)
    groups = [
        binned.take(np.isin(binned.quarter, some))
        for some in np.array_split(quarters, -(-len(quarters) // priors.JOINED_QUARTERS))
    ]
    means = np.bincount(binned.quarter, binned.flux) / np.bincount(binned.quarter)
    power = np.var(binned.flux - means[binned.quarter]) / len(peaks) + priors.FASTEST_POWER
    start = np.append(np.full(len(peaks), np.log(power)), np.zeros(binned.group[-1] + 1))
    at = partial(_Score.at, groups, peaks)
    found, converged = climb(at, at(start))
    power, sizes = np.split(np.exp(found.factors), [len(peaks)])
    return power @ peaks, sizes, converged


def _evidence(binned: _Binned, peaks: Array, power: Array, sizes: Array) -> tuple[float, Array, Array]:
    """The log likelihood, with its gradient and average information in the logarithms of the powers and sizes."""
    precision, log_determinant = _marginal(binned, power @ peaks, sizes)
    lag = np.abs(binned.cell[:, None] - binned.cell)
    pull, members = precision @ binned.flux, binned.group[:, None] == np.arange(len(sizes))
    by_lag = csr_array(
        (np.tile(pull, len(pull)), lag.ravel(), len(pull) * np.arange(len(pull) + 1)), (len(pull), peaks.shape[1])
    )
    moved = np.hstack([by_lag @ peaks.T * power, binned.drift * (pull @ binned.drift) @ members * sizes])
    of_star = peaks @ np.bincount(lag.ravel(), precision.ravel(), peaks.shape[1]) * power
    of_drift = np.vecdot(binned.drift.T, binned.drift.T @ precision) @ members * sizes
    likelihood = -(binned.flux @ pull + log_determinant) / 2
    return likelihood, (pull @ moved - np.append(of_star, of_drift)) / 2, moved.T @ precision @ moved / 2


def _posterior(binned: _Binned, autocovariance: Array, sizes: Array) -> Gaussian:
    """That of the levels followed by the terms of drift. The star and the white noise are the bins' noise."""
    lower = lapack.dpotrf(_star_and_noise(binned, autocovariance), lower=True, overwrite_a=True)[0]
    whitened = blas.dtrsm(1.0, lower, np.column_stack([binned.levels, binned.drift, binned.flux]), lower=True)
    products = whitened.T @ whitened
    variance = np.append(np.full(binned.levels.shape[1], _FREE_LEVEL**2), sizes[binned.group])
    return Gaussian.solve(products[:-1, :-1], products[:-1, -1], variance)
