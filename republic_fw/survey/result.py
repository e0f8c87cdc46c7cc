"""`SurveyResult`: every star of a survey, corrected."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import groupby
from operator import index
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Array, blocks, nearest, typical_step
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
from .measures import MEASURES, measure_star, movement, short_reason
from .stores.tasks import map_chunks
from .survey_job import STATUSES, Outcome, SurveyJob

if TYPE_CHECKING:
    from astropy.table import Table
    from lightkurve import LightCurve
    from matplotlib.axes import Axes as PlotAxes


_COLUMNS = ("time", "flux", "flux_err", "slow_err", "n_cameras", "segment", "mask_updates")
_SAME_CADENCE = 0.01  # of a step
_STARS_AT_ONCE = 16  # of a result in memory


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
        NaN for a failed star. In a store they stay on disk: an index reads its stars, and arithmetic reads all.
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

    @property
    def table(self) -> Table:
        """An astropy table with a row for each star, by which to judge it. Sizes are in relative flux.

        ``white_noise`` is the median of ``flux_err``, and ``slow_error`` the rms of ``slow_err``. ``from_mean`` is the
        rms change from the plain mean of the cameras. ``amplitude`` is half the range of the central 90% of the flux,
        less the noise. ``suspect_amplitude`` is the part of that which may be error: the smaller of it and
        ``slow_error``. ``n_cameras`` is the median number in a point. ``reason`` gives the cause of each warning.
        """
        from astropy.table import Table

        columns = {"id": self.ids, "status": self.status} | {key.lower(): own for key, own in self._facts.items()}
        table = Table(columns | dict(zip((*MEASURES, "scatter_of_mean"), self._measures.T, strict=True)))
        table["n_cameras"] = np.nan_to_num(table["n_cameras"]).astype(int)
        from_mean = self._arrays["facts"][:][:, 2] if "facts" in self._arrays else np.nan
        table.add_column(from_mean, table.colnames.index("amplitude"), "from_mean")
        suspect = np.minimum(table["slow_error"], table["amplitude"])
        table.add_column(suspect, table.colnames.index("n_cameras"), "suspect_amplitude")
        reasons = zip(self.reason, self.status, strict=True)
        table["reason"] = [text if status == "failed" else short_reason(text) for text, status in reasons]
        return table

    def moved_since(self, earlier: SurveyResult, *, client: Any = None) -> Table:
        """How far each star's flux has moved since an earlier result, at the cadences that both have.

        The table has a row for each star: ``id``, and the ``rms`` and the ``largest`` change in relative flux. A change
        of a star's overall scale does not count. They are NaN unless both results have the star. With a
        ``dask.distributed.Client``, its workers read and compare the stars.
        """
        from astropy.table import Table

        then = earlier.time
        if earlier._system != self._system:
            then = self._system.values(earlier._system.time(then))
        cadences = nearest(self.time, then)
        shared = np.abs(self.time[cadences] - then) < _SAME_CADENCE * typical_step(self.time)
        rows = np.array([earlier._numbers.get(name, -1) for name in self.ids])
        if not (shared.any() and (rows >= 0).any()):
            raise RepublicError("The two results share no star or no cadence. Give an earlier result of this field.")
        moved = np.full((len(self), 2), np.nan)
        matched = np.flatnonzero(rows >= 0)
        work = (
            (part, (_lazy_rows(self.flux, matched[part]), _lazy_rows(earlier.flux, rows[matched[part]])))
            for part in blocks(len(matched), getattr(self.flux, "rows", _STARS_AT_ONCE))
        )
        for part, own in map_chunks(client, _movements, (cadences[shared], shared), work):
            moved[matched[part]] = own
        return Table({"id": self.ids, "rms": moved[:, 0], "largest": moved[:, 1]})

    def plot(self, ax: PlotAxes | None = None) -> PlotAxes:
        """Draw `table` against magnitude, and name the stars that are most suspect, and those that changed most.

        Stars with no magnitudes are placed by their white noise.
        """
        from ..plots.survey import plot_table

        return plot_table(self.table, self.meta["METHOD"], ax)

    def export(self, folder: PathLike, *, overwrite: bool = False, progress: bool = True) -> None:
        """Write a FITS file for each corrected star, as `Correction.write` does, and the table ``stars.ecsv``.

        That is `table`, with each star's file, and is written last. After a stop,
        call this again: the files that are there already are kept. Files of the same names that hold anything else
        are replaced, or for a failed star removed, only with ``overwrite``.
        """
        export_stars(folder, self.table, self.meta, self._stars, overwrite, progress)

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
        facts = self._arrays["facts"][:][done]
        noise = np.nanmedian(self._measures[done, MEASURES.index("white_noise")])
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
        keeps = ["What all cameras share stays in a star, unless the other stars predict it."]
        return keeps * self.meta["KEEPS_SHARED"] + quarter_remarks(n_quarters, self.meta.get("JOINED", False))

    def _reason(self, i: int) -> str:
        return str(self._arrays["reason"][i : i + 1][0]).replace("\n", " ")

    def _by_segment(self, name: str) -> Array:
        values = self._arrays[name][:]
        return values[:, 0] if values.shape[1] == 1 else values

    @cached_property
    def _measures(self) -> Array:
        """(I, 6): the `MEASURES`, and the scatter of the plain mean. For an older store, the stars are read."""
        if "measures" in self._arrays:
            return self._arrays["measures"][:]
        measures = np.full((len(self), len(MEASURES) + 1), np.nan)
        corrected = np.flatnonzero(self.status != "failed")
        for i, star in zip(corrected, self._stars(corrected), strict=True):
            measures[i, :-1] = measure_star(star.columns)
        if "scatter" in self._arrays:
            measures[:, -1] = self._arrays["scatter"][:][:, 0]
        return measures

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
            "WARNINGS": str(row["reason"]).splitlines() if self.status[i] == "warning" else [],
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


def _lazy_rows(flux: Any, rows: Array) -> tuple[Any, Any]:
    """An array and an index for it, to send to a worker. A store's rows are read there."""
    return (flux[rows], slice(None)) if isinstance(flux, np.ndarray) else (flux, rows)


def _movements(cadences: tuple[Array, Array], _: slice, new: tuple[Any, Any], old: tuple[Any, Any]) -> Array:
    """(n, 2): the `movement` of some stars, which come as `_lazy_rows`, at the cadences of each result."""
    both = (flux[rows][:, own] for (flux, rows), own in zip((new, old), cadences, strict=True))
    return np.array(list(map(movement, *both)))


def collect(axes: Axes, job: SurveyJob, outcomes: Iterable[tuple[slice, Outcome]], progress: bool) -> SurveyResult:
    """Gather chunks, in any order, in memory."""
    arrays = job.blank(len(axes.ids))
    with progress_bar(len(axes.ids), progress) as bar:
        for stars, outcome in outcomes:
            for name, values in outcome.items():
                arrays[name][stars] = values
            bar.update(stars.stop - stars.start)
    return SurveyResult(arrays, job.time, job.segment, axes.system, axes.ids.tolist(), job.trends(axes), job.meta)
