"""Where one segment ends and the next begins, and whether anything ties their levels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common import limits
from ...common.arrays import Array, typical_step
from ...common.errors import RepublicError
from ..priors import PRIORS
from .camera import Camera
from .first_levels import stated_levels

Rows = dict[int, slice]
"""The rows of each camera that has any in a segment."""


class Plan(NamedTuple):
    """A star's time-sorted cameras, cut into S segments."""

    cameras: Sequence[Camera]
    segments: list[Rows]
    epochs: Array  # (S,): between two epochs, the cameras say nothing of the star's level
    updated: Array  # (S - 1,): whether all cameras changed their masks in each gap
    from_space: bool  # the segments run through the day, and so are quarters and not nights


def plan_segments(cameras: Sequence[Camera], given: str | Sequence[float]) -> Plan:
    """Follow the option ``segments``, or else the cameras' labels, or else the gaps."""
    limits.check_span({camera.name: camera.time for camera in cameras})
    limits.TRENDS.check(sum(camera.trends.shape[1] for camera in cameras), "The star")
    breaks = labelled_breaks(cameras) if isinstance(given, str) else np.sort(given)
    if isinstance(given, str) and breaks is not None and any(_runs_through(camera, breaks) for camera in cameras):
        cameras = [_with_labels_as_jumps(camera) for camera in cameras]
        breaks = None
    declared = breaks is not None and not all(camera.keeps_level for camera in cameras)
    edges = [-np.inf, *(find_breaks(cameras) if breaks is None else breaks), np.inf]
    limits.SEGMENTS.check(len(edges) - 1, "The star")
    segments = [rows for start, stop in pairwise(edges) if (rows := _between(cameras, start, stop))]
    parts = [[cameras[j].take(part) for j, part in rows.items()] for rows in segments]
    for part in parts:
        _check_size(part)
    if declared and not _on_one_scale(cameras, parts):
        untied = np.ones(len(parts) - 1, bool)
    else:
        untied = np.array([_is_unchecked_roll(before, after) for before, after in pairwise(parts)], bool)
    from_space = sum(map(_runs_through_the_day, parts)) >= len(parts) / 2
    updated = np.array([_all_updated(before, after) for before, after in pairwise(parts)], bool)
    return Plan(cameras, segments, np.append(0, np.cumsum(untied)), updated, from_space)


def _check_size(cameras: Sequence[Camera]) -> None:
    """Refuse one segment's cameras if their terms would be too many to solve for."""
    updates = [
        (camera.jumps > camera.time[0]) & (camera.jumps <= camera.time[-1])
        for camera in cameras
        if camera.jumps is not None
    ]
    limits.CAMERAS_AT_ONCE.check(len(cameras), "The star")
    limits.MASK_UPDATES.check(sum(map(np.count_nonzero, updates)), "The star")


def find_breaks(cameras: Sequence[Camera]) -> Array:
    """The middles of the gaps in which no camera observed. Runs that are too short to be fitted stay together."""
    times = [time for camera in cameras if len(time := camera.time[camera.usable])]
    if not times:
        return np.empty(0)
    stamps = np.unique(np.concatenate(times))
    longest_pause = max(PRIORS.shortest_gap, PRIORS.gap_steps * np.median(list(map(typical_step, times))))
    gaps = np.flatnonzero(np.diff(stamps) > longest_pause + PRIORS.same_time)
    middles = (stamps[gaps] + stamps[gaps + 1]) / 2
    counts = np.max([np.bincount(middles.searchsorted(time), minlength=len(gaps) + 1) for time in times], 0)
    return middles[np.maximum(counts[1:], counts[:-1]) >= 2 * PRIORS.fewest_points]


def labelled_breaks(cameras: Sequence[Camera]) -> Array | None:
    """Break times from the cameras' segment labels; None if there are no labels."""
    spans: dict[object, tuple[float, float]] = {}
    for camera in cameras:
        if camera.segment is not None and len(camera.time):
            for first, stop in pairwise([0, *_label_changes(camera.segment), len(camera.time)]):
                early, late = spans.get(camera.segment[first], (np.inf, -np.inf))
                spans[camera.segment[first]] = min(early, camera.time[first]), max(late, camera.time[stop - 1])
    limits.SEGMENTS.check(len(spans), 'The "segment" column')
    breaks = []
    for (one, (_, end)), (other, (start, _)) in pairwise(sorted(spans.items(), key=lambda item: item[1])):
        if start <= end:
            raise RepublicError(
                f'Segments "{one}" and "{other}" overlap in time. The "segment" column must label stretches '
                "that follow one another, alike in all cameras. Rename it, or pass segments=[break times]."
            )
        breaks.append((end + start) / 2)
    return np.array(breaks) if spans else None


def _label_changes(labels: Array) -> Array:
    return 1 + np.flatnonzero(labels[1:] != labels[:-1])


def _runs_through(camera: Camera, breaks: Array) -> bool:
    """Whether a camera has no labels of its own, and saw all the segments that the others' labels make."""
    return camera.segment is None and 0 < len(breaks) < len(np.unique(breaks.searchsorted(camera.time)))


def _with_labels_as_jumps(camera: Camera) -> Camera:
    """The camera with a new level at each new label, which the unlabelled cameras then measure."""
    if camera.segment is None:
        return camera
    jumps = camera.time[_label_changes(camera.segment)]
    return replace(camera, jumps=jumps if camera.jumps is None else np.union1d(jumps, camera.jumps))


def _between(cameras: Sequence[Camera], start: float, stop: float) -> Rows:
    """Those with a usable point; or, so that no cadence is lost, all that have a row."""
    rows = {j: slice(*camera.time.searchsorted([start, stop]).tolist()) for j, camera in enumerate(cameras)}
    rows = {j: part for j, part in rows.items() if part.stop > part.start}
    return {j: part for j, part in rows.items() if cameras[j].take(part).usable.any()} or rows


def _on_one_scale(cameras: Sequence[Camera], parts: Sequence[Sequence[Camera]]) -> bool:
    """Whether declared segments came as magnitudes or as relative flux, and were not each set to 1."""
    if stated_levels(cameras) is None:
        return False
    fluxes = (camera.flux[camera.usable] for part in parts for camera in part)
    return any(abs(np.median(flux) - 1) > PRIORS.relative_flux * flux.std() for flux in fluxes if len(flux) > 1)


def _is_unchecked_roll(before: Sequence[Camera], after: Sequence[Camera]) -> bool:
    """Whether a spacecraft's roll is due at a gap, with under two cameras to show that they jumped apart."""
    names = [{camera.name for camera in part if camera.usable.any()} for part in (before, after)]
    span = max(camera.time[-1] for camera in after) - min(camera.time[0] for camera in before)
    due = span > PRIORS.longest_quarter and _runs_through_the_day(before) and _runs_through_the_day(after)
    return due and len(names[0] & names[1]) < 2


def _all_updated(before: Sequence[Camera], after: Sequence[Camera]) -> bool:
    """Whether every camera that saw both sides of a gap changed its mask there."""
    ends = {camera.name: camera.time[camera.usable][-1] for camera in before if camera.usable.any()}
    both = [camera for camera in after if camera.name in ends and camera.usable.any()]
    return bool(both) and all(
        one.jumps is not None and ((one.jumps > ends[one.name]) & (one.jumps <= one.time[one.usable][0])).any()
        for one in both
    )


def _runs_through_the_day(cameras: Sequence[Camera]) -> bool:
    """Whether the fullest camera took several frames a day for over a day, and missed few."""
    time = max((camera.time for camera in cameras), key=len)
    step = typical_step(time)
    return bool(step < 1 / PRIORS.missed_step and 1 < np.ptp(time) < PRIORS.missed_step * step * len(time))
