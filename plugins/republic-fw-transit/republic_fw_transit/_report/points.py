"""Each night's points, before and after detrending."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from republic_fw.toolkit import Array, as_float, column_key

from .._fitting.model import Transit, Values, folded
from .._nights import Night, is_masked

_OUTLIER = 8  # of the cameras' documented flags


@dataclass(frozen=True)
class Points:
    """All cameras' points of a night, in order of time."""

    camera: Array
    band: Array
    time: Array  # Julian dates
    offset: Array  # days from the nearest middle; or from the night's own, if it has no transit
    raw: Array
    flux: Array
    error: Array
    model: Array
    masked: Array
    airmass: Array  # NaN if it is unknown
    row: Array  # in its camera's table

    def __getitem__(self, rows: Any) -> "Points":
        return Points(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.time)

    @classmethod
    def joined(cls, parts: list["Points"]) -> "Points":
        found = cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))
        return found[found.time.argsort(kind="stable")]


def points_of(whole: Transit, fitted: Transit, values: Values, outliers: bool = False) -> list[Points]:
    """For all nights of the whole. Those that were not fitted are detrended as a constant star."""
    found = []
    for name, night in zip(whole.middles, whole.nights, strict=True):
        if night in fitted.nights:
            models = fitted.by_camera(values, fitted.nights.index(night))
            middle = values[name]
        else:
            models = dict.fromkeys(night.bands, np.ones_like)
            middle = (night.start + night.end) / 2
        found.append(_night(night, models, middle, values["period"], outliers))
    return found


def _night(
    night: Night, models: Mapping[str, Callable[[Array], Array]], middle: float, period: float, outliers: bool
) -> Points:
    cameras = night.fit.given(models, merge=False)
    parts = []
    for name, curve in zip(cameras.cameras, cameras, strict=True):
        raw, flux, error = (as_float(curve[column]) for column in ("raw_flux", "flux", "flux_err"))
        rows = np.asarray(curve["used"]) | (np.asarray(curve["flags"]) == _OUTLIER) & outliers
        rows &= np.isfinite(flux) & np.isfinite(error)
        days = night.system.values(curve.time)[rows]
        parts.append(
            Points(
                camera=np.full(len(days), name, object),
                band=np.full(len(days), night.bands[name], object),
                time=days + night.zero,
                offset=folded(days + night.zero - middle, period),
                raw=raw[rows],
                flux=flux[rows],
                error=error[rows],
                model=models[name](days),
                masked=is_masked(curve)[rows],
                airmass=_airmass(curve)[rows],
                row=np.flatnonzero(rows),
            )
        )
    return Points.joined(parts)


def _airmass(curve: Any) -> Array:
    for name in curve.colnames:
        if re.fullmatch(r"air_?m(ass)?|am(ass)?|sec_?z", column_key(name)) and curve[name].dtype.kind in "fiu":
            return as_float(curve[name])
    return np.full(len(curve), np.nan)


def binned(x: Array, values: Array, errors: Array, width: float) -> tuple[Array, Array, Array]:
    """The weighted means of x and of the values in bins of x, and their errors."""
    bins = np.unique(np.floor(x / width), return_inverse=True)[1]
    weights = errors**-2.0
    total = np.bincount(bins, weights)
    return np.bincount(bins, x * weights) / total, np.bincount(bins, values * weights) / total, total**-0.5
