"""How far a star moves in a given time, as its cameras see it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from .. import priors

_MOST_CAMERAS = 3  # those with the most points
_MOST_PAIRS = 200  # at each lag
_OCTAVES = 2  # between lags


class Variogram(NamedTuple):
    """The mean square change of relative flux, noise included, over some lags. It never falls as the lag grows."""

    lags: Array
    variance: Array

    @classmethod
    def of(cls, series: Sequence[tuple[Array, Array]]) -> "Variogram":
        """From each camera's sorted times and flux."""
        chosen = sorted(series, key=lambda one: (-len(one[0]), one[0][0], one[1][1:2].sum() / (one[1][0] or 1)))
        lags, squares = np.hstack([np.zeros((2, 0)), *(_pairs(*one) for one in chosen[:_MOST_CAMERAS])])
        if not (apart := lags > 0).any():
            return cls(np.ones(1), np.full(1, priors.SCALE_ERROR**2))
        lags, squares = lags[apart], squares[apart]
        band = (np.log2(lags / lags.min()) // _OCTAVES).astype(int)
        counts = np.bincount(band)
        rows = [
            (lags[band == n].mean(), _clipped_mean(squares[band == n]))
            for n in np.flatnonzero(counts >= min(priors.FEWEST_PAIRS, counts.max()))
        ]
        lags, variance = np.transpose(rows)
        return cls(lags, np.maximum.accumulate(variance).clip(1e-20))

    def at(self, lags: Array) -> Array:
        """Beyond the longest lag that was seen, the star goes on as a random walk."""
        return np.interp(lags, self.lags, self.variance) + self.signal * (lags / self.lags[-1] - 1).clip(0)

    @property
    def signal(self) -> float:
        """What the longest lag adds to the shortest, or could add unnoticed."""
        return float(self.variance[-1] - (1 - priors.HIDDEN_SIGNAL) * self.variance[0])


def _pairs(time: Array, flux: Array) -> Array:
    """Lags and squared relative changes (2, n), between rows that are 1, 4, 16 and so on apart."""
    distances = 2 ** np.arange(0, np.log2(max(len(time) - 1, 1)) + 1e-9, _OCTAVES).astype(int)
    firsts = [np.arange(0, len(time) - rows, (len(time) - rows) // _MOST_PAIRS + 1) for rows in distances]
    early = np.concatenate(firsts)
    late = early + distances.repeat(list(map(len, firsts)))
    size = np.maximum(np.abs(flux[late] + flux[early]) / 2, np.abs(flux[early]).mean() / 10 if len(early) else 0)
    return np.array([time[late] - time[early], ((flux[late] - flux[early]) / (size + 1e-300)) ** 2])


def _clipped_mean(squares: Array) -> float:
    rank = int(priors.VARIOGRAM_CLIP * len(squares))
    return float(np.minimum(squares, np.partition(squares, rank)[rank]).mean())
