"""Settle a segment's errors and outliers, so that every corrector is given the same weights."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array, count_rows, ratio
from ..preparing.jumps import find_jumps
from ..preparing.noise import Scatter, Standardiser, measure_scale, supported_scale, tolerance
from ..preparing.outliers import find_outliers, find_spikes
from ..solving.difference_fit import Estimate
from ..solving.observations import Observations

_MOST_ROUNDS = 6
_SAME_SCALE = 0.03
_UNEXPLAINED, _SWAMPED = 3.0, 10.0  # times the variance of white noise
_JUMP = 6.0  # sigma
_SLIGHT = 0.1  # in the chi-square of all parameters


@dataclass(frozen=True)
class Vetted:
    """The fit, the final weights, the factor on each camera's errors, and the points kept out of the fit.

    ``disputed`` points are of an event that all cameras saw, at different heights. They are still merged.
    """

    estimate: Estimate
    ivar: Array
    scale: Array
    outliers: Array
    disputed: Array
    scatter: Scatter


def vet(given: Observations, quoted: Array, clip: float | None) -> Vetted:
    """Alternate between the REPUBLIC fit, the noise and the outliers until nothing changes.

    ``quoted`` (J,) says which cameras came with errors; those are kept unless the scatter contradicts them.
    Plain spikes are kept out of the first fit, so that one round is enough if the vote confirms them.
    """
    scale, summary, rounds, may_jump = np.ones(len(quoted)), None, 1, True
    before = np.inf
    if not quoted.all():
        scale = np.where(quoted, 1, measure_scale(given.flux, given.ivar)[0])
    outliers, disputed = np.zeros((2, *given.ivar.shape), bool)
    spikes = find_spikes(given.flux, given.ivar, scale, clip) if clip else np.zeros(given.ivar.shape, bool)
    while True:
        ivar = _weights(given.ivar, scale, outliers | disputed | spikes)
        estimate, wanted = Estimate(replace(given, ivar=ivar), summary), scale
        z, scatter = estimate.z, estimate.scatter
        jumps = _unflagged_jumps(estimate) if may_jump else []
        # A flare in one colour looks like jumps, so those are sought only once any flares are out of the fit.
        if jumps and not (clip and _vote(estimate, z, spikes, given.ivar, scale, outliers | disputed, clip)[1].any()):
            given, may_jump, rounds = replace(given, jumps=jumps), False, min(rounds + 1, _MOST_ROUNDS)
            continue
        if not (quoted.all() and (scale == 1).all() and scatter.count.all() and scatter.agrees()):
            wanted = _wanted_scale(estimate, scale, quoted)
            if np.abs(np.log(wanted / scale)).max() <= _SAME_SCALE:
                wanted = scale
            else:
                z = z_scores(estimate.alike, _weights(ivar, wanted / scale))[0]
        rejected = events = spikes
        if clip:
            rejected, events = _vote(estimate, z, spikes, given.ivar, wanted, outliers | disputed, clip)
            if events.any():  # they bent this fit, so its other findings get another hearing
                rejected, wanted = rejected & spikes, scale
        settled = wanted is scale and not events.any() and _is_slight(estimate, spikes, rejected)
        # Where systematics swamp the noise, each round would only find more of them to reject.
        stuck, before = estimate.inflation > max(_SWAMPED, before / 2), estimate.inflation
        if settled or rounds == _MOST_ROUNDS or (stuck and rounds > 1 + events.any()):
            outliers, disputed = outliers | rejected, disputed | events
            if events.any() or not np.array_equal(rejected, spikes):
                ivar = _weights(given.ivar, scale, outliers | disputed)
            return Vetted(estimate, ivar, scale, outliers, disputed, scatter)
        scale, outliers, disputed, spikes[:] = wanted, outliers | rejected, disputed | events, False
        summary, rounds, may_jump = None if events.any() else estimate.summary(), rounds + 1, bool(events.any())
        del estimate, z, ivar  # or two rounds would be in memory at once


def _unflagged_jumps(estimate: Estimate) -> list[Array]:
    """Each camera's jumps in level, if none were flagged and smooth drift leaves much unexplained."""
    data = estimate.data
    if estimate.inflation < _UNEXPLAINED or data.prior is None or estimate.steps or any(map(len, data.jumps or ())):
        return []
    window = int(np.clip(len(data.time) // 200, 4, 50))
    found = find_jumps(estimate.alike - estimate.star, data.ivar > 0, window, _JUMP) if len(data.time) > 40 else []
    return [np.array(own, int) for own in found] if any(found) else []


def _vote(
    estimate: Estimate, z: Array, spikes: Array, ivar: Array, scale: Array, without: Array, clip: float
) -> tuple[Array, Array]:
    """`find_outliers` among the spikes and the points that are far from the other cameras."""
    suspects, corrected, cadences = (z > clip) | (z < -clip), estimate.alike, spikes.any(0)
    if estimate.colour is not None:  # gains can explain a flare, and hide it
        corrected = estimate.corrected()
        z = estimate.standardiser.z_scores(corrected, estimate.design.merge(corrected))
        suspects[:, 1:] |= np.abs(np.diff(z)) > 2 * clip
    suspects[:, cadences] = (ivar[:, cadences] > 0) & (np.count_nonzero(ivar[:, cadences], axis=0) > 1)
    if not suspects.any():
        return suspects, suspects
    return find_outliers(corrected, ivar, suspects & ~without, clip, scale, without)


def _is_slight(estimate: Estimate, left_out: Array, wanted_out: Array) -> bool:
    """Whether the fit stands: it left out no good point, and the bad ones in it are few and mild, among very many."""
    if not (changed := left_out ^ wanted_out).any() or (changed & left_out).any():
        return not changed.any()
    power = np.maximum(estimate.z[changed] ** 2, 25).sum()
    moved = power * (estimate.equations.size + len(changed)) / max(estimate.scatter.count.sum(), 1)
    return bool(moved < _SLIGHT and estimate.data.prior is not None)


def _weights(ivar: Array, scale: Array, without: Array | None = None) -> Array:
    if (scale == 1).all() and (without is None or not without.any()):
        return ivar
    ivar = ivar * scale[:, None] ** -2.0
    if without is not None:
        ivar.flat[np.flatnonzero(without)] = 0
    return ivar


def z_scores(corrected: Array, ivar: Array) -> tuple[Array, Scatter]:
    """Each point's distance from the other cameras, in sigma, and the summary of those by camera."""
    standardiser = Standardiser(ivar)
    z = standardiser.z_scores(corrected, ratio(np.einsum("jk,jk->k", corrected, ivar), ivar.sum(0)))
    return z, standardiser.scatter(z)


def _wanted_scale(estimate: Estimate, current: Array, quoted: Array) -> Array:
    ivar = estimate.data.ivar
    points, scatter = count_rows(ivar > 0), estimate.scatter
    left = np.maximum(1 - ratio(estimate.fitted(), points), 0.1)
    scale, freedom = measure_scale(estimate.alike, ivar)
    scale = np.where(points > 0, scale * current / np.sqrt(left), 1)
    scale = np.where(quoted, supported_scale(scale, freedom * left), scale)
    # A camera alone cannot tell its noise from the star's flicker, nor can one that systematics swamp tell
    # it from theirs, so their errors get more credit.
    blind = (scatter.count == 0) | ((scatter.red > scatter.chi2 / 2) & (scale > 1))
    allowed = np.where(blind, np.maximum(tolerance(points), np.log(3)), tolerance(scatter.count))
    return np.where(quoted & (np.abs(np.log(scale)) < allowed), 1, scale)
