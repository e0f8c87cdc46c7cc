"""The shapes of all cameras' terms. Slow ones are held at a few cadences, and drawn straight between those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, blocks
from ..priors import PRIORS


@dataclass(frozen=True, eq=False)
class Knots:
    """B of a segment's K cadences. An *interval* runs from its knot to just before the next."""

    cadences: Array  # (B,)
    interval: Array  # (K,): that of each cadence
    phase: Array  # (K,): how far each cadence is from its knot to the next

    @classmethod
    def of(cls, time: Array, n_intervals: int, more: Sequence[float] = ()) -> "Knots":
        """Evenly spread cadences, and some ``more``."""
        even = np.linspace(0, len(time) - 1, n_intervals + 1).round()
        cadences = np.unique(np.concatenate([even, more]).clip(0, len(time) - 1)).astype(int)
        interval = cadences.searchsorted(np.arange(len(time)), "right") - 1
        return cls(cadences, interval, np.interp(time, time[cadences], np.arange(len(cadences))) - interval)

    def ends(self, values: Array) -> Array:
        """Values (..., B) at both ends (..., B, 2) of each interval."""
        return np.stack([values, np.concatenate([values[..., 1:], values[..., -1:]], -1)], -1)

    def drawn(self, values: Array) -> Array:
        """The curves (..., K) through values (..., B)."""
        rises = np.diff(values, append=values[..., -1:])
        return values.take(self.interval, -1) + rises.take(self.interval, -1) * self.phase

    def sums(self, rows: Array) -> Array:
        """The products (..., B) of rows (..., K) with each curve that is 1 at one knot and 0 at the others."""
        later = np.add.reduceat(rows * self.phase, self.cadences, -1)
        sums = np.add.reduceat(rows, self.cadences, -1) - later
        sums[..., 1:] += later[..., :-1]
        return sums


class Block(NamedTuple):
    """Some b intervals, each padded to L cadences."""

    intervals: slice
    cadences: Array  # (b, L)
    real: Array  # (b, L): false for the padding
    local: Array  # (b, J, 2 + D, L): the curves that are 1 at each end, and then the fast terms

    def take(self, rows: Array) -> Array:
        """Rows (J, K) as (b, J, 1, L), with zero for the padding."""
        return (rows[:, self.cadences] * self.real).swapaxes(0, 1)[:, :, None]


@dataclass(frozen=True, eq=False)
class Basis:
    """Each of J cameras has up to S slow and D fast terms. Coefficients (n,) count the real ones, camera by camera.

    systematics[j] = multiplier * drawn(slow coefficients @ slow[j]) + fast coefficients @ fast[j]
    """

    knots: Knots
    multiplier: Array  # (K,)
    slow: Array  # (J, S, B)
    fast: Array  # (J, D, K)
    real: Array  # (J, S + D): false for the padding of a camera that has fewer terms

    @cached_property
    def camera(self) -> Array:
        """(n,): whose each coefficient is."""
        return np.nonzero(self.real)[0]

    def split(self, coefficients: Array) -> tuple[Array, Array]:
        """Coefficients (n, ...) as those of the slow terms (J, S, ...) and of the fast ones (J, D, ...)."""
        padded = np.zeros((*self.real.shape, *coefficients.shape[1:]))
        padded[self.real] = coefficients
        return padded[:, : self.slow.shape[1]], padded[:, self.slow.shape[1] :]

    def systematics(self, coefficients: Array) -> Array:
        """(J, K), for coefficients (n,)."""
        slow, fast = self.split(coefficients)
        drift = self.knots.drawn((slow[:, None] @ self.slow)[:, 0])
        return self.multiplier * drift + (fast[:, None] @ self.fast)[:, 0]

    def products(self, rows: Array) -> Array:
        """The product (n,) of each term with its own camera's row of (J, K)."""
        slow = self.slow @ self.knots.sums(rows * self.multiplier)[..., None]
        return np.concatenate([slow, self.fast @ rows[..., None]], 1)[self.real][:, 0]

    def merged(self, coefficients: Array, share: Array) -> Array:
        """The mean (K, R) of the cameras' systematics under their shares (J, K), for coefficients (n, R)."""
        slow, fast = self.split(coefficients)
        ends = self.knots.ends(slow.swapaxes(1, 2) @ self.slow).transpose(2, 0, 3, 1)  # (B, J, 2, R)
        merged = np.empty((len(self.multiplier), coefficients.shape[1]))
        for block in self.blocks():
            own = ends[block.intervals]
            own = np.concatenate([own, np.broadcast_to(fast, (len(own), *fast.shape))], 2)
            local = block.local * block.take(share)
            size = local.shape[1] * local.shape[2]
            values = local.reshape(len(own), size, -1).swapaxes(1, 2) @ own.reshape(len(own), size, own.shape[-1])
            merged[block.cadences[block.real]] = values[block.real]
        return merged

    def blocks(self) -> Iterator[Block]:
        """All intervals, a few at a time, so that memory stays small."""
        starts = self.knots.cadences
        lengths = np.diff(starts, append=len(self.multiplier))
        for intervals in blocks(len(starts), PRIORS.intervals_at_once):
            steps = np.arange(lengths[intervals].max())
            real = steps < lengths[intervals, None]
            cadences = np.where(real, starts[intervals, None] + steps, 0)
            local = np.empty((len(cadences), len(self.fast), 2 + self.fast.shape[1], len(steps)))
            local[:, :, 1] = (self.multiplier[cadences] * self.knots.phase[cadences])[:, None]
            local[:, :, 0] = self.multiplier[cadences][:, None] - local[:, :, 1]
            local[:, :, 2:] = self.fast[:, :, cadences].transpose(2, 0, 1, 3)
            yield Block(intervals, cadences, real, local)
