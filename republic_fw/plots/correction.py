"""The picture of `Correction.plot`: made to show where a fit failed."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogFormatter

from ..common.arrays import Array, finite_median, typical_step
from .style import camera_legend, colours, literal, thinned

_MOST_COLUMNS = 4  # nights that are shown in full
_MOST_PANELS = 20
_MEAN, _RESULT, _BAND = "0.62", "black", "tab:orange"


class CameraCurves(NamedTuple):
    """One camera's rows."""

    name: str
    time: Array
    raw: Array
    systematics: Array
    corrected: Array
    used: Array


class Merged(NamedTuple):
    """The merged curve, the cameras' plain mean, and the two parts of the error."""

    time: Array
    flux: Array
    plain: Array
    white: Array
    unknown: Array
    segment: Array

    def take(self, rows: Array) -> "Merged":
        return Merged(*(values[rows] for values in self))


def plot_correction(
    cameras: Sequence[CameraCurves], star: Merged, title: str, time_kind: str, warnings: Sequence[str]
) -> Figure:
    """A column for each of a few nights or quarters, or a panel for each of many; and how the scatter bins down."""
    star = star.take(np.isfinite(star.flux))
    parts = [star.take(star.segment == number) for number in np.unique(star.segment)]
    origin = np.floor(star.time[0]) if star.time[0] > 1e4 else 0
    label = f"{time_kind} - {origin:.0f} [d]" if origin else f"{time_kind} [d]"
    text = "\n".join(textwrap.fill(f"Warning: {one}", 85, subsequent_indent="    ") for one in warnings)
    few, low = len(parts) <= _MOST_COLUMNS, max(2.6, 0.16 * text.count("\n") + 0.6)
    high = 1.7 * (3 * (1 + len(cameras) / 16) + 1.8) if few else 2.2 + 1.7 * -(-min(len(parts), _MOST_PANELS) // 5)
    figure = plt.figure(figsize=(12, high + low + 0.5), layout="constrained")
    halves = figure.add_gridspec(2, height_ratios=[high, low])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    if few:
        _in_full(upper, cameras, parts, origin)
    else:
        _many(upper, star, parts, origin)
    upper.supxlabel(label, fontsize="medium")
    binning, notes = lower.subplots(1, 2, width_ratios=[2, 3])
    _binning(binning, parts)
    notes.set_axis_off()
    notes.text(
        0, 1, literal(text or "No warnings."), va="top", fontsize=9, color="tab:red" if text else "0.4"
    ).set_in_layout(False)
    figure.suptitle(literal(textwrap.shorten(title, 130, placeholder="...")), fontsize="medium")
    return figure


def _in_full(figure: SubFigure, cameras: Sequence[CameraCurves], parts: Sequence[Merged], origin: float) -> None:
    """Raw cameras, systematics, the merged curve and residuals. Cameras are set apart by even offsets."""
    tall, spans = 1 + len(cameras) / 16, np.array([np.ptp(part.time) or 1e-3 for part in parts])
    ratios = {"height_ratios": [tall, tall, 1.8, tall], "width_ratios": np.maximum(spans, spans.max() / 3)}
    axes = figure.subplots(4, len(parts), sharex="col", sharey="row", squeeze=False, **ratios)
    time, flux = (np.concatenate([part[n] for part in parts]) for n in (0, 1))
    residuals = [np.where(c.used, c.corrected - np.interp(c.time, time, flux), np.nan) for c in cameras]
    edges = [(before.time[-1] + after.time[0]) / 2 for before, after in pairwise(parts)]
    columns = [np.searchsorted(edges, camera.time) for camera in cameras]
    panels = [("Raw flux", [c.raw for c in cameras]), ("Systematics", [c.systematics for c in cameras])]
    for row, (label, curves) in zip(axes[[0, 1, 3]], [*panels, ("Residuals", residuals)], strict=True):
        step = _limits(row[0], curves, 1.3 if curves is residuals else 0.7)
        row[0].set_ylabel(f"{label}\n(offsets of {step:.2g})")
        for j, (camera, values, colour) in enumerate(zip(cameras, curves, colours(len(cameras)), strict=True)):
            for n, ax in enumerate(row):
                rows = columns[j] == n
                points = thinned(camera.time[rows] - origin, values[rows] - j * step)
                ax.plot(*points, ".", color=colour, markersize=1.5, rasterized=True)
                if label == "Raw flux":
                    rows &= ~camera.used
                    ax.plot(camera.time[rows] - origin, values[rows] - j * step, "kx", markersize=3, scalex=False)
    for ax, part in zip(axes[2], parts, strict=True):
        _merged(ax, part, origin)
    axes[2, 0].set_ylabel("Merged flux")
    axes[2, -1].legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False, markerscale=3)
    axes[0, -1].set_title("crosses: points not used", loc="right", fontsize="small")
    names = [camera.name for camera in cameras]
    columns_of_names = int(np.clip(110 // (max(map(len, names)) + 6), 1, 12))
    camera_legend(figure, names, loc="outside upper center", ncols=columns_of_names)


def _many(figure: SubFigure, star: Merged, parts: Sequence[Merged], origin: float) -> None:
    """All the merged curve, and a panel for each of the fullest segments."""
    shown = np.sort(np.argsort([-len(part.time) for part in parts], kind="stable")[:_MOST_PANELS])
    grid = figure.add_gridspec(1 + -(-len(shown) // 5), 5)
    _merged(whole := figure.add_subplot(grid[0, :]), star, origin, band=False)
    whole.set_ylabel("Merged flux")
    whole.set_title(f"Below: {len(shown)} of {len(parts)} segments (those with the most points)", fontsize="small")
    whole.legend(fontsize="small", markerscale=3)
    for n, number in enumerate(shown):
        _merged(ax := figure.add_subplot(grid[1 + n // 5, n % 5]), parts[number], origin)
        ax.tick_params(labelsize="x-small")
        ax.ticklabel_format(useOffset=False)
        ax.locator_params("x", nbins=2)


def _merged(ax: Axes, star: Merged, origin: float, band: bool = True) -> None:
    time = star.time - origin
    for values, colour, label in ((star.plain, _MEAN, "plain mean"), (star.flux, _RESULT, "result")):
        ax.plot(*thinned(time, values), ".", color=colour, markersize=2, rasterized=True, label=label)
    if band:
        (middles, flux), (_, unknown) = (thinned(time, values, 150) for values in (star.flux, star.unknown))
        gaps = np.append(np.diff(middles) > 10 * typical_step(middles), False)
        edges = np.where(gaps, np.nan, [flux - unknown, flux + unknown])
        ax.fill_between(middles, *edges, color=_BAND, alpha=0.5, linewidth=0, zorder=3, label="unknown, 1 sigma")


def _binning(ax: Axes, parts: Sequence[Merged]) -> None:
    """Scatter about a line through the two neighbouring bins: blind to the star's slopes, but not to cloud."""
    longest = max(len(part.time) for part in parts)
    sizes = np.unique(np.geomspace(1, max(longest // 8, 1), 12).astype(int))
    minutes = 1440 * finite_median(np.array([typical_step(part.time) or np.nan for part in parts])) * sizes
    for name, colour, label in (("plain", _MEAN, "plain mean"), ("flux", _RESULT, "result")):
        scatter = []
        for size in sizes:
            means = (_running(getattr(part, name), size) for part in parts if len(part.time) >= 3 * size)
            bends = np.concatenate([m[2 * size :] - 2 * m[size:-size] + m[: -2 * size] for m in means] or [[]])
            scatter.append(1e6 * 1.4826 * finite_median(np.abs(bends)) / np.sqrt(6))
        ax.plot(minutes, scatter, "o-", color=colour, markersize=3, label=label)
    white = 1e6 * np.median(np.concatenate([part.white for part in parts]))
    ax.plot(minutes, white / np.sqrt(sizes), "--", color="tab:blue", label="white noise")
    if longest > 2 and np.isfinite(minutes).all():
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    ax.set(xlabel="Bin [min]", ylabel="Scatter, with the star [ppm]")
    ax.legend(fontsize="small", frameon=False)


def _running(values: Array, size: int) -> Array:
    total = np.append(0, np.cumsum(values - values[0]))
    return (total[size:] - total[:-size]) / size


def _limits(ax: Axes, curves: Sequence[Array], spacing: float) -> float:
    """Make room for the curves one below another, within limits that ignore outliers, and return the offset."""
    finite = [values[np.isfinite(values)] for values in curves]
    ranges = np.array([np.percentile(values, [0.5, 99.5]) if len(values) else [np.nan] * 2 for values in finite])
    step = float(f"{spacing * np.nanmedian(np.ptp(ranges, axis=1)):.1g}") or 1e-3
    edges = ranges - step * np.arange(len(curves))[:, None]
    ax.set_ylim(np.nanmin(edges) - step / 2, np.nanmax(edges) + step / 2)
    return step
