"""Settle a segment's errors and outliers, so that every corrector is given the same weights."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .arrays import Array, ratio
from .noise import Scatter, Standardiser, measure_scale, own_scale, tolerance
from .outliers import find_outliers
from .segment import Segment

_MOST_ROUNDS = 6


@dataclass(frozen=True)
class Vetted:
    """A segment with final weights, the factor on each camera's errors, and the points rejected."""

    segment: Segment
    scale: Array
    outliers: Array
    scatter: Scatter


def vet(given: Segment, quoted: Array, clip: float | None) -> Vetted:
    """Alternate between the REPUBLIC fit, the noise and the outliers until nothing changes.

    ``quoted`` (J,) says which cameras came with errors; those are kept unless the scatter contradicts them.
    """
    scale, outliers, segment = np.ones(len(quoted)), np.zeros(given.ivar.shape, bool), given
    if not quoted.all():
        scale = np.where(quoted, 1, own_scale(given.flux, given.ivar))
        segment = replace(given, ivar=given.ivar / scale[:, None] ** 2)
    for round_ in range(_MOST_ROUNDS):
        z = segment._estimate.z[0]
        ivar, wanted, scatter = segment.ivar, scale, segment._standardiser.scatter(z)
        corrected = cache(segment._corrected)
        if not (quoted.all() and (scale == 1).all() and scatter.count.all() and scatter.agrees()):
            wanted = _wanted_scale(corrected(), given, outliers, quoted, scatter)
            if np.abs(np.log(wanted / scale)).max() <= (0.03 if round_ else 0):
                wanted = scale
            else:
                ivar = ivar * ((scale / wanted) ** 2)[:, None]
                z = z_scores(corrected(), ivar)[0]
        found = (z > (clip or np.inf)) | (z < -(clip or np.inf))
        if clip and found.any():
            found = find_outliers(corrected(), ivar, found, clip)
        if round_ == _MOST_ROUNDS - 1 or (np.array_equal(wanted, scale) and not found.any()):
            break
        scale, outliers = wanted, outliers | found
        segment = replace(given, ivar=ivar * ~found)
    return Vetted(segment, scale, outliers, scatter)


def z_scores(corrected: Array, ivar: Array) -> tuple[Array, Scatter]:
    """Each point's distance from the other cameras, in sigma, and the summary of those by camera."""
    standardiser = Standardiser(ivar)
    z = corrected - ratio(np.einsum("jk,jk->k", corrected, ivar), ivar.sum(0))
    z *= standardiser.factor
    return z, standardiser.scatter(z)


def _wanted_scale(corrected: Array, given: Segment, outliers: Array, quoted: Array, scatter: Scatter) -> Array:
    ivar = given.ivar * ~outliers if outliers.any() else given.ivar
    points = np.count_nonzero(ivar, axis=1)
    fitted = np.array([vectors.shape[1] for vectors in given.trends])
    scale = measure_scale(corrected, ivar) / np.sqrt(np.maximum(1 - ratio(fitted, points), 0.25))
    # A camera alone cannot tell its noise from the star's flicker, nor can one that systematics swamp tell
    # it from theirs, so their errors get more credit.
    blind = (scatter.count == 0) | ((scatter.red > scatter.chi2 / 2) & (scale > 1))
    allowed = np.where(blind, np.maximum(tolerance(points), np.log(3)), tolerance(scatter.count))
    return np.where(quoted & (np.abs(np.log(scale)) < allowed), 1, scale)
