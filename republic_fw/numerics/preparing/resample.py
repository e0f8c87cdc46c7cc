"""Put trends that have their own time axis onto a camera's exposures."""

import numpy as np

from ...common.arrays import Array, nearest, typical_step
from ..priors import PRIORS


def resample(time: Array, vectors: Array, target: Array) -> tuple[Array, Array]:
    """Vectors (T, N) at the target times, NaN where they say nothing; and which targets lie beyond their ends.

    Samples much finer than the exposures are averaged over each one, and others are interpolated. Short
    holes are bridged, and the first and last samples stand for one step around them.
    """
    out = np.full((len(target), vectors.shape[1]), np.nan)
    order = np.argsort(time, kind="stable")
    order = order[np.isfinite(time[order])]
    if not len(order):
        return out, np.ones(len(target), bool)
    time, vectors = time[order], vectors[order]
    step, exposure = typical_step(time), typical_step(np.sort(target[np.isfinite(target)]))
    reach = max(step, exposure / 2) + PRIORS.same_time
    beyond = (target < time[0] - reach) | (target > time[-1] + reach)
    complete = np.isfinite(vectors).all(axis=1)
    if not complete.any():
        return out, beyond
    time, vectors = time[complete], vectors[complete]

    closest = nearest(time, target)
    distance = np.abs(time[closest] - target)
    after = np.searchsorted(time, target)
    hole = time[after.clip(max=len(time) - 1)] - time[(after - 1).clip(0)]
    bridged = (hole > 0) & (hole <= (PRIORS.longest_bridge + 0.5) * step)
    for n, column in enumerate(vectors.T):
        out[bridged, n] = np.interp(target[bridged], time, column)
    held = (distance <= PRIORS.same_time) | (~bridged & (distance <= reach))
    out[held] = vectors[closest[held]]
    if step < exposure / PRIORS.missed_step:
        first, last = (np.searchsorted(time, target + side * exposure / 2 - PRIORS.same_time) for side in (-1, 1))
        filled = last > first
        mean = vectors.mean(0)
        total = np.vstack([np.zeros_like(mean), np.cumsum(vectors - mean, 0)])
        out[filled] = mean + (total[last] - total[first])[filled] / (last - first)[filled, None]
    return out, beyond
