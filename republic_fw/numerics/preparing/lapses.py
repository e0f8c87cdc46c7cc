"""Runs of points, too long for the vote on outliers and too brief for drift, in which one camera alone went astray."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, count_columns
from ...common.compiled import OutVector, Vector, compiled
from .. import priors
from .scatter import Merged

_SAMPLED = 15  # points that measure the usual differences in a span


class _Astray(NamedTuple):
    """Some points of one camera that are far from the others."""

    cadences: Array
    sigma: Array
    alone: Array  # its own flux has moved several times as far as theirs
    dimmed: Array  # it is too faint, so this is no flare; and theirs has moved no further than it usually does


def find_lapses(flux: Array, ivar: Array, kept: Array, merged: Merged, cameras: Array) -> Array:
    """The points (J, K) of such runs in some ``cameras``. Only the ``kept`` points count.

    On a restless star no camera moves alone. The farthest of three or more is then at fault, if it has dimmed.
    """
    lapses, count = np.zeros(ivar.shape, bool), count_columns(kept)
    mean, variance = np.array(merged)
    changed = np.flatnonzero(count < count_columns(ivar))
    mean[changed], variance[changed] = Merged.of(flux[:, changed], ivar[:, changed] * kept[:, changed])
    greatest, farthest = np.zeros(len(count)), np.zeros(len(count), int)
    for j in cameras.tolist():
        if (found := _astray(flux[j], ivar[j], Merged(mean, variance), kept[j] & (count > 1))) is not None:
            lapses[j, found.cadences] = found.alone
            worst = (found.alone | found.dimmed) & (found.sigma > greatest[found.cadences])
            greatest[found.cadences[worst]], farthest[found.cadences[worst]] = found.sigma[worst], j
    if greatest.any():
        lapses &= 2 * count_columns(lapses) <= count
        outvoted = np.flatnonzero((greatest > 0) & (count > 2))
        lapses[farthest[outvoted], outvoted] = True
    return lapses


def _astray(flux: Array, ivar: Array, merged: Merged, rows: Array) -> _Astray | None:
    """Those of a camera's ``rows`` that are far outside its usual differences, in their span of time and two beside."""
    if np.count_nonzero(rows) < 4 * _SAMPLED:
        return None
    away = (flux - merged.flux)[rows]
    beyond, spread = _beyond_usual(away)
    if not (far := beyond > priors.LAPSE_SIGMA * spread).any():
        return None
    left = (1 - (ivar * merged.variance)[rows]).clip(1e-15)  # after its own pull on the merged curve
    (own, _), (theirs, unrest) = _beyond_usual(flux[rows]), _beyond_usual(flux[rows] - away / left)
    alone = own > priors.LAPSE_CONTRAST * theirs
    dimmed = (away < np.median(away)) & (theirs < priors.EVENT_SEEN * unrest)
    cadences = np.flatnonzero(rows)[far]
    return _Astray(cadences, beyond[far] * np.sqrt(ivar[cadences] / left[far]), alone[far], dimmed[far])


def _beyond_usual(values: Array) -> tuple[Array, float]:
    """How far each value is outside the medians of its span and the two beside it; and the scatter within spans."""
    beyond, n_spans = np.empty(len(values)), min(priors.LAPSE_SPANS, len(values) // _SAMPLED)
    sample = values[np.arange(n_spans * _SAMPLED) * len(values) // (n_spans * _SAMPLED)].reshape(n_spans, _SAMPLED)
    sample.sort()
    spreads = np.sort(sample[:, -1 - _SAMPLED // 6] - sample[:, _SAMPLED // 6])
    _measure_spans(values, sample[:, _SAMPLED // 2], beyond)
    return beyond, spreads[n_spans // 2] / 2


@compiled
def _measure_spans(values: Vector, medians: Vector, beyond: OutVector) -> None:
    n_spans = len(medians)
    for s in range(n_spans):
        before = medians[s - 1] if s else 2 * medians[0] - medians[1]
        after = medians[s + 1] if s + 1 < n_spans else 2 * medians[-1] - medians[-2]
        low, high = min(before, medians[s], after), max(before, medians[s], after)
        for k in range(np.uint64(s * len(values) // n_spans), np.uint64((s + 1) * len(values) // n_spans)):
            beyond[k] = max(low - values[k], values[k] - high)
