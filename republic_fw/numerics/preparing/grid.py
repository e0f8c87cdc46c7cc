"""The common time grid: which exposures of which cameras count as simultaneous."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...common.arrays import Array, typical_step
from ...common.compiled import OutIndices, Vector, compiled
from .. import priors

_ROUNDING = 3.33e-8  # days: far above a Julian date's, so a stamp on an edge goes one way whatever the zero point


@dataclass(frozen=True)
class Grid:
    """Cell times, and each camera's cell for each of its rows.

    ``exact`` says that the times are final. Otherwise they are cell centres, and the weighted mean of the
    stamps in each cell is better.
    """

    time: Array
    cells: list[Array]
    exact: bool


class Source(Protocol):
    """What a grid needs to know of the flux. It asks only if the cameras' cadences leave a doubt."""

    def weights(self) -> Array:
        """Each camera's total weight."""

    def steady_time(self) -> float:
        """The longest time in which the star hardly changes."""


def make_grid(times: Sequence[Array], cadence: float | None = None, source: Source | None = None) -> Grid:
    """Grid the cameras' sorted, non-empty time axes. Cells that hold no row are left out."""
    # The grid must not depend on the order of the cameras, so they are put in one of their own.
    keys = {id(time): (time[0], len(time), time[-1], time.sum()) for time in _distinct(times)}
    order = sorted(range(len(times)), key=lambda j: keys[id(times[j])])
    grid = _grid([times[j] for j in order], cadence, source, order)
    return replace(grid, cells=[grid.cells[n] for n in np.argsort(order)])


def _grid(times: Sequence[Array], cadence: float | None, source: Source | None, order: list[int]) -> Grid:
    if cadence is not None:
        start = min(time[0] for time in times) - min(min(map(typical_step, times)), cadence) / 2
        labels = {id(time): np.floor((time - start + _ROUNDING) / cadence) for time in _distinct(times)}
        cells, numbers = _compress([labels[id(time)] for time in times])
        return Grid(start + (numbers + 0.5) * cadence, cells, exact=True)
    first = times[0]
    if all(_same(time, first) for time in times) and (np.diff(first) > 0).all():
        return Grid(first, [np.arange(len(first))] * len(times), exact=True)
    # Stamps that recur in other cameras are a grid already, however irregular.
    if len(times) == 1 or any(_shares_stamps(time, times[j - 1]) for j, time in enumerate(times)):
        cells, stamps = _compress(times)
        if len(times) == 1 or _is_complete(times, cells, stamps):
            return Grid(stamps, cells, exact=True)

    most = max(map(len, times))
    steps = np.where([len(time) >= min(priors.FEWEST_STAMPS, most) for time in times], _typical_steps(times), -1)
    if source and steps.max() > 2 * steps[steps >= 0].min():
        steps = _without_sparse(steps, source.weights()[order])
    reference = times[int(np.argmax(steps >= steps.max() - _ROUNDING))]
    step = typical_step(reference) or max(np.ptp(np.concatenate(times)), 1e-6)
    cells = _follow(times, reference, step)
    cells = _widened(times, cells, step, source)
    size = max(cell[-1] for cell in cells) + 1
    total, count = np.zeros((2, size))
    repeats = Counter(map(id, times))
    for time, cell in {id(time): (time, cell) for time, cell in zip(times, cells, strict=True)}.values():
        total += repeats[id(time)] * np.bincount(cell, time - first[0], size)
        count += repeats[id(time)] * np.bincount(cell, minlength=size)
    return Grid(first[0] + total / count, cells, exact=False)


def _widened(times: Sequence[Array], cells: list[Array], step: float, source: Source | None) -> list[Array]:
    """Wider cells, for cameras that take turns in brief visits. Long visits and hand-overs keep their own cadence."""
    if (overlap := _overlap(cells)) >= priors.ENOUGH_OVERLAP / 2:
        return cells
    spacing = np.median([np.ptp(time) / len(time) for time in times])
    of_steps, of_spacings = priors.WIDEST_CELL
    widest = max(of_steps * step, min(of_spacings * spacing, source.steady_time() if source else 0))
    widest = min(widest, np.ptp(np.concatenate(times)) / priors.FEWEST_CELLS)
    wider = [_bursts(times, step * 2**power) for power in range(1, int(np.log2(max(widest / step, 2)) + 1e-9) + 1)]
    wider = [option for option in wider if _crowding(option) <= priors.MOST_IN_CELL]
    attainable = max(map(_overlap, wider), default=0)
    if (
        attainable < max(priors.ENOUGH_OVERLAP / 2, 2 * overlap)
        or _crowding(_visits(times, step)) > priors.MOST_IN_CELL
    ):
        return cells
    return next(option for option in wider if _overlap(option) >= priors.ENOUGH_OVERLAP * attainable)


def _visits(times: Sequence[Array], step: float) -> list[Array]:
    """The number of each row's visit, in its own camera."""
    return [np.append(0, np.cumsum(np.diff(time) > priors.MISSED_STEP * step)) for time in times]


def _crowding(cells: Sequence[Array]) -> float:
    """The rows that a cell holds, for the camera that has fewest."""
    enough = min(priors.FEWEST_STAMPS, max(map(len, cells)))
    return min(len(own) / (1 + np.count_nonzero(np.diff(own))) for own in cells if len(own) >= enough)


def _without_sparse(steps: Array, weights: Array) -> Array:
    """The cameras' steps, with -1 for those that are far slower than the rest and together have little weight."""
    slower = (steps >= steps[:, None]) @ weights
    kept = steps[(slower >= priors.SPARSE_SHARE * weights.sum()) | (steps == steps[steps >= 0].min())].max()
    return np.where(steps > 2 * kept, -1, steps)


def _distinct(times: Sequence[Array]) -> list[Array]:
    """Each array once. Cameras of one group share their stamps."""
    return list({id(time): time for time in times}.values())


def _typical_steps(times: Sequence[Array]) -> list[float]:
    steps = {id(time): typical_step(time) for time in _distinct(times)}
    return [steps[id(time)] for time in times]


def _shares_stamps(one: Array, other: Array) -> bool:
    sample = one[:: len(one) // 50 + 1]
    return one is other or bool((other[np.searchsorted(other, sample).clip(max=len(other) - 1)] == sample).any())


def _is_complete(times: Sequence[Array], cells: list[Array], stamps: Array) -> bool:
    """Whether the union of stamps is no finer than the cameras' own: none is interleaved with another."""
    regular = (cell for cell in cells if len(cell) >= priors.FEWEST_STAMPS)
    if not all(np.median(np.diff(cell[:4000])) <= 1 for cell in regular):  # not in lockstep
        return False
    usual = np.median(_typical_steps(times))
    close, rare, most = priors.COMMON_STAMPS
    dense = np.mean(np.diff(stamps) < close * usual) if len(stamps) > 1 else 0
    own = np.mean([np.mean(np.diff(cell) == 1) for cell in cells if len(cell) > 1] or [1])
    return bool((dense < rare or own > most) and _overlap(cells) > 0.5)


def _follow(times: Sequence[Array], reference: Array, step: float) -> list[Array]:
    """Cells that keep pace with the slowest camera, with their edges where the fewest stamps fall."""
    knots = np.unique(reference)
    reach = np.ceil((max(t[-1] for t in times) - min(t[0] for t in times)) / step) + 1
    knots = np.concatenate([[knots[0] - reach * step], knots, [knots[-1] + reach * step]])
    count = np.concatenate([[0], np.cumsum(np.round((np.diff(knots) + _ROUNDING) / step))])
    once = {id(time): np.interp(time, knots, count) for time in _distinct(times)}
    phases = [once[id(time)] for time in times]
    sample = np.concatenate([phase[:: len(phase) // 500 + 1] for phase in phases]) % 1
    trials = (np.arange(1, 32) + 0.25) / 32
    sample, repeats = np.unique(sample, return_counts=True)
    distance = sample - trials[:, None]
    distance -= np.rint(distance)
    near, margin = priors.CELL_EDGE
    crowding = np.exp(-((distance / near) ** 2)) @ repeats / repeats.sum() + margin * np.abs(trials - 0.5)
    edge = trials[crowding.argmin()]
    # Evenly staggered groups leave equal gaps; the edge that keeps each round together loses no cell.
    opening = np.sort([phase[0] for phase in phases])
    if opening[-1] - opening[0] < 1 - near:
        together = (opening[0] + opening[-1] + 1) / 2 % 1
        if np.abs((sample - together + 0.5) % 1 - 0.5).min() > margin:
            edge = together
    cells = dict(zip(once, _compress([np.floor(phase - edge) for phase in once.values()])[0], strict=True))
    return [cells[id(time)] for time in times]


def _bursts(times: Sequence[Array], width: float) -> list[Array]:
    """Cells of at most ``width`` that start afresh after every pause."""
    stamps = np.unique(np.concatenate(times))
    fresh = np.concatenate([[True], np.diff(stamps) > width / 2 + _ROUNDING])
    within = np.floor((stamps - stamps[fresh][np.cumsum(fresh) - 1] + _ROUNDING) / width)
    cell = np.cumsum(fresh | (np.diff(within, prepend=0) != 0)) - 1
    return [cell[np.searchsorted(stamps, time)] for time in times]


def _compress(labels: Sequence[Array]) -> tuple[list[Array], Array]:
    """Number the distinct labels from zero. Cameras with the same labels share one array."""
    kinds: list[Array] = []
    for label in _distinct(labels):
        if not any(_same(label, kind) for kind in kinds):
            kinds.append(label)
    distinct = np.sort(np.concatenate(kinds), kind="stable")  # it only merges what is in order already
    distinct = distinct[np.append(True, distinct[1:] != distinct[:-1])]
    cells = [np.empty(len(kind), int) for kind in kinds]
    for kind, own in zip(kinds, cells, strict=True):
        _find(kind, distinct, own)
    return [next(c for c, kind in zip(cells, kinds, strict=True) if _same(label, kind)) for label in labels], distinct


@compiled
def _find(labels: Vector, distinct: Vector, cells: OutIndices) -> None:
    """Where each of the sorted labels is among the distinct ones."""
    cell = 0
    for n in range(len(labels)):
        while cell + 1 < len(distinct) and distinct[cell] < labels[n]:
            cell += 1
        cells[n] = cell


def _same(one: Array, other: Array) -> bool:
    return one is other or (len(one) == len(other) and one[0] == other[0] and np.array_equal(one, other))


def _overlap(cells: Sequence[Array]) -> float:
    """The share of rows that lie in a cell with another camera."""
    repeats = Counter(map(id, cells))  # cameras of one group share their cells
    once, cameras = {id(cell): cell for cell in cells}, np.zeros(max(cell[-1] for cell in cells) + 1, int)
    for key, cell in once.items():
        cameras[cell] += repeats[key]
    return sum(repeats[key] * np.count_nonzero(cameras[cell] > 1) for key, cell in once.items()) / sum(map(len, cells))
