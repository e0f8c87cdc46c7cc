"""Each camera at its own stamps, with a segment's model applied."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from .curves import Curve
from .facts import SegmentSummary
from .segment_fit import SegmentFit


class CameraRows(NamedTuple):
    """One camera's rows in relative flux; NaN where there is no model."""

    raw: Array
    corrected: Array
    errors: Array
    systematics: Array


def corrected_rows(fit: SegmentFit, final: Curve) -> list[CameraRows]:
    """Each camera less its systematics, and then changed as the merged curve was to make the ``final`` one."""
    first = Curve.of(fit)
    seen = np.isfinite(first.flux)
    stretch = np.ones(len(seen))
    shift = np.zeros(len(seen))
    if seen.any():
        stretch = np.interp(first.time, first.time[seen], (final.white / first.white)[seen])
        shift = np.interp(first.time, first.time[seen], (final.flux - stretch * first.flux)[seen])
    found = []
    for j, cells in enumerate(fit.aligned.grid.cells):
        raw, flux, errors = less_systematics(fit, j, fit.answer.weights[j], fit.answer.curves[j])
        flux = flux * stretch[cells] + shift[cells]
        undone = 1 + fit.gains[j] * (flux - 1)
        found.append(
            CameraRows(raw, flux, errors * stretch[cells], raw / undone - 1 if fit.logarithm else raw - undone)
        )
    return found


def less_systematics(fit: SegmentFit, j: int, weights: Array, curve: Array) -> tuple[Array, Array, Array]:
    """One camera's relative flux; that less its weighted trends, a curve (K,) and its gain; and the errors of that."""
    camera = fit.cameras[j]
    cells = fit.aligned.grid.cells[j]
    assert camera.flux_err is not None
    raw = camera.flux / fit.aligned.levels[j]
    errors = camera.flux_err / fit.aligned.levels[j]
    if not fit.aligned.ivar[j].any():  # it was never fitted
        return raw, raw, errors
    systematics = camera.trends @ weights + _at_stamps(curve, fit.data.time, cells, camera.time)
    flux = fit.linear(fit.fitted(raw, fit.gains[j]) - systematics)
    return raw, flux, errors * fit.error_factors[j, cells] * (flux / raw if fit.logarithm else 1)


def _at_stamps(curve: Array, grid: Array, cells: Array, time: Array) -> Array:
    """A curve at a camera's own rows. Its slope is the gentler of those on a cell's two sides, and so never a jump."""
    slopes = np.diff(curve) / np.diff(grid)
    if not len(slopes):
        return curve[cells]
    before = np.append(slopes[0], slopes)
    after = np.append(slopes, slopes[-1])
    return curve[cells] + np.where(np.abs(before) < np.abs(after), before, after)[cells] * (time - grid[cells])


def gathered(
    parts: Sequence[Sequence[CameraRows]], segments: Sequence[SegmentSummary], lengths: Sequence[int]
) -> list[CameraRows]:
    """Each camera's rows in the order in which they were given, from those of each segment."""
    cameras = [np.full((len(CameraRows._fields), length), np.nan) for length in lengths]
    for part, segment in zip(parts, segments, strict=True):
        for values, j, rows in zip(part, segment.cameras, segment.rows, strict=True):
            cameras[j][:, rows] = values
    return [CameraRows(*values) for values in cameras]
