"""How far each point is from the other cameras, and what that says of a fit."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, count_columns, count_rows, ratio, row_blocks


def z_scores(flux: Array, ivar: Array) -> Array:
    """Each point's distance (J, K) from the other cameras, in sigma; zero if there is no other."""
    variance = ratio(1.0, ivar.sum(0))
    merged = np.einsum("jk,jk->k", flux, ivar) * variance
    company = count_columns(ivar) > 1
    z = np.empty(ivar.shape, np.float32)
    for rows in row_blocks(z):  # in single precision, as these are large
        out, own = z[rows], ivar[rows]
        out[:] = 1 - own * variance  # the point's own pull on the merged curve is allowed for
        np.sqrt(own.astype(np.float32) / np.maximum(out, 1e-15, out=out), out=out)
        out *= (flux[rows] - merged).astype(np.float32)
    z[:, ~company] = 0
    return z


@dataclass(frozen=True)
class Scatter:
    """Per camera: the points that can be compared, their reduced chi-square, and its red part."""

    count: Array
    chi2: Array
    red: Array

    @classmethod
    def of(cls, flux: Array, ivar: Array) -> "Scatter":
        """The red part is the covariance of the z-scores at a lag of one."""
        z, compared = z_scores(flux, ivar), (ivar > 0) & (count_columns(ivar) > 1)
        count, pairs = count_rows(compared), count_rows(compared[:, 1:] & compared[:, :-1])
        return cls(count, ratio(np.vecdot(z, z).astype(float), count), ratio(np.vecdot(z[:, 1:], z[:, :-1]), pairs))

    def is_red(self) -> Array:
        """Whether the cameras together (over 10%), or any one (over 30%), keep correlated residuals."""
        each = self.red > self.chi2 * np.maximum(0.3, ratio(5.0, np.sqrt(self.count)))
        limit = max(0.1, 7 / np.sqrt(max(self.count.sum(), 1)))
        return each.any(-1) | ((self.red @ self.count) > limit * (self.chi2 @ self.count))
