"""How large each camera sees a signal, and when."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..common.arrays import Array, as_float
from ..common.errors import RepublicError
from ..common.names import short_names
from ..common.notebook import literal
from .style import colours

_WIDTH = 0.6  # of a camera's place, over which its segments are spread
_MOST_LEVEL_LABELS = 60  # letters


def plot_comparison(table: Any, scale_chance: float, lag_chance: float, ax: Any = None) -> Any:
    """Each camera's scale on one of a pair of axes, and its lag on the other. Its segments stand side by side."""
    axes = _new_pair() if ax is None else ax
    if np.shape(axes) != (2,):
        raise RepublicError("ax must be a pair of axes, one for the scales and one for the lags: plt.subplots(2)[1].")
    cameras = [str(name) for name in table["camera"]]
    scale, scale_err, lag, lag_err = (as_float(table[name]) for name in ("scale", "scale_err", "lag", "lag_err"))
    _panel(axes[0], cameras, scale, scale_err, scale_chance)
    _panel(axes[1], cameras, 1440 * lag, 1440 * lag_err, lag_chance)
    axes[0].set_ylabel("Relative amplitude")
    axes[1].set_ylabel("Lag [min]")
    axes[1].set_xlabel("Camera")
    return axes


def _p_value(p: float) -> str:
    return f"p = {p:.2g}" if p >= 1e-10 else "p < 1e-10"


def _new_pair() -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(2, figsize=(9, 5.5), sharex=True, layout="constrained")[1]


def _panel(ax: Axes, cameras: list[str], values: Array, errors: Array, chance: float) -> None:
    """Points with errors about their weighted mean. A row that measured nothing leaves its place empty."""
    names = list(dict.fromkeys(cameras))
    measured = np.isfinite(values) & np.isfinite(errors)
    for place, (name, colour) in enumerate(zip(names, colours(len(names)), strict=True)):
        rows = np.flatnonzero([camera == name for camera in cameras])
        x = place + _WIDTH * ((np.arange(len(rows)) + 0.5) / len(rows) - 0.5)
        shown = measured[rows]
        ax.errorbar(x[shown], values[rows][shown], errors[rows][shown], fmt="o", color=colour, markersize=4)
    if (weighted := measured & (errors > 0)).any():
        mean = np.average(values[weighted], weights=errors[weighted] ** -2.0)
        ax.axhline(mean, color="0.4", linestyle="--", linewidth=1, zorder=1)
    labels = [literal(name) for name in short_names(names)]
    ax.set_xticks(range(len(names)), labels, rotation=90 * (sum(map(len, labels)) > _MOST_LEVEL_LABELS))
    ax.set_xlim(-0.5, len(names) - 0.5)
    verdict = f"Spread between cameras: {_p_value(chance)}" if np.isfinite(chance) else "The spread cannot be judged"
    ax.set_title(verdict, loc="left", fontsize="medium")
