"""The dense model of a whole ``lc.correct("republic")``, for one segment with no trends and no mask updates.

Its steps are the manual's: levels, lags, the scale of the errors, changing noise, outliers, the solve, and the merge.
Column k of the raw arrays (J, K) is one cell of the grid, and NaN is a missing point.

It leaves out the choice of segments and of the grid, log flux, masks, ``fit_gain``, the fast trends that are fitted
before noise is measured, lapses, and the parts of the vote that are for flares, recoveries and points beside a jump.
All cameras have errors, or none has.
"""

from typing import NamedTuple

import numpy as np
from dense import Points
from dense_trust import Merged, republic

from dense_parts.basics import running_median
from dense_parts.error_scale import error_scale
from dense_parts.levels import levels
from dense_parts.volatility import noise_factors
from republic_fw.numerics import priors


class Corrected(NamedTuple):
    """The merged light curve, and what was found on the way."""

    time: np.ndarray
    flux: np.ndarray
    flux_err: np.ndarray
    white_err: np.ndarray
    levels: np.ndarray
    lagging: np.ndarray
    scale: np.ndarray
    factors: np.ndarray
    outliers: np.ndarray
    solved: Merged


def correct(stamps, raw, errors=None, clip=5):
    seen, quoted = np.isfinite(raw), errors is not None
    level = levels([(time[own], flux[own]) for time, flux, own in zip(stamps, raw, seen, strict=True)])
    flux, ivar = np.where(seen, raw / level[:, None], 1), seen * ((level[:, None] / errors) ** 2 if quoted else 1.0)
    lagging, time = lag_effect(stamps, flux, ivar), stamps.mean(0)
    flux = flux - lagging
    first = error_scale(flux, ivar, quoted)
    factors = noise_factors(time, flux, ivar / first[:, None] ** 2)
    scale = error_scale(flux, ivar / factors, quoted)
    ivar = ivar / factors / scale[:, None] ** 2
    rejected = outliers(flux, ivar, clip)
    ivar = ivar * ~rejected
    solved = republic(Points(time, flux, ivar, np.zeros((*flux.shape, 0)), np.zeros((len(flux), 0), int)))
    star = solved.star + np.average(lagging, 0, ivar)  # a merged point stands for its cameras' own mean time
    star = star - uneven_gain(solved.fit, star)
    white = 1 / ivar.sum(0) + lagging.any() * _smearing(star) ** 2
    variance = white + solved.fit.covariance().diagonal() * solved.fit.widening
    curve = np.average(stamps, 0, ivar), star, np.sqrt(variance), np.sqrt(white)
    return Corrected(*curve, level, lagging, scale, factors, rejected, solved)


def lag_effect(stamps, flux, ivar):
    """(J, K): each point's lag in its cell, times the star's slope there. A star that is not smooth has no slope."""
    rises = np.diff(np.average(flux, 0, ivar))
    if not np.ptp(stamps, axis=0).any() or rises[2:] @ rises[:-2] <= priors.SMOOTH_STAR * rises @ rises:
        return np.zeros(flux.shape)
    weight = np.minimum(ivar[:, 1:], ivar[:, :-1])
    slopes = np.average(np.diff(flux), 0, weight) / np.average(np.diff(stamps), 0, weight)
    cells = np.arange(flux.shape[1])
    slope = np.interp(cells, cells[:-1] + 0.5, running_median(slopes, priors.SLOPE_WINDOW, "edge"))
    return (stamps - stamps.mean(0)) * slope


def uneven_gain(fit, star):
    """What the merged curve owes to the cameras' gains, beyond the mean gain that they would have if all saw all."""
    points, gains = fit.points, fit.mean[fit.n_systematics :]
    if not len(gains):
        return 0
    excess = (gains - np.average(gains, weights=1 / points.noise))[points.camera] * (star[points.cadence] - 1)
    return points.merge @ (excess - np.average(excess, weights=points.weight))


def _smearing(star):
    """How far the mean over a cell is from the value at its middle."""
    return np.pad(np.diff(star, 2), 1) / 24


def outliers(flux, ivar, clip):
    """The isolated points that are ``clip`` sigma from the other cameras, each against its neighbours in time."""
    residual, found = flux - np.average(flux, 0, ivar), np.zeros(ivar.shape, bool)
    compared = (ivar > 0) & (np.count_nonzero(ivar, axis=0) > 1)
    excess, moved = _from_neighbours(residual, compared), _from_neighbours(flux, ivar > 0)
    for j, k in np.argwhere(compared):
        others = compared[:, k] & (np.arange(len(flux)) != j)
        distance = abs(excess[j, k] - np.median(excess[others, k]))
        error = np.sqrt(1 / ivar[j, k] + np.median(1 / ivar[others, k]) / others.sum())
        found[j, k] = distance > clip * error and distance > 2 * abs(np.median(moved[others, k]))
    return found


def _from_neighbours(values, seen):
    """Each value less the median of its camera's values nearby."""
    away, cadence = np.zeros(values.shape), np.arange(values.shape[1])
    for j, k in np.argwhere(seen):
        away[j, k] = values[j, k] - np.median(values[j, seen[j] & (np.abs(cadence - k) <= priors.OUTLIER_RUN)])
    return away
