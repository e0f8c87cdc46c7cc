"""The shapes in which a camera may drift on its own, held as straight pieces over bins of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from ...common.arrays import Array, ratio

ORDERS = 4  # a level and three Legendre terms, between each two jumps
WANDER = ORDERS  # the kind of the cosines; the other kinds are the orders
_MOST_BINS = 128
_COSINES = 12, 1.5  # the most, and how their amplitude falls: power goes as the cube of frequency
_FINE_COSINES = 40, 0.75  # between flicker and a random walk, to begin with
_MOST_FINE = 240  # of all cameras
_MOST_TERMS = 1500  # of all stretches; past it, the higher orders go


@dataclass(frozen=True)
class Bins:
    """Runs of cadences, short enough that a drift is straight within each."""

    starts: Array  # (B,)
    centre: Array  # (B,) days
    half: Array  # (B,) half the width
    index: Array  # (K,) each cadence's bin
    offset: Array  # (K,) its time less the bin's centre

    @classmethod
    def cut(cls, time: Array, jumps: Sequence[Array] = ()) -> "Bins":
        """Bins of about equal duration, none of which spans a long gap or a jump of any camera."""
        steps = np.diff(time, prepend=time[0])
        width = np.minimum(steps, np.ptp(time) / _MOST_BINS * 4).sum() / _MOST_BINS or 1.0
        cells = np.floor((time - time[0]) / width + 0.37)  # the odd phase keeps edges off an even grid's stamps
        starts = np.unique(np.concatenate([np.flatnonzero(np.diff(cells, prepend=-1)), *jumps])).astype(int)
        stops = np.append(starts[1:], len(time))
        index = np.repeat(np.arange(len(starts)), stops - starts)
        centre = (time[starts] + time[stops - 1]) / 2
        return cls(starts, centre, (time[stops - 1] - time[starts]) / 2, index, time - centre[index])

    def sum(self, values: Array) -> Array:
        """Sums (..., B) of values (..., K)."""
        return np.add.reduceat(values, self.starts, -1)

    def nodes(self) -> Array:
        """Two times (2, B) in each bin, through which the best straight line of a smooth curve passes."""
        return self.centre + np.array([[-1], [1]]) * self.half / np.sqrt(3)

    def pieces(self, at_nodes: Array) -> Array:
        """Values and slopes (2, B, n) of curves that are given at the `nodes`."""
        return np.array([at_nodes.mean(0), ratio(at_nodes[1] - at_nodes[0], 2 * self.half[:, None] / np.sqrt(3))])


@dataclass(frozen=True)
class Pieces:
    """Curves that are straight within each bin. They stand for a (K, n) array, whose rows are made on demand."""

    bins: Bins
    terms: Array  # (2, B, n): values at the centres, and slopes

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.bins.index), self.terms.shape[2]

    def __getitem__(self, rows: slice) -> Array:
        index = self.bins.index[rows]
        curves = self.terms[1][index]
        curves *= self.bins.offset[rows, None]
        curves += self.terms[0][index]
        return curves

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def rows(self) -> Array:
        """The curves as an (n, K) array."""
        rows = np.zeros(self.shape[::-1])
        self.add_to(rows)
        return rows

    def add_to(self, rows: Array, factor: float = 1.0) -> None:
        """Add a multiple of each curve to its row of (n, K), in place."""
        lengths = np.diff(self.bins.starts, append=len(self.bins.index))
        for row, (value, slope) in zip(rows, factor * self.terms.transpose(2, 0, 1), strict=True):
            row += np.repeat(value, lengths)
            row += np.repeat(slope, lengths) * self.bins.offset


@dataclass(frozen=True)
class Drift:
    """All cameras' terms, in order of camera. Each has zero weighted mean over its camera's points."""

    bins: Bins
    terms: Array  # (2, B, n)
    camera: Array
    kind: Array
    stretch: Array  # counts through all cameras; a camera's cosines go with its longest
    shared: Array  # (2, B, s): Legendre terms over the whole segment, and then the cosines

    @classmethod
    def of(cls, time: Array, ivar: Array, compared: Array, jumps: Sequence[Array], fine: bool = False) -> "Drift":
        """Terms for the ``compared`` cameras, whose levels start afresh at the cadences ``jumps``.

        A term of order p is scaled by its stretch's share of the segment to the power p, so that one width
        describes the same rate of change in long stretches and short ones.
        """
        bins = Bins.cut(time, jumps)
        weight, nodes, span = bins.sum(ivar), bins.nodes(), np.ptp(time) or 1.0
        stops = np.append(bins.starts[1:], len(time))
        cameras = np.flatnonzero(compared).tolist()
        stretches = {j: _stretches(weight[j], bins.index[jumps[j]]) for j in cameras}
        orders = int(np.clip(_MOST_TERMS // max(sum(map(len, stretches.values())), 1), 1, ORDERS))
        most, slope = _FINE_COSINES if fine else _COSINES
        n_cosines = min(len(bins.starts) // 3, most, max(_MOST_FINE // len(ivar), _COSINES[0]))
        frequency = np.arange(1, n_cosines + 1)
        cosines = np.cos(np.pi * frequency * ((nodes - time[0]) / span)[..., None]) * frequency**-slope
        columns, labels, count = [np.empty((*nodes.shape, 0))], [], 0
        legendre = cache(lambda start, stop: _legendre(nodes, start, stop, span))
        for j in cameras:
            lengths: list[float] = []
            for covered, seen in stretches[j]:
                start, stop = time[bins.starts[seen.start]], time[stops[seen.stop - 1] - 1]
                kinds = np.arange(len(stretches[j]) == 1, min(orders, seen.stop - seen.start))
                terms = np.zeros((*nodes.shape, len(kinds)))
                terms[:, covered] = legendre(start, stop)[:, covered][..., kinds]
                columns.append(terms)
                labels += [(j, kind, count + len(lengths)) for kind in kinds]
                lengths.append(stop - start)
            columns.append(cosines)
            labels += [(j, WANDER, count + int(np.argmax(lengths)))] * n_cosines
            count += len(lengths)
        camera, kind, stretch = np.array(labels, int).reshape(-1, 3).T
        terms = bins.pieces(np.concatenate(columns, 2))
        shared = bins.pieces(np.concatenate([_legendre(nodes, time[0], time[-1], span)[..., 1:], cosines], 2))
        moment = bins.sum(ivar * bins.offset)
        terms[0] -= ratio((terms * [weight[camera].T, moment[camera].T]).sum((0, 1)), weight.sum(1)[camera])
        shared[0] -= ratio(weight.sum(0) @ shared[0] + moment.sum(0) @ shared[1], weight.sum())
        return cls(bins, terms, camera, kind, stretch, shared)

    @property
    def frequency(self) -> tuple[Array, Array]:
        """The half periods of the cameras' terms and of the shared ones; zero unless they are cosines."""
        own, shared = np.zeros(len(self.kind)), np.maximum(np.arange(self.shared.shape[2]) - (ORDERS - 2), 0)
        own[self.kind == WANDER] = np.resize(shared[ORDERS - 1 :], np.count_nonzero(self.kind == WANDER))
        return own, shared

    def by_camera(self, coefficients: Array, n_cameras: int) -> Pieces:
        """Each camera's drift."""
        return Pieces(self.bins, self.terms @ (coefficients[:, None] * (self.camera[:, None] == np.arange(n_cameras))))


def _stretches(weight: Array, jumps: Array) -> list[tuple[slice, slice]]:
    """The bins between each two jumps, and those from the camera's first point there to its last."""
    found = []
    for start, stop in pairwise([0, *np.unique(jumps).tolist(), len(weight)]):
        if len(seen := start + np.flatnonzero(weight[start:stop])):
            found.append((slice(start, stop), slice(seen[0], seen[-1] + 1)))
    return found


def _legendre(time: Array, start: float, stop: float, span: float) -> Array:
    """Legendre terms from ``start`` to ``stop``, which stay level soon beyond them."""
    phase = (2 * (time - start) / ((stop - start) or 1) - 1).clip(-1.2, 1.2)
    return legvander(phase, ORDERS - 1) * ((stop - start) / span) ** np.arange(ORDERS)


def find_steps(vectors: Array, seen: Array) -> dict[int, tuple[int, float]]:
    """Which of one camera's trends (K, N) are a single step: the first cadence after it, and its height."""
    cadences, steps = np.flatnonzero(seen), {}
    sample = vectors[cadences[:: len(cadences) // 16 + 1]]
    for n in np.flatnonzero(np.count_nonzero(np.diff(sample, axis=0), axis=0) <= 2).tolist():
        values = vectors[cadences, n]
        if len(values) and (height := values[-1] - values[0]):
            part = (values - values[0]) / height
            after = part > 0.5
            # The cell that holds the step may average both sides.
            if np.count_nonzero(np.diff(after)) == 1 and np.count_nonzero(np.abs(part - after) > 1e-9) <= 1:
                steps[n] = int(cadences[after.argmax()]), float(height)
    return steps
