"""A candidate on one page."""

from typing import Any

import numpy as np

from republic_fw.toolkit import Array

from .._checks.finding import share
from .._report.points import binned
from .signal import Signal
from .vetting import Vetted

_REACH = 2.5  # durations, on each side of a folded dip
_DOTS: dict[str, Any] = {"marker": ".", "linestyle": "", "markersize": 2, "color": "0.65", "rasterized": True}
_MOST_LABELS = 30
_LAYOUT: Any = [["curve"] * 6, ["transit"] * 2 + ["odd"] * 2 + ["second"] * 2, ["each"] * 3 + ["cameras"] * 3]


def plot_candidate(found: Vetted, name: str) -> Any:
    """The merged curve; the folded transit and its tests; and its depth in each transit and each camera."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11.7, 8.3), layout="constrained")
    axes = figure.subplot_mosaic(_LAYOUT)
    figure.suptitle(_caption(found, name), parse_math=False, x=0.01, ha="left", fontsize="medium")
    _curve(axes["curve"], found)
    _folds(axes["transit"], axes["odd"], axes["second"], found)
    _each_transit(axes["each"], found)
    _each_camera(axes["cameras"], found)
    return figure


def _caption(found: Vetted, name: str) -> str:
    row = found.row()
    return (
        f"{name or 'The star'}: {row['verdict']}\n"
        f"P = {row['period']:.5f} d     T0 = {row['epoch']:.4f}     T14 = {24 * row['duration']:.1f} h     "
        f"depth = {share(row['depth'])}     S/N = {row['snr']:.1f}     {row['n_transits']} transits, "
        f"{row['n_on_edge']} on a gap or a mask update"
    )


def _title(ax: Any, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium")


def _curve(ax: Any, found: Vetted) -> None:
    series = found.filter.series
    start = np.floor(series.time[0])
    inside = found.signal.shape(series.time) > 0
    ax.plot(series.time - start, 1e6 * series.flux, **_DOTS)
    ax.plot(series.time[inside] - start, 1e6 * series.flux[inside], **_DOTS | {"color": "C3", "markersize": 3})
    ax.set(xlabel=f"Days from {start:.0f}", ylabel="Flux [ppm]")
    _title(ax, "The merged curve, with the transits in red, and without flares or other signals")


def _folds(transit: Any, parity: Any, second: Any, found: Vetted) -> None:
    series = found.filter.series
    signal = found.signal
    model = -found.events.depth * signal.shape(series.time)
    flux = model + found.filter.flattened(signal, found.events.depth)
    odd = np.rint((series.time - signal.epoch) / signal.period) % 2 == 1
    everywhere = np.ones(len(flux), bool)
    _fold(transit, found, signal, flux, everywhere, "C0")
    _fold(parity, found, signal, flux, odd, "C1")
    _fold(parity, found, signal, flux, ~odd, "C2")
    _fold(second, found, found.second, flux, everywhere, "C0")
    days = signal.duration * np.linspace(-_REACH, _REACH, 201)
    for ax in (transit, parity):
        ax.plot(24 * days, -1e6 * found.events.depth * signal.shape(signal.epoch + days), "k", linewidth=1)
    for ax in (parity, second):
        ax.sharey(transit)
    transit.autoscale()
    transit.set_ylabel("Flattened flux [ppm]")
    phase = (found.second.epoch - signal.epoch) / signal.period % 1
    _title(transit, "The transit")
    _title(parity, f"Odd (orange) against even (green): {found.odd_even:.1f} sigma")
    _title(second, f"Secondary at phase {phase:.2f}: {found.secondary.snr:.1f} sigma")


def _fold(ax: Any, found: Vetted, signal: Signal, flux: Array, rows: Array, colour: str) -> None:
    series = found.filter.series
    hours = 24 * signal.offset(series.time)
    near = rows & (np.abs(hours) < 24 * _REACH * signal.duration)
    errors = found.filter.variability.white(series)
    ax.plot(hours[near], 1e6 * flux[near], **_DOTS)
    if near.any():
        means = binned(hours[near], 1e6 * flux[near], 1e6 * errors[near], 24 * signal.duration / 5)
        ax.errorbar(*means, fmt="o", color=colour, markersize=3, linewidth=1)
    ax.set_xlabel("Hours from mid-transit")


def _each_transit(ax: Any, found: Vetted) -> None:
    for rows, colour in ((~found.on_edge, "C0"), (found.on_edge, "C3")):
        own = found.events.where(rows)
        ax.errorbar(own.number, 1e6 * own.depths, 1e6 / np.sqrt(own.weights), fmt="o", color=colour, markersize=3)
    ax.axhline(1e6 * found.events.depth, color="k", linewidth=1)
    ax.axhline(0, color="0.65", linewidth=1)
    ax.set(xlabel="Orbits from T0", ylabel="Depth [ppm]")
    _title(ax, "Each transit; red on a gap or a mask update")


def _each_camera(ax: Any, found: Vetted) -> None:
    if found.cameras is None:
        ax.set_axis_off()
        _title(ax, "The cameras cannot be compared")
        return
    table = found.cameras.table
    names = list(dict.fromkeys(table["camera"]))
    places = np.array([names.index(name) for name in table["camera"]])
    shifts = 0.6 * ((table["segment"] + 0.5) / (table["segment"].max() + 1) - 0.5)
    ax.errorbar(places + shifts, table["scale"], table["scale_err"], fmt="o", markersize=3, linewidth=1)
    ax.axhline(1, color="k", linewidth=1)
    if len(names) <= _MOST_LABELS:
        ax.set_xticks(range(len(names)), names, rotation=90, fontsize="small", parse_math=False)
    ax.set(xlabel="Camera", ylabel="Depth over the mean")
    _title(ax, f"Each camera in each segment: p = {found.camera_p:.2g}")
