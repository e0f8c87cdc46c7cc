"""Bring the cameras of one segment onto their common grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ...common.arrays import Array, point_to_point, ratio
from ...common.compiled import Flags, Indices, OutMatrix, OutVector, Strided, Vector, compiled
from .. import priors
from .camera import Camera, Flag
from .grid import Grid, make_grid
from .variogram import Variogram


@dataclass(frozen=True)
class Aligned:
    """Relative flux and weights (J, K) with zero weight in empty cells, and what is needed to go back."""

    grid: Grid
    flux: Array
    ivar: Array
    trends: list[Array]
    masked: Array  # cells that the user's cadence_mask keeps out of the fit
    lag: Array | None  # each camera's mean stamp less the cell's time, unless the stamps are the grid


def relative_flux(camera: Camera, level: float, logarithm: bool) -> tuple[Array, Array]:
    """A camera's rows as the fit sees them, and their errors: 1 for all if none were given."""
    flux, errors = camera.flux, np.ones(len(camera.flux)) if camera.flux_err is None else camera.flux_err
    if level != 1:
        flux, errors = flux / level, errors if camera.flux_err is None else errors / level
    if logarithm:
        flux = np.where(flux > 0, flux, np.nan)
        return 1 + np.log(flux), errors if camera.flux_err is None else errors / flux
    return flux, errors


@dataclass(frozen=True)
class _Source:
    """The flux, for `make_grid`."""

    cameras: Sequence[Camera]
    levels: Sequence[float]

    def weights(self) -> Array:
        return np.array(list(map(_total_weight, self.cameras, self.levels)))

    def steady_time(self) -> float:
        variogram = Variogram.of([(c.time[c.usable], c.flux[c.usable]) for c in self.cameras if c.usable.any()])
        of_noise, of_star = priors.STEADY_STAR
        allowed = max(of_noise * variogram.variance[0], of_star * variogram.variance[-1])
        return float(variogram.lags[variogram.variance <= allowed][-1])


def _total_weight(camera: Camera, level: float) -> float:
    """From a camera's scatter, or from its errors if those are smaller: the scatter holds the star too."""
    usable = camera.usable
    noise = float(point_to_point(camera.flux[usable])) if usable.sum() > 1 else np.inf
    if camera.flux_err is not None and usable.any():
        noise = min(noise, float(np.median(camera.flux_err[usable])))
    return float(usable.sum() / max(noise / level, 1e-10) ** 2)


def align(cameras: Sequence[Camera], levels: Sequence[float], cadence: float | None, logarithm: bool) -> Aligned:
    """Average each camera's flux and trends, with the same weights, over each cell."""
    grid = make_grid(
        [c.time if c.survey_time is None else c.survey_time for c in cameras], cadence, _Source(cameras, levels)
    )
    shape = (len(cameras), len(grid.time))
    flux, ivar, masked = np.empty(shape), np.empty(shape), np.zeros(shape, bool)
    lag = None if grid.exact and cadence is None else np.empty(shape, np.float32)
    in_step = {key: np.array_equal(cells, np.arange(shape[1])) for key, cells in {id(c): c for c in grid.cells}.items()}
    trends = []
    for j, (camera, level, cells) in enumerate(zip(cameras, levels, grid.cells, strict=True)):
        values, errors = relative_flux(camera, level, logarithm)
        usable = camera.usable
        if (hidden := camera.flags & Flag.MASKED.value).any():
            masked[j, cells[usable & (hidden > 0)]] = True
        if in_step[id(cells)] and (lag is None or usable.all()):  # its rows are the grid
            _fill(values, errors, usable, flux[j], ivar[j])
            trends.append(camera.trends if camera.finite_trends else np.nan_to_num(camera.trends, True, 0, 0, 0))
            if lag is not None:
                lag[j] = camera.time - grid.time
            continue
        shares, ivar[j] = _shares(errors, usable, cells, shape[1])
        flux[j] = _averaged(values[:, None], shares, cells, shape[1])[:, 0] + (ivar[j] == 0)
        trends.append(_averaged(camera.trends, shares, cells, shape[1]))
        if lag is not None:
            lag[j] = _averaged((camera.time - grid.time[cells])[:, None], shares, cells, shape[1])[:, 0]
    return Aligned(grid, flux, ivar, trends, masked, lag)


def _shares(errors: Array, usable: Array, cells: Array, size: int) -> tuple[Array, Array]:
    """Each row's share in its cell, and each cell's weight."""
    weights, total = np.empty(len(cells)), np.zeros(size)
    _weigh_rows(errors, usable, cells, weights, total)
    return weights, total


def _averaged(values: Array, shares: Array, cells: Array, size: int) -> Array:
    """The means (size, n) in each cell of values (rows, n); zero in an empty one."""
    means = np.zeros((values.shape[1], size))
    _add_rows(values.T, shares, cells, means)
    return means.T


@compiled
def _fill(values: Vector, errors: Vector, usable: Flags, flux: OutVector, ivar: OutVector) -> None:
    for k in range(len(values)):
        flux[k] = values[k]
        ivar[k] = 1 / (errors[k] * errors[k])
    for k in range(len(values)):
        if not usable[k]:
            flux[k], ivar[k] = 1.0, 0.0


@compiled
def _weigh_rows(errors: Vector, usable: Flags, cells: Indices, shares: OutVector, total: OutVector) -> None:
    for k in range(len(cells)):
        shares[k] = 1 / (errors[k] * errors[k]) if usable[k] else 0.0
        total[cells[k]] += shares[k]
    for k in range(len(cells)):
        shares[k] = shares[k] / total[cells[k]] if usable[k] else 0.0


@compiled
def _add_rows(values: Strided, shares: Vector, cells: Indices, sums: OutMatrix) -> None:
    for k in range(len(cells)):
        if shares[k] > 0:
            cell = np.uint64(cells[k])
            for n in range(len(values)):
                sums[n, cell] += values[n, k] * shares[k]


class Lags(NamedTuple):
    """The cameras' lags within cells, with what it takes to measure a star's slope."""

    lag: Array  # (J, K); zero where there is no point
    weight: Array  # (J, K - 1): of each step from cell to cell, in the slope

    def effect(self, flux: Array) -> Array:
        """(J, K): what flux owes to the lags."""
        slopes = np.einsum("jk,jk->k", np.diff(flux), self.weight)
        slopes = median_filter(slopes, priors.SLOPE_WINDOW, mode="nearest")  # a jump or an outlier is no slope
        slopes = np.pad(slopes, 1, "edge")
        return self.lag * ((slopes[1:] + slopes[:-1]) / 2)


def lags_of(aligned: Aligned) -> Lags | None:
    """None if there are no lags, or the star's slope is only noise."""
    if aligned.lag is None or len(aligned.grid.time) < priors.FEWEST_CELLS:
        return None
    merged = ratio(np.einsum("jk,jk->k", aligned.flux, aligned.ivar), aligned.ivar.sum(0))
    rises = np.diff(merged[merged != 0])
    if rises[2:] @ rises[:-2] <= priors.SMOOTH_STAR * (rises @ rises):  # white noise gives zero
        return None
    weight = np.minimum(aligned.ivar[:, 1:], aligned.ivar[:, :-1])
    steps = np.diff(aligned.grid.time) + np.diff(aligned.lag)
    return Lags(aligned.lag * (aligned.ivar > 0), ratio(weight, (steps * weight).sum(0)))


def merged_time(aligned: Aligned, cameras: Sequence[Camera], ivar: Array) -> Array:
    """The time that each merged point stands for, given the final weights."""
    if aligned.lag is not None and not aligned.grid.exact:
        return aligned.grid.time + ratio(np.einsum("jk,jk->k", aligned.lag, ivar), ivar.sum(0))
    lags = np.array([0 if c.survey_time is None else c.time[0] - c.survey_time[0] for c in cameras])
    return aligned.grid.time + ratio(lags @ ivar.sum(1), ivar.sum())
