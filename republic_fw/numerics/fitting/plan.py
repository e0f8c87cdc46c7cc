"""Cut a star's cameras into segments, and group those into quarters, between which the level is lost."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..preparing.camera import UNUSED, Camera, flux_levels, median_level
from .options import Options
from .segmentation import between, cameras_jump, find_breaks, is_continuous, labelled_breaks

_NEAR = 200  # rows


class Planned(NamedTuple):
    """One segment."""

    rows: dict[int, slice]  # of each camera that has any
    levels: list[float]  # the flux that counts as 1 in those
    quarter: int


def plan_segments(cameras: Sequence[Camera], options: Options) -> list[Planned]:
    """For time-sorted cameras. Quarters are normalised apart, and so are segments that the user declared."""
    breaks = labelled_breaks(cameras) if isinstance(options.segments, str) else np.sort(options.segments)
    declared = breaks is not None and not all(camera.keeps_level for camera in cameras)
    overall = None if declared else flux_levels(cameras)
    if breaks is None:
        assert overall is not None
        breaks = find_breaks(cameras, overall, options.multiplicative)
    found = [(start, _usable_rows(cameras, start, stop)) for start, stop in pairwise([-np.inf, *breaks, np.inf])]
    starts, segments = zip(*[(start, rows) for start, rows in found if rows], strict=True)
    levels = [[overall[j] for j in rows] if overall else flux_levels(_parts(cameras, rows)) for rows in segments]
    rolls = [False] * (len(segments) - 1)
    if rolls and _is_from_space(cameras, segments):
        live = [any(part.usable.any() for part in _parts(cameras, rows)) for rows in segments]
        rolls = [
            live[n] and any(live[:n]) and (_apart(levels[: n + 1], declared) or _rolled(cameras, starts[n], options))
            for n in range(1, len(segments))
        ]
    quarters = np.cumsum([0, *rolls]).tolist()
    if any(rolls):
        levels = [
            _quarter_levels(cameras, rows, segments, quarters, q) for rows, q in zip(segments, quarters, strict=True)
        ]
    return list(map(Planned, segments, levels, quarters))


def _usable_rows(cameras: Sequence[Camera], start: float, stop: float) -> dict[int, slice]:
    rows = between(cameras, start, stop)
    return {j: part for j, part in rows.items() if not (cameras[j].flags[part] & UNUSED).all()} or rows


def _parts(cameras: Sequence[Camera], rows: dict[int, slice]) -> list[Camera]:
    return [cameras[j].take(part) for j, part in rows.items()]


def _is_from_space(cameras: Sequence[Camera], segments: Sequence[dict[int, slice]]) -> bool:
    """Whether most points are in segments that run on through the day. Only those can have rolls between them."""
    parts = [_parts(cameras, rows) for rows in segments]
    counts = np.array([sum(np.count_nonzero(part.usable) for part in own) for own in parts])
    return bool(counts[list(map(is_continuous, parts))].sum() > counts.sum() / 2)


def _apart(levels: Sequence[Sequence[float]], declared: bool) -> bool:
    """Whether segments were normalised apart, so that nothing ties their levels."""
    return declared and any(level != 1 for own in levels for level in own)


def _rolled(cameras: Sequence[Camera], gap: float, options: Options) -> bool:
    """Whether the spacecraft rolled, as the cameras' jumps show. Their flux just after the gap sets their scale."""
    return cameras_jump(cameras, [_flux_after(camera, gap) for camera in cameras], gap, options.multiplicative)


def _flux_after(camera: Camera, gap: float) -> float:
    start = int(camera.time.searchsorted(gap))
    near = camera.take(slice(start, start + _NEAR))
    return abs(float(np.median(near.flux[near.usable]))) or 1.0 if near.usable.any() else 1.0


def _quarter_levels(
    cameras: Sequence[Camera], rows: dict[int, slice], segments: Sequence[dict[int, slice]], quarters: list[int], q: int
) -> list[float]:
    """The median of each of a segment's cameras over the whole of its quarter."""
    levels = []
    for j in rows:
        parts = [own[j] for own, quarter in zip(segments, quarters, strict=True) if quarter == q and j in own]
        camera = cameras[j].take(slice(parts[0].start, parts[-1].stop))
        levels.append(median_level(camera.name, camera.flux[camera.usable]))
    return levels
