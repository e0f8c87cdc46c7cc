"""The fixed matrices of the dense model: the shapes in which a camera may drift, and the bands of a spectrum.

They depend only on when the cameras observed, with what weight, and where they jump. `dense` has the model.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import eval_legendre

from republic_fw.numerics import priors


def ramp(value, start, stop):
    return np.clip((value - start) / (stop - start), 0, 1)


def phase_of(time):
    return (time - time[0]) / np.ptp(time)


def interpolation(time, known):
    """The matrix that draws straight lines through values at the ``known`` times."""
    return np.transpose([np.interp(time, known, row) for row in np.eye(len(known))])


def pauses_of(time, ivar):
    """The first cadences after the longest times in which no camera observed."""
    seen = np.flatnonzero(ivar.any(0))
    least = max(5 * np.median(np.diff(time)), priors.SHORTEST_PAUSE * np.ptp(time))
    gaps = [(time[before] - time[after], after) for before, after in pairwise(seen)]
    return sorted(after for gap, after in sorted(gaps)[: priors.MOST_PAUSES] if -gap > least)


def knots_of(time, breaks=(), restarts=()):
    """The cadences between which slow curves are straight: at even intervals, and more at breaks and restarts."""
    steps, count = np.diff(time, prepend=time[0]), priors.KNOT_INTERVALS
    longest = priors.KNOT_GAP * np.ptp(time) / count
    observed = np.cumsum(np.minimum(steps, longest))
    knots = {0, len(time) - 1, *observed.searchsorted((np.arange(1, count) - 0.013) * observed[-1] / count)}
    for cadence in (*breaks, *np.flatnonzero(steps > longest)):
        knots |= {cadence - 1, cadence}
    for cadence in restarts:
        soon = time[cadence] + np.ptp(time) * np.array(priors.CLOSE_KNOTS)
        knots |= set(time.searchsorted(soon).clip(max=len(time) - 1))
    return np.array(sorted(knots))


class Term(NamedTuple):
    """One way in which one camera may drift."""

    camera: int
    family: str  # terms of one family share a size
    order: int  # of a polynomial, or the half periods of a cosine
    stretch: tuple[int, int]  # the camera, and the first knot after one of its mask updates
    values: np.ndarray  # at the knots

    @property
    def is_recovery(self):
        return self.family.startswith("recovery")


class Shapes:
    """All terms of drift, for cameras whose masks change at the cadences ``jumps``, and for any doubtful ``steps``."""

    def __init__(self, time, ivar, jumps, steps=()):
        pauses, self.steps = pauses_of(time, ivar), steps
        self.knots = knots_of(time, [*np.concatenate(jumps), *pauses, *(one.cadence for one in steps)], [0, *pauses])
        self.phase, self.hats = phase_of(time)[self.knots], interpolation(time, time[self.knots])
        self.restarts = self.knots.searchsorted([0, *pauses])
        self.weight = ivar @ self.hats
        self.checked = (self.weight > 0) & (np.count_nonzero(self.weight, axis=0) > 1)
        self.spans = [self.phase[own > 0][[0, -1]] for own in self.weight]
        terms = [term for j, own in enumerate(jumps) for term in self._of_camera(j, self.knots.searchsorted(own))]
        self.terms = [term for term in map(self._centred, terms) if term.values**2 @ self.weight[term.camera] > 1e-9]

    def _centred(self, term):
        return term._replace(values=term.values - np.average(term.values, weights=self.weight[term.camera]))

    def _of_camera(self, j, updates):
        index = np.arange(len(self.knots))
        stretches = [index[a:b][self.weight[j, a:b] > 0] for a, b in pairwise([0, *updates, len(index)])]
        for own in stretches:
            for order, values in enumerate(self._polynomials(j, (index >= own[0]) & (index <= own[-1]))):
                yield Term(j, "polynomial " + str(order), order, (j, own[0]), values)
        longest = j, max(reversed(stretches), key=np.ptp)[0]
        for order, values in enumerate(self._cosines(j), 1):
            yield Term(j, "cosine", order, longest, values)
        for camera, cadence, credence in self.steps:
            if camera == j:
                yield Term(j, "step", 0, longest, credence * (self.knots >= cadence))
        for family, knot, values in self._after_restarts():
            if self.checked[j, knot]:
                yield Term(j, family, 0, longest, values)

    def _held(self, checked):
        """Where no other camera checks it, a curve is held at its last value and fades: that phase, and the factor."""
        held = self.phase.clip(*self.phase[checked][[0, -1]])
        return held, np.exp(-np.abs(self.phase - held) / priors.MEMORY)

    def _polynomials(self, j, inside):
        (start, end), (held, fading) = self.phase[inside][[0, -1]], self._held(inside & self.checked[j])
        yield 1.0 * inside
        for order in range(1, priors.DRIFT_ORDERS):
            yield (
                inside * fading * (end - start) ** order * eval_legendre(order, 2 * (held - start) / (end - start) - 1)
            )

    def _cosines(self, j):
        (start, end), (held, fading) = self.spans[j], self._held(self.checked[j])
        most = min(len(self.knots) // 2, 32, priors.ALL_COSINES / max(np.ptp(self.spans, axis=1).sum(), 1))
        for order in range(1, int(most * (end - start) + 1e-9) + 1):
            yield np.sqrt(end - start) * fading * _cosine(order, (held - start) / (end - start))

    def _after_restarts(self):
        """A step at each pause; recoveries after each pause, and after the start."""
        for knot in self.restarts:
            since = self.phase - self.phase[knot]
            if knot:
                yield "pause", knot, 1.0 * (since >= 0)
            for scale in priors.RECOVERY_TIMES:
                yield f"recovery {scale}", knot, (since >= 0) * np.exp(-np.abs(since) / scale)

    def shared(self, terms):
        """The curves over the whole segment that all cameras may share, each with the family and order it is like."""
        orders = range(1, priors.DRIFT_ORDERS)
        span = np.median([np.ptp(self.phase[own > 0]) for own in self.weight])
        curves = [(f"polynomial {n}", n, span**n * eval_legendre(n, 2 * self.phase - 1)) for n in orders]
        curves += [
            (family, 0, values) for family, knot, values in self._after_restarts() if self.checked[:, knot].any()
        ]
        orders = {term.order for term in terms if term.family == "cosine"}
        curves += [("cosine", order, _cosine(order, self.phase)) for order in orders]
        return [(*like, values - np.average(values, weights=self.weight.sum(0))) for *like, values in curves]

    def sharp_part(self, term):
        """A recovery, less the parabola that fits it best nearby."""
        since = self.phase - self.phase[term.values.argmax()]
        near, values = (since >= 0) & (since < 5 * priors.RECOVERY_TIMES[-1]), np.zeros(len(since))
        parabola = np.polyfit(since[near], term.values[near], 2, w=np.sqrt(self.weight[term.camera, near]))
        values[near] = term.values[near] - np.polyval(parabola, since[near])
        return term._replace(values=values)


def _cosine(half_periods, phase):
    return np.cos(np.pi * half_periods * phase) / half_periods**priors.WANDER_SLOPE


def cosine_matrix(size):
    """The orthonormal cosine transform."""
    matrix = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)


def spectral_modes(time, good, taper=0.5):
    """The matrix that takes a curve to its tapered cosine modes, and each mode's band. Only ``good`` cadences count.

    Gaps are bridged by straight lines. None may be so long that the curve would be cut there.
    """
    steps = np.round(np.diff(time[good]) / np.median(np.diff(time[good])))
    assert 1 <= steps.min() <= steps.max() <= max(priors.BRIDGED_GAP[0], priors.BRIDGED_GAP[1] * len(good))
    size = int(steps.sum()) + 1
    even = interpolation(np.arange(size), np.append(0, steps.cumsum())) @ np.eye(len(time))[good]
    middles = (np.arange(size) + 0.5) / size
    window = np.sin(np.pi / 2 * ramp(np.minimum(middles, 1 - middles), 0, taper)) ** 2
    tapered = window[:, None] * (even - np.average(even, 0, window)) / np.sqrt(np.mean(window**2))
    starts, fewest = [1], priors.FEWEST_MODES
    while (start := max(np.ceil(priors.BAND_RATIO * starts[-1]), starts[-1] + fewest)) <= size - fewest:
        starts.append(start)
    return cosine_matrix(size)[1:] @ tapered, np.searchsorted(starts, np.arange(1, size), "right") - 1
