"""Turn whatever was passed as ``trends=`` into `Trends`."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, Protocol

import numpy as np

from ..common.arrays import Array, as_float, finite_median
from ..common.errors import RepublicError, listing
from ..common.names import column_key
from ..common.units import MAGNITUDES, linear_flux, unit_name
from ..numerics.preparing.camera import Camera
from ..plugin.base import Corrector, TrendProvider
from ..plugin.discovery import available, create, version_of
from ..plugin.fingerprint import options_of
from .trends import Trends

Data = Any  # a MultiCameraLightCurve or a Survey: both have cameras, trends, and data[camera]

# Conditions of the observation. Never a column such as the peak count, which holds the star itself.
_AUXILIARY = re.compile(
    r"air_?m(ass)?|am(ass)?|sec_?z|seeing|(m|mean_?|median_?|psf_?)?fwhm(?!.*(comp|ref)).*|width|(m|local_)?(sap_)?(bkg|bg|background)(_(median|mean))?"
    r"|m?sky(_?(bg|bkg|back|background|level|median|flux|pixel))?|centroid_(col|row)"
    r"|(d|delta_?|ccd_?|pos_?|centroid_?|shift_?)?[xy](_?(pos|coord|shift|centroid|cen|cent(er|re)|offset|pix|ij))?"
)
_APERTURE = re.compile(r"(.*?)_+([tc]\d+)")  # AstroImageJ measures each star's own
_FLAG = "A corrector that can work without trends says so with trends_optional = True."
_NOT_BY_CAMERA = (TrendProvider, Trends, type, os.PathLike, str)


class Field(Protocol):
    """All that a star knows of the survey that it came from."""

    survey: Any

    def default_trends(self, *, optional: bool = False, joined: bool = False) -> Trends | str | None:
        """The survey's trends when none are named, or a provider for each star's; None if there are none.

        If they are ``optional``, and a trial shows that they do harm, only the field's prior is learned; and not
        even that for quarters that will be ``joined``.
        """

    def learn(self, provider: TrendProvider) -> Trends:
        """The trends of a provider that learns from many stars, with the field's prior."""

    def grid_for(self, star: int, cameras: Sequence[Camera]) -> Array | None:
        """The survey's times, if the cameras still have the rows that the survey gave them."""


Runner = Callable[[Data, Field | None, TrendProvider], Any]


def auxiliary_columns(camera: Any) -> list[str]:
    """A light curve's columns of centroids, airmass, seeing and sky that hold any value: the target's, if several."""
    keys, target = {name: column_key(name) for name in camera.colnames}, camera.meta.get("APERTURE", "t1")
    own = {match[1] for key in keys.values() if (match := _APERTURE.fullmatch(key)) and match[2] == target}
    twins = {"fwhm_mean", *[f"fwhm_{target}"] * ("width" in own)} if own & {"width", "fwhm"} else set()
    return [
        name
        for name, key in keys.items()
        if is_auxiliary(name, target) and key not in twins and camera[name].dtype.kind in "fiu"
        if np.isfinite(as_float(camera[name])).any()
        if key not in ("x", "y")
        or "flux" not in keys
        or not _repeats_flux(as_float(camera[name]), as_float(camera["flux"]))
    ]


def _repeats_flux(values: Array, flux: Array) -> bool:
    """Whether a column follows the flux from frame to frame. A bare x or y need not be a position."""
    steps = np.diff([values, flux])
    steps = steps[:, np.isfinite(steps).all(0)]
    return steps.shape[1] > 10 and bool(steps.std(1).all() and abs(np.corrcoef(steps)[0, 1]) > 0.99)


def is_auxiliary(name: str, target: str = "t1") -> bool:
    """Whether a column of this name holds a condition of the observation, and not that of another star."""
    key = column_key(name)
    if match := _APERTURE.fullmatch(key):
        return match[2] == target and bool(_AUXILIARY.fullmatch(match[1]))
    return bool(_AUXILIARY.fullmatch(key)) and not key.endswith("err")


def provide(data: Data, field: Field | None, provider: TrendProvider) -> Trends:
    """Run a provider on a star or a survey; or on the star's survey, if it learns from many stars."""
    if not provider.ensemble:
        return checked_trends(provider, data)
    if field is None:
        raise RepublicError(
            f'"{provider.name}" learns trends from many stars, and this is one. Build a survey with '
            "rf.Survey.from_lightcurves or from_folder, and correct survey[i]."
        )
    return field.learn(provider)


def checked_trends(provider: TrendProvider, data: Data) -> Trends:
    """What a provider returns, labelled with its name."""
    trends = provider.trends(data)
    if not isinstance(trends, Trends):
        raise RepublicError(f'Trend provider "{provider.name}" returned {type(trends).__name__}, not rf.Trends.')
    trends = copy(trends)
    trends.meta = {
        "source": provider.name,
        "options": options_of(provider),
        "plugins": version_of(provider),
        **trends.meta,
    }
    return trends


def choose_trends(
    data: Data, field: Field | None, given: Any, corrector: Corrector, run: Runner = provide
) -> list[Any]:
    """The trends to use, in the documented order of preference. ``run`` turns a provider into its trends."""
    if not corrector.needs_trends:
        return []
    if given is None:
        given = data.trends if data.trends is not None else corrector.default_trends
    if given is None and (given := _default(data, field, corrector)) is None:
        return []
    chosen = as_trends(data, field, given, run)
    if field is not None:
        chosen = [field.survey.extend_trends(one) if isinstance(one, Trends) else one for one in chosen]
    if not chosen and not corrector.trends_optional:
        raise RepublicError(f'method="{corrector.name}" needs trends. To merge without any, use method="mean". {_FLAG}')
    if not corrector.trends_optional:
        return chosen
    return [_if_helpful(one, corrector.joins_segments) if isinstance(one, Trends) else one for one in chosen]


def is_learned(trends: Trends) -> bool:
    """Whether they come from the stars of a survey, by an installed provider."""
    source = str(trends.meta.get("source"))
    return source == "field" or getattr(available(TrendProvider).get(source), "ensemble", False)


def _if_helpful(trends: Trends, joined: bool) -> Trends:
    """Only the field's prior, of learned trends that did no better than drift. It does not help to join quarters."""
    if trends.meta.get("helps", True):
        return trends
    bare = Trends(trends.time, {name: own[:, :0] for name, own in trends.vectors.items()}, meta=trends.meta)
    bare.meta["source"] = "field"
    bare.field_prior = None if joined and trends.meta.get("quarters") else trends.field_prior
    return bare


def field_notes(chosen: Sequence[Trends], corrector: Corrector) -> list[str]:
    """The warning for a survey whose corrected stars still vary together."""
    if not (corrector.trends_optional and any(trends.meta.get("common_signal") for trends in chosen)):
        return []
    return [
        "The corrected stars of this survey still vary together, as under cloud that all cameras see alike. "
        "Divide each by the others first, with survey.differential()."
    ]


def _default(data: Data, field: Field | None, corrector: Corrector) -> Trends | TrendProvider | str | None:
    if (degree := corrector.drift_between_updates) is not None and "mask_update" in _columns(data):
        return create(TrendProvider, "steps", {"drift": degree})
    if field is not None:
        trends = field.default_trends(optional=corrector.trends_optional, joined=corrector.joins_segments)
        if trends is not None:
            return trends
    if any(auxiliary_columns(data[camera]) for camera in data.cameras):
        return "external"
    if corrector.trends_optional:
        return None
    raise RepublicError(
        f'No trends were given or attached, and method="{corrector.name}" needs some. There is no survey to learn '
        "them from, and the cameras have no auxiliary columns (centroids, airmass, seeing, sky). Pass trends=: "
        f"{listing(sorted(available(TrendProvider)), 99)}, "
        'a Trends or a (cameras, cadences, trends) array; or merge without any, with method="mean". ' + _FLAG
    )


def as_trends(data: Data, field: Field | None, given: Any, run: Runner = provide) -> list[Any]:
    """Trends from a provider, a saved file, names of columns, lightkurve's objects, arrays, or a list of those."""
    if isinstance(given, Trends):
        return [given]
    if _is_nothing(given):
        return []
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(".npz")):
        return [Trends.load(given)]
    if isinstance(given, str | TrendProvider | type):
        columns = _is_column(data, given)
        return [
            run(
                data,
                field,
                create(TrendProvider, "external" if columns else given, {"columns": given} if columns else None),
            )
        ]
    if isinstance(given, list | tuple):
        if len(given) > 1 and all(_is_column(data, item) for item in given):
            return [run(data, field, create(TrendProvider, "external", {"columns": list(given)}))]
        if any(isinstance(item, _NOT_BY_CAMERA) for item in given):
            return [trends for item in given for trends in as_trends(data, field, item, run)]
    by_camera = _by_camera(data, given)
    if all(hasattr(own, "cbv_indices") for own in by_camera.values()):
        return [run(data, field, create(TrendProvider, "cbv", {"files": by_camera}))]
    if all(hasattr(own, "to_periodogram") for own in by_camera.values()):
        return [run(data, field, create(TrendProvider, "external", {"tables": by_camera}))]
    times = {camera: data[camera].time for camera in data.cameras}
    if all(hasattr(own, "prior_sigma") for own in by_camera.values()):
        return [_from_design_matrices(data, times, by_camera)]
    return [Trends(times, by_camera, meta={"source": "array"})]


def _is_nothing(given: Any) -> bool:
    if isinstance(given, str):
        return given.lower() == "none" and given not in available(TrendProvider)
    return given is False or (isinstance(given, list | tuple) and not given)


def _is_column(data: Data, name: object) -> bool:
    if not isinstance(name, str) or name in available(TrendProvider):
        return False
    return column_key(name) in map(column_key, _columns(data))


def _columns(data: Data) -> set[str]:
    """The columns of a star's cameras, or of those of the first star of a survey that has any."""
    curves: Any = next(filter(len, data), []) if hasattr(data, "ids") else data
    return {column for curve in curves for column in curve.colnames}


def _by_camera(data: Data, given: Any) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    if hasattr(given, "prior_sigma") or hasattr(given, "colnames"):  # one of lightkurve's, for all cameras
        return dict.fromkeys(data.cameras, given)
    if not hasattr(given, "__len__") or len(given) != len(data.cameras):
        found = getattr(given, "shape", f"a {type(given).__name__}")
        raise RepublicError(
            f"Trends must be one for each camera, as in an array ({len(data.cameras)}, cadences, trends), not {found}."
        )
    return {camera: given[j] for j, camera in enumerate(data.cameras)}


def _from_design_matrices(data: Data, times: Mapping[str, Any], matrices: Mapping[str, Any]) -> Trends:
    """lightkurve's priors are in the unit of the flux, and ours in relative flux."""
    mu, sigma = {}, {}
    for camera in matrices.keys() & times.keys():
        flux, unit = as_float(data[camera].flux), unit_name(data[camera].flux)
        relative, slope = linear_flux(flux, np.ones(len(flux)), unit)
        level = finite_median(relative)
        scale = (
            finite_median(as_float(slope)) / (level if abs(level - 1) > 0.1 else 1)
            if np.isfinite(level) and level
            else 1
        )
        mu[camera] = as_float(matrices[camera].prior_mu) * scale * (-1 if unit in MAGNITUDES else 1)
        sigma[camera] = as_float(matrices[camera].prior_sigma) * abs(scale)
    vectors = {camera: matrix.values for camera, matrix in matrices.items()}
    names = {camera: [f"column {n}" if isinstance(n, int) else n for n in m.columns] for camera, m in matrices.items()}
    return Trends(times, vectors, names=names, prior_mu=mu, prior_sigma=sigma, meta={"source": "DesignMatrix"})
