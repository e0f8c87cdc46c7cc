"""Slow curves, held as their values at a few cadences and drawn straight between those."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...common.arrays import Array

_INTERVALS = 64
_LONG_GAP = 2  # intervals


@dataclass(frozen=True, eq=False)
class Knots:
    """B of a segment's K cadences, among them the first, the last, and both sides of each jump and long gap."""

    cadences: Array  # (B,)
    time: Array  # (B,)
    phase: Array  # (K,) how far each cadence is from the knot before it to the next

    @classmethod
    def of(cls, time: Array, jumps: Sequence[Array] = ()) -> "Knots":
        """Knots at about equal intervals of the time that was observed."""
        steps = np.diff(time, prepend=time[0])
        longest = _LONG_GAP * np.ptp(time) / _INTERVALS
        observed = np.cumsum(np.minimum(steps, longest))
        # The odd phase keeps the targets off the stamps of an even grid, where rounding would choose the side.
        even = observed.searchsorted((np.arange(1, _INTERVALS) - 0.013) * observed[-1] / _INTERVALS)
        sharp = np.concatenate([np.flatnonzero(steps > longest), *jumps]).astype(int)
        cadences = np.unique(np.concatenate([[0, len(time) - 1], even, sharp, np.maximum(sharp - 1, 0)]))
        position = np.interp(time, time[cadences], np.arange(len(cadences)))
        return cls(cadences, time[cadences], position % 1)

    @property
    def lengths(self) -> Array:
        """The number of cadences from each knot to just before the next."""
        return np.diff(self.cadences, append=len(self.phase))

    def intervals(self) -> list[slice]:
        """Those cadences."""
        return [slice(*ends) for ends in pairwise([*self.cadences.tolist(), len(self.phase)])]

    def sums(self, values: Array) -> Array:
        """The products (..., B) of values (..., K) with each curve that is 1 at one knot and 0 at the others."""
        later = np.add.reduceat(values * self.phase, self.cadences, -1)
        sums = np.add.reduceat(values, self.cadences, -1) - later
        sums[..., 1:] += later[..., :-1]
        return sums

    def add(self, values: Array, rows: Array) -> None:
        """Add the curves through values (n, B) to rows (n, K), in place, as those may be large."""
        lengths, rises = self.lengths, np.diff(values, append=0)
        for row, value, rise in zip(rows, values, rises, strict=True):
            row += value.repeat(lengths)
            row += rise.repeat(lengths) * self.phase

    def curves(self, values: Array) -> Array:
        """The curves (n, K) through values (n, B)."""
        rows = np.zeros((len(values), len(self.phase)))
        self.add(values, rows)
        return rows


@dataclass(frozen=True, eq=False)
class Curves:
    """Curves through values (B, n). They stand for a (K, n) array, whose rows are made on demand."""

    knots: Knots
    values: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.knots.phase), self.values.shape[1]

    def _before(self, rows: slice) -> Array:
        return self.knots.cadences.searchsorted(np.arange(*rows.indices(self.shape[0])), "right") - 1

    def squares(self) -> Array:
        """The sum (K,) of the squares in each row."""
        values, rises, phase = self.values, np.diff(self.values, axis=0, append=0), self.knots.phase
        terms = np.array([np.vecdot(values, values), 2 * np.vecdot(values, rises), np.vecdot(rises, rises)])
        constant, linear, square = terms.repeat(self.knots.lengths, 1)
        return constant + phase * (linear + phase * square)

    def times(self, rows: slice, columns: Array) -> Array:
        """The product (k,) of each of some rows with its own one of ``columns`` (n, k)."""
        before, phase = self._before(rows), self.knots.phase[rows]
        products = self.values[before[0] : before[-1] + 2] @ columns
        before, own = before - before[0], np.arange(len(before))
        after = np.minimum(before + 1, len(products) - 1)
        return (1 - phase) * products[before, own] + phase * products[after, own]

    def __getitem__(self, rows: slice) -> Array:
        before = self._before(rows)
        curves = np.diff(self.values, axis=0, append=0)[before]
        curves *= self.knots.phase[rows, None]
        curves += self.values[before]
        return curves

    def __matmul__(self, matrix: Array) -> "Curves":
        return Curves(self.knots, self.values @ matrix)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)
