"""Where a survey's flux comes from: memory, a function, or part of another source."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array, blocks, ratio, robust_sigma
from ..plugin.fingerprint import digest
from .axes import Axes


class Block(NamedTuple):
    """Some stars' flux (n, J, K), NaN where missing; errors (n, J, K) or (n, J, 1), or None; and own columns."""

    flux: Array
    errors: Array | None
    columns: dict[str, Array]

    def star(self, rows: Any) -> Block:
        """One star, without the first axis; or several."""
        errors = None if self.errors is None else self.errors[rows]
        return Block(self.flux[rows], errors, {name: values[rows] for name, values in self.columns.items()})


class Source:
    """Supplies stars' flux on demand."""

    def read(self, stars: Array) -> Block:
        raise NotImplementedError

    def take(self, stars: Array) -> Source:
        """A source of these stars alone, small enough to send to another process."""
        return _Subset(self, stars)

    def noise(self, axes: Axes, stars: Array) -> Array:
        """`measure_noise` of these stars."""
        return np.concatenate(
            [measure_noise(self.read(stars[part])[0], axes) for part in blocks(len(stars), axes.chunk)]
        )

    def home(self) -> Path | None:
        """The store that it reads, if any."""
        return None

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

    def noise(self, axes: Axes, stars: Array) -> Array:
        return self.whole.noise(axes, self.stars[stars])

    def home(self) -> Path | None:
        return self.whole.home()

    def identity(self) -> str | None:
        whole = self.whole.identity()
        return whole and digest([whole, self.stars])


@dataclass(frozen=True, eq=False)
class ArraySource(Source):
    """Flux in memory."""

    block: Block

    def read(self, stars: Array) -> Block:
        return self.block.star(as_slice(stars))

    def take(self, stars: Array) -> Source:
        return ArraySource(self.read(stars))


@dataclass(frozen=True, eq=False)
class FunctionSource(Source):
    """Flux that is made or read star by star: with its errors, and perhaps a mapping of its own columns."""

    star: Callable[[int], tuple[Any, ...]]

    def read(self, stars: Array) -> Block:
        flux, errors, *rest = zip(*(self.star(int(i)) for i in stars), strict=True)
        columns = {name: np.array([own[name] for own in rest[0]]) for name in rest[0][0]} if rest else {}
        if all(one is None for one in errors):
            return Block(np.array(flux), None, columns)
        errors = np.broadcast_arrays(*(np.nan if one is None else one for one in errors))
        return Block(np.array(flux), np.array(errors), columns)


@dataclass(frozen=True, eq=False)
class Window(Source):
    """Some of the cadences of another source."""

    whole: Source
    cadences: slice

    def read(self, stars: Array) -> Block:
        flux, errors, columns = self.whole.read(stars)
        if errors is not None and errors.shape[-1] > 1:
            errors = errors[..., self.cadences]
        return Block(flux[..., self.cadences], errors, {name: own[..., self.cadences] for name, own in columns.items()})


def as_slice(stars: Array) -> Array | slice:
    """Consecutive numbers as a slice, which spares a copy."""
    return slice(int(stars[0]), int(stars[-1]) + 1) if len(stars) and (np.diff(stars) == 1).all() else stars


def measure_noise(flux: Array, axes: Axes) -> Array:
    """(n, J, segments): relative point-to-point scatter, raised where coverage is poor; NaN where unseen."""
    noise = np.full((*flux.shape[:2], len(axes.segments)), np.nan, np.float32)
    for s, cadences in enumerate(axes.segments):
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
