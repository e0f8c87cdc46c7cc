"""`TransitResult`."""

import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw.toolkit import listing

from ._checks import findings
from ._nights import time_system
from ._report.aavso import aavso_files, checked_header
from ._report.facts import facts
from ._report.figure import Captions, plot_transit
from ._report.files import Report, write_report
from ._solution import Measurement, Solution

_UNITS = {
    "late": "d",
    "period": "d",
    "duration": "d",
    "density": "g/cm3",
    "axis": "stellar radii",
    "inclination": "deg",
}
_SYMBOLS = {
    "middle": "T0", "late": "O-C", "period": "P", "epoch": "epoch", "radius_ratio": "Rp/R*", "depth": "depth",
    "duration": "T14", "impact": "b", "axis": "a/R*", "inclination": "i", "density": "density",
}  # fmt: skip
_ON_THE_FIGURE = {"late": (1440, "min"), "duration": (24, "h"), "depth": (1e3, "ppt"), "axis": (1, "")}  # units


class _Text(str):
    """Sentences that show as such at a prompt."""

    def __repr__(self) -> str:
        return str(self)


class TransitResult(Mapping[str, Measurement]):
    """Measurements by name. ``middle`` is the mid-transit time as a full Julian date, and ``duration`` is T14 in days.

    ``depth`` is the fraction of the light that is lost at mid-transit, limb darkening included. It is the weighted mean
    over the bands, and each band has its own, as in ``depth_g``. ``density`` is the star's in g/cm3, ``axis`` is
    a/R*, and ``inclination`` is in degrees. Given an epoch, ``late`` is O-C in days. Two or more transits give a
    ``period`` and an ``epoch``.

    Attributes
    ----------
    significance : float
        In sigma, allowing for all the transits that were tried. A transit is detected from 3. From 5, it is at
        least the depth over its error.
    transits : astropy.table.Table
        Each observed transit's ``number``, ``middle``, and its own ``depth`` and ``depth_err`` at the shared shape.
    upper_limit : float or None
        If no transit is detected, the depth that is ruled out at 3 sigma.
    samples : dict of arrays
    time_system : str
    warnings : list of str
        What `explain` says of the transit that needs action.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._findings = findings(solution)
        self.significance = solution.significance
        self.transits = _transits(solution)
        self.upper_limit = None if solution.limit is None else solution.limit.depth
        self.samples = solution.samples
        self.time_system = time_system(solution.transit.nights)
        self.warnings = [text for text, warning in self._findings if warning]

    def __getitem__(self, name: str) -> Measurement:
        if name not in self._solution.measured:
            raise KeyError(f'There is no "{name}". The result holds {listing(self, 99)}.')
        return self._solution.measured[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._solution.measured)

    def __len__(self) -> int:
        return len(self._solution.measured)

    def explain(self) -> str:
        """What the fit found when it checked itself, a line for each check; and any warnings about the cameras."""
        nights = self._solution.assumed.transit.nights
        cameras = dict.fromkeys(text for night in nights for text in night.fit.diagnostics.warnings)
        lines = ["Warning: " * warning + text for text, warning in self._findings]
        return _Text("\n".join([*lines, *(f"Warning about the cameras: {text}" for text in cameras)]))

    def plot(self) -> Any:
        """A figure of each night before and after detrending, with the fitted values, explanation and warnings."""
        shown = [name for name in self if _symbol(name) and np.isfinite(self[name].value) and self._solution.detected]
        values = [f"{_symbol(name)} = {self._formatted(name, *_ON_THE_FIGURE.get(_kind(name), ()))}" for name in shown]
        captions = Captions(self._title(), values, self.explain().splitlines(), list(facts(self._solution)))
        return plot_transit(self._solution, captions)

    def write(
        self, folder: str | PathLike[str], *, overwrite: bool = False, aavso: Mapping[str, Any] | None = None
    ) -> None:
        """Write ``report.txt``, three CSV files, the figure, each band's curve, and each camera's AAVSO file.

        ``aavso`` adds or replaces lines of those files' headers, as in ``{"OBSCODE": "ABC", "BINNING": "1x1"}``.
        With ``overwrite``, the curves and AAVSO files of an earlier report are removed.
        """
        files = list(aavso_files(self._solution, checked_header(aavso), " ".join(self.warnings)))
        lines = list(facts(self._solution))
        if empty := dict.fromkeys(key for _, _, keys in files for key in keys):
            lines.append(f"The AAVSO files still need: {', '.join(empty)} (aavso=, --aavso)")
        transits = [self.transits.colnames, *self.transits.iterrows()]
        report = Report(
            title=self._title(),
            values=self._table(),
            explanation=self.explain(),
            facts=lines,
            tables={"results.csv": self._rows(), "transits.csv": transits},
            aavso={label: text for label, text, _ in files},
            points=self._solution.points,
            time_system=self.time_system,
            plot=self.plot,
        )
        write_report(report, Path(folder).expanduser(), overwrite)

    def _rows(self) -> list[tuple[Any, ...]]:
        rows: list[tuple[Any, ...]] = [("name", *Measurement._fields, "unit", "note")]
        rows += [(name, *found, self._unit(name), _symbol(name)) for name, found in self.items()]
        rows.append(("significance", self.significance, *[np.nan] * 3, "sigma", " ".join(self.explain().splitlines())))
        if self.upper_limit is not None:
            rows.append(("upper_limit", self.upper_limit, *[np.nan] * 3, "", "on the depth, at 3 sigma"))
        return rows

    def _title(self) -> str:
        target = next((night.target for night in self._solution.assumed.transit.nights if night.target), "")
        outcome = "Transit" if self._solution.detected else "No transit detected"
        return f"{target}: {outcome.lower()}" if target else outcome

    def _unit(self, name: str) -> str:
        return self.time_system if _kind(name) in ("middle", "epoch") else _UNITS.get(_kind(name), "")

    def _formatted(self, name: str, factor: float = 1.0, unit: str | None = None) -> str:
        """To two digits of the error."""
        value = factor * self[name].value
        error = factor * self[name].error
        digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 9)) if error > 0 else 5
        return f"{value:.{digits}f} +- {error:.{digits}f} {self._unit(name) if unit is None else unit}".rstrip()

    def _table(self) -> str:
        names = [name for name in self if not re.match(r"q[12]", name)]
        labels = [name if _symbol(name) in ("", name) else f"{name} ({_symbol(name)})" for name in names]
        width = max(map(len, labels))
        return "\n".join(f"{label:{width}}  {self._formatted(name)}" for label, name in zip(labels, names, strict=True))

    def __repr__(self) -> str:
        return "\n".join([self._table(), *(f"Warning: {text}" for text in self.warnings)])


def _kind(name: str) -> str:
    """A name without its night's number."""
    return re.sub(r"^(middle|late)_\d+$", r"\1", name)


def _symbol(name: str) -> str:
    """What the field calls a result, such as ``O-C 2`` for ``late_2``; empty for a band's own."""
    kind = _kind(name)
    return _SYMBOLS[kind] + name.removeprefix(kind).replace("_", " ") if kind in _SYMBOLS else ""


def _transits(solution: Solution) -> Any:
    from astropy.table import Table

    cycles, scales, errors = solution.scales
    best = solution.best.values
    middles = best[solution.transit.middles[0]] + best["period"] * cycles
    for name in () if solution.transit.linear else solution.transit.timed_by:
        middles[np.abs(middles - best[name]) < best["period"] / 2] = solution.measured[name].value
    depth = solution.measured["depth"].value
    return Table(
        {"number": cycles.astype(int), "middle": middles, "depth": depth * scales, "depth_err": depth * errors}
    )
