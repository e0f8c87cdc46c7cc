"""The star's level in each segment. The cameras' levels are a short light curve of their own:

    log level[j, s] = log star[s] + offset[j] + deviation[j, s] + noise[j, s]

A camera's deviations are correlated across each gap, by as much as the cameras hold together there. So no rule tells a
roll from a pause: a level is lost as far as the cameras jump apart.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, masked_median, ratio
from ..preparing.segments import Plan
from ..priors import PRIORS
from ..robust import excess, median_across, merged
from ..terms.learning import camera_factors
from .curves import Curve, SlowErrors
from .segment_fit import SegmentFit


class CameraLevels(NamedTuple):
    """Each camera's mean flux in one segment (J,), or in all (J, S). Both weights are zero where it has none."""

    log: Array
    ivar: Array  # of that, from white noise alone
    point_ivar: Array  # of one of its points

    @classmethod
    def of(cls, fit: SegmentFit, star: float, references: Array) -> "CameraLevels":
        """Over the cameras' ``references`` (J,), as if each had seen all of a segment whose mean is ``star``."""
        signal = np.nan_to_num(fit.signal)
        flux = fit.data.flux + fit.lagging - np.outer(fit.answer.gains, signal - 1)
        weight = np.where(fit.merging > 0, fit.weights.noise, 0)
        expected = np.vecdot(weight, fit.linear(signal))
        share = ratio(np.vecdot(weight, fit.linear(flux)), expected)
        ivar = weight.sum(1) if fit.logarithm else ratio(expected**2, weight.sum(1))
        bright = (share * star > 0) & (ivar > PRIORS.clip**2)
        # A camera that no other overlaps is tied to them only as firmly as the star is steady.
        seen = fit.merging > 0
        loose = ~(seen & (seen.sum(0) > 1)).any(axis=1) & (np.count_nonzero(seen.any(axis=1)) > 1)
        unsteady = ratio(np.var(fit.linear(fit.signal[seen.any(axis=0)])), np.array(star**2)) if loose.any() else 0
        point_ivar = ratio(ivar, seen.sum(1))
        ivar = ivar / (1 + np.where(loose, ivar * unsteady, 0))
        log = np.log(np.where(bright, share * star * fit.aligned.levels / references, 1))
        return cls(log, np.where(bright, ivar, 0), np.where(bright, point_ivar, 0))


class Levels(NamedTuple):
    """The star's log level in each of S segments, as far as the cameras carry it."""

    log: Array
    root: Array  # (S, G): of their covariance
    known: Array  # false for a segment with no light, which stays as it is
    rolled: bool  # the levels are in doubt, as after a spacecraft's rolls; nights keep theirs


def star_levels(cameras: CameraLevels, curves: Sequence[Curve], plan: Plan, on_one_scale: bool) -> Levels:
    """Between two of the plan's epochs, all cameras may have changed alike by as much as the star seems to."""
    known = np.any(cameras.ivar, axis=0)
    log = np.zeros(len(known))
    covariance = np.zeros((len(known), len(known)))
    if known.sum() < 2:
        return Levels(log, covariance[:, :0], np.zeros(len(known), bool), False)
    log[known], covariance[np.ix_(known, known)] = _solve(
        CameraLevels(*(one[:, known] for one in cameras)), on_one_scale
    )
    together = (plan.epochs[:, None] == plan.epochs) & np.outer(known, known)
    covariance += together * (log[known].var() + slow_variance(curves, known))
    covariance += _common_steps(log, covariance, plan.updated & known[:-1] & known[1:])
    centring = np.diag(1.0 * known) - np.outer(known, known) / known.sum()
    variances, directions = np.linalg.eigh(centring @ covariance @ centring)
    real = variances > PRIORS.rounding * max(covariance.trace(), PRIORS.rounding)
    return Levels(
        log, directions[:, real] * np.sqrt(variances[real]), known, plan.from_space or bool(plan.epochs.any())
    )


def _common_steps(log: Array, covariance: Array, updated: Array) -> Array:
    """The covariance (S, S) of steps that are alike in all cameras, at the gaps (S - 1,) where all masks changed.

    The cameras cannot show such a step, so it may be as large as it seems.
    """
    across = np.diff(np.eye(len(log)), axis=0)[updated]
    after = np.arange(len(log)) > np.flatnonzero(updated)[:, None]
    return after.T * excess((across @ log) ** 2, np.vecdot(across @ covariance, across)) @ after


def _solve(cameras: CameraLevels, on_one_scale: bool) -> tuple[Array, Array]:
    """The levels (S,) and their covariance, by generalised least squares. The deviations' sizes are learned."""
    cameras = CameraLevels(*(values[cameras.ivar.any(axis=1)] for values in cameras))
    seen = cameras.ivar > 0
    misfit = _misfit(cameras)
    jumps = _jump_variance(cameras.log, seen & (misfit == 0))
    ivar = cameras.ivar / (1 + cameras.ivar * misfit)
    apart = np.mean((cameras.log - merged(cameras.log, 1.0 * seen))[seen] ** 2)
    offset = PRIORS.offset_variance * apart + (PRIORS.scale_error**2 if on_one_scale else cameras.log[seen].var())
    noise = 1 / masked_median(cameras.point_ivar, seen)
    variance = ratio(np.nansum(jumps), 2 * np.isfinite(jumps).sum()) + PRIORS.rounding**2
    decay = np.append(0, -np.log(np.fmax(1 - jumps / (2 * variance), PRIORS.rounding)).cumsum())
    correlation = np.exp(-np.abs(decay - decay[:, None]))
    squares = np.vecdot(seen, (cameras.log - merged(cameras.log.T, seen.T)[:, None]) ** 2)
    factors = np.ones(len(seen))
    for _ in range(PRIORS.sweeps):
        sizes = variance * factors * noise / np.median(noise)
        # A camera deviates no more than its own levels scatter.
        sizes = np.minimum(sizes, (squares + PRIORS.prior_count * sizes) / (seen.sum(1) - 1 + PRIORS.prior_count))
        deviations = [size * correlation for size in sizes]
        precisions = list(map(_precision, [own + offset for own in deviations], ivar))
        covariance = np.linalg.inv(sum(precisions))
        log = covariance @ sum(map(np.dot, precisions, cameras.log))
        pulls = list(map(np.dot, precisions, cameras.log - log))
        power = np.array([pull @ own @ pull for pull, own in zip(pulls, deviations, strict=True)])
        measured = np.array(
            [np.vdot(p - p @ covariance @ p, own) for p, own in zip(precisions, deviations, strict=True)]
        )
        change = (power.sum() + 1) / (measured.sum() + 1)
        variance *= change
        factors = camera_factors(factors * power / change, measured)
    # The cameras share a part of their deviations, and a few of them may agree by chance.
    n_cameras = seen.sum(0).mean()
    return log, covariance * (1 + PRIORS.shared_share * n_cameras) * (1 + 2 / n_cameras)


def _precision(covariance: Array, ivar: Array) -> Array:
    """The inverse (S, S) of a covariance plus white noise, among the segments that a camera saw."""
    own = np.ix_(ivar > 0, ivar > 0)
    precision = np.zeros(covariance.shape)
    precision[own] = np.linalg.inv(covariance[own] + np.diag(1 / ivar[ivar > 0] + PRIORS.rounding * covariance.max()))
    return precision


def _misfit(cameras: CameraLevels) -> Array:
    """The variance (J, S) of a level that lies far from the other cameras'."""
    compared = (cameras.ivar > 0) & (np.count_nonzero(cameras.ivar, axis=0) > 2)
    left = cameras.log - median_across(cameras.log, compared)
    left -= masked_median(left, compared)[:, None]
    left = np.where(compared, left - median_across(left, compared), 0)
    usual = np.quantile(left[compared] ** 2, PRIORS.level_quantile, method="lower") if compared.any() else 0
    return excess(left**2, PRIORS.prior_count / 2 * usual + ratio(1.0, cameras.ivar))


def _jump_variance(log: Array, seen: Array) -> Array:
    """How far (S - 1,) the cameras jump apart at each gap; NaN if fewer than two saw both its sides."""
    both = seen[:, 1:] & seen[:, :-1]
    changes = np.diff(log)
    squares = np.where(both, changes - merged(changes, 1.0 * both), 0) ** 2
    return squares.sum(0) / np.where(both.sum(0) > 1, both.sum(0) - 1, np.nan)


def slow_variance(curves: Sequence[Curve], known: Array) -> float:
    """The relative variance of the star within a segment, over times as long as half of it."""
    fluxes = [
        curve.flux[np.isfinite(curve.flux)] / curve.level for curve, one in zip(curves, known, strict=True) if one
    ]
    return float(np.mean([_smoothed(flux).var() for flux in fluxes]))


def _smoothed(flux: Array) -> Array:
    """Its means under a Hann window of half its length, wherever that fits in whole."""
    window = np.hanning(len(flux) // 2 + 3)[1:-1]
    spectrum = np.fft.rfft(flux) * np.fft.rfft(window / window.sum(), len(flux))
    return np.fft.irfft(spectrum, len(flux))[len(window) - 1 :]


def shrunk(levels: Levels, curves: Sequence[Curve]) -> Levels:
    """Levels that the cameras do not bear out go to their mean. Their errors stay."""
    if not levels.rolled:
        return levels
    apart = np.where(levels.known, levels.log - levels.log[levels.known].mean(), 0)
    covariance = levels.root @ levels.root.T
    borne_out = (apart @ apart - PRIORS.borne_out * covariance.trace()) / levels.known.sum()
    variance = max(borne_out, slow_variance(curves, levels.known)) + PRIORS.rounding**2
    lost = covariance @ np.linalg.solve(
        covariance + (variance + PRIORS.rounding * covariance.trace()) * np.eye(len(apart)), apart
    )
    return levels._replace(log=levels.log - lost)


def on_levels(curves: Sequence[Curve], levels: Levels) -> list[Curve]:
    """The curves, each scaled to its level."""
    scales = [
        np.exp(log) / curve.level if known else 1
        for curve, log, known in zip(curves, levels.log, levels.known, strict=True)
    ]
    return [scaled(curve, scale) for curve, scale in zip(curves, scales, strict=True)]


def scaled(curve: Curve, scale: float) -> Curve:
    return replace(curve, **{name: getattr(curve, name) * scale for name in ("flux", "white", "factor", "unchecked")})


def level_errors(curves: Sequence[Curve], levels: Levels) -> SlowErrors:
    """Each segment's own errors, and those of the levels."""
    own = [curve.factor for curve in curves]
    n_columns = sum(factor.shape[1] for factor in own) + levels.root.shape[1]
    shapes = [np.nan_to_num(curve.flux)[:, None] for curve in curves]
    return SlowErrors(own, shapes, levels.root[:, None], np.zeros((n_columns, 0)))
