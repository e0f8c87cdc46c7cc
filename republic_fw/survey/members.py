"""One star of a survey, as arrays for the fit or as light curves for people and providers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.lazy_imports import lightkurve
from ..numerics.preparing.camera import Camera, Flag, jump_times, mark
from ..star.conversion import FOUND_SEGMENTS, with_plain_label
from ..trends.matching import priors_of, trends_at
from ..trends.trends import Trends
from .axes import Axes
from .sources import Block


class CameraTrends(NamedTuple):
    """One camera's trends on the survey's times."""

    vectors: Array  # zero where they are unknown, so that no star needs a copy of them
    unknown: Array | None  # those rows, if there are any
    names: list[str]
    mu: Array
    sigma: Array

    def with_holes(self) -> Array:
        """The vectors, with NaN where they are unknown."""
        return self.vectors if self.unknown is None else np.where(self.unknown[:, None], np.nan, self.vectors)


def on_grid(chosen: Sequence[Trends], axes: Axes) -> list[CameraTrends]:
    """Each camera's trends. Coverage is judged star by star, as a camera may be idle for whole segments."""
    judged, found = np.full(len(axes.time), len(axes.segments) == 1), []
    for camera in axes.cameras:
        vectors, names = trends_at(chosen, camera, axes.system, [axes.time], judged)
        vectors = np.array(vectors, order="F")
        unknown = ~np.isfinite(vectors).all(1)
        vectors[unknown] = 0
        found.append(CameraTrends(vectors, unknown if unknown.any() else None, names, *priors_of(chosen, camera)))
    return found


def seeing(star: Block) -> list[int]:
    """The cameras that see a star."""
    return [j for j, flux in enumerate(star.flux) if np.isfinite(flux[::64]).any() or np.isfinite(flux).any()]


def star_cameras(
    axes: Axes, i: int, star: Block, trends: Sequence[CameraTrends], keep: Array | None = None
) -> list[Camera]:
    """Star i, ready for the fit. ``keep`` is its ``cadence_mask``."""
    flags, updates = np.zeros(len(axes.time), np.uint8), (axes.columns | star.columns).get("mask_update")
    if keep is not None:
        mark(flags, ~keep, Flag.MASKED)
    return [
        Camera(
            name=axes.cameras[j],
            time=(time := axes.stamps(i, j)),
            flux=star.flux[j],
            flux_err=None if star.errors is None else np.broadcast_to(star.errors[j], time.shape),
            flags=flags,
            trends=trends[j].vectors,
            untrended=trends[j].unknown,
            trend_names=trends[j].names,
            prior_mu=trends[j].mu,
            prior_sigma=trends[j].sigma,
            jumps=None if updates is None else jump_times(time, updates[j]),
            segment=axes.segment,
            keeps_level=axes.found_segments,
            survey_time=axes.time,
        )
        for j in seeing(star)
    ]


def camera_curve(axes: Axes, j: int, time: Array, data: dict[str, Array], meta: dict[str, Any]) -> Any:
    """A ``LightCurve`` of camera j, with what all stars share added to the given columns and metadata."""
    name = axes.cameras[j]
    data = data | {"segment": axes.segment} | {key: values[j] for key, values in axes.columns.items()}
    meta = axes.meta.get("cameras", {}).get(name, {}) | meta | {"CAMERA_NAME": name}
    meta |= {"TIME_KIND": axes.system.kind} if axes.system.kind else {}
    meta |= {FOUND_SEGMENTS: True} if axes.found_segments else {}
    return lightkurve().LightCurve(time=axes.system.time(time), data=data, meta=with_plain_label(meta))


def star_curves(axes: Axes, i: int, star: Block) -> list[Any]:
    """Star i as a ``LightCurve`` for each camera that sees it."""
    errors = np.broadcast_to(np.nan if star.errors is None else star.errors, star.flux.shape)
    columns = {"flux": star.flux, "flux_err": errors} | star.columns
    return [
        camera_curve(axes, j, axes.stamps(i, j), {name: own[j] for name, own in columns.items()}, axes.star_meta(i))
        for j in seeing(star)
    ]
