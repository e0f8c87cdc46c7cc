"""The shapes in which a camera may drift on its own.

A *stretch* is one camera's time between two of its mask updates. Each has Legendre terms. Each camera also has
cosines over its own span, which stand for red noise; a step for each jump that was found but not flagged; and at each
pause of all cameras, a step and a recovery.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ...common.arrays import Array, ratio, typical_step
from .. import priors
from ..preparing.jumps import Jump
from ..preparing.scatter import comparable
from .knots import Knots

# The shapes are Legendre orders; a step; a step at a pause; recoveries; and WAVE + n, a cosine of n half periods.
STEP = priors.DRIFT_ORDERS
PAUSE = STEP + 1
WAVE = PAUSE + 1 + len(priors.RECOVERY_TIMES)


class _Terms(NamedTuple):
    values: Array
    camera: Array
    shape: Array
    stretch: Array


@dataclass(frozen=True, eq=False)
class Drift:
    """n terms, in order of camera. Each has zero weighted mean over its camera's points."""

    knots: Knots
    weight: Array  # (J, B): the cameras' weight about each knot
    values: Array  # (B, n)
    camera: Array
    shape: Array
    stretch: Array  # counts through all cameras; cosines and steps go with their camera's longest
    pauses: Array  # the first cadences after them

    @classmethod
    def of(cls, time: Array, ivar: Array, updates: Sequence[Array], found: Sequence[Jump] = ()) -> "Drift":
        """The terms of cameras whose masks change at the cadences ``updates``."""
        pauses = find_pauses(time, ivar)
        close = time[np.append(0, pauses), None] + np.ptp(time) * np.array(priors.CLOSE_KNOTS)
        sharp = [*updates, pauses, np.array([jump.cadence for jump in found], int)]
        knots = Knots.of(time, sharp, time.searchsorted(close.ravel()).clip(max=len(time) - 1))
        weight = knots.sums(ivar)
        stretches = _stretches(knots, weight, updates)
        home = _longest(stretches, len(ivar))
        parts = (
            _polynomials(knots, weight, stretches),
            _cosines(knots, weight, home),
            _steps(knots, found, home),
            _in_all_cameras(*_restarts(knots, pauses), weight, home),
        )
        values, camera, shape, stretch = (np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True))
        values = values - ratio(np.vecdot(weight[camera], values.T), weight.sum(1)[camera])
        varies = np.vecdot(weight[camera], values.T**2) > 1e-20 * weight.sum(1)[camera]
        order = np.flatnonzero(varies)[np.argsort(camera[varies], kind="stable")]
        return cls(knots, weight, values, camera, shape, stretch, pauses).taking(order)

    def taking(self, terms: Array) -> "Drift":
        """Some of the terms."""
        arrays = {name: getattr(self, name)[..., terms] for name in ("values", "camera", "shape", "stretch")}
        return replace(self, **arrays)

    @cached_property
    def columns(self) -> list[slice]:
        """Each camera's terms."""
        return [slice(*ends) for ends in pairwise(self.camera.searchsorted(np.arange(len(self.weight) + 1)).tolist())]

    @cached_property
    def family(self) -> Array:
        """Terms that share a size: those of one shape, or all cosines."""
        return np.minimum(self.shape, WAVE)

    @cached_property
    def common(self) -> Array:
        """(orders, n): for each order above the level, its terms in all stretches of all cameras."""
        return 1.0 * (self.shape == np.arange(1, STEP)[:, None])

    @cached_property
    def share(self) -> Array:
        """(J, B): each camera's part in the merged curve."""
        weight = np.where(self.weight.any(0), self.weight, self.weight.sum(1, keepdims=True))
        return ratio(weight, weight.sum(0))

    def project(self, sums: Array) -> Array:
        """Products (n, ...) with each term, from products (J, B, ...) with each camera's knots."""
        return np.concatenate([self.values[:, own].T @ sums[j] for j, own in enumerate(self.columns)])

    def by_camera(self, coefficients: Array) -> Array:
        """Each camera's drift (J, B, ...), for coefficients (n, ...)."""
        drift = np.empty((*self.weight.shape, *coefficients.shape[1:]))
        for out, own in zip(drift, self.columns, strict=True):
            np.matmul(self.values[:, own], coefficients[own], out=out)
        return drift

    def shared_shapes(self) -> tuple[Array, Array]:
        """Terms (B, s) over the whole segment that all cameras may share, and the shape of each."""
        phase, cosines = _phase(self.knots), np.unique(self.shape[self.shape > WAVE])
        restarts, shapes = _restarts(self.knots, self.pauses)
        checked = comparable(self.weight)[:, restarts.argmax(0)].any(0)
        restarts, shapes = restarts[:, checked], shapes[checked]
        spans = [np.ptp(phase[own > 0]) for own in self.weight if own.any()]
        polynomials = legvander(2 * phase - 1, STEP - 1) * np.median(spans) ** np.arange(
            STEP
        )  # no larger than a camera's
        values = np.hstack([polynomials[:, 1:], restarts, _waves(phase, cosines - WAVE)])
        values -= ratio(self.weight.sum(0) @ values, self.weight.sum())
        return values, np.concatenate([np.arange(1, STEP), shapes, cosines])


def _phase(knots: Knots) -> Array:
    return (knots.time - knots.time[0]) / (np.ptp(knots.time) or 1)


def _waves(phase: Array, half_periods: Array) -> Array:
    return np.cos(np.pi * half_periods * phase[..., None]) * half_periods**-priors.WANDER_SLOPE


def _stretches(knots: Knots, weight: Array, updates: Sequence[Array]) -> Array:
    """Rows of camera, first knot and last knot, for the stretches that hold any point."""
    number = np.zeros(weight.shape, int)
    for j, own in enumerate(updates):
        number[j, knots.cadences.searchsorted(own)] = 1
    number[:, 0] = 1
    camera, knot = np.nonzero(weight)
    stretch = number.cumsum().reshape(weight.shape)[camera, knot]
    first, last = np.flatnonzero(np.diff(stretch, prepend=-1)), np.flatnonzero(np.diff(stretch, append=-1))
    return np.column_stack([camera[first], knot[first], knot[last]])


def _longest(stretches: Array, n_cameras: int) -> Array:
    """Each camera's longest stretch."""
    order = np.argsort(stretches[:, 2] - stretches[:, 1], kind="stable")
    home = np.zeros(n_cameras, int)
    home[stretches[order, 0]] = order
    return home


def _checked(knots: Knots, weight: Array, camera: Array, inside: Array) -> tuple[Array, Array]:
    """The phase (B, n) at which to take curves that live ``inside`` some knots of a camera, and a factor on them.

    Before the first knot at which another camera checks it, and after the last, a curve fades from its value there.
    """
    phase = _phase(knots)[:, None]
    checked = inside & comparable(weight)[camera].T
    checked |= inside & ~checked.any(0)
    held = phase.clip(np.where(checked, phase, 1).min(0), np.where(checked, phase, 0).max(0))
    return held, np.exp(-np.abs(phase - held) / priors.MEMORY)


def _polynomials(knots: Knots, weight: Array, stretches: Array) -> _Terms:
    """Order p is scaled by its stretch's length to the power p, so that one size is one rate of change in all."""
    camera, first, last = stretches.T
    phase, knot = _phase(knots)[:, None], np.arange(len(knots.time))[:, None]
    inside = (knot >= first) & (knot <= last)
    held, fading = _checked(knots, weight, camera, inside)
    start, length = phase[first, 0], phase[last, 0] - phase[first, 0]
    orders = np.arange(np.clip(priors.ALL_POLYNOMIALS // max(len(camera), 1), 1, STEP))
    values = legvander(2 * ratio(held - start, length) - 1, orders[-1]) * length[:, None] ** orders
    values[..., 1:] *= fading[..., None]
    values *= inside[..., None]
    stretch = np.arange(len(camera)).repeat(len(orders))
    return _Terms(values.reshape(len(phase), -1), camera[stretch], np.tile(orders, len(camera)), stretch)


def _cosines(knots: Knots, weight: Array, home: Array) -> _Terms:
    """Over each camera's own span, down to one shortest period in all. They have the sizes of a random walk's."""
    phase, seen = _phase(knots)[:, None], weight.T > 0
    start = np.where(seen, phase, 1).min(0)
    length = (np.where(seen, phase, 0).max(0) - start).clip(0)
    most = min(len(knots.time) // 2, priors.MOST_COSINES, priors.ALL_COSINES / max(length.sum(), 1))
    counts = (most * length + 1e-9).astype(int)
    camera, half_periods = np.arange(len(home)).repeat(counts), np.concatenate([np.arange(1, n + 1) for n in counts])
    held, fading = _checked(knots, weight, np.arange(len(home)), np.ones(seen.shape, bool))
    own = ratio(held - start, length).clip(0, 1)
    waves = np.cos(np.pi * half_periods * own[:, camera]) * half_periods**-priors.WANDER_SLOPE
    return _Terms(waves * (fading * np.sqrt(length))[:, camera], camera, WAVE + half_periods, home[camera])


def _steps(knots: Knots, found: Sequence[Jump], home: Array) -> _Terms:
    """A step for each jump, scaled by how sure it is."""
    camera = np.array([jump.camera for jump in found], int)
    after = knots.cadences[:, None] >= np.array([jump.cadence for jump in found], int)
    return _Terms(after * np.array([jump.credence for jump in found]), camera, np.full(len(found), STEP), home[camera])


def _in_all_cameras(values: Array, shapes: Array, weight: Array, home: Array) -> _Terms:
    """Curves (B, n) in each camera that another checks where they begin."""
    camera, which = np.nonzero(comparable(weight)[:, values.argmax(0)])
    return _Terms(values[:, which], camera, shapes[which], home[camera])


def _restarts(knots: Knots, pauses: Array) -> tuple[Array, Array]:
    """Values (B, n) and shapes of a step at each pause, and of recoveries after those and after the start."""
    since = _phase(knots)[:, None] - _phase(knots)[knots.cadences.searchsorted(np.append(0, pauses))]
    recoveries = [(since >= 0) * np.exp(-since.clip(0) / time) for time in priors.RECOVERY_TIMES]
    shapes = np.arange(PAUSE, WAVE).repeat([len(pauses)] + [len(pauses) + 1] * len(recoveries))
    return np.hstack([since[:, 1:] >= 0, *recoveries]), shapes


def find_pauses(time: Array, ivar: Array) -> Array:
    """The first cadences after the few longest times in which no camera observed."""
    empty = np.flatnonzero(ivar[0] == 0)
    cadences = np.delete(np.arange(len(time)), empty[~ivar[:, empty].any(0)])
    gaps = np.diff(time[cadences])
    long = np.flatnonzero(
        gaps > max(priors.GAP_STEPS * typical_step(time), priors.SHORTEST_PAUSE * (time[-1] - time[0]))
    )
    return np.sort(cadences[long[np.argsort(-gaps[long], kind="stable")[: priors.MOST_PAUSES]] + 1])


def find_steps(vectors: Array, seen: Array) -> dict[int, tuple[int, float]]:
    """Which of one camera's trends (K, N) are a single step: the first cadence after it, and its height."""
    rows, steps = slice(None, None, len(seen) // 16 + 1), {}
    sample = vectors[rows][seen[rows]]
    for n in np.flatnonzero((sample[1:] != sample[:-1]).sum(0) <= 2).tolist():
        cadences = np.flatnonzero(seen)
        values = vectors[cadences, n]
        if len(values) and (height := values[-1] - values[0]):
            part = (values - values[0]) / height
            after = part > 0.5
            # The cell that holds the step may average both sides.
            if np.count_nonzero(np.diff(after)) == 1 and np.count_nonzero(np.abs(part - after) > 1e-9) <= 1:
                steps[n] = int(cadences[after.argmax()]), float(height)
    return steps
