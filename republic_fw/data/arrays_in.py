"""Checks on the arrays and names from which light curves and surveys are built."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array, as_float
from ..core.errors import RepublicError
from .layout import Layout
from .units import TimeSystem, days


def camera_names(names: Sequence[Any] | None, count: int, what: str = "camera") -> list[str]:
    """Distinct names as text, one for each of ``count``."""
    if names is None:
        return [f"cam{j + 1}" for j in range(count)]
    texts = [str(name) for name in names]
    if isinstance(names, str) or len(texts) != count:
        raise RepublicError(f"Give a list of {count} {what} names, one for each {what}, not {len(texts)}.")
    if len(set(texts)) < count:
        raise RepublicError(f'Two {what}s are named "{Counter(texts).most_common(1)[0][0]}". Give each its own name.')
    return texts


def checked_arrays(
    time: Any, flux: Any, flux_err: Any, axes: tuple[str, ...]
) -> tuple[TimeSystem, Array, Array, Array | None]:
    """The time system, days, flux, and errors in the flux's unit with as many axes as it has."""
    system = TimeSystem.of(time)
    values, fluxes = system.values(time), as_float(flux, "flux")
    if values.ndim != 1 or not len(values):
        raise RepublicError(f"time must be one axis of shape (cadences,), not {values.shape}.")
    if fluxes.ndim != len(axes) + 1 or fluxes.shape[-1] != len(values) or not fluxes.size:
        raise RepublicError(f"flux must have shape ({', '.join(axes)}, {len(values)}), not {fluxes.shape}.")
    if flux_err is None:
        return system, values, fluxes, None
    if getattr(flux_err, "unit", None) is not None:
        try:
            flux_err = flux_err.to(getattr(flux, "unit", None) or "")
        except ValueError:
            raise RepublicError(f"flux_err is in '{flux_err.unit}', which is not the unit of flux.") from None
    errors = as_float(flux_err, "flux_err")
    errors = errors.reshape((1,) * fluxes.ndim) if errors.ndim == 0 else errors
    if errors.ndim != fluxes.ndim or any(n not in (1, m) for n, m in zip(errors.shape, fluxes.shape, strict=True)):
        raise RepublicError(f"flux_err must be a number or have shape {fluxes.shape}, not {errors.shape}.")
    return system, values, fluxes, np.broadcast_to(errors, (*fluxes.shape[:-1], errors.shape[-1]))


def make_layout(
    system: TimeSystem,
    time: Array,
    shape: tuple[int, ...],
    cameras: Any,
    ids: Any,
    segment: Any,
    lags: Any,
    columns: Any,
) -> Layout:
    """A survey's axes, from the arguments of `Survey.from_arrays`."""
    n_stars, n_cameras = shape
    if not (np.isfinite(time).all() and (np.diff(time) > 0).all()):
        raise RepublicError(
            "A survey's times must be finite and increasing. Sort the cadences, and drop repeated ones."
        )
    labels = np.zeros(len(time)) if segment is None else np.asarray(segment)
    if labels.shape != time.shape:
        raise RepublicError(f"segment must have shape {time.shape}, a label for each cadence, not {labels.shape}.")
    numbers = np.append(0, np.cumsum(labels[1:] != labels[:-1])).astype(np.int16)
    if lags is not None:
        lags = days(lags, "lags")
        if lags.shape != (n_cameras,) or not np.ptp(lags) < np.diff(time).min(initial=np.inf):
            raise RepublicError(f"lags must be {n_cameras} times, one for each camera, all within one cadence.")
        lags = np.broadcast_to(lags[:, None], (n_stars, n_cameras, numbers[-1] + 1))
    shared = {str(name): as_float(values, f'Column "{name}"') for name, values in (columns or {}).items()}
    for name, values in shared.items():
        if values.shape != (n_cameras, len(time)) or name in (
            "time",
            "flux",
            "flux_err",
            "segment",
            "quality",
        ):
            raise RepublicError(
                f'Column "{name}" needs a name of its own and shape {(n_cameras, len(time))}; it has {values.shape}.'
            )
    return Layout(
        time=time,
        system=system,
        cameras=camera_names(cameras, n_cameras),
        ids=np.array(camera_names(range(n_stars) if ids is None else ids, n_stars, "star")),
        segment=numbers,
        lags=lags,
        columns=shared,
    )
