"""Each camera's white noise, measured from its differences with the others."""

import numpy as np
from scipy.special import gammaincinv

from ...common.arrays import Array, count_columns, count_rows, ramp, ratio, robust_sigma
from .. import priors

NOISE_FLOOR = 1e-10  # in relative flux; keeps the weights of noiseless data finite
_MOST_CADENCES = 2000  # enough to measure the noise to 3%
_CALM = 4.0  # sigma; larger steps are of outliers, or of the star
_DAMPING = 4.0  # in points
_FEWEST_STEPS = 8  # that a camera shares with others; with fewer, its own scatter is the better guide
_ALONE = 3.0  # factor; a camera alone cannot tell its noise from the star's flicker, so its errors get this credit
_OWN_EFFICIENCY, _STEP_EFFICIENCY = 0.4, 0.55  # degrees of freedom a point, in a camera's own steps and in differences


def steps_after(flux: Array, ivar: Array, cadences: Array) -> tuple[Array, Array]:
    """The steps (J, k) from some cadences to the next, and their inverse variances."""
    early, late = ivar.take(cadences, 1), ivar.take(cadences + 1, 1)
    return flux.take(cadences + 1, 1) - flux.take(cadences, 1), ratio(late * early, late + early)


def _steps(flux: Array, ivar: Array) -> tuple[Array, Array]:
    """A sample of the changes from cadence to cadence, and their inverse variances.

    They are second differences, which no slope enters, unless few points have both neighbours.
    """
    cadences = np.arange(0, ivar.shape[1] - 1, ivar.shape[1] // _MOST_CADENCES + 1)
    before, here, after = (ivar.take(cadences[:-1] + n, 1) for n in range(3))
    pairs = before * here
    weight = ratio(pairs * after, pairs + after * (here + 4 * before))
    if np.count_nonzero(weight) < max(np.count_nonzero(pairs) / 2, 2 * _FEWEST_STEPS * len(ivar)):
        return steps_after(flux, ivar, cadences)
    first, middle, last = (flux.take(cadences[:-1] + n, 1) for n in range(3))
    return (last - middle) - (middle - first), weight


def own_scale(flux: Array, ivar: Array, sample: tuple[Array, Array] | None = None) -> Array:
    """Each camera's own point-to-point scatter over its errors. It includes the star: an upper limit."""
    steps, base = sample or _steps(flux, ivar)
    z = steps * np.sqrt(base)
    calm = (base > 0) & (np.abs(z) <= _CALM * robust_sigma(z, base > 0)[:, None])
    scale = np.sqrt(ratio(np.vecdot(z * calm, z), count_rows(calm)))
    # A camera that is sparser than the grid has no neighbours in adjacent cells.
    sparse = count_rows(base > 0) / max(base.shape[1], 1) < count_rows(ivar > 0) / ivar.shape[1] / 2
    for j in np.flatnonzero(sparse | (scale == 0)):
        values, weights = flux[j], ivar[j]
        rows = np.flatnonzero(weights)
        stride = len(rows) // _MOST_CADENCES + 1
        early, late = rows[:-1:stride], rows[1::stride]
        z = (values[late] - values[early]) / np.sqrt(1 / weights[late] + 1 / weights[early])
        if len(z):  # coarsely rounded flux has a median step of zero
            scale[j] = robust_sigma(z, np.ones(len(z), bool)) or np.sqrt(np.mean(z**2))
    return _guarded(scale, ivar)


def _guarded(scale: Array, ivar: Array) -> Array:
    """Keep noise above the floor, and do not let a handful of points claim to be better than the rest."""
    count = count_rows(ivar > 0)
    precision = np.sqrt(ratio(ivar.sum(1), count))
    noise, few = np.maximum(ratio(scale, precision), NOISE_FLOOR), count < 10
    typical = np.median(noise[~few]) if not few.all() else noise.max()
    return np.where(count > 0, np.where(few, np.maximum(noise, typical), noise) * precision, 1)


def measure_scale(corrected: Array, ivar: Array) -> tuple[Array, Array]:
    """The factor (J,) by which each camera's errors must grow to match its white noise, and its degrees of freedom.

    This is Helmert's estimate of variance components, on steps between neighbouring cadences so that slow
    misfit does not count. The star cancels. What the differences leave open, such as how two cameras
    split their noise, follows the cameras' own scatter.
    """
    steps, base = _steps(corrected, ivar)
    scale = own = own_scale(corrected, ivar, (steps, base))
    freedom = np.maximum(count_rows(ivar > 0) - 1, 0) * _OWN_EFFICIENCY
    base *= count_columns(base) > 1
    for attempt in range(6):
        weights = base / scale[:, None] ** 2
        share = weights * ratio(1.0, weights.sum(0))
        z = (steps - np.einsum("jk,jk->k", share, steps)) * np.sqrt(weights)
        if attempt == 0:  # an outlier spoils its whole cadence
            calm = (np.abs(z) <= 5 * robust_sigma(z, base > 0)[:, None]).all(0)
            steps, base, share, z = (values.compress(calm, 1) for values in (steps, base, share, z))
            count = count_rows(base > 0)
            if count.max() < _FEWEST_STEPS:
                return scale, freedom
        normal = np.diag(count - 2 * share.sum(1)) + share @ share.T
        power = np.vecdot(z, z)
        common = max(power.sum() / normal.sum(), 1e-30)
        inverse = np.linalg.inv(normal + _DAMPING * np.eye(len(scale)))
        relative = inverse @ (power / common + _DAMPING)
        relative = np.maximum(relative, np.sqrt(3 * inverse.diagonal()))  # never below its own error
        change = np.where(count >= _FEWEST_STEPS, np.sqrt(common * relative), 1)
        scale = scale * change
        if np.abs(change - 1).max() < 0.03:
            break
    # A camera that is far better than the rest hardly shows in the differences, but its own scatter bounds it.
    compared = _STEP_EFFICIENCY / inverse.diagonal() * (count >= _FEWEST_STEPS)
    return _guarded(scale, ivar), np.maximum(compared, freedom * np.minimum(scale / own, own / scale) ** 4)


def error_scale(flux: Array, ivar: Array, quoted: Array, fitted: float = 0.0) -> Array:
    """The factor (J,) on each camera's errors, for flux from which ``fitted`` weights a camera have been taken.

    ``quoted`` (J,) says which cameras came with errors. Those stand while all are borne out, and pass smoothly
    into the measured ones as any is contradicted. The result does not depend on the size of errors that are wrong.
    """
    points, (scale, freedom) = count_rows(ivar > 0), measure_scale(flux, ivar)
    left = np.maximum(1 - ratio(fitted, points), 0.1)
    scale, freedom = np.where(points > 0, scale / np.sqrt(left), 1), np.maximum(freedom * left, 0.1)
    compared = quoted & (count_rows((ivar > 0) & (count_columns(ivar) > 1)) > 0)
    credence = _contradicted(scale, freedom, np.where(compared, priors.ERRORS_TOLERANCE, np.log(_ALONE)))
    for alike in (compared & (scale > 1), compared & (scale < 1)):  # one wrong camera casts doubt on those like it
        credence[alike] = credence[alike].max(initial=0)
    if compared.any():
        pooled = np.exp(np.average(np.log(scale[compared]), weights=freedom[compared]))
        alike = compared & ((scale > 1) == (pooled > 1))
        together = _contradicted(pooled, freedom[compared].sum() / 2, priors.ERRORS_TOLERANCE)
        credence[alike] = np.maximum(credence[alike], together)
    # A few points may shrink errors only to the upper end of what they measure, and by no more than their number.
    upper = np.clip(scale / _chance_scale(freedom, 0.16), np.minimum(1 / freedom, 1), 1)
    return np.where(quoted, np.maximum(scale, upper) ** credence, scale)


def _chance_scale(freedom: Array, chance: float) -> Array:
    """The scale that right errors fall below with some chance."""
    return np.sqrt(2 * gammaincinv(freedom / 2, chance) / freedom)


def _contradicted(scale: Array, freedom: Array, tolerance: Array | float) -> Array:
    """From 0 to 1: how clearly a measured scale differs from 1."""
    lowest, highest = (_chance_scale(freedom, chance) for chance in (priors.ERRORS_CHANCE, 1 - priors.ERRORS_CHANCE))
    allowed = np.maximum(np.where(scale < 1, -np.log(lowest + 1e-300), np.log(highest)), tolerance)
    return ramp(np.abs(np.log(scale)), allowed, 1.5 * allowed)
