"""Counterparts of the paper's figures."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common.arrays import Array
from ..plots.style import METHOD_COLOURS, colours

Curves = Mapping[str, Array]

_LABELS = {"mean": "plain mean"}


def _recovered(top: Axes, bottom: Axes, time: Array, truth: Array, curves: Curves) -> None:
    for method, flux in reversed(list(curves.items())):
        flux = flux - flux.mean() + truth.mean()
        style = {"color": METHOD_COLOURS[method], "markersize": 3, "label": _LABELS.get(method, method.upper())}
        top.plot(time, flux, ".", **style)  # type: ignore[arg-type]
        bottom.plot(time, 1e6 * (flux - truth), ".", **style)  # type: ignore[arg-type]
    top.plot(time, truth, color="black", linewidth=0.6, label="truth")
    top.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98), frameon=False, markerscale=3)
    top.set_ylabel("Relative flux")
    bottom.axhline(0, color="black", linewidth=0.6)
    bottom.set_ylabel("Residual [ppm]")


def overview(time: Array, truth: Array, cameras: Array, curves: Curves) -> Figure:
    """One star: the truth, what the cameras saw, what each method recovered, and the residuals."""
    figure, axes = plt.subplots(4, sharex=True, figsize=(10, 9), height_ratios=[1, 2, 1.4, 1], layout="constrained")
    axes[0].plot(time, truth, color="black", linewidth=0.8)
    for j, (flux, colour) in enumerate(zip(cameras, colours(len(cameras)), strict=True)):
        axes[1].plot(time, flux + 0.015 * j, color=colour, linewidth=0.7)
    axes[0].set_ylabel("Relative flux")
    axes[1].set_ylabel("Relative flux + offset")
    _recovered(axes[2], axes[3], time, truth, curves)
    titles = ["a) The star", f"b) As {len(cameras)} cameras see it", "c) Recovered", "d) Recovered minus true"]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, loc="left")
    axes[3].set(xlabel="Time [d]", xlim=time[[0, -1]])
    return figure


def comparison(time: Array, truth: Array, cases: Mapping[str, Curves]) -> Figure:
    """For each case, the recovered curves above their residuals."""
    figure, axes = plt.subplots(
        2 * len(cases),
        sharex=True,
        figsize=(10, 4.5 * len(cases)),
        height_ratios=[3, 2] * len(cases),
        layout="constrained",
    )
    for top, bottom, (title, curves) in zip(axes[::2], axes[1::2], cases.items(), strict=True):
        _recovered(top, bottom, time, truth, curves)
        top.set_title(title, loc="left")
    axes[-1].set_xlabel("Time [d]")
    return figure


def trend_panels(time: Array, true: Array, learned: Array) -> Figure:
    """Six cameras' true trends beside those from PCA, which span them but come mixed and in any sign."""
    figure, axes = plt.subplots(6, 2, sharex=True, sharey=True, figsize=(11, 9), layout="constrained")
    for j, row in enumerate(axes):
        for ax, trends in zip(row, (true[j], learned[j]), strict=True):
            ax.plot(time, (trends - trends.mean(0)) / np.ptp(trends, axis=0), linewidth=0.8)
        row[0].set_ylabel(f"Camera {j + 1}")
    for top, bottom, title in zip(axes[0], axes[-1], ("Injected trends", "Principal components"), strict=True):
        top.set_title(title)
        bottom.set_xlabel("Time [d]")
    return figure


def residual_panels(time: Array, panels: Mapping[str, Curves]) -> Figure:
    """REPUBLIC's residuals as one thing is varied in each panel."""
    figure, axes = plt.subplots(len(panels), sharex=True, figsize=(10, 6.5), layout="constrained")
    for ax, (title, curves) in zip(axes, panels.items(), strict=True):
        for label, residual in sorted(curves.items(), key=lambda item: -item[1].std()):
            ax.plot(time, 1e3 * residual, ".", markersize=3, label=label)
        ax.set_title(title, loc="left")
        ax.set_ylabel("Residual [ppt]")
        ax.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98), frameon=False, markerscale=3)
    axes[-1].set_xlabel("Time [d]")
    return figure
