"""Each camera's white noise, measured from its differences with the others."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from ...common.arrays import Array, count_rows, ratio, robust_sigma

NOISE_FLOOR = 1e-10  # in relative flux; keeps the weights of noiseless data finite
_MOST_CADENCES = 5000  # enough to measure the noise to 1%
_DAMPING = 4.0  # in points
_FEWEST_STEPS = 8  # that a camera shares with others; with fewer, its own scatter is the better guide
_OWN_EFFICIENCY, _STEP_EFFICIENCY = 0.3, 0.67  # degrees of freedom a point, in a median step and in a mean square one


@dataclass(frozen=True)
class Scatter:
    """Per camera: the points that can be compared, their reduced chi-square, and its red part."""

    count: Array
    chi2: Array
    red: Array

    @property
    def white(self) -> float:
        """The part of the chi-square of all cameras that is independent from point to point."""
        return max(float((self.chi2 - self.red) @ self.count) / max(self.count.sum(), 1), 1e-3)

    def agrees(self) -> Array:
        """Whether every camera's point-to-point scatter matches its errors."""
        white = np.sqrt(np.maximum(self.chi2 - self.red, 1e-30))
        return ((np.abs(np.log(white)) < tolerance(self.count)) | (self.count == 0)).all(-1)

    def is_red(self) -> Array:
        """Whether the cameras together (over 10%), or any one (over 30%), keep correlated residuals."""
        each = self.red > self.chi2 * np.maximum(0.3, ratio(5.0, np.sqrt(self.count)))
        limit = max(0.1, 7 / np.sqrt(max(self.count.sum(), 1)))
        return each.any(-1) | ((self.red @ self.count) > limit * (self.chi2 @ self.count))


class Standardiser:
    """Turns residuals about the merged curve into z-scores, allowing for each point's pull on that curve."""

    def __init__(self, ivar: Array) -> None:
        self.compared = ivar > 0
        company = self.compared.sum(0, dtype=np.int16) > 1
        self.compared &= company
        self.factor, variance = np.empty(ivar.shape, np.float32), ratio(company, ivar.sum(0))
        for factor, own in zip(self.factor, ivar, strict=True):  # by rows, and in single precision: these are large
            factor[:], left = own, (1 - own * variance).astype(np.float32)
            left[left < 1e-15] = 1e-15
            np.sqrt(factor, out=factor)
            factor /= np.sqrt(left, out=left)
        self.factor[:, ~company] = 0
        self._count = count_rows(self.compared)
        self._pairs = count_rows(self.compared[:, 1:] & self.compared[:, :-1])
        cadences = np.flatnonzero(company)
        self._starts = np.unique(cadences[np.arange(32) * len(cadences) // 32]) if len(cadences) else np.zeros(1, int)

    def z_scores(self, corrected: Array, merged: Array) -> Array:
        """Each point's distance (J, K) from the other cameras, in sigma."""
        z = np.subtract(corrected, merged, out=np.empty(corrected.shape, np.float32))
        z *= self.factor
        return z

    def scatter(self, z: Array) -> Scatter:
        """Summarise z-scores (J, K). The red part is their covariance at a lag of one."""
        red = ratio(np.vecdot(z[:, 1:], z[:, :-1]), self._pairs)
        return Scatter(self._count, ratio(np.vecdot(z, z).astype(float), self._count), red)

    def slow_power(self, z: Array, white: float, sigmas: list[float]) -> Array:
        """The variance of z-scores in means over 2 to 32 stretches; 1 unless it exceeds ``white`` by ``sigmas``."""
        sums, counts = self._binned(z, self._starts)
        best, least = np.ones(len(sigmas)), 1 + len(z) / 40  # many cameras can show an excess too slight to matter
        for _ in range(5):
            power, freedom = _power(sums, counts)
            if freedom:
                more = power > white * (least + np.multiply(sigmas, np.sqrt(2 / freedom) + 1.2 / freedom))
                best = np.maximum(best, more * power / min(white, 1))
            sums, counts = _pairs(sums), _pairs(counts)
        return best

    def binned_power(self, z: Array, starts: Array, fitted: float) -> float:
        """The variance of z-scores in the given bins, after a fit of some parameters; 1 unless clearly more."""
        power, freedom = _power(*self._binned(z, starts))
        left = max(freedom - fitted, freedom / 4, 1)
        power *= freedom / left
        return power if power > 1 + 2 * np.sqrt(2 / left) else 1.0

    def _binned(self, z: Array, starts: Array) -> tuple[Array, Array]:
        return np.add.reduceat(z, starts, -1).astype(float), np.add.reduceat(self.compared, starts, -1, dtype=np.int32)


def _power(sums: Array, counts: Array) -> tuple[float, int]:
    filled = np.count_nonzero(counts)
    return float(ratio(sums**2, counts).sum() / max(filled, 1)), int(filled - np.count_nonzero(counts.any(0)))


def _pairs(sums: Array) -> Array:
    return np.add.reduceat(sums, np.arange(0, sums.shape[-1], 2), -1)


def tolerance(count: Array) -> Array:
    """How far, in the logarithm, a measured error scale may lie from 1 before it counts as different."""
    return np.maximum(0.1, 4 / np.sqrt(np.maximum(count, 1)))


def _steps(flux: Array, ivar: Array) -> tuple[Array, Array]:
    """A sample of the steps between adjacent cadences, and their inverse variances."""
    stride = ivar.shape[1] // _MOST_CADENCES + 1
    early, late = np.s_[:, :-1:stride], np.s_[:, 1::stride]
    return flux[late] - flux[early], ratio(ivar[late] * ivar[early], ivar[late] + ivar[early])


def own_scale(flux: Array, ivar: Array, sample: tuple[Array, Array] | None = None) -> Array:
    """Each camera's own point-to-point scatter over its errors. It includes the star: an upper limit."""
    steps, base = sample or _steps(flux, ivar)
    scale = robust_sigma(steps * np.sqrt(base), base > 0)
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
    base *= np.count_nonzero(base, axis=0) > 1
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
    return _guarded(scale, ivar), np.maximum(compared, freedom * np.minimum(scale / own, 1) ** 4)


def supported_scale(scale: Array, freedom: Array) -> Array:
    """How far a measured scale may be trusted to shrink quoted errors.

    They stay unless chance could hardly have made the scatter so small. Otherwise they shrink to the upper
    end of what was measured, and never by a factor above the degrees of freedom that measured it.
    """
    freedom = np.maximum(freedom, 0.1)
    limit, likely = (scale * np.sqrt(freedom / (2 * gammaincinv(freedom / 2, chance))) for chance in (1e-5, 0.16))
    return np.where(limit < 1, np.clip(1 / freedom, likely, 1), np.maximum(scale, 1))
