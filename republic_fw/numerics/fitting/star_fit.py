"""Correct one star, segment by segment. Light curves and surveys both come through here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, ratio
from ...common.errors import RepublicError, listing
from ..preparing.align import Aligned, align, levelled
from ..preparing.camera import Camera, Flag, mark
from ..preparing.first_levels import flux_levels, is_dark, median_level, overall_levels, stated_levels
from ..preparing.screening import screened
from ..preparing.segments import Plan, Rows, plan_segments
from ..priors import PRIORS
from ..terms.observations import Forecaster
from .curves import Curve, SlowErrors, with_doubts
from .facts import SegmentSummary, removed_sizes, total
from .fit_warnings import doubts, quarter_remarks, remarks, require_meaning
from .joining import join
from .levels import CameraLevels, level_errors, on_levels, scaled, shrunk, star_levels
from .options import Method, Options
from .segment_fit import SegmentFit, fit_segment

ONE_CAMERA = (
    "If one file holds several cameras, read it with camera=. For one camera, fit a model with "
    'lc.fit().log_likelihood; or use method="pdc-ls", which erases part of any transit or slow signal.'
)


@dataclass(frozen=True, kw_only=True, eq=False)
class StarFit:
    """The merged curve as named columns, and what was learned on the way."""

    flags: list[Array]  # of each camera's rows
    quoted: list[bool]  # whether each came with errors
    columns: dict[str, Array]
    plain: Array  # the mean of the cameras
    curves: list[Curve]
    errors: SlowErrors
    segments: list[SegmentSummary]
    fits: list[SegmentFit]  # empty unless details were asked for
    n_quarters: int  # 1 if the segments are nights
    shared: list[str]
    notes: list[str]  # warnings
    remarks: list[str]  # what is normal, but worth knowing

    @property
    def shares(self) -> Array:
        """Each camera's (J,) in the merged curve."""
        shares = total(self.segments, "shares", len(self.flags))
        return ratio(shares, shares.sum())

    @property
    def removed(self) -> dict[str, float]:
        """The rms of each kind of systematic, in an average camera."""
        return removed_sizes(self.segments)

    @property
    def converged(self) -> bool:
        return all(segment.converged for segment in self.segments)

    def by_camera(self, name: str) -> Array:
        """The segments' ``gains``, ``gains_err`` or ``scale`` as (segments, J), NaN where a camera was not fitted."""
        values = np.full((len(self.segments), len(self.flags)), np.nan)
        for row, segment in zip(values, self.segments, strict=True):
            row[segment.cameras] = getattr(segment, name)
        return values


class _Part(NamedTuple):
    """What is kept of one segment. Without its ``fit``, only one segment's cameras are in memory at a time."""

    summary: SegmentSummary
    curve: Curve
    plain: Array
    n_cameras: Array
    levels: CameraLevels
    rejected: list[Array]  # of each camera's rows
    fit: SegmentFit | None


def correct_star(
    given: Sequence[Camera],
    method: Method,
    options: Options,
    forecaster: Forecaster | None = None,
    *,
    details: bool = False,
) -> StarFit:
    """Correct and merge one star's cameras. Doubts are returned as ``notes``, not warned about."""
    cameras, notes = _usable(given, method, options)
    orders = [np.argsort(camera.time, kind="stable")[: np.isfinite(camera.time).sum()] for camera in cameras]
    plan = plan_segments([camera.take(order) for camera, order in zip(cameras, orders, strict=True)], options.segments)
    on_one_scale = stated_levels(plan.cameras) is not None
    width = PRIORS.scale_error if on_one_scale else 1.0
    references = overall_levels(plan.cameras, width) if len(plan.segments) > 1 else flux_levels(plan.cameras)
    parts = []
    for rows in plan.segments:
        own, aligned = _aligned(plan, rows, references, width, options)
        fit = fit_segment(own, aligned, method, options, forecaster)
        parts.append(_part(fit, rows, orders, references, details))
    summaries = [part.summary for part in parts]
    require_meaning(plan.cameras, summaries, method)
    curves, plain, errors = _whole(parts, plan, on_one_scale, method.joins_segments)
    shared = list(dict.fromkeys(kind for summary in summaries for kind in summary.shared))
    n_quarters = len(parts) if plan.from_space else 1
    return StarFit(
        flags=_flags(cameras, plan, orders, parts),
        quoted=[camera.quoted for camera in cameras],
        columns=_columns(curves, errors, parts),
        plain=plain,
        curves=curves,
        errors=errors,
        segments=[_moved(summary, curve) for summary, curve in zip(summaries, curves, strict=True)],
        fits=[part.fit for part in parts if part.fit is not None],
        n_quarters=n_quarters,
        shared=shared,
        notes=notes + doubts(plan.cameras, summaries, method),
        remarks=remarks(cameras, shared, method) + quarter_remarks(n_quarters, method.joins_segments),
    )


def _usable(given: Sequence[Camera], method: Method, options: Options) -> tuple[list[Camera], list[str]]:
    """The cameras with their bad rows flagged, and the warnings of that. Raises if too few are left."""
    found = [screened(camera, bool(options.multiplicative)) for camera in given]
    cameras = [camera for camera, _ in found]
    notes = [note for _, own in found for note in own]
    dark = [camera for camera in cameras if is_dark(camera.flux[camera.usable])]
    live = [camera.name for camera in cameras if camera.usable.any()]
    if dark and len(live) - len(dark) >= max(method.min_cameras, len(dark) + 1):
        for camera in dark:
            mark(camera.flags, camera.usable, Flag.QUALITY)
        notes.append(f"The flux of {listing(c.name for c in dark)} is around or below zero, unlike the others'.")
    if not live:
        raise RepublicError("No camera has a usable point: all are NaN, masked or flagged.")
    if len(live) < method.min_cameras:
        raise RepublicError(
            f'method="{method.name}" needs at least {method.min_cameras} cameras, and only {listing(live)} has '
            f"data. {ONE_CAMERA}"
        )
    return cameras, notes


def _aligned(plan: Plan, rows: Rows, references: Array, width: float, options: Options) -> tuple[list[Camera], Aligned]:
    """One segment's cameras, on their grid and on their levels."""
    cameras = [plan.cameras[j].take(part) for j, part in rows.items()]
    aligned = align(cameras, references[list(rows)], options.cadence)
    for n, (j, camera) in enumerate(zip(rows, cameras, strict=True)):
        n_fitted = np.count_nonzero(aligned.ivar[n, ~aligned.masked[n]])
        if not (camera.trends.size and camera.usable.any() and n_fitted <= camera.trends.shape[1] + 1):
            continue
        # Its trends would fit it exactly. If it has no other points, it says nothing of the star.
        if camera.usable.sum() == plan.cameras[j].usable.sum():
            mark(camera.flags, camera.usable, Flag.TOO_FEW)
            aligned.ivar[n] = 0
        else:
            aligned.trends[n][:] = 0
    return cameras, levelled(aligned, width)


def _part(fit: SegmentFit, rows: Rows, orders: Sequence[Array], references: Array, details: bool) -> _Part:
    curve = Curve.of(fit)
    own = CameraLevels.of(fit, curve.level, references[list(rows)])
    levels = np.zeros((len(own), len(references)))
    levels[:, list(rows)] = own
    rejected = (fit.aligned.ivar > 0) & (fit.merging == 0)
    return _Part(
        summary=SegmentSummary.of(fit, list(rows), [orders[j][part] for j, part in rows.items()]),
        curve=curve,
        plain=fit.linear(fit.plain),
        n_cameras=np.count_nonzero(fit.merging, axis=0).astype(np.int16),
        levels=CameraLevels(*levels),
        rejected=[rejected[n, cells] & fit.cameras[n].usable for n, cells in enumerate(fit.aligned.grid.cells)],
        fit=fit if details else None,
    )


def _whole(
    parts: Sequence[_Part], plan: Plan, on_one_scale: bool, joined: bool
) -> tuple[list[Curve], Array, SlowErrors]:
    """All segments on their levels; the plain mean on the same; and the slow errors."""
    curves = [part.curve for part in parts]
    cameras = CameraLevels(*np.stack([part.levels for part in parts], -1))
    levels = star_levels(cameras, curves, plan, on_one_scale)
    apart = on_levels(curves, shrunk(levels, curves))
    flux = np.concatenate([curve.flux for curve in apart])
    flux = flux[np.isfinite(flux)]
    scale = 1.0 if (on_one_scale and not levels.rolled) or is_dark(flux) else 1 / median_level("", flux)
    apart = [scaled(curve, scale) for curve in apart]
    factors = np.where(
        levels.known, ratio(np.array([c.level for c in apart]), np.array([c.level for c in curves])), scale
    )
    plain = np.concatenate([part.plain * factor for part, factor in zip(parts, factors, strict=True)])
    tied = [scaled(curve, scale) for curve in on_levels(curves, levels)]
    n_bins = PRIORS.bins if joined and plan.from_space else PRIORS.bins // 2
    if joined:
        curves, errors, rivals = join(tied, levels, plan.from_space, n_bins)
        return curves, plain, with_doubts(errors, curves, rivals)
    rivals = []
    if plan.from_space and any(curve.factor.size for curve in curves):
        # The differences cannot see what all cameras share. What a stationary star leaves is the best guess at that.
        found = join(tied, levels, plan.from_space, n_bins)
        rivals = [found.curves, *found.rivals]
    return apart, plain, with_doubts(level_errors(apart, levels), apart, rivals)


def _flags(cameras: Sequence[Camera], plan: Plan, orders: Sequence[Array], parts: Sequence[_Part]) -> list[Array]:
    """Each camera's, in the order in which its rows were given."""
    flags = [camera.flags.copy() for camera in cameras]
    for own, camera, order in zip(flags, plan.cameras, orders, strict=True):
        own[order] = camera.flags
    for part in parts:
        for j, rows, rejected in zip(part.summary.cameras, part.summary.rows, part.rejected, strict=True):
            flags[j][rows[rejected]] |= np.uint8(Flag.OUTLIER)
    return flags


def _moved(summary: SegmentSummary, curve: Curve) -> SegmentSummary:
    """The summary, with the weights that go with the final curve."""
    ends = np.cumsum(list(map(len, summary.weights)))[:-1]
    weights = np.concatenate(summary.weights) + summary.weights_root @ curve.deviates
    return replace(summary, weights=np.split(weights, ends))


def _columns(curves: Sequence[Curve], errors: SlowErrors, parts: Sequence[_Part]) -> dict[str, Array]:
    flux = np.concatenate([curve.flux for curve in curves])
    return {
        "time": np.concatenate([curve.time for curve in curves]),
        "flux": flux,
        "flux_err": np.concatenate([curve.white for curve in curves]),
        "slow_err": np.where(np.isfinite(flux), np.sqrt(errors.variance()), np.nan),
        "n_cameras": np.concatenate([part.n_cameras for part in parts]),
        "segment": np.arange(len(curves), dtype=np.int16).repeat([len(curve.time) for curve in curves]),
    }
