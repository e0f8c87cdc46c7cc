"""What uncertain weights, offsets and curves add to the errors of the merged curve."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.linalg import blas

from ...common.arrays import Array, all_finite, buffered_blocks, ratio
from .knots import Curves

_BLOCK = 8192  # cadences: numpy copies shorter rows to a buffer before it works on them
_WIDE_BLOCK = 2048  # where a cadence has hundreds of values


def _merged_basis(ivar: Array, trends: Sequence[Array] | Array, most: int) -> Iterator[tuple[slice, Array]]:
    """Block by block, how the merged curve moves with each parameter: the transpose of ``C^-1 D``."""
    size, variance = sum(vectors.shape[1] for vectors in trends), ratio(1.0, ivar.sum(0))
    for part, basis in buffered_blocks(ivar.shape[1], most, size + len(ivar)):
        share, start = np.multiply(ivar[:, part], variance[part], out=basis[size:]), 0
        with np.errstate(invalid="ignore"):
            for row, vectors in zip(share, trends, strict=True):
                np.multiply(vectors[part].T, row, out=basis[start : start + vectors.shape[1]])
                start += vectors.shape[1]
        if not all_finite(basis):  # a trend may be missing where its camera is
            basis[np.isnan(basis)] = 0
        yield part, basis


def covariance_factor(ivar: Array, trends: Sequence[Array] | Array, root: Array, curves_root: Any = None) -> Array:
    """F (K, R), where ``F @ F.T`` is what uncertain parameters, and curves, add to the merged curve's covariance."""
    factor = np.empty((root.shape[1], ivar.shape[1]))
    for part, basis in _merged_basis(ivar, trends, _WIDE_BLOCK):
        factor[:, part] = root.T @ basis
        if curves_root is not None:
            factor[:, part] += curves_root[part].T
    return factor.T


def covariance_factor_at(ivar: Array, trends: Sequence[Array] | Array, root: Array, curves: Any, stride: int) -> Array:
    """One row in ``stride`` of `covariance_factor`."""
    factor = covariance_factor(ivar[:, ::stride], [vectors[::stride] for vectors in trends], root)
    return factor if curves is None else factor + curves[::stride]


def added_variance(ivar: Array, trends: Sequence[Array] | Array, root: Array, curves_root: Any = None) -> Array:
    """The diagonal of ``F @ F.T``, without holding F."""
    if 2 * root.shape[1] > len(root) and (curves_root is None or isinstance(curves_root, Curves)):
        return _added_by_wide_root(ivar, trends, root, curves_root)
    variance = np.empty(ivar.shape[1])
    for part, basis in _merged_basis(ivar, trends, _WIDE_BLOCK):
        response = basis.T @ root
        response += 0 if curves_root is None else curves_root[part]
        variance[part] = np.einsum("kr,kr->k", response, response)
    return variance


def _added_by_wide_root(ivar: Array, trends: Sequence[Array] | Array, root: Array, curves: Curves | None) -> Array:
    """The variances of the parameters and of the curves, and twice their covariance. A triangle halves the work."""
    triangle = np.zeros((len(root), len(root)), order="F")
    triangle[:, : min(root.shape)] = np.transpose(np.linalg.qr(root.T, "r"))
    variance = np.zeros(ivar.shape[1]) if curves is None else curves.squares()
    covariance = curves and curves @ root.T
    for part, basis in _merged_basis(ivar, trends, _BLOCK if curves is None else _WIDE_BLOCK):
        if covariance is not None:
            variance[part] += 2 * covariance.times(part, basis)
        response = blas.dtrmm(1.0, triangle, basis.T, side=1, lower=1, overwrite_b=1)
        variance[part] += np.einsum("kr,kr->k", response, response)
    return variance.clip(0)
