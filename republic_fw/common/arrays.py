"""Small array helpers that the rest of the core shares."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .compiled import compiled
from .errors import RepublicError

Array = np.ndarray
_MAD_TO_SIGMA = 1.482602


def as_float(values: Any, what: str = "The values") -> Array:
    """Native float64 with NaN where masked and no unit. The result may be a view: never write to it."""
    mask = getattr(values, "mask", None)
    if isinstance(values, list | tuple) and len(values) and hasattr(values[0], "mask"):
        return np.array([as_float(row, what) for row in values])
    try:
        plain = np.asarray(getattr(values, "unmasked", values), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise RepublicError(f"{what} must be a regular array of numbers ({error}).") from None
    return np.where(mask, np.nan, plain) if isinstance(mask, np.ndarray | np.bool_) and mask.any() else plain


def read_only(values: Any) -> Any:
    """A view that cannot be written to, of an array or of what can be made one. None stays None."""
    if values is None:
        return None
    view = np.asanyarray(values).view()
    view.flags.writeable = False
    return view


def ratio(numerator: Array | float, denominator: Array) -> Array:
    """Divide, with zero where the denominator is zero."""
    if np.asarray(denominator).all():
        return np.divide(numerator, denominator)
    zero = denominator == 0
    return np.where(zero, 0.0, numerator) / np.where(zero, 1.0, denominator)


def blocks(length: int, size: int) -> Iterator[slice]:
    """Slices of at most ``size`` that cover ``range(length)``."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def masked_median(values: Array, valid: Array) -> Array:
    """The median of the valid values along the last axis, zero if none. Much faster than ``nanmedian``."""
    values, valid = np.broadcast_arrays(values, valid)
    return _row_medians(as_rows(values, float), as_rows(valid, bool)).reshape(values.shape[:-1])[()]


def as_rows(values: Array, dtype: type) -> Array:
    """Values (..., K) as (n, K), in the one layout for which the loops are compiled."""
    return read_only(np.ascontiguousarray(values, dtype).reshape(math.prod(values.shape[:-1]), values.shape[-1]))


@compiled
def _row_medians(values: Array, valid: Array) -> Array:
    medians = np.zeros(len(values))
    chosen = np.empty(values.shape[1])
    spare = np.empty(values.shape[1])
    for j in range(len(values)):
        count = 0
        for k in range(values.shape[1]):
            chosen[np.uint64(count)] = values[j, k]
            count += valid[j, k]
        if count:
            medians[j] = _selected(chosen, spare, count)
    return medians


@compiled
def _selected(values: Array, spare: Array, count: int) -> float:
    """The median of the first ``count`` values, by Hoare's selection without branches. It overwrites both arrays."""
    lower = (count - 1) // 2
    upper = count // 2
    while True:
        first = values[count // 7]
        last = values[count * 4 // 5]
        pivot = max(min(first, last), min(max(first, last), values[count // 2]))
        n_below = 0
        n_above = 0
        for k in range(count):
            value = values[k]
            values[np.uint64(n_below)] = value
            spare[np.uint64(n_above)] = value
            n_below += value < pivot
            n_above += value > pivot
        passed = count - n_above
        if upper < n_below:
            count = n_below
        elif lower >= passed:
            count = n_above
            lower -= passed
            upper -= passed
            for k in range(count):
                values[k] = spare[k]
        elif lower < n_below:
            return (values[:n_below].max() + pivot) / 2
        else:
            return (spare[:n_above].min() + pivot) / 2 if upper >= passed else pivot


def finite_median(values: Array) -> float:
    """The median of the finite values; NaN, and no warning, if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else np.nan


def robust_sigma(values: Array, valid: Array) -> Array:
    """The width of zero-centred values along the last axis, whatever their outliers."""
    return _MAD_TO_SIGMA * masked_median(np.abs(values), valid)


def point_to_point(flux: Array) -> Array:
    """White noise along the last axis, from the steps between neighbours. NaN is skipped."""
    steps = np.diff(flux)
    return robust_sigma(steps, np.isfinite(steps)) / np.sqrt(2)


def typical_step(time: Array) -> float:
    """The median interval between distinct sorted times; zero if there is none."""
    stride = max(1, len(time) // 1000) | 1
    steps = time[1::stride] - time[:-1:stride]
    return float(masked_median(steps, steps > 0))


def nearest(axis: Array, values: Array) -> Array:
    """For each value, the index of the nearest element of a sorted axis."""
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, values)


def cell_means(cells: Array, values: Array, weights: Array | float = 1.0, size: int = 0) -> Array:
    """The weighted mean of the finite values in each of at least ``size`` cells; NaN for a cell that has none."""
    known = np.isfinite(values)
    weights = np.where(known, weights, 0.0)
    total = np.bincount(cells, weights, size)
    sums = np.bincount(cells, weights * np.where(known, values, 0), size)
    return np.where(total > 0, ratio(sums, total), np.nan)


def split_missing(flux: Array, flux_err: Array | float) -> tuple[Array, Array]:
    """Turn NaN into zero weight: return a finite flux and its inverse variance."""
    ivar = np.empty(flux.shape)
    np.square(flux_err, out=ivar)
    np.reciprocal(ivar, out=ivar)
    if np.isfinite(flux).all() and not np.isnan(ivar).any():
        return flux, ivar
    bad = ~np.isfinite(flux) | np.isnan(ivar)
    ivar[bad] = 0
    return np.where(bad, 0, flux), ivar


def ramp(values: Array | float, start: Array | float, stop: Array | float) -> Array:
    """0 up to ``start``, 1 from ``stop`` on, and straight between: a threshold that no single point can tip."""
    return np.asarray(np.clip((values - start) / (stop - start), 0, 1))
