"""A segment's merged curve as `republic-map` sees it: in the logarithm, and in bins."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse import csr_array

from ...common.arrays import Array, ratio
from ..priors import PRIORS
from ..solving.posterior import observed
from .curves import Curve

DEGREE = PRIORS.degree + 1
"""Drift that returns in each quarter is much like a cosine, of which a cubic would leave a wave."""


class Piece(NamedTuple):
    """A curve as ``arcsinh(flux / floor)``, which is its logarithm wherever it stands well above the noise."""

    curve: Curve
    floor: float
    values: Array
    variance: Array
    factor: Array  # (K, R)
    shapes: Array  # (K, P): Legendre's polynomials, times the star
    bin: Array  # that of each fitted cadence
    deviates: Array  # (R,): how far the curve's own have been moved to give these values
    root: Array  # (R, R): those are its own, in terms of the deviates of this factor

    @classmethod
    def of(cls, curve: Curve, floor: float, bin_size: int) -> "Piece":
        """All bins but the last hold as many cadences, or a fast star would leave a slow beat in them."""
        flux = np.nan_to_num(curve.flux)
        slope = 1 / np.hypot(flux, floor)
        position = ratio(2 * (curve.time - curve.time[0]), np.ptp(curve.time)) - 1
        count = np.count_nonzero(curve.fitted)
        return cls(
            curve=curve,
            floor=floor,
            values=np.arcsinh(flux / floor),
            variance=(np.nan_to_num(curve.white) * slope) ** 2,
            factor=slope[:, None] * curve.factor,
            shapes=(flux * slope)[:, None] * legvander(position, DEGREE),
            bin=np.minimum(np.arange(count) // bin_size, max(round(count / bin_size) - 1, 0)),
            deviates=curve.deviates,
            root=np.eye(len(curve.deviates)),
        )

    def means(self) -> csr_array:
        """The matrix (n, K) that gives each bin's mean. Noise weighs a point only as far as it outdoes the star."""
        rows = np.flatnonzero(self.curve.fitted)
        left = self.values[rows] - (np.bincount(self.bin, self.values[rows]) / np.bincount(self.bin))[self.bin]
        weight = 1 / (self.variance[rows] + left @ left / max(len(rows), 1))
        shares = weight / np.bincount(self.bin, weight)[self.bin]
        return csr_array((shares, (self.bin, rows)), (self.bin.max(initial=-1) + 1, len(self.values)))


def within_bins(piece: Piece) -> Piece:
    """The piece, given that what a line in each bin leaves is white noise. Only this shows the shape of a fast term.

    A bin's noise is at least its own scatter, so a transit or a pulsation counts little. A bin that holds a mask update
    does not count, as a transit may start there.
    """
    rows = np.flatnonzero(piece.curve.fitted)
    freedom = (np.bincount(piece.bin) - 2).clip(0)
    updates = rows.searchsorted(piece.curve.updates)
    freedom[piece.bin[updates[updates < len(rows)]]] = 0
    if not (piece.factor.size and freedom.any()):
        return piece
    fast = _less_lines(np.column_stack([piece.values, piece.factor])[rows], piece.curve.time[rows], piece.bin)
    mean = piece.deviates
    for _ in range(PRIORS.sweeps // 2):
        scatter = ratio(np.bincount(piece.bin, (fast[:, 0] - fast[:, 1:] @ mean) ** 2), freedom)
        variance = np.maximum(np.maximum(scatter, np.median(scatter[freedom > 0]))[piece.bin], piece.variance[rows])
        scaled = (fast / np.sqrt(variance)[:, None])[freedom[piece.bin] > 0]
        mean, root = observed(scaled[:, 0], scaled[:, 1:])
    return piece._replace(
        values=piece.values - piece.factor @ mean, factor=piece.factor @ root, deviates=mean, root=root
    )


def _less_lines(columns: Array, time: Array, bins: Array) -> Array:
    """Columns (k, n) less the straight line that fits them best in each bin."""
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    both = np.column_stack([time - time[0], columns])
    both -= (np.add.reduceat(both, starts) / np.bincount(bins)[:, None])[bins]
    sums = np.add.reduceat(both[:, :1] * both, starts)
    return both[:, 1:] - both[:, :1] * ratio(sums[:, 1:], sums[:, :1])[bins]
