"""Settle a segment's errors and outliers before any fit, so that every corrector is given the same weights.

Both are judged from point to point, where slow drift does not show. Only trends that vary as fast are taken out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_propagation

from ...common.arrays import Array, count_rows, ramp, ratio, robust_sigma
from ...common.compiled import Matrix, OutVector, compiled
from .. import priors
from ..core.gaussian import Gaussian
from ..core.single_width import fit_variance
from ..preparing.noise import error_scale, steps_after
from ..preparing.outliers import find_outliers
from ..preparing.scatter import Merged, z_scores
from ..preparing.volatility import noise_factors
from ..terms import trend_passes
from ..terms.drift_terms import find_pauses
from ..terms.observations import Observations, stated_priors, trend_kinds
from ..terms.support import independence
from ..terms.trend_equations import Design, columns_of, less_trends

_MOST_STEPS = 400  # evenly spread, and a tenth as many of the largest
_MOST_COMPARED = 100  # cadences: enough to see whether cameras share a trend
_MOST_ROUNDS = 3
_HARMLESS = 0.005  # the share by which wild steps that were fitted may raise the variance of the others


@dataclass(frozen=True)
class Vetted:
    """The factor (J,) on each camera's errors, and the points that are kept out of the fit.

    ``disputed`` (K,) cadences are of an event that all cameras saw, at different heights. They are still merged.
    """

    scale: Array
    factors: Array | None  # (J, K) on the variances, unless the noise is steady
    outliers: Array
    disputed: Array

    def merged(self, ivar: Array) -> Array:
        """The weights with which points are merged."""
        ivar = ivar * self.scale[:, None] ** -2.0
        if self.factors is not None:
            ivar /= self.factors
        ivar[self.outliers] = 0
        return ivar

    def fitted(self, ivar: Array) -> Array:
        """The weights with which points are fitted."""
        ivar = self.merged(ivar)
        ivar[:, self.disputed] = 0
        return ivar


def vet(given: Observations, voters: Array, quoted: Array, clip: float | None, usual: Array | float = np.nan) -> Vetted:
    """``quoted`` (J,) says which cameras came with errors. ``voters`` (J, K) are weights that hide no masked point.

    A camera with few points borrows its ``usual`` scale (J,), where that is known.
    """
    flux, noisy, fitted = _without_fast_trends(given)
    masked = ~given.ivar.any(1, keepdims=True)  # such a camera is still merged, so it needs errors
    measured = np.where(masked, voters, given.ivar) if masked.any() else given.ivar
    scale = error_scale(noisy, measured, quoted, fitted)
    if np.isfinite(usual).any():
        own = np.where(np.isfinite(usual), ramp(count_rows(measured > 0), *priors.FEW_POINTS), 1)
        scale = scale**own * np.nan_to_num(usual, nan=1) ** (1 - own)
    weights = voters / scale[:, None] ** 2 if (scale != 1).any() else voters
    merged = Merged.of(flux, weights)
    if (factors := noise_factors(given.time, flux, weights, merged)) is not None:
        scale = error_scale(noisy, measured / factors, quoted, fitted)
        weights = voters / factors / scale[:, None] ** 2
        merged = Merged.of(flux, weights)
    if not clip or len(flux) < 2:
        return Vetted(scale, factors, np.zeros(flux.shape, bool), np.zeros(flux.shape[1], bool))
    outliers, events = find_outliers(flux, weights, merged, clip)
    restarts = np.append(0, find_pauses(given.time, given.ivar)) if outliers.any() or events.any() else np.zeros(0, int)
    outliers &= ~_recovering(restarts, outliers)
    updates = np.zeros(len(events), bool)
    for cadences in (restarts, *(given.jumps or ())):
        updates[cadences] = True
    if (events & updates).any():  # masks that change together look like a flare, and so do recoveries
        events = events & ~binary_propagation(updates & events, mask=events)
    return Vetted(scale, factors, outliers, events)


def _recovering(restarts: Array, outliers: Array) -> Array:
    """The outliers that are rather a recovery: they run on from the start or from a pause, and are not alone."""
    recovering = np.zeros(outliers.shape, bool)
    for start in restarts.tolist():
        run = np.cumsum(~outliers[:, start : start + priors.LONGEST_RECOVERY].any(0)) == 0
        if np.count_nonzero(outliers[:, start : start + run.sum()]) > 1:
            recovering[:, start : start + run.sum()] = True
    return recovering


def _without_fast_trends(given: Observations) -> tuple[Array, Array, float]:
    """The flux less the trends that fit its steps; the same less only independent ones; and the weights a camera."""
    mean, width = stated_priors(given)
    if not len(mean) or len(given.time) < 3:
        return given.flux, given.flux, 0.0
    cadences, columns = _telling_steps(given), columns_of(given.trends)
    rises = np.empty((len(mean), len(cadences)))
    for vectors, own in zip(given.trends, columns, strict=True):
        trend_passes.rises(vectors.T, cadences, rises[own])
    by_camera = [rises[own].T for own in columns]
    steps, ivar = steps_after(given.flux, given.ivar, cadences)
    steps = less_trends(steps, by_camera, mean) if mean.any() else steps
    rises[~(width > 0)] = 0
    before = robust_sigma(steps * np.sqrt(ivar), ivar > 0)
    weights, fitted, design = _robust_weights(
        steps, ivar * ratio(1.0, before**2)[:, None], by_camera, _sharpness(rises)
    )
    flux = noisy = less_trends(given.flux, given.trends, mean + weights)
    if ((kept := _independence(given, cadences, design, weights)) < 1).any():
        noisy = less_trends(given.flux, given.trends, mean + weights * kept)
    return flux, noisy, fitted / len(columns)


def _independence(given: Observations, cadences: Array, of_steps: Design, weights: Array) -> Array:
    """That of each weight's kind (M,). One that the cameras nearly share only trades their noise for a shared one."""
    kinds, found = trend_kinds(given)[1], np.ones(len(weights))
    if np.sum(ratio(weights, of_steps.inverse_scale) ** 2 * of_steps.total[of_steps.camera]) < 1:
        return found
    some = cadences[:: len(cadences) // _MOST_COMPARED + 1]
    of_values = Design(given.ivar[:, some], [vectors[some] for vectors in given.trends])
    for kind in np.unique(kinds):
        own = weights * (kinds == kind)
        found[kinds == kind] = min(independence(one, ratio(own, one.inverse_scale)) for one in (of_steps, of_values))
    return found


def _telling_steps(given: Observations) -> Array:
    """A sample of the cadences, with those after which the flux moves most: sharp trends show there."""
    n_steps = len(given.time) - 1
    if n_steps <= _MOST_STEPS:
        return np.arange(n_steps)
    moves = np.zeros(n_steps)
    _add_moves(given.flux, given.ivar, moves)
    largest = np.argpartition(moves, -_MOST_STEPS // 10)[-_MOST_STEPS // 10 :]
    return np.union1d(np.arange(0, n_steps, n_steps // _MOST_STEPS + 1), largest)


@compiled
def _add_moves(flux: Matrix, ivar: Matrix, moves: OutVector) -> None:
    for j in range(len(flux)):
        for k in range(len(moves)):
            moves[k] += (flux[j, k + 1] - flux[j, k]) ** 2 * min(ivar[j, k + 1], ivar[j, k])


def _robust_weights(steps: Array, ivar: Array, rises: list[Array], sharpness: Array) -> tuple[Array, float, Design]:
    """The trends' weights (M,) under one learned width, how many of them the data measure, and their design."""
    z = z_scores(steps, ivar)
    noise = _noise(z) ** 2
    calm = np.abs(z).max(0) <= priors.WILD_STEP * np.sqrt(noise) * sharpness
    for _ in range(_MOST_ROUNDS):
        design = Design(ivar * calm, rises)
        rhs, offsets = design.project(steps)
        internal, fitted = _under_one_width(design, rhs, noise)
        parameters = design.parameters(internal, offsets)
        z = z_scores(design.corrected(steps, parameters), ivar)
        z /= _noise(z)
        before, calm = calm, np.abs(z).max(0) <= priors.WILD_STEP
        if np.sum(z[:, before & ~calm] ** 2) * design.size <= _HARMLESS * design.n_points.sum() ** 2:
            break
    return parameters[: design.size], fitted, design


def _under_one_width(design: Design, rhs: Array, noise: float) -> tuple[Array, float]:
    """The internal weights, and how many the data measure.

    Many cameras are so nearly independent that the width, and that number, follow from each alone.
    """
    if design.n_cameras < priors.MANY_CAMERAS[1]:
        weights, variance = design.posterior(rhs, "auto", noise)
        return weights, float(variance @ design.eigen[0] / noise)
    values, projections = (one / noise for one in design.own_spectra(rhs))
    prior = fit_variance(values, projections)
    weights = Gaussian.solve(design.matrix, rhs, np.full(design.size, prior / noise)).mean
    return weights, float(np.sum(prior * values / (1 + prior * values)))


def _sharpness(rises: Array) -> Array:
    """(k,), at least 1: how far any trend's step is above its usual size. Only there can trends explain a wild one."""
    sizes = np.abs(rises)
    sizes *= ratio(1.0, sizes.mean(1))[:, None]
    return sizes.max(0).clip(1)


def _noise(z: Array) -> float:
    return float(robust_sigma(z.ravel(), z.ravel() != 0)) or 1.0
