"""Turn whatever was passed as ``trends=`` into `Trends`, and those into values at each exposure."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array, as_float, nearest
from ..core.errors import RepublicError, listing
from ..core.resample import SAME_TIME, resample
from ..files.tables import column_key
from ..plugin.base import Corrector, TrendProvider
from ..plugin.discovery import available, create
from .trends import Trends
from .units import TimeSystem

if TYPE_CHECKING:
    from .multicamera import MultiCameraLightCurve
    from .survey import Survey

    Data = MultiCameraLightCurve | Survey

# Conditions of the observation. Never a column such as the peak count, which holds the star itself.
_AUXILIARY = re.compile(
    r"airmass|am|seeing|fwhm.*|sky(_?(bg|bkg|back|background|level|median|flux))?|(sap_)?(bkg|bg|background)"
    r"|(d|delta_?|ccd_?|pos_?|centroid_?|shift_?)?[xy](_?(pos|shift|centroid|cen|offset|pix))?|centroid_(col|row)"
)
_MOST_BEYOND = 0.05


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


def choose_trends(data: Data, given: object, corrector: Corrector) -> list[Trends]:
    """The trends to use, in the documented order of preference."""
    if not corrector.needs_trends:
        return []
    if given is None:
        given = data.trends if data.trends is not None else corrector.default_trends
    if given is None and (given := _default(data, corrector)) is None:
        return []
    return as_trends(data, given)


def _default(data: Data, corrector: Corrector) -> str | None:
    survey = data._survey
    if survey is not None and (name := survey._default_provider()) is not None:
        return name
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


def as_trends(data: Data, given: Any) -> list[Trends]:
    """Trends from a name, a provider, a saved file, arrays on the cameras' stamps, or a list of those."""
    if isinstance(given, Trends):
        return [given]
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(".npz")):
        return [Trends.load(given)]
    if isinstance(given, str | TrendProvider | type):
        return [provide(data, given)]
    if isinstance(given, list | tuple):
        if not given:
            raise RepublicError('The list of trends is empty. To merge without any, use method="mean".')
        if any(isinstance(item, str | TrendProvider | Trends | type | os.PathLike) for item in given):
            return [trends for item in given for trends in as_trends(data, item)]
    if not isinstance(given, Mapping):
        if not hasattr(given, "__len__") or len(given) != len(data.cameras):
            found = getattr(given, "shape", type(given).__name__)
            raise RepublicError(
                f"An array of trends must have shape ({len(data.cameras)}, cadences, trends), not {found}."
            )
        given = dict(zip(data.cameras, given, strict=True))
    return [Trends(data._camera_times(), given, meta={"source": "array"})]


def provide(data: Data, choice: object, options: dict[str, Any] | None = None) -> Trends:
    """Run a provider. One that learns from a survey runs once for each set of default options."""
    provider = create(TrendProvider, choice, options)
    cache: dict[str, Trends] = {}
    if provider.ensemble:
        if data._survey is None:
            raise RepublicError(
                f'"{provider.name}" learns trends from many stars, and this is one. Build a survey with '
                "rf.Survey.from_lightcurves or from_folder, and correct survey[i]."
            )
        data = data._survey
        if isinstance(choice, str) and not options:
            cache = data._learned
    if provider.name not in cache:
        trends = provider.trends(data)
        if not isinstance(trends, Trends):
            raise RepublicError(f'Trend provider "{provider.name}" returned {type(trends).__name__}, not rf.Trends.')
        cache[provider.name] = trends = copy(trends)
        trends.meta = {"source": provider.name, **trends.meta}
    return cache[provider.name]


def describe(chosen: Sequence[Trends]) -> str:
    """What goes into ``meta["TRENDS"]``."""
    return " + ".join(str(trends.meta.get("source", "given")) for trends in chosen) or "none"


def trends_at(
    chosen: Sequence[Trends],
    camera: str,
    system: TimeSystem,
    times: Sequence[Array],
    usable: Array,
    cadenceno: Array | None = None,
) -> tuple[Array, list[str]]:
    """One camera's trends (rows, N), NaN where unknown, and their names.

    ``times`` holds the camera's own stamps, and then its survey's grid if its rows are on that.
    """
    parts = [_values(trends, camera, system, times, usable, cadenceno) for trends in chosen]
    names = [name for trends in chosen for name in trends.names[camera]]
    return parts[0] if len(parts) == 1 else np.hstack([np.empty((len(usable), 0)), *parts]), names


def priors_of(chosen: Sequence[Trends], camera: str) -> tuple[Array, Array]:
    """The means and widths of one camera's weights, in the order of `trends_at`."""
    return (
        np.concatenate([[], *(trends.prior_mu[camera] for trends in chosen)]),
        np.concatenate([[], *(trends.prior_sigma[camera] for trends in chosen)]),
    )


def _values(
    trends: Trends,
    camera: str,
    system: TimeSystem,
    times: Sequence[Array],
    usable: Array,
    cadenceno: Array | None,
) -> Array:
    source = describe([trends])
    if camera not in trends.vectors:
        raise RepublicError(
            f'The trends ({source}) have none for camera "{camera}"; they are for {listing(trends.cameras)}. '
            "Name the cameras alike in both, or leave that camera out."
        )
    axis, vectors, target = system.values(trends.time[camera]), trends.vectors[camera], times[-1]
    if not vectors.shape[1] or not len(target):
        return np.empty((len(target), vectors.shape[1]))
    if any(len(axis) == len(time) and not (np.abs(axis - time) > SAME_TIME).any() for time in times):
        return vectors
    numbers = trends._cadenceno.get(camera)
    if numbers is not None and cadenceno is not None and len(numbers):
        order = np.argsort(numbers)
        rows = order[nearest(numbers[order], cadenceno)]
        # Long and short cadences are numbered separately, so equal numbers must also be close in time.
        matched = (numbers[rows] == cadenceno) & (np.abs(axis[rows] - target) < 0.02)
        if matched[usable].sum() >= (1 - _MOST_BEYOND) * usable.sum():
            return np.where(matched[:, None], vectors[rows], np.nan)
    values, beyond = resample(axis, vectors, target)
    if beyond[usable].sum() > _MOST_BEYOND * usable.sum():
        span = f"{np.nanmin(axis):.4f} to {np.nanmax(axis):.4f}" if np.isfinite(axis).any() else "nothing"
        raise RepublicError(
            f'The trends ({source}) overlap only {1 - beyond[usable].mean():.0%} of camera "{camera}": they cover '
            f"{span}, and it covers {target[usable].min():.4f} to {target[usable].max():.4f} "
            f"({system.day_format.upper()}). Check the quarter and the time system, or cut the data to the trends."
        )
    return values
