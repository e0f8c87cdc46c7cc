"""The common time grid: which exposures of which cameras count as simultaneous."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, typical_step
from ..priors import PRIORS


class Grid(NamedTuple):
    """The cells' times (K,), and each camera's cell for each of its rows.

    ``exact`` says that the times are final. Otherwise the weighted mean of the stamps in each cell is better.
    """

    time: Array
    cells: list[Array]
    exact: bool


def make_grid(times: Sequence[Array], cadence: float | None = None, weights: Array | None = None) -> Grid:
    """Grid the cameras' sorted, non-empty times. Cells that hold no row are left out.

    Without a ``cadence``, the cells follow the slowest camera that has a fair part of the ``weights`` (J,).
    """
    if cadence is not None:
        start = min(time[0] for time in times) - min(*map(typical_step, times), cadence) / 2
        cells, numbers = _numbered([np.floor((time - start + PRIORS.same_time) / cadence) for time in times])
        return Grid(start + (numbers + 0.5) * cadence, cells, exact=True)
    if all(np.array_equal(time, times[0]) for time in times):
        stamps, cell = np.unique(times[0], return_inverse=True)
        return Grid(stamps, [cell] * len(times), exact=True)
    reference = _reference(times, np.array(list(map(len, times))) if weights is None else weights)
    step = typical_step(reference) or max(np.ptp(np.concatenate(times)), PRIORS.same_time)
    cells = _widened(times, _following(times, np.unique(reference), step), step)
    every = np.concatenate(cells)
    mean = np.bincount(every, np.concatenate(times) - reference[0]) / np.bincount(every)
    return Grid(reference[0] + mean, cells, exact=False)


def _reference(times: Sequence[Array], weights: Array) -> Array:
    """The slowest camera's times. Cameras that are over twice as slow as the rest, and have little weight, pass."""
    steps = np.array(list(map(typical_step, times)))
    slower = (steps >= steps[:, None]) @ weights
    fair = steps[slower >= PRIORS.notable_share * weights.sum()].max()
    slowest = steps[steps <= 2 * fair].max()
    candidates = [time for time, step in zip(times, steps, strict=True) if abs(step - slowest) <= PRIORS.same_time]
    return min(candidates, key=lambda time: (-len(time), time[0], time[-1]))


def _following(times: Sequence[Array], reference: Array, step: float) -> list[Array]:
    """Cells that keep pace with the reference, and go on at its usual step where it has no stamps."""
    reach = np.ceil(np.ptp(np.concatenate(times)) / step) + 1
    knots = np.concatenate([[reference[0] - reach * step], reference, [reference[-1] + reach * step]])
    count = np.cumsum(np.maximum(np.round((np.diff(knots, prepend=knots[0]) + PRIORS.same_time) / step), 1))
    phases = [np.interp(time, knots, count) for time in times]
    edge = _edge(phases) - PRIORS.same_time / step
    return _numbered([np.floor(phase - edge) for phase in phases])[0]


def _edge(phases: Sequence[Array]) -> float:
    """The phase at which cells end: amid the widest space between the cameras that keep in step with the reference.

    Evenly staggered groups leave equal spaces. The one before the first exposure then keeps each round together.
    """
    first = min(phase[0] for phase in phases) - PRIORS.negligible
    means = np.array([np.exp(2j * np.pi * (phase - first)).mean() for phase in phases])
    lags = np.sort(np.angle(means[np.abs(means) > PRIORS.enough_overlap]) / (2 * np.pi) % 1)
    if not len(lags):
        return 0.5
    spaces = np.diff(lags, append=lags[0] + 1)
    widest = np.flatnonzero(spaces >= PRIORS.enough_overlap * spaces.max())[-1]
    return float(first + lags[widest] + spaces[widest] / 2)


def _widened(times: Sequence[Array], cells: list[Array], step: float) -> list[Array]:
    """Wider cells, if cameras take turns in brief visits. Long visits and hand-overs keep their own cadence."""
    if _overlap(cells) > PRIORS.enough_overlap / 2:
        return cells
    wider = [_bursts(times, step * 2 ** (n + 1)) for n in range(PRIORS.widenings)]
    wider = [option for option in wider if _crowding(option) <= PRIORS.most_in_cell]
    attainable = max(map(_overlap, wider), default=0)
    if attainable <= max(PRIORS.enough_overlap / 2, 2 * _overlap(cells)):
        return cells
    return next(option for option in wider if _overlap(option) >= PRIORS.enough_overlap * attainable)


def _bursts(times: Sequence[Array], width: float) -> list[Array]:
    """Cells of at most some width, which start afresh after every pause."""
    stamps = np.unique(np.concatenate(times))
    fresh = np.diff(stamps, prepend=-np.inf) > width / 2 + PRIORS.same_time
    within = np.floor((stamps - stamps[fresh][np.cumsum(fresh) - 1] + PRIORS.same_time) / width)
    cell = np.cumsum(fresh | (np.diff(within, prepend=0) != 0)) - 1
    return [cell[stamps.searchsorted(time)] for time in times]


def _crowding(cells: Sequence[Array]) -> float:
    """The mean number of rows that a camera has in one of its cells."""
    return sum(map(len, cells)) / sum(len(np.unique(own)) for own in cells)


def _overlap(cells: Sequence[Array]) -> float:
    """The share of the rows that lie in a cell with another camera's."""
    cameras = np.bincount(np.concatenate([own[np.diff(own, prepend=-1) > 0] for own in cells]))
    return float(np.mean(cameras[np.concatenate(cells)] > 1))


def _numbered(labels: Sequence[Array]) -> tuple[list[Array], Array]:
    """Each label's place among the distinct ones, and those."""
    distinct = np.unique(np.concatenate(labels))
    return [distinct.searchsorted(own) for own in labels], distinct
