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

from ...common.arrays import Array, buffered_blocks, count_rows, ratio
from ...common.compiled import Indices, Matrix, OutCube, OutMatrix, Strided, Vector, compiled
from .single_width import Prior, posterior_variance

_BLOCK = 8192  # cadences: numpy copies shorter rows to a buffer before it works on them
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
        self.centre = ratio(sums, self.total[self.camera]) if offsets else np.zeros(self.size)
        self._reduce(*self._accumulate())

    def _weighted_sums(self) -> Array:
        """Sum each trend. The sums also reveal missing values, which get zero weight."""
        with np.errstate(invalid="ignore"):
            sums = self._dot(self.ivar)
        if not np.isfinite(sums).all():
            self.incomplete, self._cube = set(self.camera[~np.isfinite(sums)].tolist()), None
            for j in self.incomplete:
                self.ivar[j, ~np.isfinite(self.trends[j]).all(1)] = 0
                sums[self.columns[j]] = self.ivar[j] @ self.vectors(j)
        return sums

    def _dot(self, rows: Array) -> Array:
        """The product (..., M) of each camera's row of (..., J, K) with each of its trends."""
        if self._cube is not None and rows.ndim == 2:
            return (rows[:, None] @ self._cube).ravel()
        if self._cube is not None and rows.ndim == 3:
            return (rows.swapaxes(0, 1) @ self._cube).swapaxes(0, 1).reshape(len(rows), -1)
        return np.concatenate([rows[..., j, :] @ self.vectors(j) for j in range(len(self.trends))], -1)

    def vectors(self, j: int, rows: slice = slice(None)) -> Array:
        vectors = self.trends[j][rows]
        return np.where(np.isfinite(vectors), vectors, 0) if j in self.incomplete else vectors

    @cached_property
    def n_points(self) -> Array:
        """(J,): how many points each camera has."""
        return count_rows(self.ivar > 0)

    @cached_property
    def changes(self) -> Array:
        """The cadences at which any camera's weight is not what it was before."""
        return 1 + np.flatnonzero((self.ivar[:, 1:] != self.ivar[:, :-1]).any(0))

    def standardised_of(self, j: int) -> Array:
        """One camera's centred, unit-variance trends, (N_j, K)."""
        return (self.vectors(j) - self.centre[self.columns[j]]).T * self.inverse_scale[self.columns[j], None]

    def trend_sums(self, rows: Array) -> Array:
        """The product (..., M) of each camera's row of (..., J, K) with each of its standardised trends."""
        return self._standardised(self._dot(rows), rows.sum(-1))

    def _standardised(self, products: Array, totals: Array) -> Array:
        return (products - totals[..., self.camera] * self.centre) * self.inverse_scale

    def _accumulate(self) -> tuple[Array, Array]:
        """E for the trends, and ``D^T C^-1 D`` for trends and offsets, one symmetric product a block."""
        n_cameras, n_cadences = self.ivar.shape
        size = self.size + n_cameras * self.has_offsets
        within, common = np.zeros((self.size, self.size)), np.zeros((size, size))
        most = min(_BLOCK, max(n_cadences // 3 + 1, 700))  # a long input is never copied whole
        for part, block in buffered_blocks(n_cadences, most, self.size + n_cameras):
            root = np.sqrt(self.merged_variance[part])
            for j, own in enumerate(self.columns if self.size else ()):
                _centre(self.vectors(j).T, part.start, self.centre[own], block[own])
                _weigh(block[own], self.ivar[j, part], root, within, own.start)
            np.multiply(self.ivar[:, part], root, out=block[self.size :])
            common += block[:size] @ block[:size].T
        return within, common

    def _reduce(self, within: Array, common: Array) -> None:
        """Scale the trends to unit variance and eliminate the offsets."""
        m, n_cameras = self.size, len(self.total)
        spread = np.sqrt(ratio(within.diagonal(), self.total[self.camera]))
        spread[spread <= 1e-13 * np.abs(self.centre)] = 0  # a constant, up to rounding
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
        return self.reduced(self._dot(weighted), weighted.sum(-1))

    def reduced(self, products: Array, level: Array) -> tuple[Array, Array]:
        """`project`, from the products of the `weighted_differences` with the trends as given, and with 1."""
        return self._standardised(products, level) - level @ self.offset_response, level @ self.offset_covariance

    def plain_offsets(self, flux: Array) -> Array:
        """The offsets of `project` alone, for one star."""
        return (np.vecdot(flux, self.ivar) - self.ivar @ self.merge(flux)) @ self.offset_covariance

    def weighted_differences(self, flux: Array) -> Array:
        """Each camera less the merged curve, times its weight. Only differences enter the fit."""
        weighted, merged = np.empty(flux.shape), self.merge(flux)
        for star in np.ndindex(flux.shape[:-2]):
            _weigh_differences(flux[star], merged[star], self.ivar, weighted[star])
        return weighted

    def difference_sums(self, flux: Array, curves: Array, starts: Array) -> Array:
        """(B, P, J): the products of one star's `weighted_differences` with curves (P, K), between B starts."""
        sums = np.empty((len(starts), len(curves), len(flux)))
        _sum_differences(flux, self.merge(flux), self.ivar, curves, np.append(starts, flux.shape[1]), sums)
        return sums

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
        shift = (self.camera[:, None] == np.arange(len(self.total))) * self.centre[:, None]
        return np.concatenate([given, offsets - weights @ self.offset_response.T - given @ shift], -1)

    def centred(self, given: Array) -> Array:
        """Parameters from weights of the trends as given, with offsets that only centre the trends."""
        return np.append(given, -np.bincount(self.camera, given * self.centre, len(self.total)))

    def seen_and_unseen(self, weights: Array) -> tuple[float, float]:
        """The chi-square of some internal weights in the differences, and in the merged curve."""
        seen = float(weights @ self.matrix @ weights)
        return seen, float(weights @ self._within @ weights) - seen

    def merged_trends(self, weights: Array, rows: slice) -> Array:
        """For each set (n, M) of internal weights, the weighted mean of the cameras' trends at some cadences."""
        block, ivar = np.empty((self.size, len(self.merged_variance[rows]))), self.ivar[:, rows]
        for j, own in enumerate(self.columns):
            _centre(self.vectors(j, rows).T, 0, self.centre[own], block[own])
            block[own] *= ivar[j]
        return weights * self.inverse_scale @ block * self.merged_variance[rows]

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
                np.matmul(parameters[..., columns], self.vectors(j).T, out=out[..., j, :])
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


@compiled
def _centre(trends: Strided, first: int, centre: Vector, out: OutMatrix) -> None:
    """Some cadences of trends (N, K), from a ``first`` on, less their centres."""
    for n in range(len(trends)):
        trend = trends[n, first:]
        for k in range(out.shape[1]):
            out[n, k] = trend[k] - centre[n]


@compiled
def _weigh(trends: OutMatrix, weights: Vector, factor: Vector, within: OutMatrix, first: int) -> None:
    """Add one camera's weighted products to its block of ``within``; then multiply its trends by both vectors."""
    for n in range(len(trends)):
        one = trends[n]
        for m in range(n, len(trends)):
            other, total = trends[m], 0.0
            for k in range(len(weights)):
                total += one[k] * other[k] * weights[k]
            within[first + n, first + m] += total
            within[first + m, first + n] = within[first + n, first + m]
        for k in range(len(weights)):
            one[k] *= weights[k] * factor[k]


@compiled
def _weigh_differences(flux: Matrix, merged: Vector, ivar: Matrix, out: OutMatrix) -> None:
    for j in range(len(flux)):
        for k in range(len(merged)):
            out[j, k] = (flux[j, k] - merged[k]) * ivar[j, k]


@compiled
def _sum_differences(flux: Matrix, merged: Vector, ivar: Matrix, curves: Matrix, edges: Indices, sums: OutCube) -> None:
    for j in range(len(flux)):
        for b in range(len(edges) - 1):
            for p in range(len(curves)):
                total = 0.0
                for k in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
                    total += (flux[j, k] - merged[k]) * ivar[j, k] * curves[p, k]
                sums[b, p, j] = total
