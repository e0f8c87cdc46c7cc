"""Bring the cameras of one segment onto their common grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...common.arrays import Array, ratio
from ..filters import running_median
from ..priors import PRIORS
from .camera import Camera, Flag
from .first_levels import level_changes
from .grid import Grid, make_grid


@dataclass(frozen=True, eq=False)
class Aligned:
    """J cameras in K cells. An empty cell has a flux of 1 and a weight of 0."""

    grid: Grid
    levels: Array  # (J,): the flux that counts as 1
    flux: Array
    ivar: Array
    trends: list[Array]
    masked: Array  # the cells that the user's cadence_mask keeps out of the fit
    lag: Array  # each camera's mean stamp less the cell's time
    shares: list[Array]  # of each row in its cell


def align(cameras: Sequence[Camera], levels: Array, cadence: float | None) -> Aligned:
    """Average each time-sorted camera's flux over its level, and its trends, with the same weights in each cell."""
    weights = [_row_weights(camera, level) for camera, level in zip(cameras, levels, strict=True)]
    times = [camera.time if camera.survey_time is None else camera.survey_time for camera in cameras]
    grid = make_grid(times, cadence, np.array([own.sum() for own in weights]) + PRIORS.rounding)
    size = len(grid.time)
    flux, ivar, lag, masked = np.zeros((4, len(cameras), size))
    shares = []
    trends = []
    for j, (camera, cells) in enumerate(zip(cameras, grid.cells, strict=True)):
        ivar[j] = np.bincount(cells, weights[j], size)
        shares.append(ratio(weights[j], ivar[j, cells]))
        rows = np.flatnonzero(shares[j])
        mean = csr_array((shares[j][rows], rows, cells[rows].searchsorted(np.arange(size + 1))), (size, len(cells)))
        flux[j] = mean @ camera.flux / levels[j]
        lag[j] = mean @ (camera.time - grid.time[cells])
        masked[j] = mean @ (camera.flags & Flag.MASKED.value)
        trends.append(mean @ camera.trends)
    lag[np.abs(lag) < PRIORS.same_time] = 0
    return Aligned(grid, levels, np.where(ivar > 0, flux, 1), ivar, trends, masked > 0, lag, shares)


def _row_weights(camera: Camera, level: float) -> Array:
    assert camera.flux_err is not None
    return np.where(camera.usable, level / camera.flux_err, 0) ** 2


def levelled(aligned: Aligned, width: float) -> Aligned:
    """The cameras, each on the level that it has beside the others. ``width`` is as for `level_changes`."""
    changes = level_changes(aligned.flux, aligned.ivar, aligned.grid.time + aligned.lag, width)
    flux = np.where(aligned.ivar > 0, aligned.flux / changes[:, None], 1)
    return replace(aligned, levels=aligned.levels * changes, flux=flux, ivar=aligned.ivar * changes[:, None] ** 2)


class Lags(NamedTuple):
    """The cameras' lags within cells, and what it takes to measure the star's slope. A lag is then no drift."""

    lag: Array  # (J, K)
    weight: Array  # (J, K - 1): of each step from cell to cell, in the slope

    @classmethod
    def of(cls, aligned: Aligned) -> "Lags":
        weight = np.minimum(aligned.ivar[:, 1:], aligned.ivar[:, :-1])
        steps = np.diff(aligned.grid.time) + np.diff(aligned.lag)
        return cls(aligned.lag, ratio(weight, (steps * weight).sum(0)))

    def effect(self, flux: Array) -> Array | float:
        """What flux (J, K) owes to the lags."""
        if not (self.weight.size and self.lag.any()):
            return 0.0
        slopes = running_median((np.diff(flux) * self.weight).sum(0), window=3)  # a jump or an outlier is no slope
        slopes = np.concatenate([slopes[:1], slopes, slopes[-1:]])
        return self.lag * (slopes[1:] + slopes[:-1]) / 2


def merged_time(aligned: Aligned, cameras: Sequence[Camera], ivar: Array) -> Array:
    """The time (K,) that each merged point stands for, under the final weights (J, K)."""
    if not aligned.grid.exact:
        return aligned.grid.time + ratio((aligned.lag * ivar).sum(0), ivar.sum(0))
    lags = np.array([0 if c.survey_time is None else c.time[0] - c.survey_time[0] for c in cameras])
    return aligned.grid.time + ratio(lags @ ivar.sum(1), ivar.sum())


def update_cells(camera: Camera, cells: Array) -> Array:
    """The first cell after each mask update. A cell that holds one goes with the side that has more of its rows."""
    rows = camera.time.searchsorted([] if camera.jumps is None else camera.jumps)
    rows = rows[(rows > 0) & (rows < len(cells))]
    first = cells.searchsorted(cells[rows])
    last = cells.searchsorted(cells[rows], "right")
    rows = np.where(rows - first > last - rows, last, rows)
    return np.unique(cells[rows[rows < len(cells)]])
