"""A survey's axes, and the sources of its flux."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.arrays import Array, blocks, ratio, robust_sigma
from ..core.camera import Camera
from ..core.resample import SAME_TIME
from .units import TimeSystem

_POINTS_A_CHUNK = 2_000_000

Block = tuple[Array, Array | None]
"""Flux (n, J, K) with NaN where missing, and errors (n, J, K) or (n, J, 1), or None."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Layout:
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

    def take(self, stars: Array | slice) -> Layout:
        return replace(self, ids=self.ids[stars], lags=None if self.lags is None else self.lags[stars])

    def stamps(self, star: int, camera: int) -> Array:
        """The times at which one camera saw one star."""
        return self.time if self.lags is None else self.time + self.lags[star, camera][self.segment]

    def grid_for(self, star: int, cameras: Sequence[Camera]) -> Array | None:
        """The survey's times, if the cameras still have the rows that the survey gave them."""
        for camera in cameras:
            if camera.name not in self.cameras or camera.time.shape != self.time.shape:
                return None
            if not (np.abs(camera.time - self.stamps(star, self.cameras.index(camera.name))) <= SAME_TIME).all():
                return None
        return self.time


class Source:
    """Supplies stars' flux on demand."""

    def read(self, stars: Array) -> Block:
        raise NotImplementedError

    def take(self, stars: Array) -> Source:
        """A source of these stars alone, small enough to send to another process."""
        return _Subset(self, stars)

    def noise(self, layout: Layout, stars: Array) -> Array:
        """`measure_noise` of these stars."""
        return np.concatenate(
            [measure_noise(self.read(stars[part])[0], layout) for part in blocks(len(stars), layout.chunk)]
        )

    def identity(self) -> str | None:
        """A digest of the content, if there is a quicker way to it than reading everything."""
        return None


@dataclass(frozen=True, eq=False)
class _Subset(Source):
    whole: Source
    stars: Array

    def read(self, stars: Array) -> Block:
        return self.whole.read(self.stars[stars])

    def take(self, stars: Array) -> Source:
        return self.whole.take(self.stars[stars])

    def noise(self, layout: Layout, stars: Array) -> Array:
        return self.whole.noise(layout, self.stars[stars])


@dataclass(frozen=True, eq=False)
class ArraySource(Source):
    """Flux in memory."""

    flux: Array
    flux_err: Array | None

    def read(self, stars: Array) -> Block:
        rows = as_slice(stars)
        return self.flux[rows], None if self.flux_err is None else self.flux_err[rows]

    def take(self, stars: Array) -> Source:
        return ArraySource(*self.read(stars))


@dataclass(frozen=True, eq=False)
class FunctionSource(Source):
    """Flux that is made or read star by star."""

    star: Callable[[int], tuple[Array, Array | None]]

    def read(self, stars: Array) -> Block:
        flux, errors = zip(*(self.star(int(i)) for i in stars), strict=True)
        if all(one is None for one in errors):
            return np.array(flux), None
        return np.array(flux), np.array(np.broadcast_arrays(*(np.nan if one is None else one for one in errors)))


def as_slice(stars: Array) -> Array | slice:
    """Consecutive numbers as a slice, which spares a copy."""
    return slice(int(stars[0]), int(stars[-1]) + 1) if len(stars) and (np.diff(stars) == 1).all() else stars


def measure_noise(flux: Array, layout: Layout) -> Array:
    """(n, J, segments): relative point-to-point scatter, raised where coverage is poor; NaN where unseen."""
    noise = np.full((*flux.shape[:2], len(layout.segments)), np.nan, np.float32)
    for s, cadences in enumerate(layout.segments):
        part = flux[..., cadences]
        count = np.count_nonzero(np.isfinite(part), axis=-1)
        starts = np.arange(0, part.shape[-1] - 1, part.shape[-1] // 200 + 1)
        pairs = np.stack([part[..., starts], part[..., starts + 1]], -1)
        pairs = np.where(np.isfinite(pairs), pairs, np.nan)
        level = np.abs(ratio(np.nansum(pairs[..., 0], -1), np.isfinite(pairs[..., 0]).sum(-1)))
        steps = pairs[..., 1] - pairs[..., 0]
        scatter = ratio(robust_sigma(steps, np.isfinite(steps)), level * count / part.shape[-1])
        noise[..., s] = np.where(count > 0, np.where(scatter > 0, scatter, 1), np.nan)
    return noise
