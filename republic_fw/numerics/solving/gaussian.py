"""The posterior of a linear model under independent Gaussian priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from ...common.arrays import Array


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The posterior of n unknowns. Those that are not ``live`` are exactly zero."""

    mean: Array
    variance: Array  # of the prior
    live: Array  # indices
    live_root: Array  # a square root of their covariance

    @classmethod
    def solve(cls, matrix: Array, rhs: Array, variance: Array) -> "Gaussian":
        """The covariance is the inverse of ``matrix + diag(1 / variance)``, and the mean is that times ``rhs``.

        The unknowns are factorised last to first, so that the first few of them move with as few columns of the root.
        """
        live, mean = np.flatnonzero(variance)[::-1], np.zeros(len(rhs))
        root = inverse_root(matrix.take(live, 0).take(live, 1), variance[live])[0]
        mean[live] = root @ (rhs[live] @ root)
        return cls(mean, variance, live, root)

    @property
    def root(self) -> Array:
        """(n, R): a square root of the covariance of all unknowns."""
        root = np.zeros((len(self.mean), self.live_root.shape[1]))
        root[self.live] = self.live_root
        return root

    @cached_property
    def measured(self) -> Array:
        """The share of each unknown's prior variance that the data have removed."""
        share = np.zeros(len(self.mean))
        share[self.live] = 1 - np.vecdot(self.live_root, self.live_root) / self.variance[self.live]
        return share.clip(0, 1)


def inverse_root(matrix: Array, variance: Array | None = None) -> tuple[Array, float]:
    """A square root of the inverse of ``1 / V + matrix``, and the log determinant of ``I + V @ matrix``.

    V is the diagonal matrix of the prior's ``variance``, by default 1.
    """
    if not len(matrix):
        return matrix, 0.0
    total, variance = matrix.copy(), np.ones(len(matrix)) if variance is None else variance
    total.flat[:: len(total) + 1] += 1 / variance
    factor, failed = lapack.dpotrf(total.T, lower=True, overwrite_a=True)
    width = np.sqrt(variance)
    if not failed:
        log_determinant = 2 * float(np.log(factor.diagonal() * width).sum())
        return _inverted(factor).T, log_determinant
    values, vectors = np.linalg.eigh(matrix * width * width[:, None])  # rounding has made it indefinite
    values = 1 + np.abs(values)
    return width[:, None] * vectors / np.sqrt(values), float(np.log(values).sum())


def _inverted(lower: Array) -> Array:
    """The inverse of a lower triangle, which it may overwrite. By halves it takes half the time of LAPACK's."""
    if len(lower) <= 100:
        return lapack.dtrtri(lower, lower=True)[0]
    top, bottom = slice(len(lower) // 2), slice(len(lower) // 2, None)
    first, second = _inverted(lower[top, top]), _inverted(lower[bottom, bottom])
    lower[top, top], lower[bottom, bottom] = first, second
    corner = blas.dtrmm(1.0, first, lower[bottom, top], side=1, lower=True)
    lower[bottom, top] = blas.dtrmm(-1.0, second, corner, lower=True, overwrite_b=True)
    return lower
