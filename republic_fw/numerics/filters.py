"""Running medians and means of one series (K,), or of each camera's (J, K) along the points that it has ``seen``.

A series is mirrored at its ends. The result is zero at the points that were not seen.
"""

from collections.abc import Callable

import numpy as np

from ..common.arrays import Array
from ..common.compiled import compiled
from .priors import PRIORS


def running_median(values: Array, seen: Array | None = None, window: int = PRIORS.window) -> Array:
    """Of finite values. The window is made odd, and no longer than the series."""
    return _filtered(values, seen, window, median=True)


def running_mean(values: Array, seen: Array | None = None) -> Array:
    """Over the usual window."""
    return _filtered(values, seen, PRIORS.window, median=False)


def along(function: Callable[[Array], Array], values: Array, seen: Array) -> Array:
    """Any other filter of one series."""
    filtered = np.zeros(values.shape)
    for j in np.flatnonzero(seen.any(axis=1)):
        filtered[j, seen[j]] = function(values[j, seen[j]])
    return filtered


def _filtered(values: Array, seen: Array | None, window: int, median: bool) -> Array:
    rows = np.require(np.atleast_2d(values), float, ("C", "W"))
    seen = np.ones(rows.shape, bool) if seen is None else np.require(seen.reshape(rows.shape), bool, ("C", "W"))
    return _each_row(rows, seen, window, median).reshape(values.shape)


@compiled
def _each_row(values: Array, seen: Array, window: int, median: bool) -> Array:
    filtered = np.zeros(values.shape)
    places = np.empty(values.shape[1], np.uint64)
    for j in range(len(values)):
        count = 0
        for k in range(values.shape[1]):
            places[count] = k
            count += seen[j, k]
        if not count:
            continue
        half = (min(window, count) - 1) // 2
        mirrored = np.empty(count + 2 * half)
        for n in range(len(mirrored)):
            mirrored[n] = values[j, places[count - 1 - abs(count - 1 - abs(n - half))]]
        own = _medians(mirrored, 2 * half + 1) if median else _means(mirrored, 2 * half + 1)
        for n in range(count):
            filtered[j, places[n]] = own[n]
    return filtered


@compiled
def _medians(series: Array, window: int) -> Array:
    """Of each whole window. That is kept in order between two infinities; each step drops a value and takes one in."""
    medians = np.empty(len(series) - window + 1)
    ordered = np.full(window + 2, np.inf)
    following = np.full(window + 2, np.inf)
    ordered[0] = following[0] = -np.inf
    for k in range(len(series)):
        new = series[k]
        old = series[k - window] if k >= window else np.inf
        for n in range(window):  # without branches, so that several places are filled at once
            before = ordered[n]
            here = ordered[n + 1]
            after = ordered[n + 2]
            lower = before if before < old else here
            upper = here if here < old else after
            following[n + 1] = max(lower, min(new, upper))
        ordered, following = following, ordered
        if k >= window - 1:
            medians[k - window + 1] = ordered[window // 2 + 1]
    return medians


@compiled
def _means(series: Array, window: int) -> Array:
    """Of each whole window. Each is summed afresh, since a running sum would keep the rounding of a huge value."""
    means = np.zeros(len(series) - window + 1)
    for n in range(window):
        shifted = series[n:]
        for k in range(len(means)):
            means[k] += shifted[k] * (1 / window)
    return means
