"""Bring the cameras of one segment onto their common grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...common.arrays import Array, all_finite, ratio
from .camera import Camera, Flag
from .grid import Grid, make_grid


@dataclass(frozen=True)
class Aligned:
    """Relative flux and weights (J, K) with zero weight in empty cells, and what is needed to go back."""

    grid: Grid
    flux: Array
    ivar: Array
    trends: list[Array]
    masked: Array  # cells that the user's cadence_mask keeps out of the fit
    lag: Array | None  # each camera's mean stamp less the cell's time, unless the grid is exact


def relative_flux(camera: Camera, level: float, logarithm: bool) -> tuple[Array, Array]:
    """A camera's rows as the fit sees them, and their errors: 1 for all if none were given."""
    flux, errors = camera.flux, np.ones(len(camera.flux)) if camera.flux_err is None else camera.flux_err
    if level != 1:
        flux, errors = flux / level, errors if camera.flux_err is None else errors / level
    if logarithm:
        flux = np.where(flux > 0, flux, np.nan)
        return 1 + np.log(flux), errors if camera.flux_err is None else errors / flux
    return flux, errors


def align(cameras: Sequence[Camera], levels: Sequence[float], cadence: float | None, logarithm: bool) -> Aligned:
    """Average each camera's flux and trends, with the same weights, over each cell."""
    grid = make_grid([c.time if c.survey_time is None else c.survey_time for c in cameras], cadence)
    shape = (len(cameras), len(grid.time))
    flux, ivar, masked = np.empty(shape), np.empty(shape), np.zeros(shape, bool)
    lag = None if grid.exact else np.zeros(shape, np.float32)
    trends = []
    for j, (camera, level, cells) in enumerate(zip(cameras, levels, grid.cells, strict=True)):
        values, errors = relative_flux(camera, level, logarithm)
        usable = camera.usable
        if (hidden := camera.flags & np.uint8(Flag.MASKED)).any():
            masked[j, cells[usable & (hidden > 0)]] = True
        one_to_one = len(cells) == shape[1] and (cells[1:] > cells[:-1]).all()
        if one_to_one and (lag is None or usable.all()):  # its rows are the grid
            with np.errstate(divide="ignore"):
                flux[j] = values
                np.reciprocal(np.square(errors, out=ivar[j]), out=ivar[j])
            unused = np.flatnonzero(~usable)
            flux[j, unused], ivar[j, unused] = 1, 0
            finite = all_finite(camera.trends[unused])  # the other rows have been screened
            trends.append(camera.trends if finite else np.nan_to_num(camera.trends, True, 0, 0, 0))
            if lag is not None:
                lag[j] = camera.time - grid.time
            continue
        ivar[j], average = _averaging(errors, usable, cells, shape[1])
        flux[j] = average @ values + (ivar[j] == 0)
        trends.append(average @ camera.trends)
        if lag is not None:
            lag[j] = average @ (camera.time - grid.time[cells])
    return Aligned(grid, flux, ivar, trends, masked, lag)


def _averaging(errors: Array, usable: Array, cells: Array, size: int) -> tuple[Array, csr_array]:
    """Each cell's weight, and the matrix that averages the usable rows into cells, with zero in empty ones."""
    rows = np.flatnonzero(usable)
    cells, weights = cells[rows], 1 / np.square(errors[rows])
    total, starts = np.bincount(cells, weights, size), np.append(0, np.bincount(cells, minlength=size).cumsum())
    return total, csr_array((weights / total[cells], rows, starts), (size, len(usable)))


def merged_time(aligned: Aligned, cameras: Sequence[Camera], ivar: Array) -> Array:
    """The time that each merged point stands for, given the final weights."""
    if aligned.lag is not None:
        return aligned.grid.time + ratio(np.einsum("jk,jk->k", aligned.lag, ivar), ivar.sum(0))
    lags = np.array([0 if c.survey_time is None else c.time[0] - c.survey_time[0] for c in cameras])
    return aligned.grid.time + ratio(lags @ ivar.sum(1), ivar.sum())
