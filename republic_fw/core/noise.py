"""Each camera's white noise, measured from its differences with the others."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, count_rows, ratio, robust_sigma

NOISE_FLOOR = 1e-10  # in relative flux; keeps the weights of noiseless data finite
_MOST_CADENCES = 5000  # enough to measure the noise to 1%
_DAMPING = 4.0  # in points


@dataclass(frozen=True)
class Scatter:
    """Per camera: the points that can be compared, their reduced chi-square, and its red part."""

    count: Array
    chi2: Array
    red: Array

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
        company = self.compared.sum(0, dtype=np.int32) > 1
        self.compared &= company
        factor = ivar * ratio(-1.0, ivar.sum(0))  # in place from here: these arrays are large
        factor += 1
        np.divide(ivar, np.maximum(factor, 1e-15, out=factor), out=factor)
        self.factor = np.multiply(np.sqrt(factor, out=factor), company, out=factor)
        self._count = count_rows(self.compared)
        self._pairs = count_rows(self.compared[:, 1:] & self.compared[:, :-1])
        # The compared cadences, cut into 32, 16 and 8 stretches.
        cadences = np.flatnonzero(company)
        self._starts = np.unique(cadences[np.arange(32) * len(cadences) // 32]) if len(cadences) else [0]
        self._counts = [np.add.reduceat(self.compared, self._starts, -1, dtype=np.int32)]
        for _ in range(2):
            self._counts.append(_pairs(self._counts[-1]))

    def scatter(self, z: Array) -> Scatter:
        """Summarise z-scores of shape (..., J, K). The red part is their covariance at a lag of one."""
        red = ratio(np.vecdot(z[..., 1:], z[..., :-1]), self._pairs)
        return Scatter(self._count, ratio(np.vecdot(z, z), self._count), red)

    def slow_power(self, z: Array, noise: Array) -> Array:
        """The variance of z-scores (I, J, K) on long time scales over ``noise``; 1 unless clearly more."""
        best = np.ones(len(z))
        sums = np.add.reduceat(z, self._starts, -1)
        for counts in self._counts:
            freedom = np.count_nonzero(counts) - np.count_nonzero(counts.any(0))
            if freedom >= 4:
                power = (sums**2 * ratio(1.0, counts)).sum((1, 2)) / np.count_nonzero(counts) / noise
                best = np.where(power > 1.5 + 3 * np.sqrt(2 / freedom), np.maximum(best, power), best)
            sums = _pairs(sums)
        return best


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


def own_scale(flux: Array, ivar: Array) -> Array:
    """Each camera's own point-to-point scatter over its errors. It includes the star: an upper limit."""
    steps, base = _steps(flux, ivar)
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
    count = np.count_nonzero(ivar, axis=1)
    precision = np.sqrt(ratio(ivar.sum(1), count))
    noise, few = np.maximum(ratio(scale, precision), NOISE_FLOOR), count < 10
    typical = np.median(noise[~few]) if not few.all() else noise.max()
    return np.where(count > 0, np.where(few, np.maximum(noise, typical), noise) * precision, 1)


def measure_scale(corrected: Array, ivar: Array) -> Array:
    """The factor (J,) by which each camera's errors must grow to match its white noise.

    This is Helmert's estimate of variance components, on steps between neighbouring cadences so that slow
    misfit does not count. The star cancels. What the differences leave open, such as how two cameras
    split their noise, follows the cameras' own scatter.
    """
    scale = own_scale(corrected, ivar)
    steps, base = _steps(corrected, ivar)
    base *= np.count_nonzero(base, axis=0) > 1
    for attempt in range(6):
        weights = base / scale[:, None] ** 2
        share = weights * ratio(1.0, weights.sum(0))
        z = (steps - np.einsum("jk,jk->k", share, steps)) * np.sqrt(weights)
        if attempt == 0:  # an outlier spoils its whole cadence
            calm = (np.abs(z) <= 5 * robust_sigma(z, base > 0)[:, None]).all(0)
            steps, base, share, z = steps[:, calm], base[:, calm], share[:, calm], z[:, calm]
            count = np.count_nonzero(base, axis=1)
            if count.sum() < 10:
                return scale
        normal = np.diag(count - 2 * share.sum(1)) + share @ share.T
        power = np.vecdot(z, z)
        common = max(power.sum() / normal.sum(), 1e-30)
        inverse = np.linalg.inv(normal + _DAMPING * np.eye(len(scale)))
        relative = inverse @ (power / common + _DAMPING)
        relative = np.maximum(relative, np.sqrt(3 * inverse.diagonal()))  # never below its own error
        change = np.where(count > 0, np.sqrt(common * relative), 1)
        scale = scale * change
        if np.abs(change - 1).max() < 0.03:
            break
    return _guarded(scale, ivar)
