"""`search`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import atomic_path, listing, map_fits, warn

from .._inputs import known
from .._report.facts import VERSION
from .._report.files import file_name, write_csv
from .figure import plot_candidate
from .series import Series
from .vetting import vet

_COLUMNS = {
    "id": str, "period": float, "epoch": float, "duration": float, "depth": float, "snr": float, "n_transits": int,
    "n_on_edge": int, "odd_even": float, "secondary": float, "camera_p": float, "verdict": str, "figure": str,
}  # fmt: skip
_FORMATS = {
    "period": ".5f", "epoch": ".4f", "duration": ".3f", "depth": ".3g", "snr": ".1f", "odd_even": ".1f",
    "secondary": ".1f", "camera_p": ".2g",
}  # fmt: skip
_JOURNAL = "progress.jsonl"
_FIGURES = "figures/candidate_*.png"


def search(
    data: Any,
    *,
    min_period: Any = 0.5,
    max_period: Any = None,
    method: Any = "republic-map",
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Any:
    """Correct a star or a field, search it for periodic transits, and vet each signal.

    Parameters
    ----------
    data : MultiCameraLightCurve or Survey
    min_period, max_period : days or Quantity
        By default the longest period is half the span of the data.
    output : path, optional
        A folder for ``signals.csv``, ``stars.csv`` and a figure of each candidate. An unfinished survey is resumed.
    workers, client : optional
        For a survey: the size of a Dask cluster to start; or a ``Client`` or a scheduler's address, to join one.
    overwrite : bool
        Start again, whatever search ``output`` holds.
    progress : bool
        Show a progress bar for a survey.
    method, **options
        Those of ``lc.fit``, such as ``trends``.

    Returns
    -------
    astropy.table.Table
        A row for each signal, whose ``verdict`` is ``"candidate"``, ``"binary"``, ``"blend"`` or ``"noise"``. A star
        with no signal has a row for its highest peak. `fit_transit` takes a row in place of the period.
        ``meta["failed"]`` gives, by id, why a star could not be searched, and ``meta["warnings"]`` those of its fit.
    """
    folder = None if output is None else Path(output).expanduser().resolve()
    job = _Job(*_period_range(min_period, max_period), folder)
    options["method"] = method
    if folder is not None and not overwrite:
        _refuse_existing(folder, resumes=isinstance(data, rf.Survey))
    if isinstance(data, rf.Survey):
        ids = data.ids
        request = {"periods": [job.shortest, job.longest], "version of republic-fw-transit": VERSION}
        journal = None if folder is None else folder / _JOURNAL
        running = {"workers": workers, "client": client, "overwrite": overwrite, "progress": progress}
        outcomes: Sequence[Any] = map_fits(data, job, options, request=request, journal=journal, **running)
    elif isinstance(data, rf.MultiCameraLightCurve):
        if workers is not None or client is not None:
            raise rf.RepublicError("workers and client are for surveys. Leave them out for one star.")
        fit = data.fit(**options)
        ids = [str(fit.lightcurve.meta.get("OBJECT") or fit.lightcurve.meta.get("LABEL") or "")]
        outcomes = [(job(0, ids[0], fit), "", fit.diagnostics.warnings)]
        if folder is not None:
            (folder / _JOURNAL).unlink(missing_ok=True)
    else:
        raise rf.RepublicError(f"search takes what rf.read returns, or a Survey, not a {type(data).__name__}.")
    table = _table(ids, outcomes)
    if folder is not None:
        _write(folder, table, ids, outcomes)
    _tell_of_failures(table, len(ids))
    return table


@dataclass(frozen=True)
class _Job:
    """What is done with each star's fit. Dask's workers run it too."""

    shortest: float
    longest: float
    folder: Path | None

    def __call__(self, number: int, name: str, fit: Any) -> list[dict[str, Any]]:
        series = Series.of(fit.lightcurve)
        span = float(np.ptp(series.time))
        shortest = max(self.shortest, 6 * series.cadence)
        longest = min(self.longest, span) if np.isfinite(self.longest) else span / 2
        if longest <= shortest:
            raise rf.RepublicError(
                f"The data span {span:.3g} d, which is too short to search for periods over {shortest:.3g} d. Add "
                "data, lower min_period, or fit a transit of known period with fit_transit."
            )
        rows = []
        for n, found in enumerate(vet(fit, series, shortest, longest), 1):
            row = {"id": name, **found.row(), "figure": ""}
            if self.folder is not None and row["verdict"] == "candidate":
                row["figure"] = _FIGURES.replace("*", f"{number}_{file_name(name)}_{n}")
                with atomic_path(self.folder / row["figure"], True) as path:
                    plot_candidate(found, name).savefig(path, dpi=110)
            rows.append(row)
        return rows


def _period_range(least: Any, most: Any) -> tuple[float, float]:
    shortest = known("min_period", least, "d").value
    longest = np.inf if most is None else known("max_period", most, "d").value
    if longest <= shortest:
        raise rf.RepublicError(f"max_period, {longest} d, must be longer than min_period, {shortest} d.")
    return shortest, longest


def _refuse_existing(folder: Path, resumes: bool) -> None:
    if resumes and (folder / _JOURNAL).exists():
        return
    for pattern in ("signals.csv", "stars.csv", _JOURNAL, _FIGURES):
        for path in folder.glob(pattern):
            raise rf.RepublicError(f"{path} exists. Choose another folder, or pass overwrite=True (--overwrite).")


def _table(ids: Sequence[str], outcomes: Sequence[Any]) -> Any:
    from astropy.table import Table

    rows = [row for found, _, _ in outcomes for row in found or ()]
    table = Table({name: np.array([row[name] for row in rows], kind) for name, kind in _COLUMNS.items()})
    for name, style in _FORMATS.items():
        table[name].format = style
    table.meta["failed"] = {name: failure for name, (_, failure, _) in zip(ids, outcomes, strict=True) if failure}
    table.meta["warnings"] = {name: list(texts) for name, (_, _, texts) in zip(ids, outcomes, strict=True) if texts}
    return table


def _write(folder: Path, table: Any, ids: Sequence[str], outcomes: Sequence[Any]) -> None:
    """The two tables. An earlier search's figures are removed, as they would pass for this one's."""
    stars = [(name, failure, " ".join(texts)) for name, (_, failure, texts) in zip(ids, outcomes, strict=True)]
    write_csv(folder / "stars.csv", [("id", "failure", "warnings"), *stars], True)
    write_csv(folder / "signals.csv", [table.colnames, *table.iterrows()], True)
    for path in set(folder.glob(_FIGURES)) - {folder / name for name in table["figure"]}:
        if re.fullmatch(r"candidate_\d+_.*_\d+", path.stem):
            path.unlink()


def _tell_of_failures(table: Any, n_stars: int) -> None:
    if failed := table.meta["failed"]:
        text = f"{len(failed)} of {n_stars} stars were not searched: {listing(failed)}."
        text += f" The first failed thus: {next(iter(failed.values()))}"
        if not len(table):
            raise rf.RepublicError(text)
        warn(f'{text} See meta["failed"], or stars.csv.')
    if doubted := table.meta["warnings"] if n_stars > 1 else None:
        warn(f'The fits of {len(doubted)} of {n_stars} stars gave warnings. See meta["warnings"], or stars.csv.')
