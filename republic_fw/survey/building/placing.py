"""Lay one star's cameras on a survey's time axis."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha1
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, as_float, cell_means, nearest, ratio, typical_step
from ...common.units import TimeSystem
from ...numerics.preparing.camera import Camera
from ...star.conversion import to_camera
from ..axes import RESERVED, Axes


class Rows(NamedTuple):
    """One camera's light curve as plain arrays."""

    camera: Camera
    columns: dict[str, Any]  # its other columns of numbers
    key: bytes  # the same for all cameras with these stamps

    @classmethod
    def of(cls, name: str, curve: Any, system: TimeSystem) -> "Rows":
        camera = to_camera(name, curve, system)
        others = {key: column for key, column in curve.columns.items() if key not in RESERVED}
        columns = {key: column for key, column in others.items() if _is_numeric(column)}
        return cls(camera, columns, sha1(np.ascontiguousarray(camera.time).data, usedforsecurity=False).digest())

    def sharing(self, stamps: dict[bytes, Array]) -> "Rows":
        """The same rows, on the one array that ``stamps`` keeps for their times."""
        return self._replace(camera=replace(self.camera, time=stamps.setdefault(self.key, self.camera.time)))

    @property
    def merged(self) -> Array:
        """Which rows have a flux that goes into the survey."""
        return self._measured if self.camera.saturated is None else self._measured & ~self.camera.saturated

    @property
    def n_saturated(self) -> int:
        """How many rows are left out only because the target is saturated."""
        return 0 if self.camera.saturated is None else int((self._measured & self.camera.saturated).sum())

    @property
    def _measured(self) -> Array:
        return self.camera.usable & np.isfinite(self.camera.time) & np.isfinite(self.camera.flux)


def _is_numeric(column: Any) -> bool:
    return hasattr(column, "dtype") and column.dtype.kind in "biuf" and column.ndim == 1


class Placement(NamedTuple):
    """Where a camera's stamps fall on the survey's axis."""

    cells: Array  # of each row; -1 if it has no time
    offsets: Array  # each stamp less its cell's time
    segment: Array  # of each row
    crowded: bool  # some rows share a cell

    @classmethod
    def of(cls, axes: Axes, time: Array) -> "Placement":
        timed = np.isfinite(time)
        cells = np.where(timed, nearest(axes.time, time), -1)
        segment = axes.segment[cells]
        for s, cadences in enumerate(axes.segments):
            if (rows := timed & (segment == s)).any():
                cells[rows] = cadences.start + _cells(axes.time[cadences], time[rows])
        return cls(cells, time - axes.time[cells], segment, _n_distinct(cells[timed]) < int(timed.sum()))


Placed = Sequence[tuple[Rows, Placement]]


def place(axes: Axes, star: Sequence[Rows], known: dict[bytes, Placement]) -> Placed:
    """Each camera with its placement. ``known`` keeps those, as many cameras and stars have the same stamps."""
    for rows in star:
        if rows.key not in known:
            known[rows.key] = Placement.of(axes, rows.camera.time)
    return [(rows, known[rows.key]) for rows in star]


def star_lags(axes: Axes, star: Placed) -> tuple[Array, float]:
    """Each camera's lag in each segment, and how far any stamp strays from it."""
    lags, drift = np.zeros((len(axes.cameras), len(axes.segments))), 0.0
    for rows, placement in star:
        if not placement.offsets.any():
            continue
        merged, j = rows.merged, axes.cameras.index(rows.camera.name)
        for s in range(len(axes.segments)):
            if len(offsets := np.sort(placement.offsets[merged & (placement.segment == s)])):
                lags[j, s] = (offsets[(len(offsets) - 1) // 2] + offsets[len(offsets) // 2]) / 2
                drift = max(drift, lags[j, s] - offsets[0], offsets[-1] - lags[j, s])
    return lags, drift


def star_arrays(axes: Axes, star: Placed) -> tuple[Array, Array | None, dict[str, Array]]:
    """The star's flux, errors and own columns. Rows that share a cell are averaged."""
    flux, errors = np.full((2, *axes.shape[1:]), np.nan)
    columns = {name: np.full(flux.shape, kind != "bool" and np.nan) for name, kind in axes.own_columns.items()}
    for rows, placement in star:
        j, camera = axes.cameras.index(rows.camera.name), rows.camera
        for name, column in rows.columns.items():
            values = _updates(camera, as_float(column)) if name == "mask_update" else as_float(column)
            _put_column(values, placement, columns[name][j])
        _put_flux(camera, rows.merged, placement, flux[j], errors[j])
    return flux, errors if np.isfinite(errors).any() else None, columns


def _updates(camera: Camera, flags: Array) -> Array:
    """The rows that follow a mask update. A lone flag in the first row counts, as these data may be appended."""
    updates = np.isin(camera.time, as_float(camera.jumps))
    first = np.argsort(camera.time)[:2]
    if (np.abs(flags[first]) > 0).tolist() == [True, False]:
        updates[first[0]] = True
    return updates


def _put_column(values: Array, placement: Placement, out: Array) -> None:
    """A flag is set in a cell if any of its rows has it, and other columns are averaged."""
    known = (placement.cells >= 0) & np.isfinite(values)
    if out.dtype == bool:
        out[placement.cells[known & (values > 0)]] = True
    elif placement.crowded:
        out[:] = cell_means(placement.cells[known], values[known], size=len(out))
    else:
        out[placement.cells[known]] = values[known]


def _put_flux(camera: Camera, merged: Array, placement: Placement, flux: Array, errors: Array) -> None:
    """Bad errors are passed on, to be refused when the star is corrected."""
    cells, values, given = placement.cells[merged], camera.flux[merged], as_float(camera.flux_err)[merged]
    flux[cells], errors[cells] = values, given
    if placement.crowded:
        known = bool((given > 0).all())
        flux[:] = cell_means(cells, values, given**-2 if known else 1.0, len(flux))
        if known:
            errors[cells] = ratio(1.0, np.sqrt(np.bincount(cells, given**-2)))[cells]


def _cells(grid: Array, time: Array) -> Array:
    """The cell of each of one camera's stamps.

    A stamp half a cadence from two cells would go to either by rounding, so the camera's lag is taken off
    first. Of the lags that fit, the one that puts the fewest exposures together is chosen.
    """
    plain = nearest(grid, time)
    lag = np.sort(time - grid[plain])[len(time) // 2]
    usual = nearest(grid, time - lag)
    if _n_distinct(usual) == len(time):
        return usual
    other = nearest(grid, time - (lag - np.sign(lag) * typical_step(grid)))
    return max([usual, other, plain], key=_n_distinct)


def _n_distinct(cells: Array) -> int:
    return int(np.count_nonzero(np.bincount(cells)))
