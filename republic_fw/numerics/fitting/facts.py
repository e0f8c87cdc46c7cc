"""What a fit did, in numbers: the matter of its explanation."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ..solving.observations import trend_kinds
from .segment_fit import SegmentFit

_MOST_CADENCES = 300  # enough to measure a size


class Tally(NamedTuple):
    """Sums over one segment's merged points."""

    cameras: Sequence[int]
    shares: Array  # of those cameras
    removed: dict[str, float]  # the variance of each kind of systematic in an average camera


def tally(fit: SegmentFit, cameras: Sequence[int]) -> Tally:
    shares = fit.ivar @ np.nan_to_num(fit.white_variance)
    rows = slice(None, None, len(fit.time) // _MOST_CADENCES + 1)
    (names, kinds), removed = trend_kinds(fit.observations), defaultdict[str, float](float)
    ends = np.cumsum([len(weights) for weights in fit.weights])
    for n, own in enumerate(np.split(kinds, ends[:-1])):
        if not (seen := fit.ivar[n, rows] > 0).any():
            continue
        if len(own):
            parts = fit.observations.trends[n][rows][seen] @ (
                fit.weights[n][:, None] * (own[:, None] == np.unique(own))
            )
            for kind, variance in zip(np.unique(own).tolist(), parts.var(0).tolist(), strict=True):
                removed[names[kind]] += variance * shares[n]
        if fit.curves is not None:
            removed["drift"] += fit.curves[n, rows][seen].var() * shares[n]
    return Tally(cameras, shares, dict(removed))


def shares_and_sizes(tallies: Sequence[Tally], n_cameras: int) -> tuple[Array, dict[str, float]]:
    """Each camera's share of the merged curve, and the rms of each kind of systematic that was removed."""
    shares, variances = np.zeros(n_cameras), defaultdict[str, float](float)
    for one in tallies:
        shares[list(one.cameras)] += one.shares
        for kind, variance in one.removed.items():
            variances[kind] += variance
    total = shares.sum() or 1.0
    return shares / total, {kind: float(np.sqrt(variance / total)) for kind, variance in variances.items()}
