"""How well the cameras agree, against the length of a bin. The star cancels, so a transit does not count."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..common.arrays import Array, cell_means, typical_step
from .style import plain_log_ticks

_LONGEST = 60.0  # days


def plot_disagreement(ax: Axes, cameras: Sequence[Any], star: Any) -> None:
    """The rms of the cameras about the merged curve, before and after the fit. Each segment's offsets do not count."""
    time = star.time
    cameras = [camera for camera in cameras if np.count_nonzero(camera.used) > 8]
    step = typical_step(time)
    if len(cameras) < 2 or not step:
        ax.set_axis_off()
        return
    widths = np.geomspace(step, max(min(len(time) * step, _LONGEST) / 6, 2 * step), 10)
    edges = ((time[1:] + time[:-1]) / 2)[np.diff(star.segment) != 0]
    unit, per_day = ("d", 1) if widths[-1] > 2 else ("h", 24) if widths[-1] > 0.2 else ("min", 1440)
    for name, merged, colour, label in (
        ("raw", star.plain, "0.62", "before"),
        ("corrected", star.flux, "black", "after"),
    ):
        residuals = [(c.time[c.used], (getattr(c, name) - np.interp(c.time, time, merged))[c.used]) for c in cameras]
        scatter = 1e6 * np.sqrt(np.mean([_binned_variances(*one, edges, widths) for one in residuals], 0)).clip(1e-8)
        ax.plot(per_day * widths, scatter, "o-", color=colour, markersize=3, label=label)
    ax.plot(per_day * widths, scatter[0] * np.sqrt(step / widths), "--", color="tab:blue", label="white noise")
    ax.set(xscale="log", yscale="log", xlabel=f"Bin width [{unit}]", ylabel="Rms between cameras [ppm]")
    plain_log_ticks(ax.xaxis)
    plain_log_ticks(ax.yaxis)
    ax.legend(fontsize="small", frameon=False)


def _binned_variances(time: Array, residual: Array, edges: Array, widths: Array) -> list[float]:
    segment = np.unique(edges.searchsorted(time), return_inverse=True)[1]
    residual = np.nan_to_num(residual - cell_means(segment, residual)[segment])
    variances = []
    for width in widths:
        bins = np.unique(((time - time.min()) / width + 1e-3).astype(int), return_inverse=True)[1]
        variances.append(float(np.sum(np.bincount(bins, residual) ** 2 / np.bincount(bins)) / len(time)))
    return variances
