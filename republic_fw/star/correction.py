"""`Correction`: everything that a fit found."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Array, as_float
from ..common.errors import RepublicError, listing
from ..common.lazy_imports import one_thread
from ..common.names import short_names
from ..common.notebook import Text, html_table
from ..files.atomic import PathLike
from ..files.result_file import write_result
from ..numerics.fitting.camera_rows import CameraRows, corrected_rows, gathered
from ..numerics.fitting.star_model import StarModel
from ..numerics.preparing.camera import UNUSED
from .comparison import CameraComparison, compare_cameras
from .description import describe
from .diagnostics import diagnose
from .explanation import explain, star_name
from .star_job import StarJob

if TYPE_CHECKING:
    from lightkurve import LightCurve
    from matplotlib.figure import Figure


_LARGEST_FACTOR = 2e9  # bytes

StarFunction = Callable[[Array], Any]


class ByCamera(Mapping[str, Array]):
    """Arrays by camera name. A position works as a key too, and ``np.asarray`` stacks equal shapes."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self._values = dict(values)

    def __getitem__(self, camera: str | int) -> Array:
        return self._values[list(self._values)[camera] if isinstance(camera, int | np.integer) else camera]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(list(self._values.values()), dtype)

    def __repr__(self) -> str:
        return repr(self._values)


class Correction:
    """What `MultiCameraLightCurve.fit` returns.

    Attributes
    ----------
    lightcurve : MergedLightCurve
        The merged star, as `MultiCameraLightCurve.correct` returns it.
    cameras : MultiCameraLightCurve
        Every input row, corrected, in relative flux. Added columns: ``raw_flux``, ``systematics``, ``used``,
        and ``flags``, which says why a row was not used.
    weights : mapping by camera
        (N,) weights of the trends as given, or (segments, N) if there are several segments.
    trend_names : dict
        The names that go with each camera's weights.
    systematics : mapping by camera
        What was removed, at each camera's own rows.
    gains : (J,) array, or (segments, J)
        Each camera's amplitude of the star; 1 unless ``fit_gain`` found otherwise.
    gains_err : as ``gains``
        With ``fit_gain``, the error of each gain about their mean; infinite if the star cannot measure it.
    diagnostics : Diagnostics
    """

    def __init__(self, data: Any, job: StarJob) -> None:
        fit = job.fit(details=True)
        names = data.cameras
        details = gathered(list(map(corrected_rows, fit.fits, fit.curves)), fit.segments, list(map(len, fit.flags)))
        self._model = StarModel(fit, job.options.clip)
        self._plain = fit.plain
        self._errors = fit.errors
        self._n_quarters = fit.n_quarters
        self._rows = details
        self._system = job.system
        self.lightcurve: LightCurve = job.finish(fit)
        self.cameras = type(data)(
            [_corrected(curve, own, flags) for curve, own, flags in zip(data, details, fit.flags, strict=True)],
            adopt=True,
        )
        weights = [np.full((len(fit.segments), len(camera.trend_names)), np.nan) for camera in job.cameras]
        for s, segment in enumerate(fit.segments):
            for j, own in zip(segment.cameras, segment.weights, strict=True):
                weights[j][s] = own
        which = 0 if len(fit.segments) == 1 else slice(None)
        self.weights = ByCamera({name: own[which] for name, own in zip(names, weights, strict=True)})
        self.trend_names = {camera.name: list(camera.trend_names) for camera in job.cameras}
        self.systematics = ByCamera({name: own.systematics for name, own in zip(names, details, strict=True)})
        self.gains: Array = fit.by_camera("gains")[which]
        self.gains_err: Array = fit.by_camera("gains_err")[which]
        self.diagnostics = diagnose(names, fit, details, self.lightcurve.meta["ERROR_SCALE"])
        self._description = describe(job, fit, self.lightcurve.meta)

    @cached_property
    def covariance_factor(self) -> Array:
        """F (K, R): the light curve's covariance is ``diag(flux_err**2) + F @ F.T``. Computed on first use.

        Each segment has columns of its own, so it grows as the square of their number. Over 2 GB it is refused.
        """
        size = 8 * len(self.lightcurve) * self._errors.n_columns
        if size > _LARGEST_FACTOR:
            raise RepublicError(
                f"covariance_factor would take {size / 1e9:.1f} GB for these {len(self._errors.own)} segments, and the "
                f"limit is {_LARGEST_FACTOR / 1e9:.0f} GB. Fit fewer nights at a time, which are independent; or give "
                "a longer cadence=; or use log_likelihood, which needs no such matrix."
            )
        return self._errors.factor()

    def log_likelihood(self, model: StarFunction | Mapping[str, StarFunction]) -> float:
        """The log marginal likelihood of a model of the star, with the offsets, weights and drifts integrated out.

        ``model(t)`` gives flux at days t, in the system of the first camera's times; or ``model`` maps each camera
        to such a function. It is called at the cameras' own stamps. It is relative flux: the level is free in each
        camera and segment, so the units of the files do not matter. What the cameras share is
        integrated out too: red and white noise, outliers, flares, and the star's spots and pulsations. Points
        outside ``cadence_mask`` do not count. A model that is negative or not finite gives ``-inf``. The first call
        does the work, and later ones are quick.
        """
        values = self._evaluated(model)
        return self._prepared.log_likelihood(values) if self._model.is_possible(values) else -np.inf

    @cached_property
    def _prepared(self) -> StarModel:
        with one_thread():
            self._model.prepare()
        return self._model

    def given(self, model: StarFunction | Mapping[str, StarFunction], *, merge: bool = True) -> Any:
        """The data less the systematics that go best with a model, as for `log_likelihood`, and on that model's level.

        It is the curve to publish with that model. Do not fit the model to it again: it is biased towards it.
        It returns a ``LightCurve``; or without ``merge``, a `MultiCameraLightCurve` like `cameras`.
        """
        from astropy.units import Quantity

        if not self._model.is_possible(values := self._evaluated(model)):
            raise RepublicError("The model must give a finite, positive flux at all times.")
        if not merge:
            cameras = self.cameras.copy()
            for curve, (_, flux, errors, systematics) in zip(cameras, self._prepared.cameras(values), strict=True):
                curve.replace_column("flux", Quantity(flux))
                curve.replace_column("flux_err", Quantity(errors))
                curve["systematics"], curve.meta["GIVEN_MODEL"] = systematics, True
            return cameras
        star = self.lightcurve.copy()
        with one_thread():
            for name, column in zip(("flux", "flux_err", "slow_err"), self._prepared.merged(values), strict=True):
                star.replace_column(name, Quantity(column))
        star.meta["GIVEN_MODEL"] = True
        return star

    def compare_cameras(self, model: StarFunction | Mapping[str, StarFunction]) -> CameraComparison:
        """Whether every camera sees a signal at the same size and at the same time.

        ``model`` is as for `log_likelihood`. Its depth hardly matters. A planet of the target is alike
        in all cameras, but for a dilution of a few percent. A binary behind the target leaks differently into each.
        Only the differences between cameras are used, so the star's own variations do not matter.
        """

        def evaluate(lags: Array) -> Array:
            if not self._model.is_possible(values := self._evaluated(model, lags)):
                raise RepublicError("The model must give a finite, positive flux at all times.")
            return values

        with one_thread():
            return compare_cameras(list(self.weights), self._model, evaluate)

    def explain(self) -> str:
        """A few plain sentences on what was done. Their facts are in the light curve's ``meta``, and so in its file."""
        return Text(explain(self.lightcurve.meta))

    def describe(self) -> str:
        """A paragraph for a paper: what was done to make `lightcurve`, what its errors mean, and what to cite."""
        return Text(self._description)

    def _evaluated(self, model: StarFunction | Mapping[str, StarFunction], lags: Array | None = None) -> Array:
        names, known = list(self.weights), {}
        functions = {str(k): f for k, f in model.items()} if isinstance(model, Mapping) else dict.fromkeys(names, model)
        if functions.keys() != set(names) or not all(map(callable, functions.values())):
            raise RepublicError(f"The model must be a function of time, or map each of {listing(names, 30)} to one.")
        rows = []
        for name, time, lag in zip(names, self._model.times, [0.0] * len(names) if lags is None else lags, strict=True):
            if (key := (id(functions[name]), id(time), lag)) not in known:
                values = as_float(functions[name](time - lag) if len(time) else time, "The model's flux")
                if values.shape not in ((), time.shape):
                    raise RepublicError(
                        f'The model gave shape {values.shape} for {len(time)} times of camera "{name}".'
                    )
                known[key] = values if values.ndim else np.full(len(time), values)
            rows.append(known[key])
        return np.concatenate(rows)

    def plot(self) -> Figure:
        """Draw the cameras, the result, how it differs from the plain mean, the quarters' levels, and any warnings."""
        from ..plots.correction import CameraCurves, Merged, Notes, Quarters, plot_correction

        star, names = self.lightcurve, short_names(self.cameras.cameras)
        cameras = [
            CameraCurves(
                name,
                self._system.values(curve.time),
                own.raw,
                own.systematics,
                own.corrected,
                np.asarray(curve["used"]),
            )
            for name, curve, own in zip(names, self.cameras, self._rows, strict=True)
        ]
        heads = [star_name(star.meta), f"method: {star.meta['METHOD']}", f"trends: {star.meta['TRENDS']}"]
        title = " | ".join(filter(None, heads))
        flux, white, slow = (as_float(star[name]) for name in ("flux", "flux_err", "slow_err"))
        merged = Merged(self._system.values(star.time), flux, self._plain, white, slow, np.asarray(star["segment"]))
        levels = self._errors.level_errors()
        quarters = np.arange(len(levels)).clip(max=self._n_quarters - 1)
        notes = Notes(title, self._system.label, self.diagnostics.warnings, self.explain())
        return plot_correction(cameras, merged, Quarters(quarters, levels, star.meta["JOINED"]), notes)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the merged curve and its provenance as FITS, ECSV, CSV or plain text, by the ending of the name."""
        write_result(self.lightcurve, path, overwrite)

    def _repr_html_(self) -> str:
        table = self.diagnostics.cameras
        return html_table(repr(self), table.colnames, table.iterrows(), self.diagnostics.warnings, self.explain())

    def __repr__(self) -> str:
        meta = self.lightcurve.meta
        size = f"{len(self.cameras)} cameras, {len(self.lightcurve)} cadences"
        return f"<Correction: {meta['METHOD']}, trends {meta['TRENDS']}, {size}>"


def _corrected(curve: Any, details: CameraRows, flags: Array) -> Any:
    from astropy.units import Quantity

    out = curve.copy()
    out.meta["NORMALIZED"] = True
    out.replace_column("flux", Quantity(details.corrected))
    out.replace_column("flux_err", Quantity(details.errors))
    added = {"raw_flux": details.raw, "systematics": details.systematics, "used": (flags & UNUSED) == 0, "flags": flags}
    for name, values in added.items():
        kept = name
        while kept in out.colnames:  # the user's own column of that name is kept too
            kept = f"input_{kept}"
        if kept != name:
            out.rename_column(name, kept)
        out[name] = values
    return out
