"""Plots that fill one set of axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..common.arrays import Array
from ..common.lazy_imports import lightkurve
from ..common.notebook import literal
from .style import METHOD_COLOURS, camera_legend, colours, new_axes, plain_log_ticks, plain_ticks


def plot_cameras(
    curves: Mapping[str, tuple[Array, Array]],
    ax: Axes | None,
    offset: float,
    *,
    xlabel: str,
    ylabel: str,
    title: str = "",
    style: Any = None,
    clip_outliers: bool = False,
    **kwargs: Any,
) -> Axes:
    """Each camera's times and values."""
    import matplotlib.style
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    kwargs = {
        key: value for key, value in kwargs.items() if key not in ("show_colorbar", "colorbar_label")
    }  # lines have none
    with matplotlib.style.context(lightkurve().MPLSTYLE if style == "lightkurve" else style or {}):
        ax = new_axes(ax)
        for j, ((name, (time, values)), colour) in enumerate(zip(curves.items(), colours(len(curves)), strict=True)):
            usual = {"color": colour, "marker": ".", "markersize": 2, "linestyle": "", "label": literal(name)}
            ax.plot(time, values + j * offset, **usual | normalize_kwargs(kwargs, Line2D))
        ax.set(xlabel=xlabel, ylabel=ylabel, title=title or ax.get_title())
        plain_ticks(ax)
        if clip_outliers:
            low, high = np.nanpercentile(np.concatenate([line.get_ydata() for line in ax.lines]), [2.5, 97.5])
            ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
        camera_legend(ax, list(curves), loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-len(curves) // 16) or 1)
    return ax


def plot_trends(curves: Mapping[str, tuple[Array, Array]], names: Sequence[str], ax: Axes | None) -> Axes:
    """Each camera's time and trends (K, N)."""
    ax = new_axes(ax)
    for (time, vectors), colour in zip(curves.values(), colours(len(curves)), strict=True):
        for n, column in enumerate(vectors.T):
            known = column[np.isfinite(column)]
            if len(known):
                ax.plot(time, (column - known.mean()) / (np.ptp(known) or 1) - 1.2 * n, color=colour, linewidth=0.7)
    ax.set_yticks(-1.2 * np.arange(len(names)), map(literal, names))
    ax.set_xlabel("Time [d]")
    plain_ticks(ax)
    camera_legend(ax, list(curves), loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-len(curves) // 16))
    return ax


def plot_kept(table: Any, ax: Axes | None) -> Axes:
    """The fraction of injected signals that each method kept, from the table of an `InjectionResult`."""
    ax = new_axes(ax)
    methods = list(dict.fromkeys(map(str, table["method"])))
    for n, method in enumerate(methods):
        colour = METHOD_COLOURS.get(method, f"C{n + 3}")
        nudge = 1.03 ** (n - (len(methods) - 1) / 2)  # so that no method hides another
        for signal, style in (("sinusoid", "o-"), ("transit", "s--")):
            if len(own := table[(table["method"] == method) & (table["signal"] == signal)]):
                times = nudge * own["timescale"]
                ax.plot(times, own["kept"], style, color=colour, label=literal(f"{method}, {signal}s"))
                ax.vlines(times, own["kept_min"], own["kept"], color=colour, linewidth=1)
                ax.plot(times, own["kept_min"], "_", color=colour, markersize=9)
    ax.axhline(1, color="black", linewidth=0.5, zorder=1)
    ax.set(xscale="log", xlabel="Period or transit duration [d]", ylabel="Fraction of the amplitude recovered")
    ax.set_ylim(min(ax.get_ylim()[0], 0.9), max(ax.get_ylim()[1], 1.02))
    plain_log_ticks(ax.xaxis)
    ax.legend(title="Medians, with bars to the worst trial", title_fontsize="small")
    return ax
