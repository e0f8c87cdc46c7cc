"""The posterior of a linear model under independent Gaussian priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from ...common.arrays import Array
from ...common.compiled import Indices, Matrix, OutMatrix, Vector, compiled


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
        root = _inverse_root(matrix, live, variance[live])[0]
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


def posterior_mean(matrix: Array, rhs: Array, variance: Array) -> Array:
    """The mean of `Gaussian.solve` alone, in half the time."""
    live, mean = np.flatnonzero(variance), np.zeros(len(rhs))
    if not len(live) or (factor := _factor(matrix, live, variance[live])) is None:
        return Gaussian.solve(matrix, rhs, variance).mean
    mean[live] = lapack.dpotrs(factor, rhs[live], lower=True)[0]
    return mean


def inverse_root(matrix: Array) -> tuple[Array, float]:
    """A square root of the inverse of ``I + matrix``, and the log determinant of that sum."""
    return _inverse_root(matrix, np.arange(len(matrix)), np.ones(len(matrix)))


def _inverse_root(matrix: Array, chosen: Array, variance: Array) -> tuple[Array, float]:
    """A square root of the inverse of ``1 / V + A``, and the log determinant of ``I + V @ A``.

    A is the ``chosen`` rows and columns of the matrix, and V is the diagonal matrix of their prior's ``variance``.
    """
    if not len(chosen):
        return np.empty((0, 0)), 0.0
    width = np.sqrt(variance)
    if (factor := _factor(matrix, chosen, variance)) is not None:
        log_determinant = 2 * float(np.log(factor.diagonal() * width).sum())
        return _inverted(factor).T, log_determinant
    values, vectors = np.linalg.eigh(matrix[np.ix_(chosen, chosen)] * width * width[:, None])
    values = 1 + np.abs(values)
    return width[:, None] * vectors / np.sqrt(values), float(np.log(values).sum())


def _factor(matrix: Array, chosen: Array, variance: Array) -> Array | None:
    """The lower Cholesky factor of ``1 / V + A``; None if rounding has made that indefinite."""
    total = np.empty((len(chosen), len(chosen)))
    _gather(matrix, chosen, 1 / variance, total)
    factor, failed = lapack.dpotrf(total.T, lower=True, overwrite_a=True, clean=False)
    return None if failed else factor


@compiled
def _gather(matrix: Matrix, chosen: Indices, diagonal: Vector, upper: OutMatrix) -> None:
    """The upper triangle of some rows and columns, plus a diagonal."""
    for n in range(len(chosen)):
        row, columns, before, after = matrix[chosen[n]], chosen[n:], upper[n, :n], upper[n, n:]
        for m in range(len(before)):
            before[m] = 0
        for m in range(len(columns)):
            after[m] = row[np.uint64(columns[m])]
        after[0] += diagonal[n]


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
