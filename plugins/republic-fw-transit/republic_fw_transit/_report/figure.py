"""The figure of a transit's fit."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from republic_fw.toolkit import Array

from .._bands import wavelength
from .._nights import Night
from .._solution import Solution
from .points import Points, binned

_BINS = 45  # across a panel
_WIDTH = 12.0  # inches
_LINE = 0.17  # inches, of text
_LETTERS = 185  # in a line
_SPECTRUM = {
    360: "#7b3fbf", 440: "#2b50d0", 480: "#1f86c8", 550: "#2a9d4a", 630: "#e07b00", 770: "#d02c2c", 890: "#8c1c4b",
    1250: "#8a5a2b", 1650: "#5e4632", 2150: "#333333",
}  # fmt: skip
_MASKED = {"marker": "x", "linestyle": "", "color": "0.35", "markersize": 3, "markeredgewidth": 0.6}
_PREDICTED = {"color": "0.4", "linestyle": ":", "linewidth": 1}
_PER_DAY = {"min": 1440, "h": 24}
_WHITE = {"linestyle": "--", "linewidth": 0.7}


class Captions(NamedTuple):
    title: str
    values: Sequence[str]
    explanation: Sequence[str]
    facts: Sequence[str]


def plot_transit(solution: Solution, captions: Captions) -> Any:
    """The values; a row of panels for each night, with its bands from blue at the top to red; and the explanation."""
    import matplotlib.pyplot as plt

    transit = solution.assumed.transit
    colours = _colours(transit.bands)
    head = _wrapped_values(captions.values)
    foot = _wrapped([*captions.explanation, "", " | ".join(captions.facts)])
    rows = [1.8 + 0.9 * len(set(points.band)) for points in solution.points]
    above = 0.5 + _LINE * len(head)
    below = 0.45 + _LINE * len(foot)
    height = above + sum(rows) + below
    figure = plt.figure(figsize=(_WIDTH, height))
    figure.set_layout_engine("constrained", rect=(0, below / height, 1, sum(rows) / height))
    axes = figure.subplots(len(rows), 4, squeeze=False, width_ratios=[3, 3, 3, 2], height_ratios=rows)
    for n, (name, night, points) in enumerate(zip(transit.middles, transit.nights, solution.points, strict=True)):
        own = {band: colour for band, colour in colours.items() if band in set(points.band)}
        _night(axes[n], night, points, solution.best.values["duration"], own)
        if (predicted := solution.predicted(name)) and not night.continuous:
            _contacts(axes[n, :2], 24 * (np.array(predicted.contacts) - points.time[0] + points.offset[0]))
        label = f"{'Run' if night.continuous else 'Night'} {n + 1}, " if len(rows) > 1 else ""
        axes[n, 0].set_title(f"{label}before detrending".capitalize(), loc="left", fontsize="medium")
    _key(figure, solution, (below - 0.25) / height)
    plain: dict[str, Any] = {"va": "top", "parse_math": False}
    figure.text(0.01, 1 - 0.1 / height, captions.title, fontsize="x-large", **plain)
    for n, line in enumerate(head):
        figure.text(0.01, 1 - (0.45 + _LINE * n) / height, line, fontsize=9, **plain)
    for n, (line, warning) in enumerate(foot):
        colour = "firebrick" if warning else "black"
        figure.text(0.01, (below - 0.35 - _LINE * n) / height, line, fontsize=8.5, color=colour, **plain)
    return figure


def _contacts(axes: Any, hours: Array) -> None:
    """Mark those that are within an hour of the data."""
    for ax in axes:
        low, high = ax.get_xlim()
        for hour in hours[(hours > low - 1) & (hours < high + 1)]:
            ax.axvline(hour, **_PREDICTED)


def _key(figure: Any, solution: Solution, height: float) -> None:
    """One legend, under the panels."""
    from matplotlib.lines import Line2D

    styles: dict[str, Any] = {"white noise": _WHITE | {"color": "0.3"}}
    if solution.ephemeris.predicts and not solution.transit.linear:
        styles["predicted ingress and egress"] = _PREDICTED
    if any(points.masked.any() for points in solution.points):
        styles["masked"] = _MASKED
    lines = [Line2D([], [], label=label, **style) for label, style in styles.items()]
    figure.legend(handles=lines, loc="lower right", bbox_to_anchor=(1, height), ncols=3, fontsize=8, frameon=False)


def _wrapped_values(values: Sequence[str]) -> list[str]:
    unbroken = "    ".join(value.replace("+-", "±").replace(" ", "\N{NO-BREAK SPACE}") for value in values)
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in textwrap.wrap(unbroken, _LETTERS - 15)]


def _wrapped(paragraphs: Sequence[str]) -> list[tuple[str, bool]]:
    """Lines, and whether each is part of a warning."""
    wrap = textwrap.TextWrapper(_LETTERS, subsequent_indent="    ").wrap
    return [(line, text.startswith("Warning")) for text in paragraphs for line in wrap(text) or [""]]


def _colours(bands: Sequence[str]) -> dict[str, Any]:
    """By wavelength, where that is known."""
    from matplotlib.colors import to_rgb

    spectrum = np.array([to_rgb(colour) for colour in _SPECTRUM.values()]).T
    return {
        band: tuple(np.interp(length, list(_SPECTRUM), one) for one in spectrum) if length < np.inf else f"C{n % 10}"
        for n, (band, length) in enumerate(zip(bands, map(wavelength, bands), strict=True))
    }


def _night(axes: Any, night: Night, points: Points, duration: float, colours: Mapping[str, Any]) -> None:
    before, after, residuals, scatter = axes
    shown = points[np.abs(points.offset) < 2 * duration] if night.continuous else points
    shown = shown if len(shown) else points
    rest = shown.flux - shown.model
    days = points.time - np.floor(night.start) if night.continuous else 24 * points.offset
    raw_gap = _gap(points.raw)
    gap = _gap(shown.flux)
    rest_gap = 1e3 * _gap(rest)
    for n, (band, colour) in enumerate(colours.items()):
        rows = points.band == band
        own = shown[shown.band == band]
        hours = 24 * own.offset
        order = own.offset.argsort()
        _series(before, days[rows], points.raw[rows] - n * raw_gap, points[rows], colour, 10 if night.continuous else 1)
        _series(after, hours, own.flux - n * gap, own, colour)
        _series(residuals, hours, 1e3 * (own.flux - own.model) - n * rest_gap, own, colour, unit=1e3)
        after.plot(hours[order], own.model[order] - n * gap, color="black", linewidth=1.1, zorder=4)
        residuals.axhline(-n * rest_gap, color="black", linewidth=0.8, zorder=4)
        place = {
            "xycoords": ("axes fraction", "data"),
            "va": "center",
            "parse_math": False,
            "rotation": 90 if len(band) > 3 else 0,
        }
        after.annotate(band[:16], (1.02, 1 - n * gap), color=colour, weight="bold", **place)
        _binning(scatter, points[rows & ~points.masked], colour, "h" if night.continuous else "min")
    for ax in (before, after, residuals):
        ax.set_xlabel("Hours from T0" if np.ptp(points.model) else "Hours from the night's middle")
        ax.ticklabel_format(useOffset=False)
    start = f"Days from {np.floor(night.start):.0f}"
    before.set_xlabel(start if night.continuous else f"Hours from {points.time[0] - points.offset[0]:.4f}")
    before.set_ylabel("Relative flux" + ", offset by band" * (len(colours) > 1))
    for ax, title in (
        (after, "Detrended, with the model"),
        (residuals, "Residuals [ppt]"),
        (scatter, "Their rms [ppt]"),
    ):
        ax.set_title(title, loc="left", fontsize="medium")


def _gap(values: Array) -> float:
    """The offset between two bands."""
    return float(np.ptp(np.percentile(values, [1, 99]))) * 1.1 + 1e-9


def _series(ax: Any, x: Array, y: Array, points: Points, colour: Any, finer: int = 1, unit: float = 1.0) -> None:
    """The fitted points as dots and in bins, and the masked ones as crosses."""
    fitted = ~points.masked
    ax.plot(x[fitted], y[fitted], ".", color=colour, alpha=0.3, markersize=2, rasterized=True)
    if points.masked.any():
        ax.plot(x[~fitted], y[~fitted], rasterized=True, **_MASKED)
    if fitted.any():
        means = binned(x[fitted], y[fitted], unit * points.error[fitted], np.ptp(x) / _BINS / finer or 1.0)
        ax.errorbar(*means, fmt="o", color=colour, markersize=3 / finer**0.3, linewidth=0.8, zorder=3)


def _binning(ax: Any, points: Points, colour: Any, unit: str) -> None:
    """The rms of the residuals against the size of a bin, and dashed, what white noise would give."""
    if len(points) < 16:
        return
    rest = 1e3 * (points.flux - points.model)
    steps = np.diff(points.time)
    sizes = np.unique(np.geomspace(1, len(rest) // 8, 14).astype(int))
    days = sizes * (steps[steps < 0.05].mean() if (steps[steps < 0.05] > 0).any() else steps.mean())
    rms = [np.sqrt(np.mean(rest[: len(rest) // n * n].reshape(-1, n).mean(1) ** 2)) for n in sizes]
    ax.loglog(_PER_DAY[unit] * days, rms, "o-", color=colour, markersize=2.5, linewidth=1)
    ax.loglog(_PER_DAY[unit] * days, rms[0] / np.sqrt(sizes), color=colour, **_WHITE)
    ax.set_xlabel(f"Bin width [{unit}]")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:.0e}"[0] == "3" and np.ptp(np.log10(sizes)) < 3 else "")
