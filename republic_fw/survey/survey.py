"""`Survey`: many stars on one time axis."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import RepublicError, listing, warn, whole_number
from ..common.lazy_imports import require_stores
from ..common.notebook import html_table
from ..common.units import TimeSystem, linear_flux, unit_name
from ..files.atomic import PathLike
from ..plugin.base import Corrector, Reader, TrendProvider
from ..plugin.discovery import create
from ..plugin.fingerprint import digest
from ..star.array_checks import checked_arrays
from ..star.options import takes_options
from ..star.star_job import Origin
from ..trends.selection import is_learned, provide
from ..trends.trends import Trends
from .axes import Axes, make_axes
from .building.segmenting import segmented
from .differential import divided_survey
from .field import Field
from .joining import joined_trends
from .members import camera_curve, star_curves
from .result import SurveyResult, collect
from .sampling import learn_trends
from .sources import ArraySource, Block, FunctionSource, Source
from .survey_job import SurveyJob

if TYPE_CHECKING:
    from astropy.table import Table
    from lightkurve import LightCurve

    from ..star.multicamera import MultiCameraLightCurve
    from .simulation import Truth


class Survey:
    """Many stars, seen by the same cameras on one time axis. Build one with a ``from_`` method or `open`.

    ``survey[i]`` is a `MultiCameraLightCurve` of the cameras that see star i, and a slice is a smaller
    survey. ``survey["camera"]`` is a light curve with that camera's times and columns, and no flux.

    Attributes
    ----------
    trends : Trends or None
        Set it to attach trends, which are then used when a correction is given none.
    truth : Truth or None
        What a simulator put in.
    """

    def __init__(self, axes: Axes, source: Source) -> None:
        self._axes, self._field = axes, Field(self, axes, source)
        self.trends: Trends | None = None
        self.truth: Truth | None = None
        self._known: Trends | None = None  # `learn_trends` takes the segments that these cover from them
        self._extended: dict[str, Trends] = {}

    @classmethod
    def from_arrays(
        cls,
        time: Any,
        flux: Any,
        flux_err: Any = None,
        *,
        cameras: Sequence[str] | None = None,
        ids: Sequence[Any] | None = None,
        segment: Any = None,
        lags: Any = None,
        columns: Mapping[str, Any] | None = None,
        stars: Any = None,
    ) -> Survey:
        """A survey in memory. Arrays of float64 are used in place, and never changed.

        Parameters
        ----------
        time : (K,) days or Time, increasing
        flux, flux_err : (I, J, K) arrays
            NaN where a camera does not see a star. Errors are optional, and may be one number.
        cameras, ids : names of the cameras and of the stars, optional
        segment : (K,) labels, optional
            The quarter or night. Each has its own trends and weights. By default they are found as for one star.
        lags : (J,) days, optional
            Each camera's stamps less ``time``, for staggered cameras.
        columns : mapping of arrays, optional
            (J, K) for those that all stars share, such as ``airmass``; (I, J, K) for each star's own, such as
            ``mask_update``.
        stars : a table or a mapping of (I,) arrays, optional
            What is known of the stars. ``magnitude``, ``ra`` and ``dec`` help to predict their systematics.
        """
        system, values, fluxes, errors = checked_arrays(time, flux, flux_err, ("stars", "cameras"))
        axes, own = make_axes(system, values, fluxes.shape[:2], cameras, ids, segment, lags, columns, stars)
        return cls._built(axes, ArraySource(Block(*linear_flux(fluxes, errors, unit_name(flux)), own)), segment is None)

    @classmethod
    def from_function(
        cls,
        time: Any,
        star: Callable[[int], tuple[Any, ...]],
        n_stars: int,
        cameras: Sequence[str],
        *,
        segment: Any = None,
        lags: Any = None,
        columns: Mapping[str, Any] | None = None,
        stars: Any = None,
    ) -> Survey:
        """A survey that holds no flux: ``star(i)`` returns star i's flux (J, K) and its errors, or None.

        A third item may map names to the star's own columns (J, K).
        A simulator that returns one can stream a field of any size to disk. See `from_arrays` for the rest.
        """
        system, shape = TimeSystem.of(time), (whole_number("n_stars", n_stars), len(cameras))
        axes, own = make_axes(system, system.values(time), shape, cameras, None, segment, lags, columns, stars)
        if own:
            raise RepublicError(f"Return each star's own columns ({listing(own)}) from the function, as a third item.")
        own = (source := FunctionSource(star)).read(np.zeros(1, int)).columns
        axes = replace(axes, own_columns={name: values.dtype.name for name, values in own.items()})
        return cls._built(axes, source, segment is None)

    @classmethod
    def _built(cls, axes: Axes, source: Source, unlabelled: bool) -> Survey:
        return cls(segmented(axes, source, unlabelled), source)

    @classmethod
    def from_lightcurves(cls, stars: Iterable[MultiCameraLightCurve | LightCurve] | Mapping[str, Any]) -> Survey:
        """A survey from each star's `MultiCameraLightCurve`, or its ``LightCurve`` if there is one camera."""
        from .building.assembly import from_lightcurves

        return cls._built(*from_lightcurves(stars)).load()

    @classmethod
    def from_folder(cls, folder: PathLike, *, format: str | Reader | None = None, **options: Any) -> Survey:
        """A survey that reads its stars from files when they are needed. The options are those of `read`.

        Files that name their star are grouped by it. Otherwise each subfolder, or else each file, is a star.
        """
        from .building.assembly import from_folder

        return cls._built(*from_folder(folder, format, options))

    @classmethod
    def open(cls, path: PathLike) -> Survey:
        """Open a Zarr store. No flux is read until it is needed."""
        require_stores()
        from .stores.survey_store import open_survey

        axes, source, trends = open_survey(path)
        survey = cls(axes, source)
        survey.trends = trends
        return survey

    def write(self, path: PathLike, *, overwrite: bool = False, progress: bool = False, client: Any = None) -> None:
        """Stream the survey into a Zarr store, which appears only when it is complete. An unfinished one is resumed.

        With a ``dask.distributed.Client``, its workers read and write the stars.
        """
        require_stores()
        from .stores.survey_writing import write_survey

        write_survey(self._field, path, overwrite, progress, client)

    def append(self, later: Survey, *, progress: bool = False, client: Any = None) -> Survey:
        """Add a later survey to the store that this one was opened from, and return this one, which now has both.

        Stars are matched by id and cameras by name, and either may come and go. ``later`` starts a new segment. The
        old data are not written again. After a stop the store is as it was, and the same call resumes.
        ``client`` is as for `write`.
        """
        require_stores()
        from .stores.appending import append_survey
        from .stores.survey_store import open_survey

        if not isinstance(later, Survey):
            raise RepublicError(f"Append a Survey, not {type(later).__name__}. Build it with rf.Survey.from_folder.")
        trends = joined_trends([(one.trends, one._axes.system) for one in (self, later)])  # noqa: SLF001
        whole = open_survey(append_survey(self._axes, self._field.source, later._field, progress, client))
        self._axes = whole.axes
        self._field = Field(self, whole.axes, whole.source)
        self._extended = {}
        self.trends = trends
        return self

    def load(self) -> Survey:
        """Bring all flux into memory, and return this survey."""
        if not isinstance(self._field.source, ArraySource):
            flux, errors = np.empty(self._axes.shape), None
            columns = {name: np.empty(flux.shape, kind) for name, kind in self._axes.own_columns.items()}
            for part in self._axes.chunks():
                flux[part], own, more = self._field.source.read(np.arange(len(self))[part])
                for name, values in more.items():
                    columns[name][part] = values
                if own is not None:
                    if errors is None:
                        errors = np.full((*flux.shape[:2], own.shape[2]), np.nan)
                    elif errors.shape[2] < own.shape[2]:
                        errors = np.repeat(errors, own.shape[2], 2)
                    errors[part] = own
            self._field.source = ArraySource(Block(flux, errors, columns))
        return self

    @property
    def time(self) -> Array:
        """(K,) days, in the system that came in."""
        return self._axes.time

    @property
    def meta(self) -> dict[str, Any]:
        """Notes that are stored with the survey, such as a simulation's options."""
        return self._axes.meta

    @property
    def cameras(self) -> list[str]:
        """The cameras' names."""
        return list(self._axes.cameras)

    @property
    def ids(self) -> list[str]:
        """The stars' names."""
        return self._axes.ids.tolist()

    @property
    def stars(self) -> Table:
        """An astropy table with a row for each star: its ``id``, and what else is known, such as ``magnitude``."""
        from astropy.table import Table

        return Table({"id": self._axes.ids} | self._axes.stars)

    @property
    def segment(self) -> Array:
        """(K,): each cadence's quarter or night, counting from 0."""
        return self._axes.segment

    @property
    def flux(self) -> Array:
        """(I, J, K). A survey on disk is read whole each time; slice the survey first if it is large."""
        return self._field.source.read(np.arange(len(self)))[0]

    @property
    def flux_err(self) -> Array | None:
        """(I, J, K) and read-only, or None if there are no errors."""
        errors = self._field.source.read(np.arange(len(self)))[1]
        return None if errors is None else np.broadcast_to(errors, self._axes.shape)

    def differential(self) -> Survey:
        """A new survey, in which each star is divided by an artificial one made of the others, in each camera.

        That is a weighted mean of up to 100 of the least noisy stars, never the star itself, so the cost is
        linear in the stars. ``meta["COMPARISONS"]`` gives each one's weight, or why it was left out. A survey on
        disk stays there, and is divided as it is read.
        """
        survey = Survey(*divided_survey(self._axes, self._field.source))
        survey.trends, survey.truth = self.trends, self.truth
        return survey.load() if isinstance(self._field.source, ArraySource) else survey

    def find_trends(self, provider: str | TrendProvider | None = None, **options: Any) -> Trends:
        """Run a trend provider with its options. By default ``"joint"`` where it applies, and else ``"pca"``.

        Trends that are learned from the stars carry the field's prior.
        """
        if provider is None and not options and isinstance(found := self._field.default_trends(), Trends):
            return found
        name = provider or self._field.default_provider or "pca"
        return provide(self, self._field, create(TrendProvider, name, options))

    def extend_trends(self, trends: Trends) -> Trends:
        """Trends that were learned before an `append`, with those of the new segments. A correction does this itself.

        Only the new segments' trends are learned, by the same provider. The field's prior is learned again for all.
        Any other trends are returned as they are.
        """
        time = self._axes.system.values(trends.time[trends.cameras[0]])
        if not (is_learned(trends) and len(time) < len(self.time) and np.isin(time, self.time).all()):
            return trends
        if (key := digest(trends)) not in self._extended:
            self._extended = {key: Survey(self._axes, self._field.source)._learn_beyond(trends)}  # noqa: SLF001
        return self._extended[key]

    def _learn_beyond(self, known: Trends) -> Trends:
        provider = known.meta["source"]
        if provider == "field":  # no trends paid, so none were kept
            found = self._field.default_trends(optional=True, joined=known.field_prior is None)
            return found if isinstance(found, Trends) else known
        self._known = known
        if "helps" in known.meta and provider == self._field.default_provider:
            return self.find_trends()
        return self.find_trends(provider, **known.meta.get("options", {}))

    def learn_trends(self, learner: Callable[[Array], Sequence[Array]], *, max_stars: int = 1000) -> Trends:
        """For providers that learn from the ensemble: run ``learner`` on a sample of each segment.

        It is given relative flux (stars, cameras, cadences) with NaN for missing points, least noisy stars
        first, and returns a (cadences, N) array for each of those cameras. The sample holds at most 50 million
        points. Segments of more than 13,000 cadences are averaged in time, and the trends interpolated back.
        """
        max_stars = whole_number("max_stars", max_stars, 3)
        return learn_trends(self._axes, self._field.source, learner, max_stars, self._known)

    @takes_options
    def correct(
        self,
        method: str | Corrector = "republic",
        trends: object = None,
        *,
        output: PathLike | None = None,
        client: Any = None,
        overwrite: bool = False,
        progress: bool = True,
        **options: Any,
    ) -> SurveyResult:
        """Correct every star, with the same answers as ``survey[i].correct``. A bad star stops no other.

        Parameters
        ----------
        method, trends
            As for `MultiCameraLightCurve.fit`. A ``cadence_mask`` is (K,), or (I, K) for one for each star.
        output : path, optional
            A Zarr store to write to, in place of memory. An unfinished one is resumed.
        client : dask.distributed.Client, optional
            The cluster to run on.
        overwrite : bool
            Start again, whatever run ``output`` holds.
        progress : bool
            Show a progress bar.
        """
        if output is None and client is None:
            job = SurveyJob.prepare(self._field, method, trends, options)
            result = collect(
                self._axes,
                job,
                ((part, job.run(*job.work(self._field, part))) for part in self._axes.chunks()),
                progress,
            )
        else:
            require_stores()
            from .stored_run import run

            result = run(self._field, method, trends, options, output, client, overwrite, progress)
        if (result.status != "ok").any():
            warn(f"{result.summary()}\nSee result.status and result.reason.")
        return result

    def _star(self, i: int) -> MultiCameraLightCurve:
        from ..star.multicamera import star_of_survey

        curves = star_curves(self._axes, i, self._field.source.read(np.array([i])).star(0))
        return star_of_survey(curves, self.trends, Origin(self._field, i))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            return self._star(range(len(self))[key])
        if isinstance(key, str):
            if key not in self.cameras:
                raise RepublicError(
                    f'There is no camera "{key}". The cameras are {listing(self.cameras, 30)}. '
                    "For a star by name, use survey[survey.ids.index(name)]."
                )
            no_flux = {"flux": np.full(len(self.time), np.nan)}
            return camera_curve(self._axes, self.cameras.index(key), self.time, no_flux, {})
        stars = np.arange(len(self))[key]
        if stars.ndim != 1 or not len(stars):
            raise RepublicError("Choose at least one star, with a slice, a list of numbers or a boolean array.")
        part = Survey(*self._field.take(stars))
        part.trends, part.truth = self.trends, None if self.truth is None else self.truth[stars]
        return part

    def __len__(self) -> int:
        return len(self._axes.ids)

    def __iter__(self) -> Iterator[MultiCameraLightCurve]:
        return map(self._star, range(len(self)))

    def _repr_html_(self) -> str:
        return html_table(repr(self), (table := self.stars).colnames, table.iterrows())

    def __repr__(self) -> str:
        return "<Survey: {} stars, {} cameras, {} cadences, {} segments>".format(
            *self._axes.shape, len(self._axes.segments)
        )


def field_of(survey: Survey) -> Field:
    """A survey's axes and the source of its data, for the rest of this package."""
    return survey._field  # noqa: SLF001
