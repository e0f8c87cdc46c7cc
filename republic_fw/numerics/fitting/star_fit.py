"""Correct one star, segment by segment. Light curves and surveys both come through here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ...common.arrays import Array
from ...common.errors import RepublicError, listing
from ..preparing.camera import UNUSED, Camera, flux_levels, screened
from ..solving.observations import Forecaster
from .camera_rows import Details
from .fit_warnings import Review
from .options import Method, Options
from .segment_fit import SegmentFit, fit_segment
from .segmentation import between, find_breaks, labelled_breaks
from .star_model import StarModel


@dataclass(kw_only=True)
class SegmentSummary:
    """The small results of one segment. Per-camera values follow ``cameras``, which indexes the star's."""

    cameras: list[int]
    rows: list[Array | slice]  # of each camera, as it was given
    levels: list[float]  # the flux that counts as 1
    weights: list[Array]
    gains: Array
    gains_err: Array
    scale: Array


@dataclass(kw_only=True)
class StarFit:
    """The merged curve as named columns, and what was learned on the way."""

    flags: list[Array]
    details: Details | None
    model: StarModel | None
    columns: dict[str, Array] = field(default_factory=dict)
    plain: Array = field(default_factory=lambda: np.empty(0))  # the mean of the cameras
    segments: list[SegmentSummary] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)
    distrusted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def by_camera(self, name: str) -> Array:
        """The segments' ``gains``, ``gains_err`` or ``scale`` as (segments, J), NaN where a camera was not fitted."""
        values = np.full((len(self.segments), len(self.flags)), np.nan)
        for row, segment in zip(values, self.segments, strict=True):
            row[segment.cameras] = getattr(segment, name)
        return values


def correct_star(
    given: Sequence[Camera],
    method: Method,
    options: Options,
    forecaster: Forecaster | None = None,
    *,
    details: bool = False,
) -> StarFit:
    """Correct and merge one star's cameras. Doubts are returned as ``notes``, not warned about."""
    notes: list[str] = []
    cameras = [screened(camera, options.multiplicative, notes) for camera in given]
    _require_cameras(cameras, method)
    out = StarFit(
        flags=[camera.flags for camera in cameras],
        details=Details(cameras, options.multiplicative) if details else None,
        model=StarModel(cameras, options.multiplicative) if details else None,
        notes=notes,
    )
    orders = [_time_order(camera.time) for camera in cameras]
    cameras = [c if order is None else c.take(order) for c, order in zip(cameras, orders, strict=True)]
    pieces: list[dict[str, Array]] = []
    review, usable = Review(cameras, options.multiplicative), [np.count_nonzero(camera.usable) for camera in cameras]
    for rows, levels in _segments(cameras, options):
        parts = {j: cameras[j].take(part) for j, part in rows.items()}
        whole = [np.count_nonzero(part.usable) == usable[j] for j, part in parts.items()]
        fit = fit_segment(list(parts.values()), levels, whole, method, options, forecaster)
        pieces.append(_columns(fit, len(pieces), options.multiplicative))
        review.add(fit, list(parts))
        unfitted = np.where(fit.ivar.any(1), 1, np.nan)
        weights = [w * blank for w, blank in zip(fit.weights, unfitted, strict=True)]
        original = {j: part if (order := orders[j]) is None else order[part] for j, part in rows.items()}
        out.segments.append(
            SegmentSummary(
                cameras=list(parts),
                rows=list(original.values()),
                levels=levels,
                weights=weights,
                gains=fit.gains * unfitted,
                gains_err=fit.gains_err * unfitted,
                scale=fit.scale * unfitted,
            )
        )
        if out.details is not None and out.model is not None:
            out.model.add(fit, parts, original, levels)
            out.details.add(fit, parts, original, levels)
        del fit  # or two segments would be in memory at once
    for flags, camera, order in zip(out.flags, cameras, orders, strict=True):
        if order is not None:
            flags[order] = camera.flags
    out.columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    out.plain = out.columns.pop("plain")
    out.notes += review.conclude(method)
    out.shared, out.distrusted = list(review.shared), list(review.distrusted)
    return out


def _require_cameras(cameras: Sequence[Camera], method: Method) -> None:
    live = [camera.name for camera in cameras if camera.usable.any()]
    if not live:
        raise RepublicError("No camera has a usable point: all are NaN, masked or flagged.")
    if len(live) < method.min_cameras:
        raise RepublicError(
            f'method="{method.name}" needs at least {method.min_cameras} cameras, and only {listing(live)} has '
            'data. Use method="pdc-ls" for one camera. If one file holds several cameras, read it with camera=.'
        )


def _time_order(time: Array) -> Array | None:
    """The rows that have a time, in order; None if that is all of them as they stand."""
    if (time[1:] >= time[:-1]).all() and np.isfinite(time[:1]).all() and np.isfinite(time[-1:]).all():
        return None
    order = np.argsort(time, kind="stable")
    return order[np.isfinite(time[order])]


def _segments(cameras: Sequence[Camera], options: Options) -> Iterator[tuple[dict[int, slice], list[float]]]:
    """Each segment's rows and flux levels. Only a declared segment is normalised on its own."""
    breaks = labelled_breaks(cameras) if isinstance(options.segments, str) else np.sort(options.segments)
    overall = flux_levels(cameras) if breaks is None or all(camera.keeps_level for camera in cameras) else []
    if breaks is None:
        breaks = find_breaks(cameras, overall, options.multiplicative)
    for start, stop in pairwise([-np.inf, *breaks, np.inf]):
        rows = between(cameras, start, stop)
        rows = {j: part for j, part in rows.items() if not (cameras[j].flags[part] & UNUSED).all()} or rows
        if rows:
            parts = [cameras[j].take(part) for j, part in rows.items()]
            yield rows, [overall[j] for j in rows] if overall else flux_levels(parts)


def _columns(fit: SegmentFit, number: int, logarithm: bool) -> dict[str, Array]:
    flux = np.exp(fit.signal - 1) if logarithm else fit.signal
    factor = flux if logarithm else 1
    return {
        "time": fit.time,
        "flux": flux,
        "plain": np.exp(fit.plain - 1) if logarithm else fit.plain,
        "flux_err": np.sqrt(fit.variance) * factor,
        "white_err": np.sqrt(fit.white_variance) * factor,
        "n_cameras": np.count_nonzero(fit.ivar, axis=0).astype(np.int16),
        "segment": np.full(len(flux), number, np.int16),
    }
