"""One segment's systematics once the star is given: the cameras are then measured one by one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...common.arrays import Array, blocks, ratio
from .difference_fit import Estimate
from .drift_terms import Drift, Pieces
from .learned_widths import inverse_root

_ALIKE = 0.4  # the mean correlation of a kind of trend between cameras, above which its common weight is left free
_SLOW_COSINES = 3  # half periods; they bend no more than the polynomials do
_BEYOND = 0.5  # of the fastest cosine's power, added to the noise: red noise does not end where the cosines do
_BLOCK = 8192  # cadences


@dataclass(frozen=True, eq=False)
class GivenStar:
    """``flux[j] = star + offset[j] + basis[j] @ root[j] @ deviates + noise``, with flat offsets.

    A camera's basis is its standardised trends, its terms of drift, and those that all share. The deviates are
    standard normal, so `root` holds all priors, and ties the cameras together where they have parts in common.
    """

    flux: Array  # less the stated means of the weights
    ivar: Array
    trends: list[Array]  # (K, N_j), centred and scaled
    drift: Drift | None
    root: Array  # (trends + terms of drift + shared terms for each camera, R)
    wander: Pieces | None  # each camera's faster cosines, as the differences alone have them
    stiff: Array  # (R,): the deviates that are not of those
    inflation: float  # of the noise, by what the drift left unexplained

    @classmethod
    def of(cls, estimate: Estimate, ivar: Array, star: Array, unstated: Array) -> "GivenStar":
        """The priors are those that the differences gave, but for trends of ``unstated`` (M,) width.

        Differences cannot say how large a weight is that all cameras share, nor was a distrusted trend ever
        shown to be useless. Both are allowed to be as large as all that varies in the merged curve.
        A mere hint of drift is enough to allow for it: left out, it would make the model's errors too small.
        The drift is fitted afresh, and finer, since a transit's edges are measured at frequencies that it must cover.
        """
        hinted = estimate.hints_at_drift and (unstated.any() or not unstated.size)
        if hinted or estimate.equations.drift is not None:
            estimate.allow_drift(fine=True)
            estimate.forget_residuals()
        design, equations, drift = estimate.design, estimate.equations, estimate.equations.drift
        width = np.sqrt(np.minimum(estimate.found.prior.variance[: equations.size], 1e4))
        widest, common = float(np.nan_to_num(star[design.merged_variance > 0]).std()) if design.total.any() else 0, []
        free = unstated & (estimate.data.prior == "auto")
        free[list(estimate.steps)] = False
        if free.any():
            width[: design.size][free & (estimate.stated == 0)] = widest
            rows, n_cameras = slice(None, None, len(star) // 2000 + 1), max(int((design.total > 0).sum()), 2)
            power = design.merged_trends(estimate.kinds, rows).var(1)
            alike = np.flatnonzero((n_cameras * power - 1) / (n_cameras - 1) > _ALIKE)
            common = [widest * (free & (estimate.kinds == kind)) for kind in alike]
        root = np.column_stack([np.diag(width[: design.size]), *common])
        inflation = estimate.inflation
        if drift is not None:
            if fastest := drift.frequency[0].max(initial=0):
                power = (width**2 * equations.precision)[equations.own]
                inflation += _BEYOND * float(power[drift.frequency[0] == fastest].mean())
            scaled = np.diag(width)[:, design.size :]
            root = block_diag(
                root, np.vstack([equations.coefficients(scaled), np.tile(scaled[equations.shared], (len(ivar), 1))])
            )
        standard = design.standardised(slice(None))
        trends = [standard[columns].T for columns in design.columns]
        wander = None
        stiff: Array = np.ones(root.shape[1], bool)
        if drift is not None:
            cosines, shared = (frequency > _SLOW_COSINES for frequency in drift.frequency)
            wander = drift.by_camera(estimate.found.mean[equations.own] * cosines, len(ivar))
            stiff = np.asarray(~root[design.size :][np.append(cosines, np.tile(shared, len(ivar)))].any(0))
        return cls(estimate.flux, ivar, trends, drift, root[:, root.any(0)], wander, stiff[root.any(0)], inflation)

    @cached_property
    def _camera(self) -> Array:
        """Which camera each row of `root` belongs to."""
        cameras = np.arange(len(self.ivar))
        own = [] if self.drift is None else [self.drift.camera, np.repeat(cameras, self.drift.shared.shape[2])]
        return np.concatenate([np.repeat(cameras, [vectors.shape[1] for vectors in self.trends]), *own])

    def _basis(self, j: int, rows: slice) -> Array:
        if self.drift is None:
            return self.trends[j][rows]
        terms = np.concatenate([self.drift.terms[..., self.drift.camera == j], self.drift.shared], 2)
        return np.hstack([self.trends[j][rows], Pieces(self.drift.bins, terms)[rows]])

    @cached_property
    def _solved(self) -> tuple[Array, Array, float]:
        """A root of the bases' posterior covariance, their weighted means, and the likelihood's constant."""
        matrix, means, total = np.zeros((self.root.shape[1],) * 2), np.zeros(len(self.root)), self.ivar.sum(1)
        for j, ivar in enumerate(self.ivar):
            mine, gram = self._camera == j, 0.0
            for rows in blocks(len(ivar), _BLOCK):
                basis = self._basis(j, rows)
                gram += (basis.T * ivar[rows]) @ basis
                means[mine] += ratio(ivar[rows] @ basis, total[j])
            matrix += self.root[mine].T @ (gram - total[j] * np.outer(means[mine], means[mine])) @ self.root[mine]
        root, log_determinant = inverse_root(matrix / self.inflation)
        points, levels = (np.log(w[w > 0] / (2 * np.pi * self.inflation)).sum() for w in (self.ivar, total))
        return self.root @ root, means, float(points - levels - log_determinant) / 2

    def _projected(self, star: Array) -> tuple[Array, Array, float]:
        """The residual's posterior deviates, each camera's mean of it, and its chi-square about those means."""
        residual = self.flux - star
        levels = ratio(np.vecdot(residual, self.ivar), self.ivar.sum(1))
        residual -= levels[:, None]
        weighted = residual * self.ivar / self.inflation
        sums = [row @ vectors for row, vectors in zip(weighted, self.trends, strict=True)]
        if (drift := self.drift) is not None:
            moments = drift.bins.sum(np.array([weighted, weighted * drift.bins.offset]))
            sums.append(np.einsum("pnb,pbn->n", moments[:, drift.camera], drift.terms))
            sums.append((moments @ drift.shared).sum(0).ravel())
        return np.concatenate(sums) @ self._solved[0], levels, float(np.vdot(residual, weighted))

    def log_likelihood(self, star: Array) -> float:
        """Of the flux, for a star (K,) or (J, K), with the offsets and the deviates integrated out."""
        deviates, _, chi2 = self._projected(star)
        return self._solved[2] - (chi2 - float(deviates @ deviates)) / 2

    def merged(self, star: Array) -> tuple[Array, Array]:
        """The cameras' mean less the systematics that go best with the star, and the variance that those add.

        The faster cosines stay as the differences have them: fitted to the star, they would draw it through the data.
        """
        merged, variance = self._merged(star)
        if self.wander is not None:
            stiff = replace(self, flux=self.flux - self.wander.rows(), root=self.root[:, self.stiff], wander=None)
            merged = stiff.merged(star)[0]
        return merged, variance

    def _merged(self, star: Array) -> tuple[Array, Array]:
        (deviates, levels, _), (root, means, _) = self._projected(star), self._solved
        share, total = self.ivar * ratio(1.0, self.ivar.sum(0)), self.ivar.sum(1)
        merged = np.vecdot(share.T, (self.flux - (levels - ratio(levels @ total, total.sum()))[:, None]).T)
        variance = np.empty(len(merged))
        for rows in blocks(len(merged), _BLOCK):
            factor = np.zeros((rows.stop - rows.start, root.shape[1]))
            for j, mine in enumerate(self._camera == np.arange(len(share))[:, None]):
                factor += (self._basis(j, rows) - means[mine]) * share[j, rows, None] @ root[mine]
            merged[rows] -= factor @ deviates
            variance[rows] = np.vecdot(factor, factor)
        return merged, variance
