"""The shapes of all cameras' terms. Slow ones are held at a few cadences, and drawn straight between those."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...common.arrays import Array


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

    @property
    def edges(self) -> Array:
        """(B + 1,): the cadences between which the intervals lie."""
        return np.append(self.cadences, len(self.phase))

    @property
    def lines(self) -> Array:
        """(2, K): in each interval, the line that falls from 1 to 0, and the one that rises."""
        return np.array([1 - self.phase, self.phase])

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
        at_knots = np.ascontiguousarray((self.slow.mT @ slow).swapaxes(0, 1))  # (B, J, R)
        local = self.local(share)
        merged = np.tensordot(local[2:], fast, ((0, 1), (1, 0)))
        straight = local[:2].reshape(-1, share.shape[1])
        for b, (start, stop) in enumerate(pairwise(self.knots.edges.tolist())):
            ends = np.concatenate(at_knots[b : b + 2])  # the last interval has only one
            merged[start:stop] += straight[: len(ends), start:stop].T @ ends
        return merged

    def local(self, scale: Array) -> Array:
        """Curves (2 + D, J, K) of which all terms are made within an interval, times a scale (J, K).

        The first two are `Knots.lines` times the multiplier. The rest are the fast terms.
        """
        local = np.empty((2 + self.fast.shape[1], *scale.shape))
        np.multiply(scale, (self.multiplier * self.knots.lines)[:, None], out=local[:2])
        np.multiply(scale, self.fast.swapaxes(0, 1), out=local[2:])
        return local
