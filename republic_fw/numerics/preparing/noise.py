"""Each camera's white noise, measured from its differences with the others."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, gammaincinv

from ...common.arrays import Array, count_columns, count_rows, ramp, ratio, robust_sigma
from ...common.compiled import Matrix, OutMatrix, Vector, compiled
from .. import priors
from .align import relative_flux
from .camera import Camera
from .scatter import comparable

NOISE_FLOOR = 1e-10  # in relative flux; keeps the weights of noiseless data finite
_MOST_CADENCES = 2000  # enough to measure the noise to 3%


class _Points(NamedTuple):
    """Each camera's number of points, and the root of their mean weight."""

    number: Array
    precision: Array

    @classmethod
    def of(cls, ivar: Array) -> "_Points":
        count = count_rows(ivar > 0)
        return cls(count, np.sqrt(ratio(ivar.sum(1), count)))


def steps_after(flux: Array, ivar: Array, cadences: Array) -> tuple[Array, Array]:
    """The steps (J, k) from some cadences to the next, and their inverse variances."""
    early, late = ivar.take(cadences, 1), ivar.take(cadences + 1, 1)
    return flux.take(cadences + 1, 1) - flux.take(cadences, 1), ratio(late * early, late + early)


def _steps(flux: Array, ivar: Array) -> tuple[Array, Array]:
    """A sample of the changes from cadence to cadence, and their inverse variances.

    They are second differences, which no slope enters, unless few points have both neighbours.
    """
    stride = ivar.shape[1] // _MOST_CADENCES + 1
    cadences = np.arange(0, ivar.shape[1] - 1, stride)
    bends, weight = np.empty((2, len(ivar), len(cadences[:-1])))
    pairs = _second_differences(flux, ivar, stride, bends, weight)
    if np.count_nonzero(weight > 0) < max(pairs / 2, 2 * priors.FEWEST_STEPS * len(ivar)):
        return steps_after(flux, ivar, cadences)
    return bends, weight


@compiled
def _second_differences(flux: Matrix, ivar: Matrix, stride: int, bends: OutMatrix, weight: OutMatrix) -> int:
    """Fill in one in ``stride``, and their inverse variances. Returns how many have their first two points."""
    pairs = 0
    for j in range(len(flux)):
        for n in range(bends.shape[1]):
            k = n * stride
            before, here, after = ivar[j, k], ivar[j, k + 1], ivar[j, k + 2]
            product = before * here * after
            weight[j, n] = product / (before * here + after * (here + 4 * before)) if product > 0 else 0.0
            bends[j, n] = (flux[j, k + 2] - flux[j, k + 1]) - (flux[j, k + 1] - flux[j, k])
            pairs += before * here > 0
    return pairs


def own_scale(flux: Array, ivar: Array) -> Array:
    """Each camera's own point-to-point scatter over its errors. It includes the star: an upper limit."""
    return _own_scale(flux, ivar, _Points.of(ivar), *_steps(flux, ivar))


def _own_scale(flux: Array, ivar: Array, points: _Points, steps: Array, base: Array) -> Array:
    z = steps * np.sqrt(base)
    calm = (base > 0) & (np.abs(z) <= priors.CALM_STEP * robust_sigma(z, base > 0)[:, None])
    scale = np.sqrt(ratio(np.vecdot(z * calm, z), count_rows(calm)))
    # A camera that is sparser than the grid has no neighbours in adjacent cells.
    sparse = count_rows(base > 0) / max(base.shape[1], 1) < points.number / ivar.shape[1] / 2
    for j in np.flatnonzero(sparse | (scale == 0)):
        values, weights = flux[j], ivar[j]
        rows = np.flatnonzero(weights)
        stride = len(rows) // _MOST_CADENCES + 1
        early, late = rows[:-1:stride], rows[1::stride]
        z = (values[late] - values[early]) / np.sqrt(1 / weights[late] + 1 / weights[early])
        if len(z):  # coarsely rounded flux has a median step of zero
            scale[j] = robust_sigma(z, np.ones(len(z), bool)) or np.sqrt(np.mean(z**2))
    return _guarded(scale, points)


def _guarded(scale: Array, points: _Points) -> Array:
    """Keep noise above the floor, and do not let a handful of points claim to be better than the rest."""
    count, precision = points
    noise, few = np.maximum(ratio(scale, precision), NOISE_FLOOR), count < priors.TRUSTED_POINTS
    typical = np.median(noise[~few]) if few.any() and not few.all() else noise.max()
    return np.where(count > 0, np.where(few, np.maximum(noise, typical), noise) * precision, 1)


def _measured(corrected: Array, ivar: Array, points: _Points) -> tuple[Array, Array]:
    """The factor (J,) by which each camera's errors must grow to match its white noise, and its degrees of freedom.

    This is Helmert's estimate of variance components, on steps between neighbouring cadences so that slow
    misfit does not count. The star cancels. What the differences leave open, such as how two cameras
    split their noise, follows the cameras' own scatter.
    """
    steps, base = _steps(corrected, ivar)
    scale = own = _own_scale(corrected, ivar, points, steps, base)
    freedom = np.maximum(points.number - 1, 0) * priors.OWN_FREEDOM
    base *= count_columns(base) > 1
    for attempt in range(6):
        share, z = np.empty((2, *steps.shape))
        _compare(steps, base, scale**-2.0, share, z)
        if attempt == 0:  # an outlier spoils its whole cadence
            calm = (np.abs(z) <= priors.CALM_DIFFERENCE * robust_sigma(z, base > 0)[:, None]).all(0)
            for values in (base, share, z):
                values[:, ~calm] = 0
            count = count_rows(base > 0)
            if count.max() < priors.FEWEST_STEPS:
                return scale, freedom
        normal = np.diag(count - 2 * share.sum(1)) + share @ share.T
        power = np.vecdot(z, z)
        common = max(power.sum() / normal.sum(), 1e-30)
        inverse = np.linalg.inv(normal + priors.NOISE_DAMPING * np.eye(len(scale)))
        relative = inverse @ (power / common + priors.NOISE_DAMPING)
        relative = np.maximum(relative, np.sqrt(priors.LEAST_NOISE * inverse.diagonal()))  # never below its own error
        change = np.where(count >= priors.FEWEST_STEPS, np.sqrt(common * relative), 1)
        scale = scale * change
        if np.abs(change - 1).max() < 0.03:
            break
    # A camera that is far better than the rest hardly shows in the differences, but its own scatter bounds it.
    compared = priors.STEP_FREEDOM / inverse.diagonal() * (count >= priors.FEWEST_STEPS)
    agreement = np.minimum(scale / own, own / scale) ** priors.OWN_AGREEMENT
    return _guarded(scale, points), np.maximum(compared, freedom * agreement)


@compiled
def _compare(steps: Matrix, base: Matrix, factor: Vector, share: OutMatrix, z: OutMatrix) -> None:
    """Under the weights ``base * factor``: each step's share in the mean of all cameras, and its distance from that."""
    total, mean = np.zeros(steps.shape[1]), np.zeros(steps.shape[1])
    for j in range(len(steps)):
        for k in range(len(total)):
            total[k] += base[j, k] * factor[j]
            mean[k] += base[j, k] * factor[j] * steps[j, k]
    for k in range(len(total)):
        total[k] = 1 / total[k] if total[k] > 0 else 0.0
    for j in range(len(steps)):
        for k in range(len(total)):
            share[j, k] = base[j, k] * factor[j] * total[k]
            z[j, k] = (steps[j, k] - mean[k] * total[k]) * np.sqrt(base[j, k] * factor[j])


def error_scale(flux: Array, ivar: Array, quoted: Array, fitted: float = 0.0) -> Array:
    """The factor (J,) on each camera's errors, for flux from which ``fitted`` weights a camera have been taken.

    ``quoted`` (J,) says which cameras came with errors. Those stand while all are borne out, and pass smoothly
    into the measured ones as any is contradicted. The result does not depend on the size of errors that are wrong.
    """
    points = _Points.of(ivar)
    scale, freedom = _measured(flux, ivar, points)
    left = np.maximum(1 - ratio(fitted, points.number), priors.LEAST_FREEDOM)
    scale = np.where(points.number > 0, scale / np.sqrt(left), 1)
    freedom = np.maximum(freedom * left, priors.LEAST_FREEDOM)
    for group in (quoted & (points.number > 0), ~quoted & (points.number > 0)):
        scale[group] = _pooled(scale[group], freedom[group])
    compared = quoted & comparable(ivar).any(1)
    credence = _contradicted(
        scale, freedom, np.where(compared, priors.ERRORS_TOLERANCE, np.log(priors.ALONE_TOLERANCE))
    )
    for alike in (compared & (scale > 1), compared & (scale < 1)):  # one wrong camera casts doubt on those like it
        credence[alike] = credence[alike].max(initial=0)
    if compared.any():
        pooled = np.exp(np.average(np.log(scale[compared]), weights=freedom[compared]))
        alike = compared & ((scale > 1) == (pooled > 1))
        together = _contradicted(pooled, freedom[compared].sum() / 2, priors.ERRORS_TOLERANCE)
        credence[alike] = np.maximum(credence[alike], together)
    # A few points may shrink errors only to the upper end of what they measure, and by no more than their number.
    upper = np.clip(scale / _chance_scale(freedom, priors.SHRINK_CHANCE), np.minimum(1 / freedom, 1), 1)
    return np.where(quoted, np.maximum(scale, upper) ** credence, scale)


def _pooled(scale: Array, freedom: Array) -> Array:
    """Scales drawn towards their mean, wholly if they differ only by chance.

    Chance differences in the cameras' weights would let large systematics into the merged curve at random.
    """
    if len(scale) < 2:
        return scale
    logs, variance = np.log(scale), 1 / (2 * freedom)
    mean = np.average(logs, weights=freedom)
    chance = chdtri(len(scale) - 1, priors.EQUAL_NOISE_CHANCE)
    excess = np.sum((logs - mean) ** 2 / variance) / chance - 1
    between = max(excess, 0) * chance / np.sum(1 / variance)
    return np.exp(mean + (logs - mean) * between / (between + variance))


def usual_scale(camera: Camera, logarithm: bool) -> float:
    """The `error_scale` of all a time-sorted camera's points, taken alone; NaN if it has too few."""
    if np.count_nonzero(usable := camera.usable) <= priors.FEW_POINTS[0]:
        return np.nan
    flux, errors = relative_flux(camera, abs(float(np.median(camera.flux[usable]))) or 1.0, logarithm)
    return float(
        error_scale(flux[None, usable], errors[None, usable] ** -2.0, np.array([camera.flux_err is not None]))[0]
    )


def _chance_scale(freedom: Array, chance: float) -> Array:
    """The scale that right errors fall below with some chance."""
    return np.sqrt(2 * gammaincinv(freedom / 2, chance) / freedom)


def _contradicted(scale: Array, freedom: Array, tolerance: Array | float) -> Array:
    """From 0 to 1: how clearly a measured scale differs from 1."""
    lowest, highest = (_chance_scale(freedom, chance) for chance in (priors.ERRORS_CHANCE, 1 - priors.ERRORS_CHANCE))
    allowed = np.maximum(np.where(scale < 1, -np.log(lowest + 1e-300), np.log(highest)), tolerance)
    return ramp(np.abs(np.log(scale)), allowed, priors.ERRORS_RAMP * allowed)
