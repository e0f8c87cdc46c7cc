"""Running medians and means of one series (K,), or of each camera's (J, K) along the points that it has ``seen``.

A series is mirrored at its ends. The result is zero at the points that were not seen.
"""

from collections.abc import Callable

import numpy as np

from ..common.arrays import Array, as_rows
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
        filtered[j][seen[j]] = function(values[j][seen[j]])
    return filtered


def _filtered(values: Array, seen: Array | None, window: int, median: bool) -> Array:
    seen = np.ones(values.shape, bool) if seen is None else seen
    rows = as_rows(values, float)
    filtered = np.zeros(rows.shape)
    _each_row(rows, as_rows(seen, bool), window, median, filtered)
    return filtered.reshape(values.shape)


@compiled
def _each_row(values: Array, seen: Array, window: int, median: bool, filtered: Array) -> None:
    mirrored = np.empty(values.shape[1] + window)
    for j in range(len(values)):
        count = seen[j].sum()
        if not count:
            continue
        half = (min(window, count) - 1) // 2
        place = np.uint64(half)  # an unsigned index needs no test for wrapping around
        for k in range(values.shape[1]):
            mirrored[place] = values[j, k]
            place += np.uint64(seen[j, k])
        for n in range(1, half + 1):
            mirrored[half - n] = mirrored[half + n]
            mirrored[half + count - 1 + n] = mirrored[half + count - 1 - n]
        series = mirrored[: count + 2 * half]
        own = _medians(series, 2 * half + 1) if median else _means(series, 2 * half + 1)
        place = np.uint64(0)
        for k in range(values.shape[1]):
            if seen[j, k]:
                filtered[j, k] = own[place]
                place += np.uint64(1)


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
    """Of each whole window, as the end of one block plus the start of the next.

    A running sum would keep the rounding of a huge value.
    """
    means = np.empty(len(series) - window + 1)
    ends = np.zeros(window + 1)
    for first in range(0, len(means), window):
        block = series[first:]
        own = means[first : first + window]
        for n in range(window, 0, -1):
            ends[np.uint64(n - 1)] = ends[np.uint64(n)] + block[np.uint64(n - 1)]
        start = 0.0
        for n in range(len(own)):
            start += block[np.uint64(window + n - 1)] if n else 0.0
            own[n] = (ends[n] + start) * (1 / window)
    return means
