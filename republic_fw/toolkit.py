"""Helpers for plugin authors. The built-in plugins use nothing else but `republic_fw` itself."""

from typing import Any

import numpy as np

from .common import limits
from .common.arrays import Array, as_float, blocks, finite_median, point_to_point, ratio, robust_sigma
from .common.errors import RepublicError, listing, warn, whole_number
from .common.lazy_imports import lightkurve
from .common.names import column_key, short_names
from .common.settings import parse_settings
from .common.units import TimeSystem, linear_flux
from .ensemble.joint_fit import fit_joint
from .files.atomic import atomic_path
from .files.cbv import BasisVectors, read_cbv_file
from .files.content import content, head, is_fits, text_head
from .files.encoding import inert_cell
from .files.finding import natural_order
from .numerics.preparing.align import align, levelled
from .numerics.preparing.first_levels import flux_levels
from .numerics.preparing.screening import screened
from .numerics.weighing.jumps import lone_jumps
from .readers.table.columns import Columns
from .readers.table.loading import is_table, read_table, read_tables
from .readers.table.times import read_time, time_column
from .star.conversion import to_camera
from .star.reading import read_cameras
from .survey.each_fit import map_fits
from .trends.selection import auxiliary_columns, is_auxiliary

__all__ = [
    "Array", "BasisVectors", "Columns", "TimeSystem", "as_float", "atomic_path", "auxiliary_columns", "blocks",
    "column_key", "content", "detect_jumps", "finite_median", "fit_joint", "head", "inert_cell", "is_auxiliary",
    "is_fits", "is_table", "lightkurve", "limits", "linear_flux", "listing", "map_fits", "natural_order",
    "parse_settings", "point_to_point", "ratio", "read_cameras", "read_cbv_file", "read_table", "read_tables",
    "read_time", "robust_sigma", "short_names", "text_head", "time_column", "warn", "whole_number",
]  # fmt: skip


def detect_jumps(data: Any, window: int = 25, threshold: float = 6.0) -> dict[str, list[float]]:
    """The times, in the first camera's system, at which each camera of a star jumps and the others do not."""
    system = TimeSystem.of(data[0].time)
    cameras = [screened(to_camera(name, data[name], system), False)[0] for name in data.cameras]
    cameras = [c.take(np.flatnonzero(c.usable)) for c in cameras if c.usable.any()]
    cameras = [c.take(np.argsort(c.time, kind="stable")) for c in cameras]
    if len(cameras) < 2:
        raise RepublicError("One camera cannot tell a jump from a transit. Give the jumps with times=.")
    aligned = levelled(align(cameras, flux_levels(cameras), None), 1.0)
    window = min(window, max(aligned.flux.shape[1] // 8, 2))
    jumps = lone_jumps(aligned.flux, aligned.ivar, window, threshold)
    return {
        camera.name: sorted(camera.time[cells.searchsorted(jump.cadence)] for jump in jumps if jump.camera == j)
        for j, (camera, cells) in enumerate(zip(cameras, aligned.grid.cells, strict=True))
    }
