"""The normal equations of the trend weights, with the star eliminated.

In the notation of Barragán, Aigrain & McCormac (2024), section 2.4, the star's block C is diagonal, so the
weights obey ``S w = b`` with the Schur complement ``S = E - D^T C^-1 D``. Nothing here depends on the flux
until `Design.project`, so stars with proportional weights can share one `Design` when trends are learned.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy.linalg import eigh, lapack
from scipy.sparse.csgraph import connected_components

from ...common.arrays import Array, buffered_blocks, ratio
from .single_width import Prior, posterior_variance

_BLOCK = 8192  # cadences: numpy copies shorter rows to a buffer before it works on them
_MOST_KEPT = 20_000  # cadences; of more, the weighted trends are made anew when they are needed, to save memory
_NULL = 1e-12  # eigenvalues below this share of the largest camera weight are rounding error
_WELL_CONDITIONED = 1e-9
_SHARED = 1e-4  # a trend is the star's when the differences see less than this share of its variance


class Design:
    """Factorised normal equations for inverse variances (J, K) and one (K, N_j) array of trends a camera.

    Internally the unknowns are the M weights of the centred, unit-variance trends. *Parameters* are what
    callers see: the M weights of the trends as given, followed by the J offsets. Methods that take a flux
    accept one star (J, K) or a stack (I, J, K).
    """

    def __init__(self, ivar: Array, trends: Sequence[Array] | Array, *, offsets: bool = True) -> None:
        self.ivar, self.trends, self.has_offsets = ivar, trends, offsets
        self._cube = trends if isinstance(trends, np.ndarray) else None  # one array allows batched products
        counts = [vectors.shape[1] for vectors in trends]
        self.size = sum(counts)
        self.camera = np.repeat(np.arange(len(trends)), counts)
        self.columns = [slice(end - n, end) for n, end in zip(counts, accumulate(counts), strict=True)]
        self.incomplete: set[int] = set()
        sums = self._weighted_sums()
        self.total = self.ivar.sum(1)
        self.n_cameras = int(np.count_nonzero(self.total))  # that have any point
        self.merged_variance = ratio(1.0, self.ivar.sum(0))
        self._centre = ratio(sums, self.total[self.camera]) if offsets else np.zeros(self.size)
        self._reduce(*self._accumulate(counts))

    def _weighted_sums(self) -> Array:
        """Sum each trend. The sums also reveal missing values, which get zero weight."""
        with np.errstate(invalid="ignore"):
            sums = self._dot(self.ivar)
        if not np.isfinite(sums).all():
            self.incomplete, self._cube = set(self.camera[~np.isfinite(sums)].tolist()), None
            for j in self.incomplete:
                self.ivar[j, ~np.isfinite(self.trends[j]).all(1)] = 0
                sums[self.columns[j]] = self.ivar[j] @ self._vectors(j)
        return sums

    def _dot(self, rows: Array) -> Array:
        """The product (..., M) of each camera's row of (..., J, K) with each of its trends."""
        if self._cube is not None and rows.ndim == 2:
            return (rows[:, None] @ self._cube).ravel()
        if self._cube is not None and rows.ndim == 3:
            return (rows.swapaxes(0, 1) @ self._cube).swapaxes(0, 1).reshape(len(rows), -1)
        return np.concatenate([rows[..., j, :] @ self._vectors(j) for j in range(len(self.trends))], -1)

    def _vectors(self, j: int, rows: slice = slice(None)) -> Array:
        vectors = self.trends[j][rows]
        return np.where(np.isfinite(vectors), vectors, 0) if j in self.incomplete else vectors

    def weighted_trends(self, rows: slice) -> Array:
        """Some cadences of the centred, unit-variance trends times their cameras' weights, (M, k)."""
        return self._kept[:, rows] if self.ivar.shape[1] <= _MOST_KEPT else self._weighted(rows)

    @cached_property
    def _kept(self) -> Array:
        return self._weighted(slice(None))

    def _weighted(self, rows: slice) -> Array:
        weights = self.ivar[:, rows]
        block = np.empty((self.size, weights.shape[1]))
        for j, columns in enumerate(self.columns):
            own = np.subtract(self._vectors(j, rows).T, self._centre[columns, None], out=block[columns])
            own *= self.inverse_scale[columns, None]
            own *= weights[j]
        return block

    def standardised_of(self, j: int) -> Array:
        """One camera's centred, unit-variance trends, (N_j, K)."""
        return (self._vectors(j) - self._centre[self.columns[j]]).T * self.inverse_scale[self.columns[j], None]

    def trend_sums(self, rows: Array, totals: Array | None = None) -> Array:
        """The product (..., M) of each camera's row of (..., J, K) with each of its standardised trends."""
        totals = rows.sum(-1) if totals is None else totals
        return (self._dot(rows) - totals[..., self.camera] * self._centre) * self.inverse_scale

    def _accumulate(self, counts: list[int]) -> tuple[Array, Array]:
        """E for the trends, and ``D^T C^-1 D`` for trends and offsets, one symmetric product a block."""
        (n_cameras, n_cadences), width = self.ivar.shape, max(counts)
        padded = n_cameras * width
        real = np.flatnonzero(np.arange(width) < np.array(counts)[:, None])
        rows = np.concatenate([real, padded + np.arange(n_cameras * self.has_offsets)])
        used = slice(len(rows)) if len(real) == padded else rows
        centre = np.zeros((n_cameras, width, 1))
        centre.flat[real] = self._centre
        own, common = np.zeros((n_cameras, width, width)), np.zeros((len(rows), len(rows)))
        most = min(_BLOCK, max(n_cadences // 3 + 1, 700))  # a long input is never copied whole
        for part, buffer in buffered_blocks(n_cadences, most, padded + n_cameras):
            block = buffer[:padded].reshape(n_cameras, width, buffer.shape[1])
            if self._cube is not None:
                block[...] = self._cube[:, part].transpose(0, 2, 1)
                block -= centre
            else:
                for j, count in enumerate(counts):
                    np.subtract(self._vectors(j, part).T, centre[j, :count], out=block[j, :count])
                    block[j, count:] = 0
            root = np.sqrt(self.ivar[:, part], out=buffer[padded:])
            block *= root[:, None]
            own += _gram(block)
            share = root * np.sqrt(self.merged_variance[part])
            block *= share[:, None]
            root *= share
            live = buffer[used]
            common += live @ live.T
        within: Array = np.zeros((n_cameras, width, n_cameras, width))
        within[np.arange(n_cameras), :, np.arange(n_cameras)] = own
        within = within.reshape(padded, padded)
        return within if len(real) == padded else within[np.ix_(real, real)], common

    def _reduce(self, within: Array, common: Array) -> None:
        """Scale the trends to unit variance and eliminate the offsets."""
        m, n_cameras = self.size, len(self.total)
        spread = np.sqrt(ratio(within.diagonal(), self.total[self.camera]))
        spread[spread <= 1e-13 * np.abs(self._centre)] = 0  # a constant, up to rounding
        self.inverse_scale = ratio(1.0, spread)
        scaling = self.inverse_scale[:, None] * self.inverse_scale
        self._within = within * scaling
        self.matrix = self._within - common[:m, :m] * scaling
        self.offset_covariance = np.zeros((n_cameras, n_cameras))
        self.offset_response = np.zeros((n_cameras, m))
        if self.has_offsets:
            # The offsets' block is a graph Laplacian, with a null direction for each group of overlapping
            # cameras. Holding each group's weighted mean offset at zero leaves its level in the star.
            links = common[m:, m:]
            group = np.zeros(n_cameras) if links.all() else connected_components(links > 0)[1]
            together = group[:, None] == group
            inverse_total = ratio(1.0, together @ self.total)[:, None]
            gauge = together * self.total * self.total[:, None] * inverse_total
            inverse = np.linalg.inv(np.diag(self.total + (self.total == 0)) - links + gauge)
            self.offset_covariance = (inverse - together * inverse_total) * (self.total > 0)
            coupling = -common[m:, :m] * self.inverse_scale
            self.offset_response = self.offset_covariance @ coupling
            self.matrix -= coupling.T @ self.offset_response

    @cached_property
    def eigen(self) -> tuple[Array, Array]:
        """Eigenvalues of S, exactly zero in null directions, and the eigenvectors as columns."""
        values, vectors = np.linalg.eigh(self.matrix)
        return np.where(values > _NULL * self.total.max(), values, 0), vectors

    @cached_property
    def _cholesky(self) -> Array | None:
        if self.size:
            factor, failed = lapack.dpotrf(self.matrix)
            if not failed and lapack.dpocon(factor, self.total.max())[0] > _WELL_CONDITIONED:
                return factor
        return None

    def merge(self, flux: Array) -> Array:
        """The weighted mean over cameras; zero where there is none."""
        return np.einsum("...jk,jk->...k", flux, self.ivar) * self.merged_variance

    def project(self, flux: Array) -> tuple[Array, Array]:
        """The right-hand side b, and the offsets that fit best when all weights are zero."""
        weighted = self.weighted_differences(flux)
        level = weighted.sum(-1)
        return self.trend_sums(weighted, level) - level @ self.offset_response, level @ self.offset_covariance

    def plain_offsets(self, flux: Array) -> Array:
        """The offsets of `project` alone, for one star."""
        return (np.vecdot(flux, self.ivar) - self.ivar @ self.merge(flux)) @ self.offset_covariance

    def weighted_differences(self, flux: Array) -> Array:
        """Each camera less the merged curve, times its weight. Only differences enter the fit."""
        weighted = flux - self.merge(flux)[..., None, :]
        weighted *= self.ivar
        return weighted

    def posterior(self, rhs: Array, prior: Prior, noise: Array | float = 1.0) -> tuple[Array, Array]:
        """Internal weights, and their variance along each eigenvector, for variances ``noise / ivar``."""
        values, vectors = self.eigen
        projections = (rhs @ vectors) * (values > 0) / noise
        variance = posterior_variance(values / noise, projections, prior)
        return (variance * projections) @ vectors.T, variance

    def fit(self, flux: Array, prior: Prior) -> Array:
        """The parameters that fit best. With no prior, the shortest such weights."""
        rhs, offsets = self.project(flux)
        if prior is None and rhs.ndim == 1 and self._cholesky is not None:
            return self.parameters(lapack.dpotrs(self._cholesky, rhs)[0], offsets)
        return self.parameters(self.posterior(rhs, prior)[0], offsets)

    def parameters(self, weights: Array, offsets: Array | float = 0.0) -> Array:
        """Parameters (..., M + J) from internal weights (..., M) and the offsets of `project`."""
        given = weights * self.inverse_scale
        shift = (self.camera[:, None] == np.arange(len(self.total))) * self._centre[:, None]
        return np.concatenate([given, offsets - weights @ self.offset_response.T - given @ shift], -1)

    def centred(self, given: Array) -> Array:
        """Parameters from weights of the trends as given, with offsets that only centre the trends."""
        return np.append(given, -np.bincount(self.camera, given * self._centre, len(self.total)))

    def seen_and_unseen(self, weights: Array) -> tuple[float, float]:
        """The chi-square of some internal weights in the differences, and in the merged curve."""
        seen = float(weights @ self.matrix @ weights)
        return seen, float(weights @ self._within @ weights) - seen

    def merged_trends(self, weights: Array, rows: slice) -> Array:
        """For each set (n, M) of internal weights, the weighted mean of the cameras' trends at some cadences."""
        return weights @ self._weighted(rows) * self.merged_variance[rows]

    def least_seen(self) -> Array:
        """The internal weights (M,) whose trends the differences see least of: the most nearly shared."""
        ridge = 1e-6 * self.total.max() * np.eye(self.size)  # excuses repeats within one camera
        return eigh(self.matrix + ridge, self._within + ridge, subset_by_index=(0, 0))[1][:, 0]

    def covariance_root(self, root: Array) -> Array:
        """A square root of the parameters' covariance, from one (M, R) of the internal weights'."""
        values, vectors = np.linalg.eigh(self.offset_covariance)
        offsets = (vectors * np.sqrt(np.maximum(values, 0)))[:, : len(values) * self.has_offsets]
        return np.hstack([self.parameters(root.T).T, np.pad(offsets, ((self.size, 0), (0, 0)))])

    def systematics(self, parameters: Array) -> Array:
        """The model of each camera's systematics, (..., J, K); meaningless where a trend is missing."""
        out = np.empty((*parameters.shape[:-1], *self.ivar.shape))
        if self._cube is not None and parameters.ndim == 1:
            weights = parameters[: self.size].reshape(len(out), self._cube.shape[2], 1)
            np.matmul(self._cube, weights, out=out[..., None])
        else:
            for j, columns in enumerate(self.columns):
                np.matmul(parameters[..., columns], self._vectors(j).T, out=out[..., j, :])
        out += parameters[..., self.size :, None]
        return out

    def shared(self, among: Array) -> Array:
        """Each trend's part (M,) in what the chosen cameras' differences cannot tell from the star."""
        chosen = np.flatnonzero(among[self.camera])
        ridge = 1e-9 * np.diag(self.total[self.camera[chosen]])  # excuses repeats within one camera
        seen, whole = (matrix[np.ix_(chosen, chosen)] + ridge for matrix in (self.matrix, self._within))
        part = np.zeros(self.size)
        if len(chosen) and lapack.dpotrf(seen - _SHARED * whole)[1]:
            vectors = eigh(seen, whole, subset_by_value=(-np.inf, _SHARED))[1]
            part[chosen] = (vectors**2).sum(1) * whole.diagonal()
        return part


def _gram(block: Array) -> Array:
    """``block @ block.T`` for each camera. Two general products beat BLAS's symmetric one at this shape."""
    flipped = block.transpose(0, 2, 1)
    return np.concatenate([block[:, :2] @ flipped, block[:, 2:] @ flipped], 1)
