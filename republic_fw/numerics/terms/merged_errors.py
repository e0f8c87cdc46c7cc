"""What uncertain weights, offsets and curves add to the errors of the merged curve."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...common.arrays import Array, buffered_blocks, ratio
from ...common.compiled import OutReals, Strided, Vector, compiled
from .knots import Curves

_BLOCK = 2200  # cadences
_MOST_SAMPLED = 1500  # cadences, within one block
_LONG = 4000  # cadences
_PANEL = 48  # columns of a QR factorisation

_Trends = Sequence[Array] | Array


def merged_basis(ivar: Array, trends: _Trends, dtype: type = float) -> Iterator[tuple[slice, Array]]:
    """Block by block, how the merged curve moves with each parameter: the transpose of ``C^-1 D``."""
    size, variance = sum(vectors.shape[1] for vectors in trends), ratio(1.0, ivar.sum(0))
    for part, basis in buffered_blocks(ivar.shape[1], _BLOCK, size + len(ivar), dtype):
        start = 0
        for j, vectors in enumerate(trends):
            _fill(vectors.T, part.start, ivar[j, part], variance[part], basis, start, size + j)
            start += vectors.shape[1]
        yield part, basis


@compiled
def _fill(trends: Strided, first: int, ivar: Vector, variance: Vector, basis: OutReals, row: int, last: int) -> None:
    """A camera's trends, from a ``first`` cadence, fill the basis from one ``row`` on, and its share the ``last``."""
    for k in range(len(ivar)):
        basis[last, k] = ivar[k] * variance[k]
    for n in range(len(trends)):
        trend, out = trends[n, first:], basis[row + n]
        for k in range(len(ivar)):
            value = trend[k] * (ivar[k] * variance[k])
            out[k] = value if ivar[k] > 0 else 0.0  # a trend may be missing where its camera is


class Sample(NamedTuple):
    """One cadence in ``stride`` of `merged_basis`."""

    stride: int
    basis: Array  # (M + J, k)

    @classmethod
    def of(cls, ivar: Array, trends: _Trends, stride: int | None = None) -> "Sample":
        stride = stride or ivar.shape[1] // _MOST_SAMPLED + 1
        return cls(stride, next(merged_basis(ivar[:, ::stride], [vectors[::stride] for vectors in trends]))[1])

    @property
    def rows(self) -> slice:
        return slice(None, None, self.stride)

    def at_most(self, size: int) -> "Sample":
        """A thinner sample."""
        step = -(-self.basis.shape[1] // size)
        return Sample(self.stride * step, np.ascontiguousarray(self.basis[:, ::step]))


def covariance_factor(ivar: Array, trends: _Trends, root: Array, curves_root: Any = None, dtype: type = float) -> Array:
    """F (K, R), where ``F @ F.T`` is what uncertain parameters, and curves, add to the merged curve's covariance."""
    factor = np.empty((root.shape[1], ivar.shape[1]))
    rounded: Array = root.T.astype(dtype)
    for part, basis in merged_basis(ivar, trends, dtype):
        factor[:, part] = rounded @ basis
    if isinstance(curves_root, Curves):
        curves_root.knots.add(curves_root.values.T, factor)
    elif curves_root is not None:
        factor += np.transpose(curves_root)
    return factor.T


def covariance_factor_at(ivar: Array, trends: _Trends, root: Array, curves: Any, stride: int) -> Array:
    """One row in ``stride`` of `covariance_factor`."""
    factor = covariance_factor(ivar[:, ::stride], [vectors[::stride] for vectors in trends], root)
    return factor if curves is None else factor + curves[::stride]


def added_variance(ivar: Array, trends: _Trends, root: Array, curves_root: Any = None) -> Array:
    """The diagonal of ``F @ F.T``, without holding F."""
    if len(root) < 2 * root.shape[1] and (curves_root is None or isinstance(curves_root, Curves)):
        return _added_by_wide_root(ivar, trends, root, curves_root)
    variance = np.empty(ivar.shape[1])
    for part, basis in merged_basis(ivar, trends):
        response = basis.T @ root
        response += 0 if curves_root is None else curves_root[part]
        variance[part] = np.einsum("kr,kr->k", response, response)
    return variance


def _added_by_wide_root(ivar: Array, trends: _Trends, root: Array, curves: Curves | None) -> Array:
    """The variances of the parameters and of the curves, and twice their covariance."""
    dtype = precision_for(ivar, trends, root)
    triangle: Array = np.zeros((len(root), len(root)), dtype, order="F")  # its lower half is another root
    rank, factorise = min(root.shape), lapack.get_lapack_funcs("geqrt", [triangle])
    triangle[:, :rank] = factorise(min(rank, _PANEL), root.T.astype(dtype, "F"), overwrite_a=True)[0][:rank].T
    multiply = blas.get_blas_funcs("trmm", [triangle])
    variance = np.zeros(ivar.shape[1]) if curves is None else curves.squares()
    covariance = curves and Curves(curves.knots, (curves.values @ root.T).astype(dtype))
    for part, basis in merged_basis(ivar, trends, dtype):
        if covariance is not None:
            variance[part] += 2 * covariance.times(part, basis)
        response = multiply(1.0, triangle, basis.T, side=1, lower=1, overwrite_b=1)
        variance[part] += np.einsum("kr,kr->k", response, response)
    return variance.clip(0)


def precision_for(ivar: Array, trends: _Trends, root: Array) -> type:
    """Single, if the curve is long and its rounding could change the total variance by only parts in a million.

    Rounding is in proportion to what the parameters would add if none of their errors cancelled.
    """
    if ivar.shape[1] < _LONG:
        return np.float64
    sample = Sample.of(ivar, trends, ivar.shape[1] // 64)
    gross = np.vecdot(root, root) @ sample.basis**2 * ivar[:, sample.rows].sum(0)
    return np.float32 if 0 < gross.max() < 5 else np.float64
