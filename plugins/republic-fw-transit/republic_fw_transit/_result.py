"""`TransitResult`."""

import csv
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import Array, atomic_path, listing

from ._model import Posterior
from ._nights import time_system
from ._plot import Band, plot_transit
from ._search import Chain

_DEPTH_SAMPLES = 500


class Measurement(NamedTuple):
    """A posterior's median; half its central 68%; and the ends of that."""

    value: float
    error: float
    lower: float
    upper: float


class TransitResult(Mapping[str, Measurement]):
    """Measurements by name. ``middle`` is a full Julian date, and ``duration`` is in days from first to last contact.

    ``depth`` is the share of the light that is lost at the middle, limb darkening included, averaged over the bands.

    Attributes
    ----------
    samples : dict of arrays
    time_system : str
    warnings : list of str
    """

    def __init__(self, posterior: Posterior, chain: Chain, warnings: list[str]) -> None:
        self._transit, self._best = posterior.transit, posterior.values(chain.best)
        self.time_system, self.warnings = time_system(self._transit.nights), warnings
        rows = [posterior.values(point) for point in chain.samples]
        self.samples = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        self.samples["radius_ratio"] = np.array([self._transit.mean_radius(row) for row in rows])
        derived = [self._derived(row) for row in rows[:: len(rows) // _DEPTH_SAMPLES + 1]]
        spread = self.samples | {name: np.array([row[name] for row in derived]) for name in derived[0]}
        first = [*self._transit.middles, "radius_ratio", "depth", "duration", "impact"]
        self._measured = {name: _measured(spread[name]) for name in dict.fromkeys([*first, *spread])}

    def _derived(self, values: Mapping[str, float]) -> dict[str, float]:
        transit, bands = self._transit, self._transit.bands
        found = {"depth": 1 - float(np.mean([transit.flux(values, band, 0.0, np.zeros(1)) for band in bands]))}
        for band in bands:
            found[f"u1_{band}"], found[f"u2_{band}"] = transit.darkening(values, band)
        return found

    def __getitem__(self, name: str) -> Measurement:
        if name not in self._measured:
            raise KeyError(f'There is no "{name}". The result holds {listing(self._measured, 99)}.')
        return self._measured[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._measured)

    def __len__(self) -> int:
        return len(self._measured)

    @cached_property
    def _bands(self) -> list[Band]:
        """Each band's points, less the systematics that go best with the likeliest transit."""
        transit, rows = self._transit, dict[str, list[Array]]()
        for n, night in enumerate(transit.nights):
            models = transit.by_camera(self._best, n)
            cameras = night.fit.given(models, merge=False)
            for name, curve in zip(cameras.cameras, cameras, strict=True):
                used = curve[np.asarray(curve["used"])]
                time = night.system.values(used.time)
                offset = time + night.zero - self._best[transit.middles[n]]
                columns = [time + night.zero, used.flux.value, used.flux_err.value, offset, models[name](time)]
                rows.setdefault(night.bands[name], []).append(np.array(columns))
        merged = {band: np.hstack(parts) for band, parts in rows.items()}
        return [Band(band, *own[:, own[0].argsort()]) for band, own in merged.items() if own.size]

    def plot(self) -> Any:
        """A figure of each band's data, model and residuals, and of the residuals' rms against the size of a bin."""
        return plot_transit(self._bands, f"{self['middle'].value:.5f}, {self.time_system}")

    def write(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write ``transit.png``, ``transit.pdf``, ``results.csv``, and a ``curve_<band>.txt`` for each band."""
        import matplotlib.pyplot as plt

        place = Path(folder).expanduser()
        curves = dict(zip(_file_names([band.name for band in self._bands]), self._bands, strict=True))
        if not overwrite:
            refuse_existing(place)
        with atomic_path(place / "results.csv", overwrite) as path, path.open("w", encoding="utf-8", newline="") as out:
            csv.writer(out).writerows([("name", *Measurement._fields, "unit"), *self._rows()])
        for name, band in curves.items():
            header = f"band {band.name!a}\ntime [{self.time_system}], relative flux, error"
            with atomic_path(place / name, overwrite) as path:
                np.savetxt(path, np.column_stack([band.time, band.flux, band.error]), "%.8f", header=header)
        figure = self.plot()
        for name in ("transit.png", "transit.pdf"):
            with atomic_path(place / name, overwrite) as path:
                figure.savefig(path, dpi=200)
        plt.close(figure)

    def _rows(self) -> list[tuple[Any, ...]]:
        units = dict.fromkeys(self._transit.middles, self.time_system) | {"duration": "d"}
        return [(name, *found, units.get(name, "")) for name, found in self.items()]

    def __repr__(self) -> str:
        rows = [row for row in self._rows() if not re.match(r"q[12]", row[0])]
        width = max(len(row[0]) for row in rows)
        lines = [f"{name:{width}}  {value:.5f} +- {error:.5f} {unit}".rstrip() for name, value, error, *_, unit in rows]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


def refuse_existing(folder: Path) -> None:
    """Refuse, before any work is done, a folder that holds a report."""
    for pattern in ("results.csv", "transit.png", "transit.pdf", "curve_*.txt"):
        for path in folder.glob(pattern):
            raise rf.RepublicError(f"{path} exists. Choose another folder, or pass overwrite=True (--overwrite).")


def _measured(samples: Array) -> Measurement:
    lower, value, upper = np.percentile(samples, [15.87, 50, 84.13]).tolist()
    return Measurement(value, (upper - lower) / 2, lower, upper)


def _file_names(bands: list[str]) -> list[str]:
    """Names that are safe, and distinct even where letter case does not count."""
    safe = [re.sub(r"[^\w.-]", "_", band) for band in bands]
    folded = [name.casefold() for name in safe]
    return [f"curve_{name}{f'_{n + 1}' * (folded.count(folded[n]) > 1)}.txt" for n, name in enumerate(safe)]
