"""Means and medians of cameras that have holes, and the one soft threshold of the fit."""

from functools import cache

import numpy as np
from scipy.fft import dct

from ..common.arrays import Array, as_rows, ramp, ratio
from ..common.compiled import compiled
from .filters import running_mean
from .priors import PRIORS


def taper(z: Array | float, limit: float = PRIORS.clip) -> Array:
    """1 well below a limit and 0 from it on. It falls in a straight line, so that no small change can tip a result."""
    return 1 - ramp(z, limit * (1 - PRIORS.softness), limit)


def excess(square: Array, variance: Array | float) -> Array:
    """How far a square exceeds the most that chance gives at some variance."""
    return np.maximum(square - PRIORS.clip**2 * variance, 0)


def merged(flux: Array, ivar: Array) -> Array:
    """The weighted mean (K,) of cameras (J, K); zero where there is none."""
    return ratio(np.einsum("jk,jk->k", flux, ivar), ivar.sum(0))


def median_across(values: Array, seen: Array) -> Array:
    """The median (K,) of the cameras (J, K) that saw each cadence; zero where none did."""
    pairs = _sorting_network(len(values))
    return _column_medians(as_rows(values, float), as_rows(seen, bool), pairs)


@cache
def _sorting_network(size: int) -> Array:
    """Pairs of places (n, 2). Putting each pair in order sorts any list of that size (Batcher 1968)."""
    pairs = []
    for level in range((size - 1).bit_length()):
        run = 2**level  # sorted runs of this length are merged
        for step in 2 ** np.arange(level, -1, -1):
            lower = (n for n in range(step % run, size - step) if (n - step % run) // step % 2 == 0)
            pairs += [(n, n + step) for n in lower if n // (2 * run) == (n + step) // (2 * run)]
    return np.array(pairs, int).reshape(-1, 2)


@compiled
def _column_medians(values: Array, seen: Array, pairs: Array) -> Array:
    """Many columns are sorted side by side, with what was not seen at their ends."""
    medians = np.zeros(values.shape[1])
    for start in range(0, len(medians), 512):
        own = medians[start : start + 512]
        counts = np.zeros(len(own), np.int64)
        ordered = np.empty((len(values), len(own)))
        for j in range(len(values)):
            for k in range(len(own)):
                cadence = np.uint64(start + k)
                ordered[j, k] = values[j, cadence] if seen[j, cadence] else np.inf
                counts[k] += seen[j, cadence]
        for n in range(len(pairs)):
            lower = ordered[pairs[n, 0]]
            upper = ordered[pairs[n, 1]]
            for k in range(len(own)):
                lower[k], upper[k] = np.minimum(lower[k], upper[k]), np.maximum(lower[k], upper[k])
        for k in range(len(own)):
            if counts[k]:
                own[k] = (ordered[(counts[k] - 1) // 2, k] + ordered[counts[k] // 2, k]) / 2
    return medians


def median_or_default(values: Array, seen: Array, default: Array) -> Array:
    """The same median. Where the number of cameras is even, a default (K,) casts the last vote."""
    return median_across(np.vstack([values, default]), np.vstack([seen, seen.sum(0) % 2 == 0]))


def plain_amplitude(curve: Array, shape: Array) -> float:
    """The factor on a shape in a curve, under the spectrum of what it leaves; zero unless it is beyond chance."""
    if len(curve) < PRIORS.fewest_points:
        return 0.0
    curve, shape = dct(np.diff([curve, shape]), norm="ortho")
    amplitude = 0.0
    for _ in range(PRIORS.sweeps):
        weighted = ratio(shape, running_mean((curve - amplitude * shape) ** 2))
        amplitude = float(ratio(weighted @ curve, weighted @ shape))
    return amplitude if amplitude**2 * (weighted @ shape) > PRIORS.jump_sigma**2 else 0.0
