"""The medians of very many short rows, by a sorting network that works on a tile of rows at once."""

import numpy as np

from ...common.arrays import Array
from ...common.compiled import Mask, Matrix, OutVector, compiled

_TILE = 128  # rows


def short_medians(values: Array, valid: Array) -> Array:
    """`masked_median` of finite values, for a last axis of a few dozen at most."""
    medians, size = np.empty(values.shape[:-1]), values.shape[-1]
    _medians(values.reshape(-1, size), valid.reshape(-1, size), medians.reshape(-1))
    return medians


@compiled
def _medians(values: Matrix, valid: Mask, medians: OutVector) -> None:
    size = values.shape[1]
    tile, rest, ordered = np.empty((size, _TILE)), np.empty((size, _TILE)), np.empty((size, _TILE))
    counts = np.empty(_TILE, np.int64)
    for first in range(0, len(values), _TILE):
        rows, marks, out = values[first : first + _TILE], valid[first : first + _TILE], medians[first : first + _TILE]
        for r in range(len(rows)):
            count = 0
            for n in range(size):
                tile[n, r] = rows[r, n] if marks[r, n] else np.inf
                count += marks[r, n]
            counts[r] = count
        for rank in range(size // 2 + 1):  # a selection sort, as far as the middle
            for r in range(len(rows)):
                ordered[rank, r] = np.inf
            for n in range(rank, size):
                for r in range(len(rows)):
                    least, other = ordered[rank, r], tile[n, r]
                    rest[n, r] = max(least, other)
                    ordered[rank, r] = min(least, other)
            tile, rest = rest, tile
        for r in range(len(rows)):
            count = counts[r]
            out[r] = (ordered[(count - 1) // 2, r] + ordered[count // 2, r]) / 2 if count else 0.0
