"""The flux that counts as 1 in each camera: over all its rows, and then beside the other cameras of a segment."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array, masked_median, point_to_point, ramp, ratio
from ...common.errors import RepublicError
from ..filters import running_median
from ..priors import PRIORS
from ..robust import median_across
from .camera import Camera


def is_dark(flux: Array) -> bool:
    """Whether finite flux lies around zero or below it. That of a faint star is negative only by its noise."""
    if not len(flux) or flux.min() > 0:
        return False
    noise = float(point_to_point(flux))
    return bool(flux.mean() <= PRIORS.clip * noise / np.sqrt(len(flux)) or np.percentile(flux, 25) < -noise)


def median_level(name: str, flux: Array) -> float:
    """The median of a camera's finite flux; or its mean, if the median is lost in the noise."""
    if is_dark(flux):
        raise RepublicError(
            f'Camera "{name}" has flux around or below zero (median {np.median(flux):.3g}), so it cannot be '
            "made relative. If it is a change about zero, add 1 to it, give it a unit (ppm, mag), or read it with "
            'flux_unit="ppm" or "mag".'
        )
    if not len(flux):
        return 1.0
    median = float(np.median(flux))
    return median if median > PRIORS.clip * point_to_point(flux) else float(flux.mean())


def is_relative(flux: Array) -> bool:
    """Whether finite flux is about 1 already."""
    return not len(flux) or bool(abs(np.median(flux) - 1) < PRIORS.relative_flux)


def _finite_flux(camera: Camera) -> Array:
    return camera.flux[camera.usable & np.isfinite(camera.flux)]


def stated_levels(cameras: Sequence[Camera]) -> Array | None:
    """The levels (J,) of cameras that came on one scale, as magnitudes or as relative flux; None if they did not."""
    zeros = np.array([camera.zero_point for camera in cameras])
    magnitudes = np.isfinite(zeros).all()
    if not (magnitudes and np.ptp(zeros)) and all(c.unitless and is_relative(_finite_flux(c)) for c in cameras):
        return np.ones(len(cameras))
    if not magnitudes:
        return None
    levels = np.exp(zeros - zeros.max())
    return levels * np.median(
        np.concatenate([_finite_flux(c) / level for c, level in zip(cameras, levels, strict=True)])
    )


def flux_levels(cameras: Sequence[Camera]) -> Array:
    """What to divide each camera's flux by (J,): the scale that it came with, or else its own median."""
    stated = stated_levels(cameras)
    return np.array([median_level(c.name, _finite_flux(c)) for c in cameras]) if stated is None else stated


def overall_levels(cameras: Sequence[Camera], width: float) -> Array:
    """Each time-sorted camera's level (J,) over all segments. ``width`` is as for `level_changes`."""
    levels = flux_levels(cameras)
    points = []
    for j, camera in enumerate(cameras):
        assert camera.flux_err is not None
        rows = np.flatnonzero(camera.usable)
        rows = rows[:: len(rows) // PRIORS.cadences_at_once + 1]
        significance = camera.flux[rows] / camera.flux_err[rows]
        bright = (significance > 0) & (running_median(significance) > PRIORS.clip)
        rows = rows[bright]
        points.append(
            [np.full(len(rows), j), camera.time[rows], np.log(camera.flux[rows] / levels[j]), significance[bright] ** 2]
        )
    index, time, logs, ivar = np.hstack(points)
    changes = _by_random_walk(index.astype(int), time, logs, ivar, len(cameras), width)
    return levels * _factors(changes, np.bincount(index.astype(int), minlength=len(cameras)))


def level_changes(flux: Array, ivar: Array, stamps: Array, width: float) -> Array:
    """The factors (J,) by which cameras of relative flux (J, K) lie above the star.

    ``width`` is that of the prior on their logarithms. Only points that stand well above zero count.
    """
    bright = (flux > 0) & (running_median(flux * np.sqrt(ivar), ivar > 0) > PRIORS.clip)
    logs = np.log(np.where(bright, flux, 1))
    compared = bright & (bright.sum(0) > 1)
    thinned = np.arange(flux.shape[1]) % (flux.size // PRIORS.cadences_at_once + 1) == 0
    used = np.nonzero(bright & (thinned | ~compared))
    changes = _by_random_walk(used[0], stamps[used], logs[used], ivar[used] * flux[used] ** 2, len(flux), width)
    for _ in range(2):  # medians undo what an accident of one camera did to that
        left = logs - changes[:, None]
        changes = changes + masked_median(left - median_across(left, bright), compared)
    return _factors(changes, bright.sum(1))


def _factors(changes: Array, counts: Array) -> Array:
    """From logarithms, about their mean over the points. A slight change is left to the offsets."""
    changes = np.where(counts > 0, changes - ratio(changes @ counts, counts.sum()), 0)
    return np.exp(changes * ramp(np.abs(changes).max(), PRIORS.scale_error / 2, PRIORS.scale_error))


def _by_random_walk(camera: Array, time: Array, logs: Array, ivar: Array, size: int, width: float) -> Array:
    """Least squares on the steps between points that follow one another, as if the star were a random walk.

    So cameras that overlap are tied firmly, and sites that take turns as firmly as the star is steady. The points come
    camera by camera. Both the steps and the prior follow Student's t: one camera may be on another scale altogether.
    """
    own = np.diff(camera) == 0
    moves = np.diff(logs)[own]
    diffusion = ratio(moves @ moves, np.diff(time)[own].sum())

    order = np.argsort(time, kind="stable")
    reach = PRIORS.gap_steps * np.median(np.diff(time)[own]) if width < 1 and own.any() else np.inf
    links = np.flatnonzero((np.diff(camera[order]) != 0) & (np.diff(time[order]) <= reach))
    before = order[links]
    after = order[links + 1]
    steps = logs[after] - logs[before]
    variance = 1 / ivar[after] + 1 / ivar[before] + diffusion * (time[after] - time[before])
    before = camera[before]
    after = camera[after]

    changes = np.ones(size)
    left = np.zeros(len(steps))
    for _ in range(PRIORS.sweeps // 2):
        weight = 1 / (variance + left**2 / PRIORS.prior_count)
        pairs = np.bincount(before * size + after, weight, size**2).reshape(size, size)
        pairs = pairs + pairs.T
        prior = 1 / (width**2 + changes**2 / PRIORS.prior_count) + PRIORS.rounding * pairs.sum()
        rhs = np.bincount(after, weight * steps, size) - np.bincount(before, weight * steps, size)
        changes = np.linalg.solve(np.diag(pairs.sum(1) + prior) - pairs, rhs)
        left = steps - changes[after] + changes[before]
    return changes
