"""The posterior of a linear model under independent Gaussian priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack, rq

from ...common.arrays import Array, blocks

_ROWS = 64  # of a matrix, that stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The posterior of n unknowns. Those that are not ``live`` are exactly zero."""

    mean: Array
    variance: Array  # of the prior
    live: Array  # indices
    live_root: Array  # an upper triangular square root of their covariance
    log_evidence: float = 0.0  # the marginal likelihood, over that of all unknowns being zero
    inner: "Gaussian | None" = None  # the posterior that an `Extension` made this one from

    @classmethod
    def solve(cls, matrix: Array, rhs: Array, variance: Array, noise: float = 1.0) -> "Gaussian":
        """For normal equations ``A x = b``, which are first divided by the ``noise``, and a prior ``x ~ N(0, V)``:

            covariance = inv(A + inv(V)),  mean = covariance @ b,  log_evidence = (b @ mean - log det(I + V A)) / 2

        The unknowns are factorised last to first, so that the first few of them move with as few columns of the root.
        """
        live, mean = np.flatnonzero(variance)[::-1], np.zeros(len(rhs))
        root, log_determinant = inverse_root(matrix, variance / noise, live)
        if noise != 1:
            root *= noise**0.5
        projections = rhs[live] @ root / noise
        mean[live] = root @ projections
        return cls(mean, variance, live, root, float(projections @ projections - log_determinant) / 2)

    def with_noise(self, factor: float, rhs: Array) -> "Gaussian":
        """The posterior if the noise's variance and the prior's both grow by a factor. ``rhs`` is b after that."""
        log_evidence = self.log_evidence - (factor - 1) * float(rhs @ self.mean) / 2
        return Gaussian(self.mean, factor * self.variance, self.live, self.live_root * factor**0.5, log_evidence)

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


@dataclass(frozen=True, eq=False)
class Extension:
    """The normal equations of some ``new`` unknowns, with those of a posterior integrated out."""

    inner: Gaussian
    new: Array  # indices
    explained: Array  # a square root of what their matrix has lost
    matrix: Array
    rhs: Array

    @classmethod
    def of(cls, inner: Gaussian, matrix: Array, rhs: Array, new: Array, noise: float = 1.0) -> "Extension":
        """From the equations of all unknowns, which are divided by the ``noise``."""
        rows = matrix[new] / noise
        coupling = rows.take(inner.live, 1)
        explained, left = _times(coupling, inner.live_root), rhs[new] / noise - coupling @ inner.mean[inner.live]
        return cls(inner, new, explained, rows.take(new, 1) - explained @ explained.T, left)

    def solve(self, variance: Array) -> Gaussian:
        """`Gaussian.solve` for all unknowns, if the inner ones keep their variance. Only the new are factorised."""
        inner, more = self.inner, Gaussian.solve(self.matrix, self.rhs, variance[self.new])
        mean, live = np.zeros(len(variance)), np.append(inner.live, self.new[more.live])
        mean[inner.live] = inner.mean[inner.live] - inner.live_root @ (more.mean @ self.explained)
        mean[self.new] = more.mean
        root, old, new = np.zeros((len(live),) * 2), slice(len(inner.live)), slice(len(inner.live), None)
        root[old, old], root[new, new] = inner.live_root, more.live_root
        root[old, new] = -_times(more.root.T @ self.explained, inner.live_root, transposed=True).T
        return Gaussian(mean, variance, live, root, inner.log_evidence + more.log_evidence, inner)


def _times(rows: Array, upper: Array, *, transposed: bool = False) -> Array:
    """``rows @ upper``, or ``rows @ upper.T``, in half the time."""
    return blas.dtrmm(1.0, upper.T, rows.T, lower=True, trans_a=transposed).T if rows.size else rows


def triangular(root: Array) -> Array:
    """An upper triangular square root of ``root @ root.T``."""
    return rq(root, mode="r") if root.size else root


def inverse_root(matrix: Array, variance: Array, chosen: Array) -> tuple[Array, float]:
    """An upper triangular square root of ``inv(A + inv(V))``, and ``log det(I + V A)``.

    It is of the ``chosen`` unknowns, in rising or falling order. If rounding has made the sum indefinite, the root
    comes from its eigenvectors.
    """
    if not len(chosen):
        return np.empty((0, 0)), 0.0
    total, width = np.empty((len(chosen),) * 2), np.sqrt(variance[chosen])
    if len(chosen) == len(matrix):
        total[:] = matrix[::-1, ::-1] if chosen[0] else matrix
    else:
        for rows in blocks(len(chosen), _ROWS):
            total[rows, rows.start :] = matrix[chosen[rows]].take(chosen[rows.start :], 1)  # only this half is read
    total[np.diag_indices(len(total))] += 1 / variance[chosen]
    factor, failed = lapack.dpotrf(total.T, lower=True, overwrite_a=True)
    if failed:
        values, vectors = np.linalg.eigh(matrix[np.ix_(chosen, chosen)] * width * width[:, None])
        return triangular(width[:, None] * vectors / np.sqrt(1 + np.abs(values))), float(np.log1p(np.abs(values)).sum())
    log_determinant = 2 * float(np.log(factor.diagonal() * width).sum())
    return _inverted(factor).T, log_determinant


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
