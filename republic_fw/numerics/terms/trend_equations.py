"""The normal equations of the trend weights, with the star eliminated.

In the notation of Barragán, Aigrain & McCormac (2024), section 2.4, the star's block C is diagonal, so the
weights obey ``S w = b`` with the Schur complement ``S = E - D^T C^-1 D``. Nothing here depends on the flux
until `Design.project`, so stars with proportional weights can share one `Design` when trends are learned.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import eigh, lapack
from scipy.sparse.csgraph import connected_components

from ...common.arrays import Array, buffered_blocks, count_rows, ratio
from .. import priors
from ..core.eigenvectors import weakest_direction
from ..core.single_width import Prior, posterior_variance
from . import trend_passes
from .merged_errors import Sample

_BLOCK = 8192  # cadences: numpy copies shorter rows to a buffer before it works on them
_NULL = 1e-12  # eigenvalues below this share of the largest camera weight are rounding error
_WELL_CONDITIONED = 1e-9


def columns_of(trends: Sequence[Array] | Array) -> list[slice]:
    """Where each camera's weights are among those of all."""
    return [slice(*ends) for ends in pairwise(accumulate((vectors.shape[1] for vectors in trends), initial=0))]


def less_trends(flux: Array, trends: Sequence[Array], weights: Array, offsets: Array | None = None) -> Array:
    """Flux (J, K) less its weighted trends and any offsets. A camera at a time stays in the processor's cache."""
    out = np.empty(flux.shape)
    for j, (row, own) in enumerate(zip(out, columns_of(trends), strict=True)):
        np.subtract(flux[j], 0 if offsets is None else offsets[j], out=row)
        if trends[j].size:
            row -= trends[j] @ weights[own]
    return out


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
        self.columns = columns_of(trends)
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
            self.ivar = self.ivar.copy()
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
                trend_passes.centre(self.vectors(j).T, part.start, self.centre[own], block[own])
                trend_passes.weigh(block[own], self.ivar[j, part], root, within, own.start)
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

    def own_spectra(self, rhs: Array) -> tuple[Array, Array]:
        """The eigenvalues of each camera's own block of S, and b along their eigenvectors; both zero where null."""
        starts, stops = np.array([(own.start, own.stop) for own in self.columns]).T[..., None]
        rows = starts + np.arange((stops - starts).max())
        inside, rows = rows < stops, rows.clip(max=self.size - 1)
        blocks = self.matrix[rows[..., None], rows[:, None]] * (inside[..., None] & inside[:, None])
        values, vectors = np.linalg.eigh(blocks)
        live = values > _NULL * self.total.max()
        return (values * live).ravel(), (np.einsum("jn,jnm->jm", rhs[rows], vectors) * live).ravel()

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
        assert flux.shape[-2:] == self.ivar.shape
        weighted, merged = np.empty(flux.shape), self.merge(flux)
        for star in np.ndindex(flux.shape[:-2]):
            trend_passes.weigh_differences(flux[star], merged[star], self.ivar, weighted[star])
        return weighted

    def difference_sums(self, flux: Array, curves: Array, starts: Array) -> Array:
        """(B, P, J): the products of one star's `weighted_differences` with curves (P, K), between B starts."""
        assert flux.shape == self.ivar.shape and curves.shape[1] == flux.shape[1]
        sums = np.empty((len(starts), len(curves), len(flux)))
        trend_passes.sum_differences(flux, self.merge(flux), self.ivar, curves, np.append(starts, flux.shape[1]), sums)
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
        return np.concatenate([given, offsets - weights @ self._offset_changes], -1)

    @cached_property
    def _offset_changes(self) -> Array:
        """(M, J): how far the offsets fall as each internal weight rises."""
        return self.offset_response.T + self.inverse_scale[:, None] * self._centres

    def centred(self, given: Array) -> Array:
        """Parameters from weights (..., M) of the trends as given, with offsets that only centre the trends."""
        return np.concatenate([given, -given @ self._centres], -1)

    @cached_property
    def _centres(self) -> Array:
        """(M, J): each trend's centre, in the column of its camera."""
        return (self.camera[:, None] == np.arange(len(self.total))) * self.centre[:, None]

    def seen_and_unseen(self, weights: Array) -> tuple[float, float]:
        """The chi-square of some internal weights in the differences, and in the merged curve."""
        seen = float(weights @ self.matrix @ weights)
        return seen, float(weights @ self._within @ weights) - seen

    @cached_property
    def sample(self) -> Sample:
        """How the merged curve moves with the parameters, at enough cadences to judge a shape or a size."""
        return Sample.of(self.ivar, self.trends)

    def least_seen(self) -> Array:
        """The internal weights (M,) whose trends the differences see least of: the most nearly shared."""
        ridge = 1e-6 * self.total.max() * np.eye(self.size)  # excuses repeats within one camera
        return weakest_direction(self.matrix + ridge, self._within + ridge)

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

    def corrected(self, flux: Array, parameters: Array) -> Array:
        """One star's flux less its `systematics`."""
        return less_trends(flux, [self.vectors(j) for j in range(len(flux))], parameters, parameters[self.size :])

    def shared(self, among: Array) -> Array:
        """Each trend's part (M,) in what the chosen cameras' differences cannot tell from the star."""
        chosen = np.flatnonzero(among[self.camera])
        ridge = 1e-9 * np.diag(self.total[self.camera[chosen]])  # excuses repeats within one camera
        seen, whole = (matrix[np.ix_(chosen, chosen)] + ridge for matrix in (self.matrix, self._within))
        part = np.zeros(self.size)
        if len(chosen) and lapack.dpotrf(seen - priors.SHARED_TREND * whole)[1]:
            vectors = eigh(seen, whole, subset_by_value=(-np.inf, priors.SHARED_TREND))[1]
            part[chosen] = (vectors**2).sum(1) * whole.diagonal()
        return part
