"""Join quarters from the star's own continuity.

In bins, the merged curve is ``star + a free level for each quarter + drift + white noise``. The star is stationary,
with a spectrum of overlapping bands. The drift is what each quarter's fit left open, a cubic in each quarter, and
one cubic that returns in all. Powers and sizes maximise the likelihood with the levels integrated out, times their
prior. Only the levels and the drift are then subtracted, so the star is never smoothed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import blas, lapack

from ...common.arrays import Array, blocks
from .. import priors

BINS = 44  # in the longest quarter
_BAND_RATIO = 2**0.5
_ROUNDS = 12
_MOST_QUARTERS = 8  # that are held together while sizes are learned, so that its time is linear in their number
_CUBIC = np.array([1, 0.5, 0.25])  # relative sizes of its Legendre terms
_ROWS = 128  # of the covariance, that are worked on at a time
_LEAST_DRIFT = 1e-5  # in relative flux


@dataclass(frozen=True, eq=False)
class Piece:
    """One segment's merged curve. Segments of one ``quarter`` share a level."""

    quarter: int
    time: Array
    flux: Array  # NaN where there is no point
    white_variance: Array
    factor: Array  # (K, r): the largest ways in which the segment's own fit may be wrong

    def basis(self, start: float, length: float) -> Array:
        """(K, 4 + r): the level, a cubic over a quarter of some start and length, and the factor."""
        cubic = legvander(2 * (self.time - start) / length - 1, 3)[:, 1:] * _CUBIC
        return np.column_stack([np.ones(len(cubic)), cubic, self.factor])


class Join(NamedTuple):
    """A piece's correction is ``basis @ mean``. It moves with R deviates, common to all pieces, as ``basis @ root``."""

    start: float
    length: float
    mean: Array
    root: Array


class _Binned(NamedTuple):
    """n bins, in units of the white noise."""

    quarter: Array
    cell: Array  # on an even grid
    flux: Array
    white: Array
    drift: Array  # (n, D)
    group: Array  # (D,): the terms of one group share a size

    def take(self, rows: Array) -> "_Binned":
        used = self.drift[rows].any(0)
        drift, group = self.drift[rows][:, used], self.group[used]
        return _Binned(self.quarter[rows], self.cell[rows], self.flux[rows], self.white[rows], drift, group)


def join(pieces: Sequence[Piece]) -> list[Join]:
    """The correction of each piece. All must have a point, and their quarters must count from zero."""
    ends = np.array([piece.time[np.isfinite(piece.flux)][[0, -1]] for piece in pieces])
    quarter = np.array([piece.quarter for piece in pieces])
    starts = ends[quarter.searchsorted(quarter), 0]
    length = float((ends[:, 1] - starts).max())
    unit = float(np.sqrt(np.median([np.nanmedian(piece.white_variance) for piece in pieces])))
    maps, group = _drift_maps(pieces)
    binned, totals = _binned(pieces, starts, length, unit, maps, group)
    mean, root = _posterior(binned, *_learned(binned))
    levels, drift = np.split(np.column_stack([mean, root]), [quarter[-1] + 1])
    both = [own @ drift for own in maps]
    for own, q in zip(both, quarter, strict=True):
        own[0] = unit * levels[q]
    overall = sum(total @ own for total, own in zip(totals, both, strict=True))  # the whole curve's level stays unknown
    both = [own - np.outer(np.arange(len(own)) == 0, overall) for own in both]
    return [Join(start, length, own[:, 0], own[:, 1:]) for start, own in zip(starts, both, strict=True)]


def _drift_maps(pieces: Sequence[Piece]) -> tuple[list[Array], Array]:
    """How each piece's basis moves with the D terms of drift, and the terms' groups.

    Those are the cubic that returns, the quarters' own cubics, and each piece's factor.
    """
    typical = np.median([np.sqrt(piece.factor.var(0).sum()) for piece in pieces]) + _LEAST_DRIFT
    widths = [3, 3 * (pieces[-1].quarter + 1), *(piece.factor.shape[1] for piece in pieces)]
    edges, maps = np.cumsum(widths), []
    for n, piece in enumerate(pieces):
        own = np.zeros((4 + piece.factor.shape[1], edges[-1]))
        own[1:4, :3] = own[1:4, 3 + 3 * piece.quarter : 6 + 3 * piece.quarter] = typical * np.eye(3)
        own[4:, edges[n + 1] : edges[n + 2]] = np.eye(piece.factor.shape[1])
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
        cell = ((piece.time[good] - starts[0]) * BINS / length + 1e-6).astype(int)
        first = np.flatnonzero(np.diff(cell, prepend=-1))
        total = np.add.reduceat(weight, first)
        means = np.add.reduceat(np.column_stack([piece.flux[good] - 1, basis]) * weight[:, None], first)
        means /= unit * total[:, None]
        rows.append((np.full(len(first), piece.quarter), cell[first], means[:, 0], 1 / total, means[:, 1:] @ own))
        totals.append(basis.sum(0))
    quarter, cell, flux, white, drift = map(np.concatenate, zip(*rows, strict=True))
    count = sum(total[0] for total in totals)
    return _Binned(quarter, cell, flux, white, drift, group), [total / count for total in totals]


def _bands(n_lags: int) -> Array:
    """Autocovariances (bands, lags), of unit variance, of triangular bands from the slowest up to Nyquist's rate."""
    count = int(np.log(priors.LONGEST_CYCLE * BINS / 2) / np.log(_BAND_RATIO))
    peaks = np.append(0, _BAND_RATIO ** -np.arange(count, -1.0, -1))
    frequency = np.linspace(0, 1, 4 * max(n_lags, 8 * BINS) + 1)
    covariance = np.fft.irfft([np.interp(frequency, peaks, row) for row in np.eye(len(peaks))])[:, :n_lags]
    return covariance / covariance[:, :1]


def _inverse_covariance(binned: _Binned, autocovariance: Array, sizes: Array) -> Array:
    """That of the bins, given the levels. With many quarters it is large, so all is done in one array."""
    matrix = np.zeros((len(binned.cell),) * 2, order="F")
    for rows in blocks(len(matrix), _ROWS):
        matrix[:, rows] = autocovariance[np.abs(binned.cell[:, None] - binned.cell[rows])]
    matrix[np.diag_indices(len(matrix))] += binned.white + 1e-10 * autocovariance[0]
    matrix = blas.dgemm(1.0, binned.drift * sizes[binned.group], binned.drift.T, 1.0, matrix, overwrite_c=True)
    matrix = lapack.dpotri(lapack.dpotrf(matrix, lower=True, overwrite_a=True)[0], lower=True, overwrite_c=True)[0]
    for rows in blocks(len(matrix), _ROWS):
        matrix[rows] += np.tril(matrix[:, rows], -1 - rows.start).T
    return matrix


def _precision(binned: _Binned, autocovariance: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """The inverse covariance with the levels integrated out; how the levels follow from the flux; their covariance."""
    inverse = _inverse_covariance(binned, autocovariance, sizes)
    levels = 1.0 * (binned.quarter[:, None] == np.unique(binned.quarter))
    weighted = inverse @ levels
    uncertain = np.linalg.inv(levels.T @ weighted)
    gain = uncertain @ weighted.T
    return blas.dgemm(-1.0, weighted, gain, 1.0, inverse, overwrite_c=True), gain, uncertain


def _learned(binned: _Binned) -> tuple[Array, Array]:
    """The star's autocovariance and the sizes of the drift, by MacKay's fixed point.

    Each band is drawn towards its faster neighbour. Without that, errors at the gaps would add up to a false ramp.
    """
    bands, sizes = _bands(np.ptp(binned.cell) + 1), np.ones(binned.group[-1] + 1)
    quarters = np.unique(binned.quarter)
    blocks = [
        binned.take(np.isin(binned.quarter, some))
        for some in np.array_split(quarters, -(-len(quarters) // _MOST_QUARTERS))
    ]
    means = np.bincount(binned.quarter, binned.flux) / np.bincount(binned.quarter)
    power = np.full(len(bands), np.var(binned.flux - means[binned.quarter]) / len(bands) + 1e-6)
    for _ in range(_ROUNDS):
        seen, expected = np.split(np.sum([_evidence(block, bands, power, sizes) for block in blocks], 0), 2)
        centre = np.concatenate([priors.SPECTRUM_RISE * np.append(power[1:], power[-1]), np.ones(len(sizes))])
        both = np.append(power, sizes)
        both = np.maximum((both**2 * seen + centre) / (both * expected + 1), 1e-6)
        power, sizes = np.split(both, [len(power)])
    return power @ bands, sizes


def _evidence(binned: _Binned, bands: Array, power: Array, sizes: Array) -> Array:
    """For each band and then each group of drift, the power that the data show; and then that which is expected."""
    precision = _precision(binned, power @ bands, sizes)[0]
    pull, lag = precision @ binned.flux, np.abs(binned.cell[:, None] - binned.cell).ravel()
    star = [bands @ np.bincount(lag, one.ravel(), bands.shape[1]) for one in (np.outer(pull, pull), precision)]
    terms = (pull @ binned.drift) ** 2, np.vecdot(binned.drift.T, binned.drift.T @ precision)
    drift = [np.bincount(binned.group, one, len(sizes)) for one in terms]
    return np.concatenate([star[0], drift[0], star[1], drift[1]])


def _posterior(binned: _Binned, autocovariance: Array, sizes: Array) -> tuple[Array, Array]:
    """The mean of the levels followed by the terms of drift, and a square root of their covariance."""
    precision, gain, uncertain = _precision(binned, autocovariance, sizes)
    width = np.sqrt(sizes[binned.group])
    drift = binned.drift * width
    mean = np.append(gain @ binned.flux, binned.flux @ precision @ drift)
    cross = -gain @ drift
    covariance = np.block([[uncertain, cross], [cross.T, np.eye(len(width)) - drift.T @ precision @ drift]])
    values, vectors = np.linalg.eigh(covariance)
    scale = np.append(np.ones(len(uncertain)), width)
    return scale * mean, scale[:, None] * vectors * np.sqrt(values.clip(0))
