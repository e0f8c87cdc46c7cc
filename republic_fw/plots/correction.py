"""The picture of `Correction.plot`: made to show where a fit failed."""

import textwrap
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ..common.arrays import Array, robust_sigma, typical_step
from ..common.notebook import literal
from .disagreement import plot_disagreement
from .style import camera_legend, colours, thinned

_MOST_COLUMNS = 4  # nights that are shown in full
_MOST_PANELS = 20
_BASELINE = 4  # robust sigma about the median
_FLATTENED = 6  # times the baseline's range: a curve that spans more gets a second panel
_MEAN, _RESULT, _BAND = "0.62", "black", "tab:orange"
_CHANGE = "Result less\nplain mean [ppm]"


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


class Quarters(NamedTuple):
    """For each segment, the quarter that it is in, and the error of its level."""

    number: Array
    error: Array
    joined: bool


class Notes(NamedTuple):
    """The figure's text."""

    title: str
    time_kind: str
    warnings: Sequence[str]
    explanation: str


def plot_correction(cameras: Sequence[CameraCurves], star: Merged, quarters: Quarters, notes: Notes) -> Figure:
    """A column for each of a few nights, a panel for each of many, or all quarters in a row; and the scatter."""
    star = star.take(np.isfinite(star.flux))
    parts = [star.take(star.segment == number) for number in np.unique(star.segment)]
    origin = np.floor(star.time[0]) if star.time[0] > 1e4 else 0
    warnings, explanation = (
        _wrapped(f"Warning: {one}" for one in notes.warnings),
        _wrapped(notes.explanation.split("\n")),
    )
    low = max(2.8, 0.16 * (warnings + explanation).count("\n") + 0.9)
    if quarters.number.any():
        high, draw = 7.5, partial(_joined, star=star, quarters=quarters)
    elif len(parts) <= _MOST_COLUMNS:
        high, draw = 1.5 * (3 * (1 + len(cameras) / 16) + 3), partial(_in_full, cameras=cameras, star=star)
    else:
        high, draw = 3.8 + 1.7 * -(-min(len(parts), _MOST_PANELS) // 5), partial(_many, star=star)
    high += 1.8 * (len(_zooms(star)) - 1)
    figure = plt.figure(figsize=(12, high + low + 0.5), layout="constrained")
    halves = figure.add_gridspec(2, height_ratios=[high, low])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    draw(upper, parts=parts, origin=origin)
    for ax in upper.axes:
        ax.ticklabel_format(useOffset=False, style="plain")
    upper.supxlabel(f"{notes.time_kind} - {origin:.0f} [d]" if origin else f"{notes.time_kind} [d]", fontsize="medium")
    binning, panel = lower.subplots(1, 2, width_ratios=[2, 3])
    plot_disagreement(binning, cameras, star)
    panel.set_axis_off()
    below = "\n" * (warnings.count("\n") + 2) * bool(warnings)
    for text, colour in ((warnings, "tab:red"), (below + "No warnings.\n" * (not warnings) + explanation, "0.25")):
        if text:
            panel.text(0, 1, literal(text), va="top", fontsize=9, color=colour).set_in_layout(False)
    figure.suptitle(literal(textwrap.shorten(notes.title, 130, placeholder="...")), fontsize="medium")
    return figure


def _wrapped(sentences: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(one, 88, subsequent_indent="    ") for one in sentences)


def _legend(ax: Axes) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False, markerscale=3)


def _joined(figure: SubFigure, star: Merged, quarters: Quarters, parts: Sequence[Merged], origin: float) -> None:
    """All quarters in a row, and the level that each was given."""
    zooms = _zooms(star)
    axes = figure.subplots(len(zooms) + 2, sharex=True, height_ratios=[3] * len(zooms) + [2, 2])
    *merged, change, levels = axes
    for ax, zoom in zip(merged, zooms, strict=True):
        _merged(ax, star, origin)
        ax.set(**zoom)
    _change(change, star, origin)
    numbers = [int(part.segment[0]) for part in parts]
    for part, number in zip(parts, numbers, strict=True):
        for ax in axes if quarters.number[number] % 2 else ():
            ax.axvspan(*(part.time[[0, -1]] - origin), color="0.93", zorder=0)
    middles = [part.time.mean() - origin for part in parts]
    heights = 1e6 * np.array([np.median(part.flux) for part in parts])
    errors = np.nan_to_num(1e6 * quarters.error[numbers])
    levels.errorbar(middles, heights - heights.mean(), errors, fmt="o", color=_RESULT, capsize=3)
    levels.set_ylabel("Median of each\nquarter [ppm]")
    source = "the star's continuity" if quarters.joined else "the cameras, as far as they agree"
    levels.set_title(f"levels from {source}, with their errors", loc="right", fontsize="small")
    levels.set_ylim(np.minimum(levels.get_ylim()[0], -10), np.maximum(levels.get_ylim()[1], 10))
    change.set_ylabel(_CHANGE)
    for ax in (merged[0], change):
        _legend(ax)


def _in_full(
    figure: SubFigure, cameras: Sequence[CameraCurves], star: Merged, parts: Sequence[Merged], origin: float
) -> None:
    """Raw cameras, systematics, the merged curve and residuals. Cameras are set apart by even offsets."""
    tall, spans = 1 + len(cameras) / 16, np.array([np.ptp(part.time) or 1e-3 for part in parts])
    zooms = _zooms(star)
    heights = [tall, tall, *[1.8] * len(zooms), 1.2, tall]
    ratios = {"height_ratios": heights, "width_ratios": np.maximum(spans, spans.max() / 3)}
    axes = figure.subplots(len(heights), len(parts), sharex="col", sharey="row", squeeze=False, **ratios)
    residuals = [np.where(c.used, c.corrected - np.interp(c.time, star.time, star.flux), np.nan) for c in cameras]
    edges = [(before.time[-1] + after.time[0]) / 2 for before, after in pairwise(parts)]
    columns = [np.searchsorted(edges, camera.time) for camera in cameras]
    panels = [("Raw flux", [c.raw for c in cameras]), ("Systematics", [c.systematics for c in cameras])]
    for row, (label, curves) in zip(axes[[0, 1, -1]], [*panels, ("Residuals", residuals)], strict=True):
        step = _limits(row[0], curves, 1.3 if curves is residuals else 0.7)
        row[0].set_ylabel(f"{label}\n({100 * step:.2g}% apart)")
        for j, (camera, values, colour) in enumerate(zip(cameras, curves, colours(len(cameras)), strict=True)):
            for n, ax in enumerate(row):
                rows = columns[j] == n
                points = thinned(camera.time[rows] - origin, values[rows] - j * step)
                ax.plot(*points, ".", color=colour, markersize=1.5, rasterized=True)
                if label == "Raw flux":
                    rows &= ~camera.used
                    ax.plot(camera.time[rows] - origin, values[rows] - j * step, "kx", markersize=3, scalex=False)
    for (*merged, change), part in zip(axes[2:-1].T, parts, strict=True):
        for ax in merged:
            _merged(ax, part, origin)
        _change(change, part, origin)
    for ax, zoom in zip(axes[2:-2, 0], zooms, strict=True):
        ax.set(**zoom)
    axes[-2, 0].set_ylabel(_CHANGE)
    _legend(axes[2, -1])
    _legend(axes[-2, -1])
    axes[0, -1].set_title("crosses: points not used", loc="right", fontsize="small")
    names = [camera.name for camera in cameras]
    columns_of_names = int(np.clip(110 // (max(map(len, names)) + 6), 1, 12))
    camera_legend(figure, names, loc="outside upper center", ncols=columns_of_names)


def _many(figure: SubFigure, star: Merged, parts: Sequence[Merged], origin: float) -> None:
    """All the merged curve, and a panel for each of the fullest segments."""
    shown = np.sort(np.argsort([-len(part.time) for part in parts], kind="stable")[:_MOST_PANELS])
    zooms = _zooms(star)
    grid = figure.add_gridspec(len(zooms) + 1 + -(-len(shown) // 5), 5)
    _change(change := figure.add_subplot(grid[len(zooms), :], ylabel=_CHANGE), star, origin)
    wholes = [figure.add_subplot(grid[n, :], sharex=change, **zoom) for n, zoom in enumerate(zooms)]
    for ax in wholes:
        _merged(ax, star, origin)
    which = "each segment" if len(shown) == len(parts) else f"the {len(shown)} fullest of {len(parts)} segments"
    change.set_xlabel(f"Below: {which}", fontsize="small", loc="left")
    _legend(wholes[0])
    _legend(change)
    for n, number in enumerate(shown):
        _merged(ax := figure.add_subplot(grid[len(zooms) + 1 + n // 5, n % 5]), parts[number], origin)
        ax.tick_params(labelsize="x-small")
        ax.locator_params("x", nbins=2)


def _zooms(star: Merged) -> list[dict[str, Any]]:
    """The settings of the merged curve's panels: all of it, and its baseline if eclipses or flares flatten that."""
    curves = np.array([thinned(star.time, values)[1] for values in (star.flux, star.plain)])
    apart = curves - np.median(curves, 1, keepdims=True)
    usual = np.abs(apart) <= _BASELINE * robust_sigma(apart, np.isfinite(apart))[:, None]
    low, high = np.percentile(curves[usual], [1, 99])
    zooms: list[dict[str, Any]] = [{"ylabel": "Merged flux"}]
    if 0 < _FLATTENED * (high - low) < np.ptp(curves):
        zooms.append({"ylabel": "Its baseline", "ylim": (low - (high - low) / 4, high + (high - low) / 4)})
    return zooms


def _merged(ax: Axes, star: Merged, origin: float) -> None:
    for values, colour, label in ((star.plain, _MEAN, "plain mean"), (star.flux, _RESULT, "result")):
        ax.plot(*thinned(star.time - origin, values), ".", color=colour, markersize=2, rasterized=True, label=label)


def _change(ax: Axes, star: Merged, origin: float) -> None:
    """What the fit did to the plain mean, beside the noise, and with the slow error that may be left."""
    time, change, white = star.time - origin, 1e6 * (star.flux - star.plain), 1e6 * np.median(star.white)
    ax.plot(*thinned(time, change), ".", color=_RESULT, markersize=2, rasterized=True)
    (middles, smooth), (_, unknown) = (thinned(time, values, 600) for values in (change, 1e6 * star.unknown))
    gaps = np.append(np.diff(middles) > 2.5 * typical_step(middles), False)
    edges = np.where(gaps, np.nan, [smooth - unknown, smooth + unknown])
    ax.fill_between(middles, *edges, color=_BAND, alpha=0.4, linewidth=0, label="error of the\ncorrection")
    for sign, label in ((1, "noise of one point"), (-1, None)):
        ax.axhline(sign * white, color="tab:blue", linestyle=":", label=label)


def _limits(ax: Axes, curves: Sequence[Array], spacing: float) -> float:
    """Make room for the curves one below another, within limits that ignore outliers, and return the offset."""
    finite = [values[np.isfinite(values)] for values in curves]
    ranges = np.array([np.percentile(values, [0.5, 99.5]) if len(values) else [np.nan] * 2 for values in finite])
    step = float(f"{spacing * np.nanmean(np.ptp(ranges, axis=1)):.1g}")
    step = step if step > 1e-7 else 1e-3
    edges = ranges - step * np.arange(len(curves))[:, None]
    ax.set_ylim(np.nanmin(edges) - step / 2, np.nanmax(edges) + step / 2)
    return step
