"""The picture of a whole survey's result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..common.arrays import Array
from .style import METHOD_COLOURS, literal, new_axes

_MOST_LINES = 2000


def plot_scatter(magnitude: Array, scatter: Array, status: Array, method: str, ax: Axes | None) -> Axes:
    """Scatter (I, 3) of the plain mean, the result and the white noise, against magnitude or else white noise."""
    ax, (before, after, white) = new_axes(ax), 1e6 * scatter.T
    known = bool(np.isfinite(magnitude[status != "failed"]).all())
    x, warned, few = magnitude if known else white, status == "warning", len(status) <= _MOST_LINES
    style: dict[str, Any] = {"linestyle": "", "markersize": 6 if few else 1.5, "rasterized": not few}
    if few:
        ax.vlines(x, after, before, color="0.85", linewidth=0.7, zorder=0)
    ax.plot(x, before, "o", color="0.55", fillstyle="none", label="plain mean", **style)
    ax.plot(x, after, ".", color=METHOD_COLOURS.get(method, "tab:purple"), label=literal(method), **style)
    ax.plot(x[warned], after[warned], "x", color="tab:red", label=f"warned ({warned.sum()})", **style)
    ax.plot(x, white, "_", color="black", label="white noise", **style)
    ax.set(yscale="log", ylabel="Scatter, the star's own included [ppm]")
    ax.set(
        xscale="linear" if known else "log", xlabel="Magnitude" if known else "White noise [ppm] (fainter to the right)"
    )
    ax.set_title(f"{len(status)} stars, {np.count_nonzero(status == 'failed')} failed", fontsize="medium")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=1 if few else 4)
    return ax
