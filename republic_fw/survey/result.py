"""`SurveyResult`: every star of a survey, corrected."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import groupby
from operator import index
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Array, finite_median
from ..common.errors import RepublicError, listing
from ..common.lazy_imports import progress_bar, require_stores
from ..common.notebook import Text, html_table
from ..common.units import TimeSystem
from ..files.atomic import PathLike
from ..numerics.fitting.fit_warnings import quarter_remarks
from ..star.conversion import to_lightcurve
from ..star.explanation import ppm, shares_sentence
from ..trends.trends import Trends
from .axes import Axes
from .export import MergedStar, export_stars
from .survey_job import STATUSES, Outcome, SurveyJob

if TYPE_CHECKING:
    from lightkurve import LightCurve
    from matplotlib.axes import Axes as PlotAxes


_COLUMNS = ("time", "flux", "flux_err", "slow_err", "n_cameras", "segment", "mask_updates")


class _UnknownStar(RepublicError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class SurveyResult:
    """What `Survey.correct` returns. ``result["PIC101"]`` is a star by its id, as a `MergedLightCurve`.

    A number is a position, as in a list: ``result[0]`` is the first star.

    Attributes
    ----------
    time : (K,) days
        The survey's. With staggered cameras, ``result[i].time`` adds the mean lag of that star's cameras.
    flux, flux_err, slow_err, n_cameras : (I, K) arrays
        ``flux_err`` is the noise of each point alone, and ``slow_err`` the error of the correction.
        NaN for a failed star. In a store they stay on disk: index them, or use ``np.asarray``.
    ids, cameras : names
    trends : Trends or None
        The trends that were used.
    meta : dict
        The method, trends, options and version.
    """

    def __init__(
        self,
        arrays: Mapping[str, Any],
        time: Array,
        segment: Array,
        system: TimeSystem,
        ids: list[str],
        trends: Trends | None,
        meta: dict[str, Any],
    ) -> None:
        self._arrays, self._segment, self._system = arrays, segment, system
        self.time, self.ids, self.trends, self.meta = time, ids, trends, meta
        self.cameras: list[str] = meta["CAMERAS"]
        self.flux: Array = arrays["flux"]
        self.flux_err: Array = arrays["flux_err"]
        self.slow_err: Array = arrays["slow_err"]
        self.n_cameras: Array = arrays["n_cameras"]

    @classmethod
    def open(cls, path: PathLike) -> SurveyResult:
        """Open a finished Zarr store of results."""
        require_stores()
        from .stores.result_store import open_result

        return cls(*open_result(path))

    @cached_property
    def status(self) -> Array:
        """(I,): ``"ok"``, ``"warning"`` or ``"failed"``."""
        return np.array(STATUSES)[self._arrays["status"][:]]

    @cached_property
    def reason(self) -> list[str]:
        """For each star, why it failed or what it was warned of; empty if neither."""
        return self._arrays["reason"][:].tolist()

    @property
    def weights(self) -> Array:
        """(I, J, N), or (I, segments, J, N) if there are several; NaN where a camera was not fitted."""
        return self._by_segment("weights")

    @property
    def gains(self) -> Array:
        """(I, J), or (I, segments, J) if there are several."""
        return self._by_segment("gains")

    def plot(self, ax: PlotAxes | None = None) -> PlotAxes:
        """Draw each star's scatter against its brightness, before and after, and mark those that warned.

        Stars with no magnitudes are placed by their white noise.
        """
        from ..plots.survey import plot_scatter

        return plot_scatter(self._facts["MAGNITUDE"], self._scatter(), self.status, self.meta["METHOD"], ax)

    def export(self, folder: PathLike, *, overwrite: bool = False, progress: bool = True) -> None:
        """Write a FITS file for each corrected star, as `Correction.write` does, and the table ``stars.ecsv``.

        The table has a row for every star, with its file, status and scatter, and is written last. After a stop,
        call this again: the files that are there already are kept. Files of the same names that hold anything else
        are replaced, or for a failed star removed, only with ``overwrite``.
        """
        table = {"id": self.ids, "status": self.status} | {key.lower(): own for key, own in self._facts.items()}
        table |= dict(zip(("scatter_of_mean", "scatter", "white_noise"), self._scatter().T, strict=True))
        export_stars(folder, table | {"reason": self.reason}, self.meta, self._stars, overwrite, progress)

    def summary(self) -> str:
        """The counts of stars corrected, warned about and failed, with the first reason for each."""
        warned, failed = (np.flatnonzero(self.status == status) for status in STATUSES[1:])
        lines = [
            f"{len(self) - len(failed)} of {len(self)} stars corrected, {len(warned)} with warnings; "
            f"{len(failed)} failed."
        ]
        for label, stars in (("failure", failed), ("warning", warned)):
            lines += [f'First {label}, star "{self.ids[i]}": {self._reason(i)}' for i in stars[:1].tolist()]
        return "\n".join(lines)

    def explain(self) -> str:
        """A few plain sentences on what was done to the field."""
        done = self.status != "failed"
        if "facts" not in self._arrays or not done.any():  # older stores do not hold them
            return Text(self.summary())
        facts, noise = self._arrays["facts"][:][done], np.nanmedian(self._arrays["scatter"][:][done, 2])
        trends, drift, change, quarters = np.median(facts, 0)
        lines = [
            self.summary(),
            shares_sentence(self.cameras, self._arrays["share"][:][done].mean(0)),
            f"From an average camera of the median star, {self.meta['METHOD']} removed {ppm(trends)} of trends and "
            f"{ppm(drift)} of drift.",
            f"The median star differs from its plain mean by {ppm(change)} rms, and the most changed by "
            f"{ppm(facts[:, 2].max())}. The noise of one point is {ppm(noise)}.",
        ]
        return Text("\n".join(lines + self._remarks(int(quarters))))

    def _remarks(self, n_quarters: int) -> list[str]:
        keeps = ["What all cameras share stays in a star, unless the other stars foretell it."]
        return keeps * (self.meta["METHOD"] == "republic") + quarter_remarks(n_quarters, self.meta.get("JOINED", False))

    def _reason(self, i: int) -> str:
        return str(self._arrays["reason"][i : i + 1][0])

    def _by_segment(self, name: str) -> Array:
        values = self._arrays[name][:]
        return values[:, 0] if values.shape[1] == 1 else values

    def _scatter(self) -> Array:
        """(I, 3): the scatter of the plain mean, of the result, and of its white noise."""
        if "scatter" in self._arrays:
            return self._arrays["scatter"][:]
        scatter = np.full((len(self), 3), np.nan)  # a store of format version 1 does not hold the plain mean
        corrected = np.flatnonzero(self.status != "failed")
        for i, star in zip(corrected, self._stars(corrected), strict=True):
            scatter[i, 1:] = np.nanstd(star.columns["flux"]), finite_median(star.columns["flux_err"])
        return scatter

    @cached_property
    def _facts(self) -> dict[str, Array]:
        """The stars' magnitudes and positions, by their keys in ``meta``; NaN where unknown, or not stored."""
        unknown = np.full((len(self), 2), np.nan)
        ra, dec = self._arrays.get("position", unknown)[:].T
        return {"MAGNITUDE": self._arrays.get("magnitude", unknown[:, 0])[:], "RA": ra, "DEC": dec}

    def _stars(self, numbers: Array) -> Iterator[MergedStar]:
        """Corrected stars, given in increasing order. Each chunk of a store is read once."""
        size = getattr(self.flux, "rows", 1)
        names = [name for name in (*_COLUMNS, "lag", "gains", "facts", "reason") if name in self._arrays]
        for chunk, members in groupby(numbers.tolist(), lambda i: i // size):
            block = {name: self._arrays[name][chunk * size : (chunk + 1) * size] for name in names}
            for i in members:
                yield self._star(i, {name: values[i % size] for name, values in block.items()})

    def _star(self, i: int, row: Mapping[str, Any]) -> MergedStar:
        row = {**row, "time": self.time + row["lag"][self._segment], "segment": self._segment}
        fitted = np.isfinite(row["gains"]).any(0)
        meta = self.meta | {
            "LABEL": self.ids[i],
            "OBJECT": self.ids[i],
            **{key: float(values[i]) for key, values in self._facts.items() if np.isfinite(values[i])},
            "CAMERAS": [name for name, used in zip(self.cameras, fitted, strict=True) if used],
            "WARNINGS": [str(row["reason"])] if self.status[i] == "warning" else [],
            "NOTES": self._remarks(int(row["facts"][3])) if "facts" in row else [],
        }
        return MergedStar({name: row[name] for name in _COLUMNS if name in row}, self._system, meta)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.ids)}

    def _number(self, star: int | str) -> int:
        if isinstance(star, str):
            if star not in self._numbers:
                raise _UnknownStar(f'There is no star "{star}". The ids are {listing(self.ids)}.')
            return self._numbers[star]
        if not -len(self) <= index(star) < len(self):
            raise IndexError(f'There are {len(self)} stars, and none is number {star}. An id is text: "{star}".')
        return star % len(self)

    def __getitem__(self, star: int | str) -> LightCurve:
        i = self._number(star)
        if self.status[i] == "failed":
            raise RepublicError(f'Star "{self.ids[i]}" was not corrected: {self._reason(i)}')
        return to_lightcurve(*next(self._stars(np.array([i]))))

    def __contains__(self, star: object) -> bool:
        return isinstance(star, str) and star in self._numbers

    def __len__(self) -> int:
        return len(self.ids)

    def _repr_html_(self) -> str:
        rows = ((name, self.status[i], self._reason(i)) for i, name in enumerate(self.ids))
        return html_table(repr(self), ("star", "status", "reason"), rows, text=self.explain())

    def __repr__(self) -> str:
        return f"<SurveyResult ({self.meta['METHOD']}): {self.summary().splitlines()[0]}>"


def collect(axes: Axes, job: SurveyJob, outcomes: Iterable[tuple[slice, Outcome]], progress: bool) -> SurveyResult:
    """Gather chunks, in any order, in memory."""
    arrays = job.blank(len(axes.ids))
    with progress_bar(len(axes.ids), progress) as bar:
        for stars, outcome in outcomes:
            for name, values in outcome.items():
                arrays[name][stars] = values
            bar.update(stars.stop - stars.start)
    return SurveyResult(arrays, job.time, job.segment, axes.system, axes.ids.tolist(), job.trends(axes), job.meta)
