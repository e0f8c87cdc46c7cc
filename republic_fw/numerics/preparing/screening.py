"""Flag the rows that cannot be used, and give every other row an error."""

from dataclasses import replace

import numpy as np

from ...common.arrays import Array, masked_median, point_to_point
from ...common.errors import RepublicError
from ..filters import running_median
from ..priors import PRIORS
from .camera import Camera, Flag, mark


def screened(given: Camera, positive: bool) -> tuple[Camera, list[str]]:
    """A camera with flags of its own, and a warning for each kind of row that it lost.

    With ``positive``, flux of zero or less is left out. Raises if the camera makes no sense.
    """
    camera = replace(given, flags=given.flags.copy(), saturated=None, untrended=None)
    present = np.isfinite(camera.flux) & np.isfinite(camera.time)
    if camera.flux_err is not None:
        present &= camera.flux_err != np.inf
    mark(camera.flags, ~present, Flag.MISSING)
    notes = []
    if camera.usable.sum() < present.sum() / 2:
        notes.append(
            f'Camera "{camera.name}" lost {present.sum() - camera.usable.sum()} of {present.sum()} points to its '
            "quality column. If they are not bad, remove that column, or read the table with another quality=."
        )
    if given.saturated is not None and (full := camera.usable & given.saturated).any():
        mark(camera.flags, full, Flag.QUALITY)
        notes.append(
            f'The target is saturated in {full.sum()} frames of camera "{camera.name}", which are left out. To keep '
            "them, remove the columns of saturation and peak counts."
        )
    if positive and (dark := camera.usable & (camera.flux <= 0)).any():
        mark(camera.flags, dark, Flag.MISSING)
        notes.append(f'Camera "{camera.name}" has {dark.sum()} points with flux <= 0, left out of the fit in log flux.')
    unknown = ~np.isfinite(camera.trends).all(axis=1) if given.untrended is None else given.untrended
    if (bare := camera.usable & unknown).any():
        notes.append(_without_trends(camera, bare))
        mark(camera.flags, bare, Flag.NO_TREND)
    return _with_errors(camera), notes


def _without_trends(camera: Camera, bare: Array) -> str:
    found = (
        f'Camera "{camera.name}" has no trend values for {bare.sum()} of its {camera.usable.sum()} points '
        f"(first at {camera.time[bare][0]:.5f})"
    )
    if bare.sum() > (1 - PRIORS.enough_overlap) * camera.usable.sum():
        raise RepublicError(f"{found}. Give trends that cover the data, or cut the data to the trends.")
    return f"{found}. Those points are flagged and left out."


def _with_errors(camera: Camera) -> Camera:
    """A camera that quotes no errors gets its scatter from point to point."""
    rows = np.flatnonzero(camera.usable)
    rows = rows[np.argsort(camera.time[rows], kind="stable")]
    errors = np.full(len(camera.time), np.nan) if camera.flux_err is None else camera.flux_err
    if (bad := rows[errors[rows] <= 0]).size:
        raise RepublicError(
            f'Camera "{camera.name}" has {len(bad)} points with flux_err <= 0 (first at {camera.time[bad[0]]:.5f}). '
            "Fix them, or drop the column to have errors estimated."
        )
    known = camera.usable & (errors > 0)
    if not known.any():
        flux = camera.flux[rows]
        scatter = float(point_to_point(flux)) or np.abs(flux).max(initial=0) * PRIORS.scale_error or 1.0
        return replace(camera, flux_err=np.full(len(errors), scatter), quoted=False)
    errors = np.where(errors > 0, errors, masked_median(errors, known))
    errors[rows] = _smoothed(errors[rows], camera.flux[rows])
    return replace(camera, flux_err=errors)


def _smoothed(errors: Array, flux: Array) -> Array:
    """Errors in order of time, with their neighbours' in place of those that cannot be believed.

    An error of root N moves with the point's own noise, and as a weight it would favour low points. So a change that
    is no larger than that noise could cause is ignored. So is an error that is far below its neighbours'.
    """
    usual = running_median(errors)
    relative_noise = usual / np.maximum(np.abs(running_median(flux)), usual)
    by_chance = np.abs(np.log(errors / usual)) < PRIORS.clip * relative_noise / 2
    return np.where(by_chance | (errors < usual / PRIORS.clip), usual, errors)
