"""Injection and recovery on the user's own data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Array, ratio, typical_step
from ..common.errors import RepublicError, warn
from ..common.notebook import html_table
from ..common.units import days
from ..numerics.fitting.star_fit import StarFit
from .star_job import StarJob

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes

_YEAR = 365.25
_TRIALS = 4  # phases or epochs at each time scale


@dataclass(frozen=True, repr=False)
class InjectionResult:
    """What `MultiCameraLightCurve.injection_test` returns. ``result["kept"]`` is a column of `table`.

    Attributes
    ----------
    table : astropy.table.Table
        A row for each ``method``, ``signal`` ("sinusoid" or "transit") and ``timescale`` (period or duration,
        in days). ``kept`` is the median fraction of the amplitude that was recovered, and ``kept_min`` the
        least, of four phases or epochs.
    """

    table: Table

    def __getitem__(self, column: str) -> Array:
        return np.asarray(self.table[column])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fraction that was recovered against time scale: its median, with a bar down to the worst trial."""
        from ..plots.curves import plot_kept

        return plot_kept(self.table, ax)

    def _repr_html_(self) -> str:
        return html_table("Fraction of injected signals recovered", self.table.colnames, self.table.iterrows())

    def __repr__(self) -> str:
        return "\n".join(self.table.pformat(max_lines=-1, max_width=-1))


def run_injections(
    jobs: Sequence[StarJob], periods: Any, durations: Any, amplitude: float, depth: float, seed: int
) -> InjectionResult:
    """Fit each job with and without each signal. The trends are found once, before anything is added."""
    from astropy.table import Table

    if not jobs or not (0 < amplitude < 1 and 0 < depth < 1):
        raise RepublicError("Name at least one method, and give amplitude and depth between 0 and 1.")
    rows = []
    for job in jobs:
        plain = job.fit()
        for note in plain.notes:
            warn(note)
        levels = _levels(plain)
        groups = _level_groups(plain)
        time = plain.columns["time"][plain.columns["n_cameras"] > 0]
        for kind, scale, shapes in _signals(time, periods, durations, amplitude, depth, seed):
            kept = []
            for shape in shapes:
                flux = [c.flux + level * shape(c.time) for c, level in zip(job.cameras, levels, strict=True)]
                kept.append(_share_kept(plain.columns, job.with_flux(flux).fit().columns, shape, groups))
            rows.append((job.corrector.name, kind, scale, np.median(kept), min(kept)))
    table = Table(rows=rows, names=("method", "signal", "timescale", "kept", "kept_min"))
    table["timescale"].format, table["kept"].format, table["kept_min"].format = ".4g", ".3f", ".3f"
    return InjectionResult(table)


def _level_groups(fit: StarFit) -> Array:
    """Each night has a level of its own. Quarters are one curve, so what their levels lose counts as lost."""
    return np.zeros(len(fit.segments), int) if fit.n_quarters > 1 else np.arange(len(fit.segments))


def _levels(fit: StarFit) -> list[Array]:
    """The flux that counts as 1, for each row of each camera."""
    levels = [np.ones(len(flags)) for flags in fit.flags]
    for segment in fit.segments:
        for j, rows, level in zip(segment.cameras, segment.rows, segment.levels, strict=True):
            levels[j][rows] = level
    return levels


def _signals(
    time: Array, periods: Any, durations: Any, amplitude: float, depth: float, seed: int
) -> Iterator[tuple[str, float, list[Callable[[Array], Array]]]]:
    span, step, rng = np.ptp(time), typical_step(time), np.random.default_rng(seed)
    if periods is None:
        longest = min(span, max(_YEAR, span / 2))
        periods = np.geomspace(min(max(10 * step, longest / 100), longest / 2), longest, 7)
    if durations is None:
        longest = max(min(span / 8, 1.0), 4 * step)
        durations = np.unique(np.geomspace(max(4 * step, longest / 10), longest, 3).round(6))
    for period in _positive(periods, "periods"):
        phases = (rng.uniform() + np.arange(_TRIALS)) * np.pi / _TRIALS
        yield "sinusoid", period, [partial(_sinusoid, time[0], period, amplitude, phase) for phase in phases]
    for duration in _positive(durations, "durations"):
        yield ("transit", duration, [partial(_transits, epoch, duration, depth) for epoch in rng.choice(time, _TRIALS)])


def _positive(values: Any, what: str) -> Array:
    scales = np.atleast_1d(days(values, what))
    if not ((scales > 0) & (scales < np.inf)).all():
        raise RepublicError(f"{what} must be positive times, in days or as a Quantity.")
    return scales


def _sinusoid(start: float, period: float, amplitude: float, phase: float, time: Array) -> Array:
    return amplitude * np.sin(2 * np.pi * (time - start) / period + phase)


def _transits(epoch: float, duration: float, depth: float, time: Array) -> Array:
    """Trapezoids, thirty durations apart."""
    distance = np.abs(((time - epoch) / duration + 15) % 30 - 15)
    return -depth * ((0.5 - distance) / 0.15).clip(0, 1)


def _share_kept(
    plain: dict[str, Array], injected: dict[str, Array], shape: Callable[[Array], Array], groups: Array
) -> float:
    """Regress the change in the light curve on the signal, with a free level for each group of segments."""
    known, good = np.isfinite(plain["flux"]), np.isfinite(injected["flux"])
    time, segment = injected["time"][good], groups[injected["segment"][good].clip(max=len(groups) - 1)]
    change = injected["flux"][good] - np.interp(time, plain["time"][known], plain["flux"][known])
    signal = shape(time)
    signal = signal - ratio(np.bincount(segment, signal), np.bincount(segment))[segment]
    return float(change @ signal / (signal @ signal)) if signal.any() else np.nan
