"""Turn whatever was passed as ``trends=`` into `Trends`."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, Protocol

import numpy as np

from ..common.arrays import Array, as_float
from ..common.errors import RepublicError, listing
from ..files.tables import column_key
from ..numerics.preparing.camera import Camera
from ..plugin.base import Corrector, TrendProvider
from ..plugin.discovery import available, create
from ..plugin.fingerprint import options_of
from .trends import Trends

Data = Any  # a MultiCameraLightCurve or a Survey: both have cameras, trends, and data[camera]

# Conditions of the observation. Never a column such as the peak count, which holds the star itself.
_AUXILIARY = re.compile(
    r"airmass|am|seeing|fwhm.*|sky(_?(bg|bkg|back|background|level|median|flux))?|(sap_)?(bkg|bg|background)"
    r"|(d|delta_?|ccd_?|pos_?|centroid_?|shift_?)?[xy](_?(pos|shift|centroid|cen|offset|pix))?|centroid_(col|row)"
)


class Field(Protocol):
    """All that a star knows of the survey that it came from."""

    def default_trends(self) -> Trends | str | None:
        """The survey's trends when none are named, or a provider for each star's; None if there are none."""

    def learn(self, provider: TrendProvider) -> Trends:
        """The trends of a provider that learns from many stars, with the field's prior."""

    def grid_for(self, star: int, cameras: Sequence[Camera]) -> Array | None:
        """The survey's times, if the cameras still have the rows that the survey gave them."""


Runner = Callable[[Data, Field | None, TrendProvider], Any]


def auxiliary_columns(camera: Any) -> list[str]:
    """A light curve's columns of centroids, airmass, seeing and sky that hold any value."""
    return [
        name
        for name in camera.colnames
        if is_auxiliary(name) and camera[name].dtype.kind in "fiu" and np.isfinite(as_float(camera[name])).any()
    ]


def is_auxiliary(name: str) -> bool:
    """Whether a column of this name holds a condition of the observation."""
    return bool(_AUXILIARY.fullmatch(key := column_key(name))) and not key.endswith("err")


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
    trends.meta = {"source": provider.name, "options": options_of(provider), **trends.meta}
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
    return [_if_helpful(one) if isinstance(one, Trends) and corrector.trends_optional else one for one in chosen]


def _if_helpful(trends: Trends) -> Trends:
    """Only the field's prior, of learned trends that did no better than drift."""
    if trends.meta.get("helps", True):
        return trends
    bare = Trends(trends.time, {name: own[:, :0] for name, own in trends.vectors.items()}, meta=trends.meta)
    bare.field_prior, bare.meta["source"] = trends.field_prior, "field"
    return bare


def field_notes(chosen: Sequence[Trends], corrector: Corrector) -> list[str]:
    """The warning for a survey whose corrected stars still vary together."""
    if not (corrector.trends_optional and any(trends.meta.get("common_signal") for trends in chosen)):
        return []
    return [
        "The corrected stars of this survey still vary together, as under cloud that all cameras see alike. "
        "Divide each by the others first, with survey.differential()."
    ]


def _default(data: Data, field: Field | None, corrector: Corrector) -> Trends | str | None:
    if field is not None and (trends := field.default_trends()) is not None:
        return trends
    if any(auxiliary_columns(data[camera]) for camera in data.cameras):
        return "external"
    if corrector.trends_optional:
        return None
    raise RepublicError(
        f'No trends were given or attached, and method="{corrector.name}" needs some. There is no survey to learn '
        "them from, and the cameras have no auxiliary columns (centroids, airmass, seeing, sky). Pass trends=: "
        f"{listing(sorted(available(TrendProvider)), 99)}, "
        'a Trends or a (cameras, cadences, trends) array; or merge without any, with method="mean".'
    )


def as_trends(data: Data, field: Field | None, given: Any, run: Runner = provide) -> list[Any]:
    """Trends from a name, a provider, a saved file, arrays on the cameras' stamps, or a list of those."""
    if isinstance(given, Trends):
        return [given]
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(".npz")):
        return [Trends.load(given)]
    if isinstance(given, str | TrendProvider | type):
        return [run(data, field, create(TrendProvider, given))]
    if isinstance(given, list | tuple):
        if not given:
            raise RepublicError('The list of trends is empty. To merge without any, use method="mean".')
        if any(isinstance(item, str | TrendProvider | Trends | type | os.PathLike) for item in given):
            return [trends for item in given for trends in as_trends(data, field, item, run)]
    if not isinstance(given, Mapping):
        if not hasattr(given, "__len__") or len(given) != len(data.cameras):
            found = getattr(given, "shape", type(given).__name__)
            raise RepublicError(
                f"An array of trends must have shape ({len(data.cameras)}, cadences, trends), not {found}."
            )
        given = dict(zip(data.cameras, given, strict=True))
    return [Trends({camera: data[camera].time for camera in data.cameras}, given, meta={"source": "array"})]
