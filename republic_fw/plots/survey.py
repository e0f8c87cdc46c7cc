"""The picture of a whole survey's result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..common.arrays import Array
from ..common.notebook import literal
from .style import new_axes, plain_log_ticks

_MOST_LARGE_MARKS = 2000
_LEAST = 1e-8  # relative flux
_SERIES = {  # column: label, marker and colour
    "amplitude": ("amplitude of the star", "o", "0.7"),
    "from_mean": ("change from the plain mean", "^", "tab:blue"),
    "slow_error": ("error of the correction", "s", "tab:orange"),
}
_NAMED = {"from_mean": (3, "tab:blue"), "suspect_amplitude": (5, "tab:orange")}  # how many of the largest, and colour


def plot_table(table: Any, method: str, ax: Axes | None) -> Axes:
    """The columns of `SurveyResult.table`, against magnitude, or else white noise, or else the row."""
    ax = new_axes(ax)
    stars = table[table["status"] != "failed"]
    x, xlabel, xscale = _abscissa(stars, np.flatnonzero(table["status"] != "failed"))
    few = len(stars) <= _MOST_LARGE_MARKS
    style: dict[str, Any] = {"linestyle": "", "markersize": 4 if few else 1, "rasterized": not few}
    for name, (label, marker, colour) in _SERIES.items():
        ax.plot(x, _ppm(stars[name]), marker, color=colour, label=label, **style)
    for name, (count, colour) in _NAMED.items():
        _name_largest(ax, x, _ppm(stars[name]), stars["id"], count, colour)
    warned = stars["status"] == "warning"
    marks = np.where(stars["slow_error"] > _LEAST, _ppm(stars["slow_error"]), _ppm(stars["white_noise"]))
    style["markersize"] *= 2
    ax.plot(x[warned], marks[warned], "x", color="tab:red", label=f"warned ({warned.sum()})", **style)
    _white_noise(ax, x, stars, style)
    ax.set(yscale="log", ylabel="Relative flux [ppm]", xscale=xscale, xlabel=xlabel)
    for axis in [ax.yaxis] + [ax.xaxis] * (xscale == "log"):
        plain_log_ticks(axis)
    ax.set_title(f"{literal(method)}: {len(table)} stars, {len(table) - len(stars)} failed", fontsize="medium")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=1 if few else 4)
    return ax


def _abscissa(stars: Any, rows: Array) -> tuple[Array, str, str]:
    """Its values, label and scale."""
    if np.isfinite(stars["magnitude"]).all():
        return np.asarray(stars["magnitude"]), "Magnitude", "linear"
    noise = 1e6 * np.asarray(stars["white_noise"])
    if noise.max() > 2 * noise.min():
        return noise, "White noise [ppm] (fainter to the right)", "log"
    return rows, "Row of the table", "linear"


def _ppm(column: Any) -> Array:
    """NaN for a zero or a rounding error, which would stretch the logarithmic axis."""
    return np.where(column > _LEAST, 1e6 * np.asarray(column), np.nan)


def _name_largest(ax: Axes, x: Array, values: Array, ids: Any, count: int, colour: str) -> None:
    for i in np.argsort(-values)[: min(count, np.isfinite(values).sum())]:
        ax.annotate(literal(ids[i]), (x[i], values[i]), (4, 3), textcoords="offset points", color=colour, size="small")


def _white_noise(ax: Axes, x: Array, stars: Any, style: dict[str, Any]) -> None:
    """In up to four groups by the number of cameras, which are darker the more they have."""
    counts = np.unique(stars["n_cameras"])
    groups = np.array_split(counts, min(len(counts), 4)) if len(counts) else []
    for n, group in enumerate(reversed(groups)):
        rows = np.isin(stars["n_cameras"], group)
        cameras = " to ".join(map(str, np.unique(group[[0, -1]])))
        colour = ("black", "darkgreen", "limegreen", "yellowgreen")[n]
        label = f"white noise of stars\nseen by {cameras} camera{'s' * (cameras != '1')}"
        ax.plot(x[rows], _ppm(stars["white_noise"])[rows], "_", color=colour, label=label, **style)
