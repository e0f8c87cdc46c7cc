"""The normal equations of the terms, with the star eliminated.

With X[j] the terms of camera j, and w its inverse variances,

    own[j]  = X[j] diag(w[j]) X[j]'
    common  = M M',    M[j] = X[j] diag(w[j] / sqrt(sum of w over the cameras))
    (own - common) x = X (w * (flux - merged flux))

Slow terms are straight between knots, so their products need only sums over each interval. That is exact, and takes
time and memory in proportion to the cadences.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...common.arrays import Array, ratio
from ..priors import PRIORS
from ..robust import merged
from .basis import Basis


class Equations(NamedTuple):
    """``matrix @ x = rhs`` for n coefficients."""

    matrix: Array
    rhs: Array
    common: Array  # x' common x is the chi-square by which x moves the merged curve


def normal_equations(basis: Basis, flux: Array, ivar: Array) -> Equations:
    """For flux and inverse variances (J, K)."""
    own, common = _products(basis, ivar)
    matrix = own - common + np.diag(PRIORS.rounding * own.diagonal())  # or rounding could make it indefinite
    return Equations(matrix, basis.products(ivar * (flux - merged(flux, ivar))), common)


def _products(basis: Basis, ivar: Array) -> tuple[Array, Array]:
    """``own`` and ``common``, both (n, n)."""
    n_cameras, n_terms = basis.real.shape
    n_slow = basis.slow.shape[1]
    ends = basis.knots.ends(basis.slow)
    pull = ivar * np.sqrt(ratio(1.0, ivar.sum(0)))
    own = np.zeros((n_cameras, n_terms, n_terms))
    common = np.zeros((n_cameras, n_terms, n_cameras, n_terms))
    for block in basis.blocks():
        part = ends[:, :, block.intervals]
        sums = (block.local * block.take(ivar)) @ block.local.swapaxes(2, 3)  # (b, J, 2 + D, 2 + D)
        own[:, :n_slow] += _flat(part) @ _with_terms(sums[:, :, :2].transpose(1, 0, 2, 3), part)
        own[:, n_slow:, n_slow:] += sums[:, :, 2:, 2:].sum(0)

        pulled = block.local * block.take(pull)
        rows = pulled.reshape(len(pulled), -1, pulled.shape[-1])
        for j in range(n_cameras):
            sums = (pulled[:, j, :2] @ rows.swapaxes(1, 2)).reshape(len(pulled), 2, n_cameras, -1)
            common[j, :n_slow] += (_flat(part[j]) @ _with_terms(sums.transpose(2, 0, 1, 3), part)).swapaxes(0, 1)
        fast = pulled[:, :, 2:].transpose(1, 2, 0, 3).reshape(n_cameras * (n_terms - n_slow), block.real.size)
        common[:, n_slow:, :, n_slow:] += (fast @ fast.T).reshape(2 * basis.fast.shape[:2])
    own[:, n_slow:, :n_slow] = own[:, :n_slow, n_slow:].swapaxes(1, 2)
    common[:, n_slow:, :, :n_slow] = common[:, :n_slow, :, n_slow:].transpose(2, 3, 0, 1)
    real = basis.real.ravel()
    common = common.reshape(len(real), len(real))[np.ix_(real, real)]
    return block_diag(*(one[np.ix_(rows, rows)] for one, rows in zip(own, basis.real, strict=True))), common


def _flat(ends: Array) -> Array:
    """(..., b, 2) as (..., 2 b)."""
    return ends.reshape(*ends.shape[:-2], -1)


def _with_terms(sums: Array, ends: Array) -> Array:
    """Products (J, 2 b, S + D) with each camera's terms, from those (J, b, 2, 2 + D) with its local curves."""
    slow = sums[..., :2] @ ends.transpose(0, 2, 3, 1)
    return np.concatenate([slow, sums[..., 2:]], -1).reshape(len(sums), 2 * sums.shape[1], -1)
