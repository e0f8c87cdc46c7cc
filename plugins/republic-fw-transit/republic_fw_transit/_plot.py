"""The figure of a transit's fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from republic_fw.toolkit import Array

_BINS = 40  # over the night


class Band(NamedTuple):
    """One band's detrended points, in order of time."""

    name: str
    time: Array  # Julian dates
    flux: Array
    error: Array
    offset: Array  # days from the middle
    model: Array


def plot_transit(bands: Sequence[Band], middle: str) -> Any:
    """A row for each band."""
    import matplotlib.pyplot as plt

    size = (11, 0.8 + 1.9 * len(bands))
    figure, axes = plt.subplots(
        len(bands), 3, figsize=size, sharex="col", squeeze=False, layout="constrained", width_ratios=[3, 3, 2]
    )
    width = 24 * max(np.ptp(band.offset) for band in bands) / _BINS or 1.0
    for n, (band, (curve, residuals, scatter)) in enumerate(zip(bands, axes, strict=True)):
        hours, order, rest = 24 * band.offset, band.offset.argsort(), 1e3 * (band.flux - band.model)
        _points(curve, hours, band.flux, band.error, width, f"C{n % 10}")
        _points(residuals, hours, rest, 1e3 * band.error, width, f"C{n % 10}")
        curve.plot(hours[order], band.model[order], color="black", linewidth=1.2, zorder=4)
        residuals.axhline(0, color="black", linewidth=1.2, zorder=4)
        _binning(scatter, band.time, rest, f"C{n % 10}")
        curve.set_ylabel("Flux in " + band.name.replace("$", r"\$"))
        residuals.set_ylabel("Residuals [ppt]")
    for ax in axes[-1, :2]:
        ax.set_xlabel("Hours from mid-transit")
    axes[-1, 2].set_xlabel("Bin [min]")
    axes[0, 0].set_title(f"Mid-transit at {middle}", fontsize="small", loc="left")
    axes[0, 2].legend(fontsize="small", frameon=False)
    return figure


def _points(ax: Any, hours: Array, values: Array, errors: Array, width: float, colour: str) -> None:
    bins = np.unique(np.floor(hours / width), return_inverse=True)[1]
    weight = np.bincount(bins, errors**-2.0)
    x, y = (np.bincount(bins, one * errors**-2.0) / weight for one in (hours, values))
    ax.plot(hours, values, ".", color="0.75", markersize=2, rasterized=True)
    ax.errorbar(x, y, weight**-0.5, fmt="o", color=colour, markersize=3, linewidth=0.8, zorder=3)
    low, high = np.percentile(values, [0.3, 99.7])
    ax.set_ylim(low - (high - low) / 8 - 1e-9, high + (high - low) / 8 + 1e-9)
    ax.ticklabel_format(useOffset=False)


def _binning(ax: Any, time: Array, rest: Array, colour: str) -> None:
    sizes = np.unique(np.geomspace(1, max(len(rest) // 8, 1), 14).astype(int))
    steps = np.diff(time)
    minutes = 1440 * sizes * (steps[steps < 0.02].mean() if (steps < 0.02).any() else 1 / 1440)
    rms = [np.sqrt(np.mean(rest[: len(rest) // n * n].reshape(-1, n).mean(1) ** 2)) for n in sizes]
    ax.loglog(minutes, rms, "o-", color=colour, markersize=3, label="residuals")
    ax.loglog(minutes, rms[0] / np.sqrt(sizes), "--", color="black", linewidth=1, label="white noise")
    ax.set_ylabel("rms [ppt]")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:.0e}"[0] == "3" else "")
