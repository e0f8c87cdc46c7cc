"""A survey's axes: its stars, cameras and times."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..common.arrays import Array, as_float
from ..common.errors import RepublicError
from ..common.units import TimeSystem, days
from ..star.array_checks import camera_names

_POINTS_A_CHUNK = 2_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Axes:
    """Everything about a survey but its flux."""

    time: Array
    system: TimeSystem
    cameras: list[str]
    ids: Array
    segment: Array  # (K,), counting from 0
    lags: Array | None = None  # (I, J, segments): a camera's stamps less the survey's, in days
    columns: dict[str, Array] = field(default_factory=dict)  # (J, K), the same for all stars
    meta: dict[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.ids), len(self.cameras), len(self.time)

    @cached_property
    def segments(self) -> list[slice]:
        edges = [0, *(np.flatnonzero(np.diff(self.segment)) + 1), len(self.time)]
        return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]

    @property
    def chunk(self) -> int:
        """How many stars are read, stored and corrected together."""
        return int(np.clip(_POINTS_A_CHUNK // (len(self.cameras) * len(self.time)), 1, 256))

    def take(self, stars: Array | slice) -> Axes:
        return replace(self, ids=self.ids[stars], lags=None if self.lags is None else self.lags[stars])

    def stamps(self, star: int, camera: int) -> Array:
        """The times at which one camera saw one star."""
        return self.time if self.lags is None else self.time + self.lags[star, camera][self.segment]


def make_axes(
    system: TimeSystem,
    time: Array,
    shape: tuple[int, ...],
    cameras: Any,
    ids: Any,
    segment: Any,
    lags: Any,
    columns: Any,
) -> Axes:
    """A survey's axes, from the arguments of `Survey.from_arrays`."""
    n_stars, n_cameras = shape
    if not (np.isfinite(time).all() and (np.diff(time) > 0).all()):
        raise RepublicError(
            "A survey's times must be finite and increasing. Sort the cadences, and drop repeated ones."
        )
    labels = np.zeros(len(time)) if segment is None else np.asarray(segment)
    if labels.shape != time.shape:
        raise RepublicError(f"segment must have shape {time.shape}, a label for each cadence, not {labels.shape}.")
    numbers = np.append(0, np.cumsum(labels[1:] != labels[:-1])).astype(np.int16)
    if lags is not None:
        lags = days(lags, "lags")
        if lags.shape != (n_cameras,) or not np.ptp(lags) < np.diff(time).min(initial=np.inf):
            raise RepublicError(f"lags must be {n_cameras} times, one for each camera, all within one cadence.")
        lags = np.broadcast_to(lags[:, None], (n_stars, n_cameras, numbers[-1] + 1))
    shared = {str(name): as_float(values, f'Column "{name}"') for name, values in (columns or {}).items()}
    for name, values in shared.items():
        if values.shape != (n_cameras, len(time)) or name in ("time", "flux", "flux_err", "segment", "quality"):
            raise RepublicError(
                f'Column "{name}" needs a name of its own and shape {(n_cameras, len(time))}; it has {values.shape}.'
            )
    return Axes(
        time=time,
        system=system,
        cameras=camera_names(cameras, n_cameras),
        ids=np.array(camera_names(range(n_stars) if ids is None else ids, n_stars, "star")),
        segment=numbers,
        lags=lags,
        columns=shared,
    )
