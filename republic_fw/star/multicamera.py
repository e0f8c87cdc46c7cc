"""`MultiCameraLightCurve`: one star as several cameras saw it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy, deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common import limits
from ..common.arrays import as_float
from ..common.errors import RepublicError, listing
from ..common.lazy_imports import lightkurve
from ..common.notebook import html_table
from ..common.units import TimeSystem
from ..files.atomic import PathLike
from ..files.camera_file import CONTENT, write_cameras
from ..files.result_file import result_kind, write_table
from ..numerics.preparing.camera import Camera
from ..plugin.base import Corrector
from ..trends.selection import as_trends
from ..trends.trends import Trends, encode_trends
from .array_checks import camera_names, checked_arrays
from .cameras.clocks import common_system, in_bjd, trends_in_bjd
from .conversion import to_cameras, with_plain_label
from .correction import Correction
from .differential import comparison_table, divided
from .explanation import reading_of
from .injection import InjectionResult, run_injections
from .options import takes_options
from .star_job import Origin, StarJob
from .verbs.drawing import draw_cameras
from .verbs.reshaping import as_frame, bin_edges, binned, column_of, kept_rows, normalised

if TYPE_CHECKING:
    from astropy.table import Table
    from lightkurve import LightCurve, LightCurveCollection
    from matplotlib.axes import Axes
    from pandas import DataFrame
else:
    LightCurve, LightCurveCollection = lightkurve().LightCurve, lightkurve().LightCurveCollection


class _UnknownCamera(RepublicError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class MultiCameraLightCurve(LightCurveCollection):
    """One light curve for each camera. They need not share time stamps, cadence or units.

    ``lc["a"]`` and ``lc[0]`` give one camera. A slice, a boolean array, or a list of names or numbers gives
    a `MultiCameraLightCurve` with the same trends.

    Parameters
    ----------
    lightcurves : lightkurve.LightCurve objects
    cameras : names, optional
        By default each curve's ``meta["CAMERA_NAME"]``, or else ``cam1``, ``cam2`` and so on.
    trends : optional
        Trends to attach, in any form that `fit` takes. They are used when a fit is given none.
    adopt : bool
        Whether the curves themselves become the cameras, and get their names. That is quicker, for new curves that
        nothing else uses. By default they are not changed.
    """

    def __init__(
        self,
        lightcurves: Iterable[LightCurve],
        cameras: Sequence[str] | None = None,
        *,
        trends: object = None,
        adopt: bool = False,
    ) -> None:
        if isinstance(lightcurves, LightCurve) or not isinstance(lightcurves, Iterable | LightCurveCollection):
            raise RepublicError("Give a list of light curves, one for each camera.")
        curves = list(lightcurves.data if isinstance(lightcurves, LightCurveCollection) else lightcurves)
        limits.CAMERAS.check(len(curves), "The star")
        super().__init__([])
        self.trends: Trends | list[Trends] | None = None
        self._origin = Origin()
        if isinstance(lightcurves, MultiCameraLightCurve) and cameras is None:
            self.trends, self._origin = lightcurves.trends, lightcurves._origin  # noqa: SLF001
        names = [None] * len(curves) if cameras is None else camera_names(cameras, len(curves))
        for curve, name in zip(curves, names, strict=True):
            self.data.append(_member(curve, name, self.cameras, adopt))
        if trends is not None:
            found = as_trends(self, self._origin.field, trends)
            self.trends = found[0] if len(found) == 1 else found

    @classmethod
    def from_arrays(
        cls, time: Any, flux: Any, flux_err: Any = None, *, cameras: Sequence[str] | None = None, trends: object = None
    ) -> MultiCameraLightCurve:
        """Cameras on common stamps: ``time`` (K,) in days or a ``Time``; ``flux`` and ``flux_err`` (J, K)."""
        from astropy.units import Quantity

        system, values, fluxes, errors = checked_arrays(time, flux, flux_err, ("cameras",))
        limits.CAMERAS.check(len(fluxes), "The star")
        axis, unit = system.time(values), getattr(flux, "unit", None)
        errors = np.broadcast_to(np.nan if errors is None else errors, fluxes.shape)
        curves = [
            LightCurve(time=axis, flux=Quantity(f, unit, subok=True), flux_err=Quantity(e, unit, subok=True))
            for f, e in zip(fluxes, errors, strict=True)
        ]
        return cls(curves, cameras, trends=trends, adopt=True)

    @property
    def cameras(self) -> list[str]:
        """The cameras' names, in order."""
        return [curve.meta["CAMERA_NAME"] for curve in self.data]

    @takes_options
    def correct(self, method: str | Corrector = "republic", trends: object = None, **options: Any) -> LightCurve:
        """Correct the cameras and merge them. It takes the arguments of `fit`, and keeps less in memory.

        Returns a `MergedLightCurve` of relative flux, with the extra columns ``slow_err``,
        ``n_cameras``, ``segment`` and ``mask_updates``. Its ``meta`` records the method, trends, cameras and version.
        """
        job = StarJob.prepare(self, self._origin, method, trends, **options)
        return job.finish(job.fit())

    @takes_options
    def fit(self, method: str | Corrector = "republic", trends: object = None, **options: Any) -> Correction:
        """Correct the cameras, and return the merged curve with everything that was fitted.

        Parameters
        ----------
        method : str or Corrector
            ``"republic"``, ``"republic-map"``, ``"pdc-ls"``, ``"mean"``, or a plugin's.
        trends : optional
            A provider or its name, a `Trends`, a list of those, or a (J, K, N) array on the cameras' stamps.
            By default: those attached; else those learned from the star's survey; else auxiliary columns.
            ``[]`` or ``"none"`` uses none, and still allows drift.
        """
        return Correction(self, StarJob.prepare(self, self._origin, method, trends, for_models=True, **options))

    @takes_options
    def injection_test(
        self,
        methods: Sequence[str | Corrector] | str = ("republic", "pdc-ls"),
        trends: object = None,
        *,
        periods: Any = None,
        durations: Any = None,
        amplitude: float = 1e-3,
        depth: float = 1e-3,
        seed: int = 0,
        plot: bool = True,
        **options: Any,
    ) -> InjectionResult:
        """Add sinusoids and transits to all cameras, and measure the fraction of each that a method keeps.

        ``periods`` and ``durations`` are in days, and by default span the data's time scales. ``amplitude``
        and ``depth`` are in relative flux.
        """
        methods = [methods] if isinstance(methods, str | Corrector) else methods
        jobs = [StarJob.prepare(self, self._origin, method, trends, **options) for method in methods]
        result = run_injections(jobs, periods, durations, amplitude, depth, seed)
        if plot:
            result.plot()
        return result

    def differential(self, comparisons: Sequence[str] | str | None = None) -> MultiCameraLightCurve:
        """Divide each camera by an artificial star, the weighted mean of its comparison stars.

        ``comparisons`` names their columns; by default ``comparison_1``, ``comparison_2`` and so on. Errors come
        from columns such as ``comparison_1_err``, or else from the stars' scatter. Variable, saturated and noisy
        stars are left out. A column ``target_flux`` is divided in place of ``flux``.
        The result has the column ``divided_by``, cannot be divided again, and reports in `comparisons`.
        """
        wanted = [comparisons] if isinstance(comparisons, str) else comparisons
        curves = [divided(name, curve, wanted) for name, curve in zip(self.cameras, self, strict=True)]
        return type(self)(curves, trends=self.trends, adopt=True)

    @property
    def comparisons(self) -> Table:
        """After `differential`, a row for each ``camera`` and ``comparison``: its ``weight``, and any ``reason``."""
        return comparison_table(dict(zip(self.cameras, self, strict=True)))

    def stitch(self, corrector_func: Callable[[LightCurve], LightCurve] | None = None) -> LightCurve:
        """Merge the cameras into one curve, in order of time, with no trends removed and nothing clipped."""
        curves = self if corrector_func is None else type(self)([corrector_func(c.copy()) for c in self], self.cameras)
        return curves.correct("mean", clip=None)

    def truncate(self, before: Any = None, after: Any = None, column: str = "time") -> MultiCameraLightCurve:
        """The rows from ``before`` to ``after``, both included: ``Time``, or days in the first camera's system."""
        system, curves = self._system(), []
        convert = system.values if column == "time" else as_float
        for name, curve in zip(self.cameras, self, strict=True):
            values = convert(column_of(self, name, column))
            low, high = (
                default if end is None else convert(end) for end, default in ((before, -np.inf), (after, np.inf))
            )
            curves.append(kept_rows(curve, (values >= low) & (values <= high)))
        return self._with(curves)

    def remove_nans(self, column: str = "flux") -> MultiCameraLightCurve:
        """The rows in which a column is neither NaN nor masked."""
        return self._with(
            kept_rows(self[name], ~np.isnan(as_float(column_of(self, name, column)))) for name in self.cameras
        )

    def normalize(self, unit: str = "unscaled") -> MultiCameraLightCurve:
        """Each camera divided by its median, as "unscaled", "percent", "ppt" or "ppm"."""
        return self._with(normalised(camera, curve, unit) for camera, curve in zip(self._arrays([]), self, strict=True))

    def bin(
        self,
        time_bin_size: Any = None,
        time_bin_start: Any = None,
        *,
        bins: int | None = None,
        binsize: int | None = None,
    ) -> MultiCameraLightCurve:
        """Means of the usable rows, columns and trends, in bins that all cameras share. Empty bins are left out.

        Give their width (by default half a day, as in lightkurve), their number, or the cadences in each.
        """
        system, attached = self._system(), self._attached()
        start = None if time_bin_start is None else float(system.values(time_bin_start))
        edges = bin_edges(self._arrays([]), time_bin_size, start, bins, binsize)
        found = [
            [binned(camera, curve, system, *edges) for camera, curve in zip(self._arrays(chosen), self, strict=True)]
            for chosen in [[one] for one in attached] or [[]]
        ]
        out, trends = self._with(curve for curve, _ in found[0]), [copy(one) for one in attached]
        for one, cameras in zip(trends, found, strict=False):
            one.time = {name: curve.time for name, curve in zip(self.cameras, out, strict=True)}
            one.vectors, one.cadenceno = {name: own for name, (_, own) in zip(self.cameras, cameras, strict=True)}, {}
        out.trends = _one_or_all(trends)
        return out

    def to_bjd(self, coordinates: Any, site: Any = None) -> MultiCameraLightCurve:
        """The cameras, and their attached trends, with times in BJD (TDB). Nothing is downloaded.

        ``coordinates`` is a ``SkyCoord``, (ra, dec) in degrees, or text such as ``"10:19:38.0 -09:48:23"``.
        ``site`` is an ``EarthLocation``, or (longitude, latitude, height); without it, times are good to 21 ms.
        """
        out = self._with(in_bjd(name, self[name], coordinates, site) for name in self.cameras)
        out.trends = _one_or_all([trends_in_bjd(one, self, coordinates, site) for one in self._attached()])
        return out

    def to_pandas(self) -> DataFrame:
        """One long table: ``time`` in days, ``camera``, linear ``flux``, the other columns, and the attached trends."""
        import pandas as pd

        frames = [as_frame(camera, curve) for camera, curve in zip(self._arrays(self._attached()), self, strict=True)]
        return pd.concat(frames, ignore_index=True)

    def plot(
        self,
        ax: Axes | None = None,
        offset: float = 0.0,
        *,
        column: str = "flux",
        normalize: bool | None = None,
        **kwargs: Any,
    ) -> Axes:
        """Draw each camera in its own colour, ``offset`` above the one before. It takes ``LightCurve.plot``'s keywords.

        Flux is relative unless ``normalize`` is false; another column only if it is true.
        """
        return draw_cameras(self, ax, offset, column, normalize, kwargs)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write all cameras to a file that `read` restores, by the ending of the name.

        FITS keeps every column, unit, mask, note and attached trend. ECSV and CSV hold the table of `to_pandas`.
        """
        from astropy.table import Table

        if (kind := result_kind(path)) == "fits":
            return write_cameras(self.data, list(map(encode_trends, self._attached())), path, overwrite)
        if kind == "txt":
            raise RepublicError(f"Cameras cannot go into {path}, as they have names. End it in .fits, .ecsv or .csv.")
        table, notes = Table.from_pandas(self.to_pandas()), dict[str, Any](CONTENT="cameras")
        if kind == "csv":  # a cell cannot hold every name, so they are listed too
            notes = {"CONTENT": CONTENT, "CAMERAS": [name for name in self.cameras if len(self[name])]}
        return write_table(table, notes, self._system(), path, overwrite)

    def _system(self) -> TimeSystem:
        return common_system(self.data, self.cameras)

    def _attached(self) -> list[Trends]:
        return [] if self.trends is None else as_trends(self, self._origin.field, self.trends)

    def _arrays(self, trends: Sequence[Trends]) -> list[Camera]:
        return to_cameras(self, *self._origin, trends, self._system())

    def append(self, obj: LightCurve, camera: str | None = None) -> None:
        """Add a camera. The light curve that is passed in is not changed."""
        limits.CAMERAS.check(len(self) + 1, "The star")
        self.data.append(_member(obj, camera, self.cameras))

    def copy(self) -> MultiCameraLightCurve:
        """A copy that shares no flux with this one."""
        return deepcopy(self)

    def _index(self, key: Any) -> int:
        if not isinstance(key, str):
            return range(len(self))[key]
        if key not in (cameras := self.cameras):
            raise _UnknownCamera(f'There is no camera "{key}". The cameras are {listing(cameras, 30)}.')
        return cameras.index(key)

    def _with(self, curves: Iterable[LightCurve]) -> MultiCameraLightCurve:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__, data=list(curves))
        return other

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str | int | np.integer):
            return self.data[self._index(key)]
        if isinstance(key, slice):
            return self._with(self.data[key])
        keys = np.arange(len(self))[np.asarray(key)] if np.asarray(key).dtype == bool else key
        chosen = [self._index(one) for one in keys]
        if len(set(chosen)) < len(chosen):
            raise RepublicError("A camera was chosen twice, which would count its noise as signal. Choose each once.")
        return self._with(self.data[j] for j in chosen)

    def __setitem__(self, key: int | str, obj: LightCurve) -> None:
        j = self._index(key)
        self.data[j] = _member(obj, self.cameras[j], [])

    def __iter__(self) -> Iterator[LightCurve]:
        return iter(self.data)

    def __contains__(self, camera: object) -> bool:
        return camera in self.cameras if isinstance(camera, str) else any(camera is curve for curve in self)

    def __copy__(self) -> MultiCameraLightCurve:
        return self._with(self.data)

    def __deepcopy__(self, memo: dict[int, Any]) -> MultiCameraLightCurve:
        other = copy(self)  # a survey stays shared
        other.data, other.trends = [curve.copy() for curve in self], deepcopy(self.trends, memo)
        return other

    def _repr_html_(self) -> str:
        rows = [
            (name, len(curve), *_span(curve), reading_of(curve)) for name, curve in zip(self.cameras, self, strict=True)
        ]
        return html_table(repr(self).partition("\n")[0], ("camera", "points", "first", "last", "read as"), rows)

    def __repr__(self) -> str:
        lines = [f"MultiCameraLightCurve of {len(self)} cameras" + (f", with {self.trends!r}" if self.trends else "")]
        readings = [reading_of(curve) for curve in self]
        for j, (name, curve) in enumerate(zip(self.cameras, self, strict=True)):
            span = ", {} to {} ({})".format(*_span(curve), curve.time.format) if len(curve) else ""
            lines.append(f'    {j}: "{name}", {len(curve)} points{span}')
            if readings[j] and len(set(readings)) > 1:
                lines.append(f"       {readings[j]}")
        return "\n".join(lines + [f"    In all: {one}" for one in set(readings) if one and len(set(readings)) == 1])


def _member(curve: LightCurve, name: str | None, taken: list[str], adopt: bool = False) -> LightCurve:
    """A curve as a camera, under a name that is not ``taken``."""
    if not isinstance(curve, LightCurve) or not {"time", "flux", "flux_err"} <= set(curve.colnames):
        raise RepublicError(f"A camera must be a lightkurve.LightCurve, not {type(curve).__name__}.")
    if name is None:
        free = (f"cam{n}" for n in range(len(taken) + 1, 2 * len(taken) + 2) if f"cam{n}" not in taken)
        name = curve.meta.get("CAMERA_NAME") or next(free)
    if str(name) in taken:
        raise RepublicError(f'There is already a camera "{name}". Give each camera a name of its own.')
    member = curve if adopt else curve.copy(copy_data=False)
    member.meta = with_plain_label(curve.meta) | {"CAMERA_NAME": str(name)}
    return member


def _span(curve: LightCurve) -> tuple[str, str]:
    return (str(curve.time.min().value), str(curve.time.max().value)) if len(curve) else ("", "")


def _one_or_all(trends: list[Trends]) -> Trends | list[Trends] | None:
    return trends[0] if len(trends) == 1 else trends or None


def star_of_survey(curves: Iterable[LightCurve], trends: Trends | None, origin: Origin) -> MultiCameraLightCurve:
    """Cameras that remember the survey that they came from. The curves must be new, as none is copied."""
    lc = MultiCameraLightCurve(curves, adopt=True)
    lc.trends, lc._origin = trends, origin  # noqa: SLF001
    return lc
