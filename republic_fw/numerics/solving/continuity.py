"""All that `republic` assumes of the star: it does not jump just when a camera's mask changes.

The merged curve's step at an update is one more measurement of the systematics. Its error is the step that the same
filter finds at other times. Near a sharp event, such as the other end of a transit, it is as large as that event.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, ratio, robust_sigma
from ..priors import PRIORS
from ..robust import excess
from ..terms.terms import Shapes
from .posterior import Posterior, observed


class _Filter(NamedTuple):
    """Measures the step at one cadence, in a fit that also has a line."""

    rows: slice
    kernel: Array
    offsets: Array  # the times of those rows, less that of the cadence
    variance: float = 0.0

    @classmethod
    def at(cls, time: Array, star: Array, cadence: int, half: int) -> "_Filter":
        """Over ``half`` cadences on each side, with the variance of what it finds all along a curve."""
        rows = slice(max(cadence - half, 0), cadence + half)
        offsets = time[rows] - time[cadence]
        design = np.column_stack([offsets >= 0, offsets / np.ptp(offsets), np.ones(len(offsets))])
        found = cls(rows, np.linalg.pinv(design)[0], offsets)
        inside = time[(time + offsets[0] >= time[0]) & (time + offsets[-1] <= time[-1])]
        steps = found.steps(time, star, inside[:: 2 * len(inside) // PRIORS.bins + 1] if len(inside) else time[rows])
        return found._replace(variance=max(float(robust_sigma(steps, np.isfinite(steps))), PRIORS.rounding) ** 2)

    def steps(self, time: Array, star: Array, centres: Array) -> Array:
        """What it finds at some other times."""
        return np.interp(centres[:, None] + self.offsets, time, star) @ self.kernel


def without_steps(posterior: Posterior, shapes: Shapes) -> Posterior:
    """The posterior, given that the star runs on across each update."""
    fitted = posterior.white_variance > 0
    time = shapes.data.time[fitted]
    cadences, unknown, by_all = _open_updates(posterior, shapes)
    if len(time) < 2 * PRIORS.window or not len(cadences):
        return posterior
    star = posterior.star[fitted]
    tried = [_filters(time, star, cadence) for cadence in cadences]
    best = [own[-1] for own in tried]

    # The differences cannot see a step that is the same in all cameras, so that may be as large as it seems.
    size = np.array([_plain_step(star, own, variance) for own, variance in zip(tried, unknown, strict=True)])
    common = by_all & (size > 0)
    after = shapes.data.time[:, None] >= time[cadences[common]]
    heights = ratio(size, shapes.multiplier[fitted][cadences])[common]
    posterior = posterior.widened(np.outer(shapes.multiplier, heights) * (after - after.mean(0)))

    mended = _given_steps(posterior, best).star[fitted]
    events = [_event_variance(time, mended, cadence, own) for cadence, own in zip(cadences, tried, strict=True)]
    best = [one._replace(variance=one.variance + event) for one, event in zip(best, events, strict=True)]
    return _given_steps(posterior, best)


def _open_updates(posterior: Posterior, shapes: Shapes) -> tuple[Array, Array, Array]:
    """The updates whose step the differences leave open, among the fitted cadences.

    Also the variance that they leave each step, and whether all cameras changed their masks there.
    """
    fitted = np.flatnonzero(posterior.white_variance)
    updated = np.zeros((len(shapes.seen), len(fitted) + 1), bool)
    for j, own in enumerate(updated):
        own[fitted.searchsorted(shapes.updates(j))] = True
    cadences = 1 + np.flatnonzero(updated[:, 1:-1].any(axis=0))
    unknown = np.square(posterior.factor[fitted[cadences]] - posterior.factor[fitted[cadences - 1]]).sum(1)
    by_all = (updated[:, cadences] | ~shapes.seen[:, fitted[cadences]]).all(axis=0)
    still_open = by_all | (unknown > posterior.white_variance[fitted[cadences]] / PRIORS.window)
    return cadences[still_open], unknown[still_open], by_all[still_open]


def _filters(time: Array, star: Array, cadence: int) -> list[_Filter]:
    """Filters of doubling length, up to the one that measures a step best."""
    halves = 2 ** np.arange(1, np.log2(len(time) / PRIORS.fewest_points)).astype(int)
    filters = [_Filter.at(time, star, cadence, half) for half in halves]
    return filters[: np.argmin([one.variance for one in filters]) + 1]


def _plain_step(star: Array, filters: Sequence[_Filter], unknown: float) -> float:
    """The largest step that any filter finds beyond chance. A transit nearby may hide it from the longer ones."""
    return float(np.sqrt(max(excess((one.kernel @ star[one.rows]) ** 2, unknown + one.variance) for one in filters)))


def _event_variance(time: Array, star: Array, cadence: int, filters: Sequence[_Filter]) -> float:
    """What the plainest step of a mended star, within the length of a transit, adds to the variance."""
    near = time[np.abs(time - time[cadence]) < PRIORS.longest_transit]
    beyond = []
    for one in filters:
        steps = one.steps(time, star, near[:: len(one.kernel) // PRIORS.fewest_points + 1])
        beyond.append(excess(steps**2, one.variance).max())
    return PRIORS.clip**2 * max(beyond)


def _given_steps(posterior: Posterior, filters: Sequence[_Filter]) -> Posterior:
    curves = np.column_stack([posterior.star, posterior.factor])[posterior.white_variance > 0]
    steps = np.array([one.kernel @ curves[one.rows] / np.sqrt(one.variance) for one in filters])
    return posterior.given(*observed(steps[:, 0], steps[:, 1:]))
