"""Correct one star, segment by segment. Light curves and surveys both come through here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from ...common.arrays import Array, keep_freed_memory
from ...common.errors import RepublicError, listing
from .. import priors
from ..planning.plan import Planned, plan_segments
from ..preparing.camera import Camera, screened
from ..preparing.noise import usual_scale
from ..terms.observations import Forecaster
from .camera_rows import Details
from .facts import shares_and_sizes, tally
from .fit_warnings import IN_LOG_FLUX, UNCONVERGED, Review
from .options import Method, Options
from .quarters import Curve, Levelled, bin_width, levelled
from .segment_fit import SegmentFit, fit_segment
from .star_model import StarModel

ONE_CAMERA = (
    "If one file holds several cameras, read it with camera=. For one camera, fit a model with "
    'lc.fit().log_likelihood; or use method="pdc-ls", which erases part of any transit or slow signal.'
)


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

    @classmethod
    def of(cls, fit: SegmentFit, rows: dict[int, Array | slice], levels: list[float]) -> "SegmentSummary":
        unfitted = np.where(fit.ivar.any(1), 1, np.nan)
        return cls(
            cameras=list(rows),
            rows=list(rows.values()),
            levels=levels,
            weights=[weights * blank for weights, blank in zip(fit.weights, unfitted, strict=True)],
            gains=fit.gains * unfitted,
            gains_err=fit.gains_err * unfitted,
            scale=fit.scale * unfitted,
        )


@dataclass(frozen=True, kw_only=True)
class StarFit:
    """The merged curve as named columns, and what was learned on the way."""

    flags: list[Array]
    details: Details | None
    model: StarModel | None
    columns: dict[str, Array]
    plain: Array  # the mean of the cameras
    segments: list[SegmentSummary]
    levelled: list[Levelled]
    shares: Array  # of each camera in the merged curve
    removed: dict[str, float]  # the rms of each kind of systematic, in an average camera
    shared: list[str]
    distrusted: list[str]
    converged: bool
    notes: list[str]  # warnings
    remarks: list[str]  # what is normal, but worth knowing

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
    keep_freed_memory()
    notes: list[str] = []
    cameras = [screened(camera, options.multiplicative, notes) for camera in given]
    _require_cameras(cameras, method)
    if varies_greatly := not options.multiplicative and options.prior is not None and _varies_greatly(cameras):
        options = replace(options, multiplicative=True)
    flags, orders = [camera.flags for camera in cameras], [_time_order(camera.time) for camera in cameras]
    rows = Details(cameras, options.multiplicative) if details else None
    model = StarModel(cameras, options.multiplicative) if details else None
    cameras = [c if order is None else c.take(order) for c, order in zip(cameras, orders, strict=True)]
    plan, review = (
        plan_segments(cameras, options.segments, options.multiplicative),
        Review(cameras, options.multiplicative),
    )
    cameras = [_with_usual_scale(camera, j, plan, options.multiplicative) for j, camera in enumerate(cameras)]
    step = _join_step(cameras, plan) if method.joins_segments else None
    usable, segments, curves, tallies = [np.count_nonzero(camera.usable) for camera in cameras], [], [], []
    for planned in plan:
        parts = {j: cameras[j].take(part) for j, part in planned.rows.items()}
        whole = [np.count_nonzero(part.usable) == usable[j] for j, part in parts.items()]
        fit = fit_segment(list(parts.values()), planned.levels, whole, method, options, forecaster, step)
        original = {j: part if (order := orders[j]) is None else order[part] for j, part in planned.rows.items()}
        review.add(fit, list(parts))
        segments.append(SegmentSummary.of(fit, original, planned.levels))
        curves.append(Curve.of(fit, planned, step is not None))
        tallies.append(tally(fit, list(parts)))
        if rows is not None and model is not None:
            model.add(fit, parts, original, planned.levels)
            rows.add(fit, parts, original, planned.levels)
        del fit  # or two segments would be in memory at once
    for own, camera, order in zip(flags, cameras, orders, strict=True):
        if order is not None:
            own[order] = camera.flags
    notes += review.conclude(method)
    final = levelled(curves, step is not None)
    converged = review.converged and all(one.join.converged for one in final if one.join is not None)
    notes += [] if converged else [UNCONVERGED]
    if rows is not None:
        rows.level(final)
    columns = _columns(final)
    shares, removed = shares_and_sizes(tallies, len(cameras))
    return StarFit(
        flags=flags,
        details=rows,
        model=model,
        plain=columns.pop("plain"),
        columns=columns,
        segments=segments,
        levelled=final,
        shares=shares,
        removed=removed,
        shared=list(review.shared),
        distrusted=list(review.distrusted),
        converged=converged,
        notes=notes,
        remarks=review.remarks(method, plan[-1].quarter + 1, plan[-1].epoch + 1) + [IN_LOG_FLUX] * varies_greatly,
    )


def _varies_greatly(cameras: Sequence[Camera]) -> bool:
    """Whether positive flux spans such a range that what is added to its brightest part could outweigh its faintest."""
    fluxes = [
        camera.flux[camera.usable] for camera in cameras if _range(camera.flux[:: len(camera.flux) // 500 + 1]) > 2
    ]
    if not any(_range(median_filter(flux, 3)) > priors.GREAT_RANGE for flux in fluxes):
        return False
    return all((camera.flux[camera.usable] > 0).all() for camera in cameras)


def _range(flux: Array) -> float:
    flux = flux[flux > 0]
    return float(flux.max() / flux.min()) if len(flux) else 1.0


def _with_usual_scale(camera: Camera, number: int, plan: Sequence[Planned], logarithm: bool) -> Camera:
    """The camera, with its noise over all segments if it has too few points in some of them."""
    counts = [np.count_nonzero(camera.take(one.rows[number]).usable) for one in plan if number in one.rows]
    if len(counts) < 2 or min(counts) >= priors.FEW_POINTS[1]:
        return camera
    return replace(camera, usual_scale=usual_scale(camera, logarithm))


def _join_step(cameras: Sequence[Camera], plan: Sequence[Planned]) -> float | None:
    """The width of the join's bins; None if there is only one quarter."""
    if not plan[-1].quarter:
        return None
    times = [np.concatenate([cameras[j].time[part][[0, -1]] for j, part in one.rows.items()]) for one in plan]
    return bin_width([one.quarter for one in plan], np.array([(own.min(), own.max()) for own in times]))


def _require_cameras(cameras: Sequence[Camera], method: Method) -> None:
    live = [camera.name for camera in cameras if camera.usable.any()]
    if not live:
        raise RepublicError("No camera has a usable point: all are NaN, masked or flagged.")
    if len(live) < method.min_cameras:
        raise RepublicError(
            f'method="{method.name}" needs at least {method.min_cameras} cameras, and only {listing(live)} has '
            f"data. {ONE_CAMERA}"
        )


def _time_order(time: Array) -> Array | None:
    """The rows that have a time, in order; None if that is all of them as they stand."""
    if (time[1:] >= time[:-1]).all() and np.isfinite(time[:1]).all() and np.isfinite(time[-1:]).all():
        return None
    order = np.argsort(time, kind="stable")
    return order[np.isfinite(time[order])]


def _columns(segments: Sequence[Levelled]) -> dict[str, Array]:
    pieces = [one.curve.piece for one in segments]
    flux = np.concatenate([one.relative(one.curve.piece.flux, one.correction) for one in segments])
    plain = np.concatenate([one.relative(one.curve.plain, one.plain_level) for one in segments])
    factor = np.concatenate([one.error_factor() for one in segments])
    white = np.concatenate([piece.white_variance for piece in pieces])
    whole = np.concatenate([one.variance() for one in segments])
    return {
        "time": np.concatenate([piece.time for piece in pieces]),
        "flux": flux,
        "plain": plain,
        "flux_err": np.sqrt(white) * factor,
        "slow_err": np.sqrt(np.maximum(whole - white, 0)) * factor,
        "n_cameras": np.concatenate([one.curve.n_cameras for one in segments]),
        "segment": np.arange(len(pieces), dtype=np.int16).repeat([len(piece.time) for piece in pieces]),
    }
