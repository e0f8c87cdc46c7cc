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
from ...common.compiled import compiled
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
    own = _own_products(basis, np.sqrt(ivar))
    common = common_products(basis, ivar)
    matrix = own - common + np.diag(PRIORS.rounding * own.diagonal())  # or rounding could make it indefinite
    return Equations(matrix, basis.products(ivar * (flux - merged(flux, ivar))), common)


def common_products(basis: Basis, ivar: Array) -> Array:
    """``common`` (n, n)."""
    local = basis.local(ivar * np.sqrt(ratio(1.0, ivar.sum(0))))
    return _products(local, basis.knots.ends(basis.slow.transpose(2, 0, 1)), basis.knots.edges, basis.real)


def _own_products(basis: Basis, scale: Array) -> Array:
    local = basis.local(scale)
    ends = basis.knots.ends(basis.slow.transpose(2, 0, 1))
    edges = basis.knots.edges
    return block_diag(*(_products(local[:, [j]], ends[:, :, [j]], edges, basis.real[[j]]) for j in range(len(scale))))


def _products(local: Array, ends: Array, edges: Array, real: Array) -> Array:
    """Those (n, n) of all terms with one another, from `Basis.local` and the slow terms' `Knots.ends` (B, 2, J, S)."""
    n_cameras, n_slow = ends.shape[2:]
    products = np.zeros((*real.shape, *real.shape))
    _add_slow_rows(products, np.ascontiguousarray(local), np.ascontiguousarray(ends), edges.astype(np.uint64))
    products[:, n_slow:, :, :n_slow] = products[:, :n_slow, :, n_slow:].transpose(2, 3, 0, 1)
    fast = local[2:].reshape(-1, local.shape[-1])
    shape = (len(local) - 2, n_cameras)
    products[:, n_slow:, :, n_slow:] = (fast @ fast.T).reshape(*shape, *shape).transpose(1, 0, 3, 2)
    return products[real][:, real]


@compiled
def _add_slow_rows(products: Array, local: Array, ends: Array, edges: Array) -> None:
    """Add the products (J, S, J, S + D) of each slow term with all terms, interval by interval."""
    n_cameras, n_terms = products.shape[:2]
    flat = products.reshape(n_cameras, n_terms, -1)
    sums = np.empty((2, n_cameras, n_terms))
    flat_sums = sums.reshape(2, -1)
    for b in range(len(ends)):
        for j in range(n_cameras):
            _sums_of_interval(sums, local, j, ends[b], edges[b], edges[b + 1])
            for term in range(ends.shape[3]):
                first = ends[b, 0, j, term]
                last = ends[b, 1, j, term]
                if first or last:
                    for n in range(flat.shape[2]):
                        flat[j, term, n] += first * flat_sums[0, n] + last * flat_sums[1, n]


@compiled
def _sums_of_interval(sums: Array, local: Array, j: int, ends: Array, start: int, stop: int) -> None:
    """Fill in the products (2, J, S + D) of camera j's two straight curves with all terms."""
    n_slow = ends.shape[2]
    for i in range(local.shape[1]):
        with_first = _two_sums(local, j, 0, i, start, stop)
        with_last = _two_sums(local, j, 1, i, start, stop)
        for term in range(n_slow):
            sums[0, i, term] = with_first[0] * ends[0, i, term] + with_last[0] * ends[1, i, term]
            sums[1, i, term] = with_first[1] * ends[0, i, term] + with_last[1] * ends[1, i, term]
        for term in range(len(local) - 2):
            sums[0, i, n_slow + term], sums[1, i, n_slow + term] = _two_sums(local, j, 2 + term, i, start, stop)


@compiled
def _two_sums(local: Array, j: int, curve: int, i: int, start: int, stop: int) -> tuple[float, float]:
    first = 0.0
    last = 0.0
    for k in range(start, stop):
        first += local[0, j, k] * local[curve, i, k]
        last += local[1, j, k] * local[curve, i, k]
    return first, last
