"""The paper's normal equations for the trends' weights, with the star eliminated.

In the notation of its section 2.4, the star's block C is diagonal, so the weights obey ``S w = b`` with the Schur
complement ``S = E - D' inv(C) D``. Nothing here depends on the flux until `Design.project`, so stars with proportional
weights can share one `Design` when trends are learned.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...common.arrays import Array, blocks, ratio
from ..priors import PRIORS

Prior = str | float | None
"""``"auto"`` to fit the width of the prior on the weights, a number to fix it, or None for no prior."""


def responses(ivar: Array, trends: Sequence[Array] | Array, root: Array) -> Iterator[Array]:
    """Some cadences at a time, how the merged curve moves (k, R) with the parameters' deviates (M + J, R)."""
    for part in blocks(ivar.shape[1], PRIORS.cadences_at_once):
        share = ratio(ivar[:, part], ivar[:, part].sum(0))
        rows = [vectors[part].T * own for vectors, own in zip(trends, share, strict=True)]
        yield np.vstack([*rows, share]).T @ root


class Design:
    """Factorised normal equations for inverse variances (J, K) and one (K, N_j) array of trends a camera.

    Internally the unknowns are the M weights of the centred, unit-variance trends. *Parameters* are what callers see:
    the M weights of the trends as given, followed by the J offsets. Methods that take a flux accept one star (J, K)
    or a stack (I, J, K). A point whose trends are not finite gets no weight.
    """

    def __init__(self, ivar: Array, trends: Sequence[Array] | Array, *, offsets: bool = True) -> None:
        self.untrended = np.array([~np.isfinite(vectors).all(axis=1) for vectors in trends])
        if self.untrended.any():
            ivar = np.where(self.untrended, 0, ivar)
            trends = [np.where(np.isfinite(vectors), vectors, 0) for vectors in trends]
        self.ivar = ivar
        self.trends = trends
        self.has_offsets = offsets
        counts = [vectors.shape[1] for vectors in trends]
        self.size = sum(counts)
        self.camera = np.repeat(np.arange(len(trends)), counts)
        self.columns = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]
        self.total = ivar.sum(1)
        self.merged_variance = ratio(1.0, ivar.sum(0))
        self.centre = ratio(self._dot(ivar), self.total[self.camera]) if offsets else np.zeros(self.size)
        self._reduce(*self._accumulate())

    def _dot(self, rows: Array) -> Array:
        """The product (..., M) of each camera's row of (..., J, K) with each of its trends."""
        return np.concatenate([rows[..., j, :] @ vectors for j, vectors in enumerate(self.trends)], -1)

    def _accumulate(self) -> tuple[Array, Array]:
        """E for the trends, and ``D' inv(C) D`` for the trends and the offsets."""
        within = np.zeros((self.size, self.size))
        common = np.zeros((self.size + len(self.ivar),) * 2)
        for part in blocks(self.ivar.shape[1], min(PRIORS.cadences_at_once, self.ivar.shape[1] // 4 + 1)):
            rows = np.empty((len(common), part.stop - part.start))
            rows[self.size :] = self.ivar[:, part]
            for j, own in enumerate(self.columns):
                centred = self.trends[j][part] - self.centre[own]
                rows[own] = centred.T * self.ivar[j, part]
                within[own, own] += rows[own] @ centred
            rows *= np.sqrt(self.merged_variance[part])
            common += rows @ rows.T
        return within, common

    def _reduce(self, within: Array, common: Array) -> None:
        """Scale the trends to unit variance and eliminate the offsets."""
        m = self.size
        spread = np.sqrt(ratio(within.diagonal(), self.total[self.camera]))
        self.inverse_scale = ratio(1.0, np.where(spread > PRIORS.rounding * np.abs(self.centre), spread, 0))
        self.matrix = (within - common[:m, :m]) * np.outer(self.inverse_scale, self.inverse_scale)
        self.offset_covariance = np.zeros((len(self.total),) * 2)
        if self.has_offsets:
            self.offset_covariance = _offset_covariance(common[m:, m:], self.total)
        coupling = -common[m:, :m] * self.inverse_scale
        self.offset_response = self.offset_covariance @ coupling
        self.matrix -= coupling.T @ self.offset_response

    @cached_property
    def eigen(self) -> tuple[Array, Array]:
        """Eigenvalues of S, exactly zero in null directions, and the eigenvectors as columns."""
        values, vectors = np.linalg.eigh(self.matrix)
        return np.where(values > PRIORS.rounding * self.total.max(), values, 0), vectors

    def merge(self, flux: Array) -> Array:
        """The weighted mean over cameras; zero where there is none."""
        return np.einsum("...jk,jk->...k", flux, self.ivar) * self.merged_variance

    def project(self, flux: Array) -> tuple[Array, Array]:
        """The right-hand side b, and the offsets that fit best when all weights are zero."""
        weighted = flux - self.merge(flux)[..., None, :]
        weighted *= self.ivar
        return self.reduced(self._dot(weighted), weighted.sum(-1))

    def reduced(self, products: Array, level: Array) -> tuple[Array, Array]:
        """`project`, from the products of the weighted differences with the trends as given, and with 1."""
        standardised = (products - level[..., self.camera] * self.centre) * self.inverse_scale
        return standardised - level @ self.offset_response, level @ self.offset_covariance

    def posterior(self, rhs: Array, prior: Prior, noise: Array | float = 1.0) -> tuple[Array, Array]:
        """Internal weights, and their variance along each eigenvector, for variances ``noise / ivar``."""
        values, vectors = self.eigen
        projections = (rhs @ vectors) * (values > 0) / noise
        values = np.broadcast_to(values / noise, projections.shape)
        if prior is None:
            variance = ratio(1.0, values)
        else:
            widest = _best_variance(values, projections) if isinstance(prior, str) else prior**2
            variance = widest / (1 + widest * values)
        return (variance * projections) @ vectors.T, variance

    def solve(self, flux: Array, prior: Prior) -> tuple[Array, Array]:
        """One star's best parameters, and a square root of their covariance. With no prior, the shortest weights."""
        rhs, offsets = self.project(flux)
        weights, variance = self.posterior(rhs, prior)
        of_weights = self.parameters((self.eigen[1] * np.sqrt(variance)).T).T
        values, vectors = np.linalg.eigh(self.offset_covariance)
        of_offsets = np.pad(vectors * np.sqrt(values.clip(0)), ((self.size, 0), (0, 0)))
        return self.parameters(weights, offsets), np.hstack(
            [of_weights, of_offsets]
        ) if self.has_offsets else of_weights

    def parameters(self, weights: Array, offsets: Array | float = 0.0) -> Array:
        """Parameters (..., M + J) from internal weights (..., M) and the offsets of `project`."""
        given = weights * self.inverse_scale
        centres = np.where(self.camera[:, None] == np.arange(len(self.total)), self.centre[:, None], 0)
        return np.concatenate([given, offsets - weights @ self.offset_response.T - given @ centres], -1)

    def systematics(self, parameters: Array) -> Array:
        """The model of each camera's systematics, (..., J, K)."""
        sums = [parameters[..., own] @ vectors.T for own, vectors in zip(self.columns, self.trends, strict=True)]
        return np.stack(sums, -2) + parameters[..., self.size :, None]


def plain_offsets(flux: Array, ivar: Array) -> Array:
    """The constants (J,) that bring cameras (J, K) to their common mean level."""
    return Design(ivar, np.zeros((*flux.shape, 0))).project(flux)[1]


def _offset_covariance(links: Array, total: Array) -> Array:
    """The inverse of the offsets' block, which is a graph Laplacian.

    It has a null direction for each group of overlapping cameras. Holding each group's weighted mean offset at zero
    leaves its level in the star.
    """
    group = connected_components(links > 0)[1]
    together = group[:, None] == group
    inverse_total = ratio(1.0, together @ total)[:, None]
    gauge = together * np.outer(total, total) * inverse_total
    inverse = np.linalg.inv(np.diag(np.where(total > 0, total, 1)) - links + gauge)
    return np.where(total > 0, inverse - together * inverse_total, 0)


def _best_variance(eigenvalues: Array, projections: Array) -> Array:
    """The prior variance (..., 1) of greatest marginal likelihood, from normal equations in their eigenbasis (..., M).

    It can have two maxima when some directions are barely measured, so a grid finds the higher one, and MacKay's
    update refines it.
    """
    if not eigenvalues.any():
        return np.zeros((*projections.shape[:-1], 1))
    low = PRIORS.negligible / eigenvalues.max(-1, keepdims=True)
    high = np.maximum((ratio(projections, eigenvalues) ** 2).max(-1, keepdims=True), low)
    grid = (low * (high / low) ** np.linspace(0, 1, 2 * PRIORS.sweeps))[..., None]
    growth = 1 + grid * eigenvalues[..., None, :]
    evidence = (grid * projections[..., None, :] ** 2 / growth - np.log(growth)).sum(-1)
    variance = np.take_along_axis(grid[..., 0], evidence.argmax(-1)[..., None], -1)
    for _ in range(PRIORS.sweeps):
        posterior = variance / (1 + variance * eigenvalues)
        measured = (posterior * eigenvalues).sum(-1, keepdims=True)
        variance = ratio(((posterior * projections) ** 2).sum(-1, keepdims=True), measured)
    return variance
