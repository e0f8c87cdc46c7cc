"""The four panels of `Correction.plot`."""

from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.arrays import Array
from .style import camera_legend, colours, literal, thinned


class CameraCurves(NamedTuple):
    """One camera's rows."""

    name: str
    time: Array
    raw: Array
    systematics: Array
    corrected: Array
    used: Array


def plot_correction(cameras: Sequence[CameraCurves], time: Array, flux: Array, title: str, time_format: str) -> Figure:
    """Raw cameras, systematics, the merged curve and residuals. Cameras are set apart by even offsets."""
    tall = 1 + len(cameras) / 16
    figure, axes = plt.subplots(
        4,
        sharex=True,
        figsize=(11, 2.1 * (3 * tall + 1.2)),
        height_ratios=[tall, tall, 1.2, tall],
        layout="constrained",
    )
    known = np.isfinite(flux)
    origin = np.floor(time[0]) if time[0] > 1e4 else 0
    residuals = [np.where(c.used, c.corrected - np.interp(c.time, time[known], flux[known]), np.nan) for c in cameras]
    panels = {
        0: ("Raw flux", [camera.raw for camera in cameras]),
        1: ("Systematics", [camera.systematics for camera in cameras]),
        3: ("Residuals", residuals),
    }
    for n, (label, rows) in panels.items():
        curves = [thinned(camera.time - origin, row) for camera, row in zip(cameras, rows, strict=True)]
        step = _stack(axes[n], curves, 1.3 if n == 3 else 0.7)
        axes[n].set_ylabel(f"{label}\n(offsets of {step:.2g})")
        if n == 0:
            for j, camera in enumerate(cameras):
                ax, unused = axes[0], ~camera.used
                ax.plot(
                    camera.time[unused] - origin,
                    camera.raw[unused] - j * step,
                    "kx",
                    markersize=3,
                    scalex=False,
                    scaley=False,
                )
    axes[0].set_title("crosses: points not used", loc="right", fontsize="small")
    axes[2].plot(*thinned(time - origin, flux, 20_000), ".", color="black", markersize=2, rasterized=True)
    axes[2].set_ylabel("Merged flux")
    axes[3].set_xlabel(f"{time_format.upper()} - {origin:.0f} [d]" if origin else "Time [d]")
    figure.suptitle(literal(title if len(title) < 130 else title[:127] + "..."), fontsize="medium")
    names = [camera.name for camera in cameras]
    camera_legend(
        figure, names, loc="outside lower center", ncols=int(np.clip(110 // (max(map(len, names)) + 6), 1, 12))
    )
    return figure


def _stack(ax: Axes, curves: Sequence[tuple[Array, Array]], spacing: float) -> float:
    """Draw the curves one below another, within limits that ignore outliers, and return the offset."""
    ranges = [np.percentile(values, [0.5, 99.5]) if len(values) else np.full(2, np.nan) for _, values in curves]
    step = float(f"{spacing * np.nanmedian(np.ptp(ranges, axis=1)):.1g}") or 1e-3
    for j, ((time, values), colour) in enumerate(zip(curves, colours(len(curves)), strict=True)):
        ax.plot(time, values - j * step, ".", color=colour, markersize=1.5, rasterized=True)
    edges = np.array(ranges) - step * np.arange(len(curves))[:, None]
    ax.set_ylim(np.nanmin(edges) - step / 2, np.nanmax(edges) + step / 2)
    return step
