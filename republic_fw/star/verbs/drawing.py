"""Choose what `MultiCameraLightCurve.plot` shows, and how its axes are named."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...common.arrays import as_float, finite_median
from ...common.errors import RepublicError
from ...common.units import TimeSystem
from ...numerics.preparing.first_levels import flux_levels
from ..cameras.clocks import kind_of
from ..conversion import to_camera
from .reshaping import column_of


def draw_cameras(lc: Any, ax: Any, offset: float, column: str, normalize: bool | None, kwargs: dict[str, Any]) -> Any:
    """See `MultiCameraLightCurve.plot`."""
    from ...plots.curves import plot_cameras

    system = replace(TimeSystem.of(lc[0].time), kind=kind_of(lc[0])) if lc.data else TimeSystem()
    cameras = [to_camera(name, curve, system) for name, curve in zip(lc.cameras, lc, strict=True)]
    values, label = [as_float(column_of(lc, name, column)) for name in lc.cameras], column
    if normalize:
        values = [camera.flux for camera in cameras] if column == "flux" else values
        values, label = [own / (finite_median(own) or 1) for own in values], f"Relative {column}"
    elif normalize is None and column == "flux":
        with suppress(RepublicError):  # flux about zero cannot be corrected, but it can be looked at
            values = [camera.flux / level for camera, level in zip(cameras, flux_levels(cameras), strict=True)]
            label = "Relative flux"
    across = kwargs.pop("time_column", "time")
    times = [c.time if across == "time" else as_float(column_of(lc, c.name, across)) for c in cameras]
    labels: dict[str, Any] = {
        "xlabel": f"{system.label} [d]" if across == "time" else across,
        "ylabel": label + " + offset" * bool(offset),
    }
    labels = {key: kwargs.pop(key, None) or text for key, text in labels.items()}
    return plot_cameras(
        dict(zip(lc.cameras, zip(times, values, strict=True), strict=True)), ax, offset, **labels, **kwargs
    )
