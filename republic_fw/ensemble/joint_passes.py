"""The joint fit's passes over all points of an ensemble (I, J, K).

Each works on a tile of cadences at a time, so that the trends stay in the processor's cache while the stars go by.
``stars`` and ``cameras`` are indices into the ensemble. The other arrays have rows only for those.
Loading numba takes time, so this module is imported only where it is called.
"""

import numpy as np

from ..common.arrays import Array
from ..common.compiled import compiled

_TILE = 1024  # cadences


@compiled
def project(
    flux: Array, stars: Array, cameras: Array, ivar: Array, merged_variance: Array, trends: Array, sums: Array
) -> None:
    """Add to ``sums`` (i, j, N + 1) the products of the weighted differences with the trends (j, N, K), and with 1."""
    merged, weighted = np.empty(_TILE), np.empty(_TILE)
    for first in range(0, flux.shape[2], _TILE):
        size = min(_TILE, flux.shape[2] - first)
        variance = merged_variance[first:]
        for i in range(len(stars)):
            merged[:] = 0
            for j in range(len(cameras)):
                row, weights = flux[stars[i], cameras[j], first:], ivar[j, first:]
                for k in range(size):
                    merged[k] += row[k] * weights[k] * variance[k]
            for j in range(len(cameras)):
                row, weights, level = flux[stars[i], cameras[j], first:], ivar[j, first:], 0.0
                for k in range(size):
                    weighted[k] = (row[k] - merged[k]) * weights[k]
                    level += weighted[k]
                sums[i, j, -1] += level
                for n in range(trends.shape[1]):
                    trend, total = trends[j, n, first:], 0.0
                    for k in range(size):
                        total += weighted[k] * trend[k]
                    sums[i, j, n] += total


@compiled
def score(
    flux: Array,
    stars: Array,
    cameras: Array,
    ivar: Array,
    merged_variance: Array,
    trends: Array,
    weights: Array,
    limits: Array,
    tamed: Array,
    chi2: Array,
) -> None:
    """Add up each star's ``chi2`` under ``weights`` (i, j, N + 1), and copy its flux to ``tamed``.

    At a cadence where a camera is further from the others than the star's limit, in sigma, it is drawn in to that.
    """
    residual, merged = np.empty((len(cameras), _TILE), np.float32), np.empty(_TILE)
    power, greatest, ordered = np.empty(_TILE), np.empty(_TILE), np.empty(len(cameras))
    for first in range(0, flux.shape[2], _TILE):
        size = min(_TILE, flux.shape[2] - first)
        variance = merged_variance[first:]
        for i in range(len(stars)):
            merged[:], power[:], greatest[:] = 0, 0, 0
            for j in range(len(cameras)):
                row, copy = flux[stars[i], cameras[j], first:], tamed[stars[i], cameras[j], first:]
                out, own, offset = residual[j], ivar[j, first:], weights[i, j, -1]
                for k in range(size):
                    copy[k] = row[k]
                for k in range(size):
                    out[k] = row[k] - offset
                for n in range(trends.shape[1]):
                    trend, weight = trends[j, n, first:], weights[i, j, n]
                    for k in range(size):
                        out[k] -= weight * trend[k]
                for k in range(size):
                    merged[k] += out[k] * own[k] * variance[k]
            for j in range(len(cameras)):
                out, own = residual[j], ivar[j, first:]
                for k in range(size):
                    square = (out[k] - merged[k]) ** 2 * own[k]
                    power[k] += square
                    greatest[k] += max(square - greatest[k], 0.0)
            for k in range(size):
                if greatest[k] > limits[i] ** 2:
                    column = tamed[stars[i], :, first + k]
                    power[k] = _draw_in(residual[:, k], ivar[:, first + k], limits[i], cameras, column, ordered)
                chi2[i] += power[k]


@compiled
def _draw_in(residuals: Array, ivar: Array, limit: float, cameras: Array, flux: Array, ordered: Array) -> float:
    """Clip one cadence's ``flux`` about the median camera, and give its chi-square. ``ordered`` is for scratch."""
    count = 0
    for j in range(len(cameras)):
        if ivar[j] > 0:
            place = count
            while place and ordered[place - 1] > residuals[j]:
                ordered[place], place = ordered[place - 1], place - 1
            ordered[place], count = residuals[j], count + 1
    median, chi2 = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2, 0.0
    for j in range(len(cameras)):
        away = (residuals[j] - median) * np.sqrt(ivar[j])
        kept = min(max(away, -limit), limit)
        if kept != away:
            flux[cameras[j]] -= (away - kept) / np.sqrt(ivar[j])
        chi2 += kept**2
    return chi2


@compiled
def load(flux: Array, valid: Array, offsets: Array, ivar: Array, loadings: Array, sums: Array) -> None:
    """Add to ``sums`` (J, N, K) each star's differences times its ``loadings`` (I, J, N). ``ivar`` is (I, J)."""
    merged, total, difference = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for first in range(0, flux.shape[2], _TILE):
        size = min(_TILE, flux.shape[2] - first)
        for i in range(len(flux)):
            merged[:], total[:] = 0, 0
            for j in range(flux.shape[1]):
                row, seen, weight, offset = flux[i, j, first:], valid[i, j, first:], ivar[i, j], offsets[i, j]
                for k in range(size):
                    merged[k] += (row[k] - offset) * (weight * seen[k])
                    total[k] += weight * seen[k]
            for k in range(size):
                merged[k] /= max(total[k], 1e-300)
            for j in range(flux.shape[1]):
                row, seen, offset = flux[i, j, first:], valid[i, j, first:], offsets[i, j]
                for k in range(size):
                    difference[k] = (row[k] - offset - merged[k]) * seen[k]
                for n in range(loadings.shape[2]):
                    out, loading = sums[j, n, first:], loadings[i, j, n]
                    for k in range(size):
                        out[k] += loading * difference[k]


@compiled
def differences(flux: Array, valid: Array, out: Array) -> None:
    """One star's cameras (J, K) less their own levels and their mean, and zero where missing."""
    n_cameras, n_cadences = flux.shape
    levels, mean, count = np.zeros(n_cameras), np.zeros(n_cadences), np.zeros(n_cadences)
    for _ in range(2):
        mean[:], count[:] = 0, 0
        for j in range(n_cameras):
            for k in range(n_cadences):
                mean[k] += flux[j, k] - levels[j] if valid[j, k] else 0.0
                count[k] += valid[j, k]
        for k in range(n_cadences):
            mean[k] /= max(count[k], 1.0)
        for j in range(n_cameras):
            total, points = 0.0, 0.0
            for k in range(n_cadences):
                total += flux[j, k] - mean[k] if valid[j, k] else 0.0
                points += valid[j, k]
            levels[j] = total / max(points, 1.0)
    for j in range(n_cameras):
        for k in range(n_cadences):
            out[j, k] = flux[j, k] - mean[k] - levels[j] if valid[j, k] else 0.0
