"""Colours, legends and saving, alike in all figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from ..common.arrays import Array, cell_means
from ..common.names import short_names
from ..common.notebook import literal

METHOD_COLOURS = {"republic": "tab:orange", "pdc-ls": "tab:blue", "republic-map": "tab:green", "mean": "tab:gray"}
_MOST_POINTS = 4000


def colours(count: int) -> list[Any]:
    """A different colour for each camera."""
    return list(
        colormaps["tab10"](np.arange(count)) if count <= 10 else colormaps["turbo"](np.linspace(0.03, 0.97, count))
    )


def camera_legend(parent: Any, names: Sequence[str], **where: Any) -> None:
    """A legend of cameras. It is built by hand, as matplotlib hides labels that start with an underscore."""
    handles = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in colours(len(names))]
    legend = parent.legend(handles, ["x"] * len(names), fontsize="small", frameon=False, **where)
    for text, name in zip(legend.get_texts(), short_names(names), strict=True):
        text.set_text(literal(name))


def new_axes(ax: Axes | None) -> Axes:
    """The given axes, or new ones."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(9, 4.5), layout="constrained")[1]
    return ax


def plain_ticks(ax: Axes) -> None:
    """Write numbers in full, with no offset in a corner."""
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_powerlimits((-7, 9))
    if abs(ax.get_xlim()[0]) > 1e5:
        ax.locator_params("x", nbins=5)


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis whose limits are set with plain numbers, more of them the shorter it is."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    axis.set_major_locator(LogLocator(subs=(1,) if decades > 2.5 else (1, 2, 5) if decades > 0.8 else range(1, 10)))
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter(NullFormatter())


def thinned(time: Array, values: Array, most: int = _MOST_POINTS) -> tuple[Array, Array]:
    """Finite points in order of time, averaged in runs if there are too many to draw."""
    rows = np.flatnonzero(np.isfinite(time) & np.isfinite(values))
    rows = rows[np.argsort(time[rows], kind="stable")]
    if len(rows) <= most:
        return time[rows], values[rows]
    run = np.arange(len(rows)) // -(-len(rows) // most)
    steps = np.diff(time[rows], prepend=time[rows[0]])
    run = run + np.cumsum(steps > 50 * np.median(steps))  # never across a gap
    cells = np.unique(run, return_inverse=True)[1]
    return cell_means(cells, time[rows]), cell_means(cells, values[rows])
