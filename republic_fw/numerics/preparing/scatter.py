"""How far each point is from the other cameras, and what that says of a fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, count_rows, ratio
from ...common.compiled import Matrix, OutReals, compiled
from .. import priors


def comparable(ivar: Array) -> Array:
    """The points (J, K) at whose cadence another camera has one too."""
    seen = ivar > 0
    seen &= seen.sum(0, dtype=np.int16) > 1
    return seen


class Merged(NamedTuple):
    """The weighted mean (K,) of some cameras, and its variance. Both are zero where there is none."""

    flux: Array
    variance: Array

    @classmethod
    def of(cls, flux: Array, ivar: Array) -> "Merged":
        variance = ratio(1.0, ivar.sum(0))
        return cls(np.einsum("jk,jk->k", flux, ivar) * variance, variance)


def z_scores(flux: Array, ivar: Array) -> Array:
    """Each point's distance (J, K) from the other cameras, in sigma; zero if there is no other."""
    z = np.empty(ivar.shape, np.float32)  # in single precision, as these are large
    _score(flux, ivar, z)
    return z


@compiled
def _score(flux: Matrix, ivar: Matrix, z: OutReals) -> None:
    n_cameras, n_cadences = flux.shape
    variance, merged, count = np.zeros(n_cadences), np.zeros(n_cadences), np.zeros(n_cadences)
    for j in range(n_cameras):
        for k in range(n_cadences):
            variance[k] += ivar[j, k]
            merged[k] += ivar[j, k] * flux[j, k]
            count[k] += ivar[j, k] > 0
    for k in range(n_cadences):
        variance[k] = 1 / variance[k] if count[k] > 1 else 0.0
        merged[k] *= variance[k]
    for j in range(n_cameras):
        for k in range(n_cadences):
            left = np.float32(max(1 - ivar[j, k] * variance[k], 1e-15))  # after its own pull on the merged curve
            score = np.float32(flux[j, k] - merged[k]) * np.sqrt(np.float32(ivar[j, k]) / left)
            z[j, k] = score if count[k] > 1 else np.float32(0)


@dataclass(frozen=True)
class Scatter:
    """Per camera: the points that can be compared, their reduced chi-square, and its red part."""

    count: Array
    chi2: Array
    red: Array

    @classmethod
    def of(cls, flux: Array, ivar: Array) -> "Scatter":
        """The red part is the covariance of the z-scores at a lag of one."""
        z, compared = z_scores(flux, ivar), comparable(ivar)
        count, pairs = count_rows(compared), count_rows(compared[:, 1:] & compared[:, :-1])
        return cls(count, ratio(np.vecdot(z, z).astype(float), count), ratio(np.vecdot(z[:, 1:], z[:, :-1]), pairs))

    def is_red(self) -> Array:
        """Whether the cameras together, or any one, keep correlated residuals."""
        each = self.red > self.chi2 * np.maximum(priors.RED_IN_ONE[0], ratio(priors.RED_IN_ONE[1], np.sqrt(self.count)))
        limit = max(priors.RED_IN_ALL[0], priors.RED_IN_ALL[1] / np.sqrt(max(self.count.sum(), 1)))
        return each.any(-1) | ((self.red @ self.count) > limit * (self.chi2 @ self.count))
