"""lightkurve's verbs for cutting, binning and tabulating, on one camera of several."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array, as_float, cell_means, typical_step
from ...common.errors import RepublicError, listing, whole_number
from ...common.lazy_imports import lightkurve
from ...common.units import FRACTIONS, MAGNITUDES, TimeSystem, days, unit_name
from ...numerics.preparing.camera import Camera
from ...numerics.preparing.first_levels import median_level
from ..conversion import to_camera


def column_of(lc: Any, camera: str, name: str) -> Any:
    """One camera's column, or an error that lists those it has."""
    if name not in lc[camera].colnames:
        raise RepublicError(f'Camera "{camera}" has no column "{name}". It has {listing(lc[camera].colnames, 30)}.')
    return lc[camera][name]


def kept_rows(curve: Any, keep: Array) -> Any:
    """A copy with some rows. A mask update on a row that goes moves to the next that stays."""
    out = curve[keep].copy()
    if "mask_update" in curve.colnames and keep.any():
        camera = to_camera("", curve, TimeSystem.of(curve.time))
        time, jumps = camera.time[keep], as_float(camera.jumps)
        order = np.argsort(time)
        after = time[order].searchsorted(jumps[~np.isin(jumps, time)])
        out["mask_update"][order[after[(after > 0) & (after < len(time))]]] = 1
    return out


def normalised(camera: Camera, curve: Any, unit: str) -> Any:
    """A copy divided by its median. Magnitudes, and ppm about zero, are made linear first."""
    from astropy.units import Quantity

    level, out = median_level(camera.name, camera.flux[camera.usable & np.isfinite(camera.flux)]), curve.copy()
    if unit not in ("unscaled", "percent", "ppt", "ppm"):
        raise RepublicError(f'unit must be "unscaled", "percent", "ppt" or "ppm", not {unit!r}.')
    target = (
        {"unscaled": "", "percent": "%"}.get(unit)
        if unit[0] != "p" or unit == "percent"
        else getattr(lightkurve().units, unit)
    )
    for name, values in (("flux", camera.flux), ("flux_err", camera.flux_err)):
        out.replace_column(name, Quantity(as_float(values) / level).to(target))
    out.meta["NORMALIZED"] = True
    return out


def bin_edges(
    cameras: Sequence[Camera], size: Any, start: float | None, bins: Any, binsize: Any
) -> tuple[float, float]:
    """The start and the width, in days, of bins that all cameras share."""
    if sum(one is not None for one in (size, bins, binsize)) > 1:
        raise RepublicError("Give only one of time_bin_size, bins and binsize.")
    times = [np.sort(camera.time[np.isfinite(camera.time)]) for camera in cameras if np.isfinite(camera.time).any()]
    first, last = min(time[0] for time in times), max(time[-1] for time in times)
    start = first if start is None else start
    if bins is not None:
        return start, (last - start + 1e-7) / whole_number("bins", bins)
    if binsize is not None:
        return start, whole_number("binsize", binsize) * max(map(typical_step, times))
    if not (width := float(days(0.5 if size is None else size, "time_bin_size"))) > 0:
        raise RepublicError(f"time_bin_size must be a positive time, not {size}.")
    return start, width


def binned(camera: Camera, curve: Any, system: TimeSystem, start: float, width: float) -> tuple[Any, Array]:
    """Means of the usable rows in each bin that has any: as a light curve, and of the camera's trends."""
    from astropy.units import Quantity

    cells = np.floor((camera.time - start + 3e-8) / width)
    rows = camera.usable & np.isfinite(camera.flux) & (cells >= 0)
    labels, first, index = np.unique(cells[rows], return_index=True, return_inverse=True)

    def mean(values: Array) -> Array:
        return cell_means(index, values[rows])

    unit = None if unit_name(curve["flux"]) in (*FRACTIONS, *MAGNITUDES) else curve["flux"].unit
    count = np.bincount(index, minlength=len(labels))
    data = {
        "flux": Quantity(mean(camera.flux), unit),
        "flux_err": Quantity(np.sqrt(mean(as_float(camera.flux_err) ** 2) / count), unit),
    }
    for name in (name for name in curve.colnames[3:] if name != "quality"):
        column = curve[name]
        if name == "mask_update":
            data[name] = np.isin(
                np.arange(len(labels)), labels.searchsorted(np.round((as_float(camera.jumps) - start) / width))
            )
        elif (
            name in ("segment", "cadenceno")
            or not hasattr(column, "dtype")
            or column.dtype.kind not in "biuf"
            or column.ndim > 1
        ):
            data[name] = column[rows][first]
        else:
            error = name.endswith("_err")
            values = np.sqrt(mean(as_float(column) ** 2) / count) if error else mean(as_float(column))
            data[name] = values if column.unit is None else values * column.unit
    data.pop("cadenceno", None)  # a bin is no cadence, and must not be matched to one
    out = lightkurve().LightCurve(time=system.time(start + (labels + 0.5) * width), data=data, meta=dict(curve.meta))
    return out, np.array([mean(vector) for vector in camera.trends.T]).reshape(-1, len(labels)).T


def as_frame(camera: Camera, curve: Any) -> Any:
    """A data frame of one camera's rows, with linear flux, and a column for each of its trends."""
    import pandas as pd

    columns = {"time": camera.time, "camera": camera.name, "flux": camera.flux, "flux_err": camera.flux_err}
    for name in (name for name in curve.colnames[3:] if curve[name].ndim == 1):
        column = curve[name]
        values = (
            column.value
            if hasattr(column, "jd1")
            else as_float(column)
            if column.dtype.kind == "f"
            else np.asarray(column)
        )
        columns[f"input_{name}" if name in columns else name] = values
    for name, values in zip(camera.trend_names, camera.trends.T, strict=True):
        while name in columns and not np.array_equal(np.asarray(columns[name]), values):
            name = f"trend_{name}"
        columns[name] = values
    return pd.DataFrame(columns)
