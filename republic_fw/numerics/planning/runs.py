"""A *run* is the cameras' rows between two gaps. What kind of observation is it?"""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import typical_step
from .. import priors
from ..preparing.camera import Camera


def between(cameras: Sequence[Camera], start: float, stop: float) -> dict[int, slice]:
    """The rows from ``start`` to just before ``stop`` of each time-sorted camera that has any."""
    rows = {j: slice(*camera.time.searchsorted([start, stop]).tolist()) for j, camera in enumerate(cameras)}
    return {j: part for j, part in rows.items() if part.stop > part.start}


def taken(cameras: Sequence[Camera], rows: dict[int, slice]) -> list[Camera]:
    """Those rows of the cameras that have any."""
    return [cameras[j].take(part) for j, part in rows.items()]


def is_continuous(cameras: Sequence[Camera]) -> bool:
    """Whether some camera watched for longer than a night without a pause for daylight."""
    for camera in cameras:
        time = camera.time[camera.usable]
        step = typical_step(time)
        steps, fewest = priors.UNBROKEN
        longest = max(priors.DAYLIGHT, steps * step) if step < priors.LONGEST_NIGHT else priors.DAYLIGHT
        pauses = np.flatnonzero(np.diff(time) > longest)
        first, last = np.append(0, pauses + 1), np.append(pauses, len(time) - 1)
        if len(time) and ((time[last] - time[first] > priors.LONGEST_NIGHT) & (last - first > fewest)).any():
            return True
    return False


def is_from_space(runs: Sequence[Sequence[Camera]]) -> bool:
    """Whether most points are in runs that go on through the day. Only those can have rolls between them."""
    counts = np.array([sum(np.count_nonzero(camera.usable) for camera in run) for run in runs])
    return bool(counts[list(map(is_continuous, runs))].sum() > counts.sum() / 2)


def may_roll(before: Sequence[Camera], after: Sequence[Camera]) -> bool:
    """Whether one of two runs is a spacecraft's: two cameras at least, or all, watched it through the day."""
    counts = (
        (sum(is_continuous([camera]) for camera in run), sum(c.usable.any() for c in run)) for run in (before, after)
    )
    return any(continuous >= min(count, 2) > 0 and continuous > count / 2 for continuous, count in counts)


def span_of(cameras: Sequence[Camera]) -> tuple[float, float]:
    """The first and the last time of a usable point."""
    ends = [camera.time[rows[[0, -1]]] for camera in cameras if len(rows := np.flatnonzero(camera.usable))]
    return float(np.min(ends, initial=np.inf)), float(np.max(ends, initial=-np.inf))
