"""Write a report."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import atomic_path, inert_cell

from .._bands import in_order
from .points import Points

FIGURES = ("transit.png", "transit.pdf")
_OURS = {"curve_*.txt": rb"# band ['\"]", "aavso_*.txt": rb"#TYPE=EXOPLANET\s+#OBSCODE=.*\s+#SOFTWARE=republic-fw"}


class Report(NamedTuple):
    title: str
    values: str
    explanation: str
    facts: Sequence[str]
    tables: dict[str, Sequence[Sequence[Any]]]  # the rows of each CSV file
    aavso: dict[str, str]  # each file's text, by a label
    points: list[Points]  # by night
    time_system: str
    plot: Callable[[], Any]


def refuse_existing(folder: Path) -> None:
    """Refuse, before any work is done, a folder that holds a report."""
    for pattern in ("report.txt", "results.csv", "transits.csv", "points.csv", *FIGURES, *_OURS):
        for path in folder.glob(pattern):
            raise rf.RepublicError(f"{path} exists. Choose another folder, or pass overwrite=True (--overwrite).")


def write_report(report: Report, folder: Path, overwrite: bool) -> None:
    import matplotlib.pyplot as plt

    if not overwrite:
        refuse_existing(folder)
    figure = report.plot()
    try:
        for name in FIGURES:
            with atomic_path(folder / name, overwrite) as path:
                figure.savefig(path, dpi=150)
    finally:
        plt.close(figure)
    points = Points.joined(report.points)
    for name, rows in {**report.tables, "points.csv": _point_rows(points)}.items():
        write_csv(folder / name, rows, overwrite)
    texts = {
        "report.txt": "\n\n".join([report.title, report.explanation, report.values, "\n".join(report.facts)]) + "\n"
    }
    texts |= _named("curve", {band: _curve(report, points, band) for band in in_order(points.band)})
    texts |= _named("aavso", report.aavso)
    for name, text in texts.items():
        with atomic_path(folder / name, overwrite) as path:
            path.write_text(text, encoding="utf-8")
    _remove_others(folder, [folder / name for name in texts])


def write_csv(target: Path, rows: Iterable[Sequence[Any]], overwrite: bool) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    with atomic_path(target, overwrite) as path, path.open("w", encoding="utf-8", newline="") as out:
        csv.writer(out).writerows(map(inert_cell, row) for row in rows)


def _point_rows(points: Points) -> Iterable[Sequence[Any]]:
    yield "time", "camera", "band", "raw_flux", "flux", "flux_err", "model", "masked", "airmass"
    time, *numbers = np.round([points.time, points.raw, points.flux, points.error, points.model], 8).tolist()
    masked = points.masked.astype(int).tolist()
    yield from zip(time, points.camera, points.band, *numbers, masked, points.airmass.tolist(), strict=True)


def _curve(report: Report, points: Points, band: str) -> str:
    """A band's fitted points, in the three columns that other programs take."""
    own = points[points.band == band]
    notes = "\n".join([report.title, report.explanation, *report.facts]).replace("±", "+-")
    header = [f"band {band!a}", *notes.encode("ascii", "backslashreplace").decode().splitlines()]
    if own.masked.any():
        header.append(f"{own.masked.sum()} masked points are left out; points.csv has them.")
    header.append(f"time [{report.time_system}], relative flux, error")
    rows = np.column_stack([own.time, own.flux, own.error])[~own.masked].tolist()
    return "".join([*(f"# {line}\n" for line in header), *("{:.8f} {:.8f} {:.8f}\n".format(*row) for row in rows)])


def _remove_others(folder: Path, written: Sequence[Path]) -> None:
    """The files of an earlier report would pass for this one's. A file of the user's own is left alone."""
    for pattern, opening in _OURS.items():
        for path in list(folder.glob(pattern)):
            if path.is_file() and not any(map(path.samefile, written)):
                with path.open("rb") as stream:
                    ours = re.match(opening, stream.read(1000))
                if ours:
                    path.unlink()


def file_name(label: str) -> str:
    """A user's text as a safe part of a file's name."""
    return re.sub(r"[^\w.-]", "_", label)[:60]


def _named(kind: str, texts: dict[str, str]) -> dict[str, str]:
    """By file names that are distinct even where letter case does not count."""
    folded = [file_name(label).casefold() for label in texts]
    endings = [f"_{n + 1}" if folded.count(name) > 1 else "" for n, name in enumerate(folded)]
    return {f"{kind}_{file_name(label)}{end}.txt": texts[label] for label, end in zip(texts, endings, strict=True)}
