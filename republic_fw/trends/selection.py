"""Turn whatever was passed as ``trends=`` into `Trends`."""

import os
import re
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Protocol

import numpy as np

from ..common.arrays import Array, as_float
from ..common.errors import RepublicError, listing
from ..files.tables import column_key
from ..numerics.preparing.camera import Camera
from ..plugin.base import Corrector, TrendProvider
from ..plugin.discovery import available, create
from .trends import Trends

Data = Any  # a MultiCameraLightCurve or a Survey: both have cameras, trends, and data[camera]

# Conditions of the observation. Never a column such as the peak count, which holds the star itself.
_AUXILIARY = re.compile(
    r"airmass|am|seeing|fwhm.*|sky(_?(bg|bkg|back|background|level|median|flux))?|(sap_)?(bkg|bg|background)"
    r"|(d|delta_?|ccd_?|pos_?|centroid_?|shift_?)?[xy](_?(pos|shift|centroid|cen|offset|pix))?|centroid_(col|row)"
)


class Field(Protocol):
    """All that a star knows of the survey that it came from."""

    survey: Data
    learned: dict[str, Trends]

    @property
    def default_provider(self) -> str | None:
        """What learns the survey's trends; None if it is too small."""

    def grid_for(self, star: int, cameras: Sequence[Camera]) -> Array | None:
        """The survey's times, if the cameras still have the rows that the survey gave them."""


def auxiliary_columns(camera: Any) -> list[str]:
    """A light curve's columns of centroids, airmass, seeing and sky that hold any value."""
    return [
        name
        for name in camera.colnames
        if _AUXILIARY.fullmatch(key := column_key(name))
        and not key.endswith("err")
        and camera[name].dtype.kind in "fiu"
        and np.isfinite(as_float(camera[name])).any()
    ]


def choose_trends(data: Data, field: Field | None, given: object, corrector: Corrector) -> list[Trends]:
    """The trends to use, in the documented order of preference."""
    if not corrector.needs_trends:
        return []
    if given is None:
        given = data.trends if data.trends is not None else corrector.default_trends
    if given is None and (given := _default(data, field, corrector)) is None:
        return []
    return as_trends(data, field, given)


def _default(data: Data, field: Field | None, corrector: Corrector) -> str | None:
    if field is not None and field.default_provider is not None:
        return field.default_provider
    if any(auxiliary_columns(data[camera]) for camera in data.cameras):
        return "external"
    if corrector.trends_optional:
        return None
    raise RepublicError(
        f'No trends were given or attached, and method="{corrector.name}" needs some. '
        "There is no survey to learn them from, and the cameras have no "
        "auxiliary columns (centroids, airmass, seeing, sky). Pass trends=: "
        f"{listing(sorted(available(TrendProvider)), 99)}, "
        'a Trends or a (cameras, cadences, trends) array; or merge without any, with method="mean".'
    )


def as_trends(data: Data, field: Field | None, given: Any) -> list[Trends]:
    """Trends from a name, a provider, a saved file, arrays on the cameras' stamps, or a list of those."""
    if isinstance(given, Trends):
        return [given]
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(".npz")):
        return [Trends.load(given)]
    if isinstance(given, str | TrendProvider | type):
        return [provide(data, field, given)]
    if isinstance(given, list | tuple):
        if not given:
            raise RepublicError('The list of trends is empty. To merge without any, use method="mean".')
        if any(isinstance(item, str | TrendProvider | Trends | type | os.PathLike) for item in given):
            return [trends for item in given for trends in as_trends(data, field, item)]
    if not isinstance(given, Mapping):
        if not hasattr(given, "__len__") or len(given) != len(data.cameras):
            found = getattr(given, "shape", type(given).__name__)
            raise RepublicError(
                f"An array of trends must have shape ({len(data.cameras)}, cadences, trends), not {found}."
            )
        given = dict(zip(data.cameras, given, strict=True))
    return [Trends({camera: data[camera].time for camera in data.cameras}, given, meta={"source": "array"})]


def provide(data: Data, field: Field | None, choice: object, options: dict[str, Any] | None = None) -> Trends:
    """Run a provider. One that learns from a survey runs once for each set of default options."""
    provider = create(TrendProvider, choice, options)
    cache: dict[str, Trends] = {}
    if provider.ensemble:
        if field is None:
            raise RepublicError(
                f'"{provider.name}" learns trends from many stars, and this is one. Build a survey with '
                "rf.Survey.from_lightcurves or from_folder, and correct survey[i]."
            )
        data = field.survey
        if isinstance(choice, str) and not options:
            cache = field.learned
    if provider.name not in cache:
        trends = provider.trends(data)
        if not isinstance(trends, Trends):
            raise RepublicError(f'Trend provider "{provider.name}" returned {type(trends).__name__}, not rf.Trends.')
        cache[provider.name] = trends = copy(trends)
        trends.meta = {"source": provider.name, **trends.meta}
    return cache[provider.name]
