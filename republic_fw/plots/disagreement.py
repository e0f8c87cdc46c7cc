"""How well the cameras agree, against the length of a bin. The star cancels, so a transit does not count."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from ..common.arrays import Array, typical_step

_LONGEST = 60.0  # days


def plot_disagreement(ax: Axes, cameras: Sequence[Any], time: Array, result: Array, plain: Array) -> None:
    """The rms of the cameras about the merged curve, before and after the fit."""
    cameras = [camera for camera in cameras if np.count_nonzero(camera.used) > 8]
    step = typical_step(time)
    if len(cameras) < 2 or not step:
        ax.set_axis_off()
        return
    widths = np.geomspace(step, max(min(len(time) * step, _LONGEST) / 6, 2 * step), 10)
    for name, merged, colour, label in (("raw", plain, "0.62", "before"), ("corrected", result, "black", "after")):
        residuals = [(c.time[c.used], (getattr(c, name) - np.interp(c.time, time, merged))[c.used]) for c in cameras]
        scatter = 1e6 * np.sqrt(np.mean([_binned_variances(*one, widths) for one in residuals], 0)).clip(1e-8)
        ax.plot(1440 * widths, scatter, "o-", color=colour, markersize=3, label=label)
    ax.plot(1440 * widths, scatter[0] * np.sqrt(step / widths), "--", color="tab:blue", label="white noise")
    ax.set(xscale="log", yscale="log", xlabel="Bin [min]", ylabel="Cameras' disagreement [ppm]")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    ax.legend(fontsize="small", frameon=False)


def _binned_variances(time: Array, residual: Array, widths: Array) -> list[float]:
    variances, residual = [], np.nan_to_num(residual - np.nanmean(residual))
    for width in widths:
        bins = np.unique(((time - time.min()) / width + 1e-3).astype(int), return_inverse=True)[1]
        variances.append(float(np.sum(np.bincount(bins, residual) ** 2 / np.bincount(bins)) / len(time)))
    return variances
