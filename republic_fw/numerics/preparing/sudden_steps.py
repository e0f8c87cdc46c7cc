"""Find the steps, from one point to the next, by which a camera alone goes to a far level and stays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, masked_median, robust_sigma
from ...common.compiled import Matrix, OutMask, Vector, compiled
from .. import priors
from .scatter import Merged


class Steps(NamedTuple):
    """Some steps of one camera, in order of time."""

    before: Array  # the cadence of its last point
    after: Array
    size: Array  # beyond the other cameras' step
    error: Array

    def taking(self, chosen: Array) -> "Steps":
        return Steps(*(values[chosen] for values in self))


def sudden_steps(flux: Array, ivar: Array, expected: Sequence[Array]) -> dict[int, Steps]:
    """Those of each camera that has any, besides the steps to its ``expected`` cadences."""
    merged, steep, found = Merged.of(flux, ivar), np.zeros(flux.shape, bool), {}
    _find_steep(flux, ivar, merged.flux, priors.STEEP_SIGMA, steep)
    for row, own in zip(steep, expected, strict=True):
        row[own] = False
    for j in np.flatnonzero(steep.any(1)).tolist():
        if _may_add_up(flux[j], ivar[j], ends := np.flatnonzero(steep[j])):
            steps = _lasting(_taken_alone(flux, ivar, j, ends, expected[j]), flux[j] - merged.flux, ivar[j] > 0)
            steps = _in_far_runs(steps, events_of_others(flux, ivar, merged, np.full(len(steps.after), j), steps.after))
            found[j] = steps.taking(np.sort(np.argsort(-np.abs(steps.size))[: priors.MOST_JUMPS]))
    return {j: steps for j, steps in found.items() if len(steps.size)}


@compiled
def _find_steep(flux: Matrix, ivar: Matrix, merged: Vector, sigma: float, steep: OutMask) -> None:
    """Mark the points that are so far from their camera's last, both by themselves and from the merged curve."""
    for j in range(len(flux)):
        last, weight = 0, 0.0
        for k in range(len(merged)):
            if ivar[j, k] > 0:
                own = flux[j, k] - flux[j, last]
                step = min(abs(own), abs(own - merged[k] + merged[last]))
                steep[j, k] = step**2 * weight * ivar[j, k] > sigma**2 * (weight + ivar[j, k])
                last, weight = k, ivar[j, k]


def _may_add_up(flux: Array, ivar: Array, ends: Array) -> bool:
    """Whether the steps to some cadences could make a far run. It only saves time."""
    sigma = np.abs(flux[ends] - flux[ends - 1]) @ np.sqrt(ivar[ends])
    return bool(sigma > priors.ACCIDENT_SIGMA or not ivar[ends - 1].all())


def _taken_alone(flux: Array, ivar: Array, j: int, after: Array, expected: Array) -> Steps:
    """Of one camera's steps to some cadences, those that are over twice the others', and span no expected one."""
    rows = np.flatnonzero(ivar[j])
    before = rows[rows.searchsorted(after) - 1]
    rises, others = (flux[:, after] - flux[:, before]).T, (ivar[:, after] * ivar[:, before] > 0).T
    others[:, j] = others.sum(1) > 2  # of three, the median of two would be halfway to a culprit
    theirs, error = masked_median(rises, others), np.sqrt(1 / ivar[j, after] + 1 / ivar[j, before])
    steps = Steps(before, after, rises[:, j] - theirs, error)
    spanned = ((expected > before[:, None]) & (expected <= after[:, None])).any(1)
    return steps.taking((np.abs(steps.size) > 2 * np.abs(theirs)) & others.any(1) & ~spanned)


def _lasting(steps: Steps, away: Array, valid: Array) -> Steps:
    """Those that move the median of a camera's differences too. Each gets the error of the steps around it."""
    rows, half = np.flatnonzero(valid), priors.STEP_NEIGHBOURS
    around = rows.searchsorted(steps.after)[:, None] + np.arange(-half, half)
    inside, values = (around >= 0) & (around < len(rows)), away[rows.take(around, mode="clip")]
    early, late = (masked_median(values[:, side], inside[:, side]) for side in (slice(half), slice(half, None)))
    scatter = robust_sigma(np.diff(values), inside[:, 1:] & inside[:, :-1])  # twilight or cloud may raise it
    drift = np.array([_usual_change(away, valid, lag) for lag in (steps.after - steps.before).tolist()])
    rise = away[steps.after] - away[steps.before]
    return steps._replace(error=np.max([steps.error, scatter, drift], 0)).taking(2 * (late - early) * rise > rise**2)


def _usual_change(away: Array, valid: Array, lag: int) -> float:
    """How far a camera drifts from the others in a gap of its own."""
    if lag <= priors.GAP_STEPS:
        return 0.0
    pairs = valid[lag:] & valid[:-lag]
    return float(robust_sigma(away[lag:] - away[:-lag], pairs)) if 4 * pairs.sum() > valid.sum() else np.inf


def events_of_others(flux: Array, ivar: Array, merged: Merged, cameras: Array, cadences: Array) -> Array:
    """For some cameras and cadences, how far every other camera moves near then, beyond what the star usually does.

    Each camera has a sharp ingress at a cadence of its own, if their exposures or their clocks differ.
    """
    if not len(cadences):
        return np.zeros(0)
    reach = priors.EVENT_REACH
    around = (cadences[:, None] + np.arange(-reach, reach)).clip(0, flux.shape[1] - 1)
    values, valid = flux[:, around], ivar[:, around] > 0
    ranges = values.max(2, where=valid, initial=-np.inf) - values.min(2, where=valid, initial=np.inf)
    witnesses = valid[..., :reach].any(2) & valid[..., reach:].any(2) & (np.arange(len(flux))[:, None] != cameras)
    least = np.where(witnesses.any(0), ranges.min(0, where=witnesses, initial=np.inf), 0)
    star = merged.flux[merged.variance > 0]
    rises = star[reach:] - star[:-reach]
    return least - priors.EVENT_SEEN * robust_sigma(rises, np.ones(len(rises), bool))


def _in_far_runs(steps: Steps, theirs: Array) -> Steps:
    """An accident may take a few cadences, so a run of steps in one direction counts by its sum."""
    goes_on = (steps.after[:-1] == steps.before[1:]) & (steps.size[:-1] * steps.size[1:] > 0)
    run = np.cumsum(np.append(0, ~goes_on))[: len(steps.size)]
    size, sigma = (np.abs(np.bincount(run, values))[run] for values in (steps.size, steps.size / steps.error))
    return steps.taking((sigma > priors.ACCIDENT_SIGMA) & (size > priors.LAPSE_CONTRAST * theirs))
