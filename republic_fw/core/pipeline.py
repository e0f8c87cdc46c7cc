"""Correct one star, segment by segment. Light curves and surveys both come through here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from . import doubts
from .arrays import Array
from .breaks import between, find_breaks, labelled_breaks
from .camera import UNUSED, Camera, Flag, flux_levels, screened
from .details import Details
from .errors import RepublicError, listing
from .noise import NOISE_FLOOR
from .options import Method, Options
from .segment_fit import SegmentFit, fit_segment


@dataclass(kw_only=True)
class SegmentSummary:
    """The small results of one segment. Per-camera values follow ``cameras``, which indexes the star's."""

    cameras: list[int]
    rows: list[Array | slice]  # of each camera, as it was given
    levels: list[float]  # the flux that counts as 1
    weights: list[Array]
    gains: Array
    scale: Array


@dataclass(kw_only=True)
class StarFit:
    """The merged curve as named columns, and what was learned on the way."""

    flags: list[Array]
    details: Details | None
    columns: dict[str, Array] = field(default_factory=dict)
    segments: list[SegmentSummary] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)
    distrusted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def by_camera(self, name: str) -> Array:
        """The segments' ``gains`` or ``scale`` as (segments, J), NaN where a camera was not fitted."""
        values = np.full((len(self.segments), len(self.flags)), np.nan)
        for row, segment in zip(values, self.segments, strict=True):
            row[segment.cameras] = getattr(segment, name)
        return values


def correct_star(given: Sequence[Camera], method: Method, options: Options, *, details: bool = False) -> StarFit:
    """Correct and merge one star's cameras. Doubts are returned as ``notes``, not warned about."""
    notes: list[str] = []
    cameras = [screened(camera, options.multiplicative, notes) for camera in given]
    _require_cameras(cameras, method)
    out = StarFit(
        flags=[camera.flags for camera in cameras],
        details=Details(cameras, options.multiplicative) if details else None,
        notes=notes,
    )
    orders = [_time_order(camera.time) for camera in cameras]
    cameras = [c if order is None else c.take(order) for c, order in zip(cameras, orders, strict=True)]
    pieces: list[dict[str, Array]] = []
    review, usable = _Review(cameras), [np.count_nonzero(camera.usable) for camera in cameras]
    for rows, levels in _segments(cameras, options):
        parts = {j: cameras[j].take(part) for j, part in rows.items()}
        whole = [np.count_nonzero(part.usable) == usable[j] for j, part in parts.items()]
        fit = fit_segment(list(parts.values()), levels, whole, method, options)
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
                scale=fit.scale * unfitted,
            )
        )
        if out.details is not None:
            out.details.add(fit, parts, original, levels)
        del fit  # or two segments would be in memory at once
    for flags, camera, order in zip(out.flags, cameras, orders, strict=True):
        if order is not None:
            flags[order] = camera.flags
    out.columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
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
    overall = None
    if breaks is None:
        overall = flux_levels(cameras)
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
        "flux_err": np.sqrt(fit.variance) * factor,
        "white_err": np.sqrt(fit.white_variance) * factor,
        "n_cameras": np.count_nonzero(fit.ivar, axis=0).astype(np.int16),
        "segment": np.full(len(flux), number, np.int16),
    }


class _Review:
    """Gathers the segments' reasons for doubt, so that each is said once."""

    def __init__(self, cameras: Sequence[Camera]) -> None:
        self._cameras = cameras
        self._compared = np.zeros(len(cameras), bool)
        self._rescaled: dict[str, float] = {}
        self._noiseless: dict[str, None] = {}
        self._poor: list[str] = []
        self._loose = False
        self._points = np.zeros(2, int)  # in all, and with another camera
        self._untrended: dict[str, None] = {}
        self._unremoved: dict[str, None] = {}
        self.shared: dict[str, None] = {}
        self.distrusted: dict[str, None] = {}

    def add(self, fit: SegmentFit, members: list[int]) -> None:
        self._compared[members] |= fit.scatter.count > 0
        self._points += np.count_nonzero(fit.ivar), fit.scatter.count.sum()
        self.shared.update(dict.fromkeys(fit.shared))
        self.distrusted.update(dict.fromkeys(fit.distrusted))
        self._untrended.update(dict.fromkeys(fit.untrended))
        self._unremoved.update(dict.fromkeys(fit.unremoved))
        self._loose |= fit.loose
        cameras = [self._cameras[j] for j in members]
        for camera, scale, count in zip(cameras, fit.scale, fit.scatter.count, strict=True):
            if camera.flux_err is not None and not 0.5 < scale < 2:
                self._rescaled[camera.name] = scale
            elif camera.flux_err is None and count and scale < 3 * NOISE_FLOOR:
                self._noiseless[camera.name] = None
        if (fit.curves is not None or any(map(len, fit.weights))) and fit.scatter.is_red():
            self._poor.append(doubts.poor_fit_note([camera.name for camera in cameras], fit.scatter))

    def conclude(self, method: Method) -> list[str]:
        """The notes. Raises if the fit means nothing."""
        cameras = self._cameras
        used = [bool(((camera.flags & UNUSED) == 0).any()) for camera in cameras]
        sparse = [camera.name for camera in cameras if (camera.flags & np.uint8(Flag.TOO_FEW)).any()]
        if sum(used) < method.min_cameras:
            raise RepublicError(
                f"There are more trends than points to fit them to in {listing(sparse)}. Use fewer trends, a "
                'shorter cadence, a cadence_mask that keeps more points, or method="mean".'
            )
        if method.min_cameras > 1 and not self._compared.any():
            spans = "; ".join(f'"{c.name}" {c.time[0]:.4f} to {c.time[-1]:.4f}' for c in cameras[:4] if len(c.time))
            raise RepublicError(
                f"No two cameras observed at the same time ({spans}). Check that their times are in one "
                'system, give a longer cadence=, or use method="pdc-ls".'
            )
        alone = [c.name for c, u, seen in zip(cameras, used, self._compared, strict=True) if u and not seen]
        empty = [c.name for c, u in zip(cameras, used, strict=True) if not u and c.name not in sparse]
        notes = self._poor[:1]
        if sparse:
            notes.append(f"Too few points to fit in {listing(sparse)}: those points are flagged and left out.")
        if self._untrended:
            notes.append(
                f"In some segments {listing(self._untrended)} had too few points to fit trends to. Those points "
                "are merged as they are."
            )
        if empty:
            notes.append(f"No usable points in {listing(empty)}: left out of the fit.")
        if alone and sum(used) > 1:
            notes.append(
                f"No other camera observed with {listing(alone)}. Those points are in the light curve with "
                "n_cameras = 1, but nothing checks their systematics or ties their level to the rest."
            )
        elif method.min_cameras > 1 and self._points[1] < self._points[0] / 5:
            notes.append(
                f"Only {self._points[1] / self._points[0]:.0%} of the points share a cadence with another camera, and "
                "only those measure the weights. If the cameras observed together, give a longer cadence=."
            )
        if self._rescaled:
            notes.append(doubts.rescaled_note(list(self._rescaled), np.array(list(self._rescaled.values()))))
        if self._noiseless:
            notes.append(
                f"{listing(self._noiseless)} agree to rounding error, so flux_err means nothing. "
                "Check that the same data were not given twice."
            )
        notes += doubts.trend_notes(list(self.distrusted), list(self._unremoved))
        if method.keeps_shared:  # a poor fit widens flux_err too, and is then the likelier cause
            notes += doubts.shared_notes(list(self.shared), self._loose and not (self._poor or self._unremoved))
        return notes
