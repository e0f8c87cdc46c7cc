"""The normal equations of the terms, with the star eliminated.

With X[j] the terms of camera j, and w its inverse variances,

    own[j]  = X[j] diag(w[j]) X[j]'
    common  = M M',    M[j] = X[j] diag(w[j] / sqrt(sum of w over the cameras))
    (own - common) x = X (w * (flux - merged flux))

Slow terms are straight between knots, so their products need only sums over each interval. That is exact, and takes
time and memory in proportion to the cadences.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, blocks, ratio
from ...common.compiled import compiled
from ..priors import PRIORS
from ..robust import merged
from .basis import Basis

_PAIRS_AT_ONCE = 1024  # of cameras; bounds the memory


class Equations(NamedTuple):
    """``matrix @ x = rhs`` for n coefficients."""

    matrix: Array
    rhs: Array
    common: Array  # x' common x is the chi-square by which x moves the merged curve


def normal_equations(basis: Basis, flux: Array, ivar: Array) -> Equations:
    """For flux and inverse variances (J, K)."""
    common = common_products(basis, ivar)
    alone = basis.local(np.sqrt(ivar)).swapaxes(0, 1)[:, :, None]  # each camera is a group of one
    of_cameras = _products(alone, basis.slow[:, None], basis.knots.edges)
    own = np.zeros(common.shape)
    own[basis.camera[:, None] == basis.camera] = of_cameras[basis.real[:, :, None] & basis.real[:, None]]
    own[np.diag_indices(len(own))] *= 1 + PRIORS.rounding  # or rounding could make the difference indefinite
    return Equations(own - common, basis.products(ivar * (flux - merged(flux, ivar))), common)


def common_products(basis: Basis, ivar: Array) -> Array:
    """``common`` (n, n)."""
    local = basis.local(ivar * np.sqrt(ratio(1.0, ivar.sum(0))))
    real = basis.real.ravel()
    return _products(local[None], basis.slow[None], basis.knots.edges)[0][real][:, real]


def _products(local: Array, slow: Array, edges: Array) -> Array:
    """Those of all terms with one another, in each of G groups of J cameras: (G, J (S + D), J (S + D)).

    ``local`` (G, 2 + D, J, K) is from `Basis.local`, and ``slow`` is (G, J, S, B). One of each two equal products is
    found, and the transpose gives the other.
    """
    n_groups, n_cameras, n_slow = slow.shape[:3]
    n_fast = local.shape[1] - 2
    half = np.zeros((n_groups, n_cameras, n_slow + n_fast, n_cameras, n_slow + n_fast))
    fast = local[:, 2:].reshape(n_groups, n_fast * n_cameras, local.shape[3])
    of_fast = (fast @ fast.mT).reshape(n_groups, n_fast, n_cameras, n_fast, n_cameras)
    half[:, :, n_slow:, :, n_slow:] = of_fast.transpose(0, 2, 1, 4, 3) / 2
    at_knots = np.ascontiguousarray(slow.transpose(3, 0, 1, 2))
    for some in blocks(n_cameras, _PAIRS_AT_ONCE // n_cameras + 1):
        rows = slow[:, some] @ _knot_rows(_interval_sums(local[:, :2, some], local, edges), at_knots)
        half[:, some, :n_slow] = rows.reshape(*rows.shape[:3], n_cameras, -1)
    half = half.reshape(n_groups, n_cameras * (n_slow + n_fast), -1)
    return half + half.mT


def _interval_sums(first: Array, second: Array, edges: Array) -> Array:
    """The products (B, G, 2, m, C, J) of curves (G, 2, m, K) with curves (G, C, J, K), in each interval."""
    rows = first.reshape(len(first), -1, edges[-1])
    columns = second.reshape(len(second), -1, edges[-1]).mT
    sums = np.empty((len(edges) - 1, *rows.shape[:2], columns.shape[2]))
    for own, (start, stop) in zip(sums, pairwise(edges.tolist()), strict=True):
        np.matmul(rows[..., start:stop], columns[:, start:stop], out=own)
    return sums.reshape(len(sums), *first.shape[:3], *second.shape[1:3])


@compiled
def _knot_rows(sums: Array, slow: Array) -> Array:
    """The products (G, m, B, J (S + D)) of each curve that is 1 at one knot and 0 at the others, with all terms.

    It is the falling line of interval b and the rising line of the one before. It meets ``slow`` (B, G, J, S) at its
    own knot, which counts half, and at the next. The transpose has the rest.
    """
    n_knots, n_groups, _, n_rows, n_curves, n_cameras = sums.shape
    n_slow = slow.shape[3]
    rows = np.empty((n_groups, n_rows, n_knots, n_cameras, n_slow + n_curves - 2))
    for g, j, b in np.ndindex(n_groups, n_rows, n_knots):
        before = (b - 1) % n_knots  # the last interval is one cadence, at which the rising line is 0
        after = (b + 1) % n_knots
        for i in range(n_cameras):
            here = (sums[b, g, 0, j, 0, i] + sums[before, g, 1, j, 1, i]) / 2
            ahead = sums[b, g, 0, j, 1, i]
            for term in range(n_slow):
                rows[g, j, b, i, term] = here * slow[b, g, i, term] + ahead * slow[after, g, i, term]
            for curve in range(2, n_curves):
                rows[g, j, b, i, n_slow + curve - 2] = sums[b, g, 0, j, curve, i] + sums[before, g, 1, j, curve, i]
    return rows.reshape(n_groups, n_rows, n_knots, -1)
