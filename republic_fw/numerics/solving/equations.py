"""The normal equations of trends, drift and gains together, with the star and the offsets eliminated.

Eliminating the star leaves, at each cadence, the weights ``L = diag(w) - w w' / sum(w)`` between cameras. Two terms
f and g, of cameras i and j, then have the product ``sum over k of f[k] L[k, i, j] g[k]``.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array
from .drift_terms import Drift
from .trend_equations import Design


@dataclass(frozen=True, eq=False)
class Equations:
    """``matrix @ unknowns = rhs``, before any prior.

    The unknowns are the design's internal weights; then any drift's terms, and for each order a part that all
    stretches have in common; then any gain of each camera on the curve `star`.
    """

    design: Design
    flux: Array
    matrix: Array
    rhs: Array
    precision: Array  # the data's weight on each unknown, had the star been known
    offsets: Array  # (J,) that fit best when all unknowns are zero
    levels: Array  # (n, J): the products of the unknowns after the weights with each camera's offset
    drift: Drift | None = None
    star: Array | None = None

    @classmethod
    def of(cls, design: Design, flux: Array) -> "Equations":
        """The paper's equations: trends alone."""
        rhs, offsets = design.project(flux)
        precision = design.total[design.camera] * (design.inverse_scale > 0)
        return cls(design, flux, design.matrix, rhs, precision, offsets, np.zeros((0, len(flux))))

    def with_drift(self, drift: Drift) -> "Equations":
        """The same, with terms of drift."""
        design, n_cameras = self.design, len(self.flux)
        products = np.array(
            [_products(design, rows, _hats(drift.knots.phase[rows]), 2) for rows in drift.knots.intervals()]
        )
        links = products[..., : 2 * n_cameras].reshape(len(products), 2, n_cameras, 2, n_cameras)
        levels, trends = (drift.project(_at_knots(one)) for one in (links.sum(3), products[..., 2 * n_cameras :]))
        rhs = drift.project(drift.knots.sums(design.weighted_differences(self.flux)))
        precision = np.vecdot(drift.weight[drift.camera], drift.values.T**2)
        own = _drift_products(drift, links)
        common = drift.common @ own
        own = np.block([[own, common.T], [common, common @ drift.common.T]])
        extended = self._extended(own, *(_with_common(drift, one) for one in (trends, levels, rhs, precision)))
        return replace(extended, drift=drift)

    def with_gains(self, star: Array) -> "Equations":
        """The same, with each camera's gain on a curve (K,)."""
        design, n_cameras = self.design, len(self.flux)
        if self.drift is None:
            whole = _products(design, slice(None), np.array([star, np.ones(len(star))]), 1)[0]
            own, levels, coupling = np.split(whole, [n_cameras, 2 * n_cameras], 1)
        else:
            knots = self.drift.knots
            curves = np.vstack([star, _hats(knots.phase)])
            products = np.array([_products(design, rows, curves[:, rows], 1)[0] for rows in knots.intervals()])
            hats = products[..., n_cameras : 3 * n_cameras].reshape(len(products), n_cameras, 2, n_cameras)
            terms = _with_common(self.drift, self.drift.project(_at_knots(hats.transpose(0, 2, 3, 1))))
            own, levels = products[..., :n_cameras].sum(0), hats.sum((0, 2))
            coupling = np.hstack([products[..., 3 * n_cameras :].sum(0), terms.T])
        rhs = design.weighted_differences(self.flux) @ star
        return replace(self._extended(own, coupling, levels, rhs, design.ivar @ star**2), star=star)

    def _extended(self, own: Array, coupling: Array, levels: Array, rhs: Array, precision: Array) -> "Equations":
        """Add unknowns, from their products with themselves, the earlier ones, the offsets and the flux."""
        design = self.design
        response = levels @ design.offset_covariance
        coupling = coupling - np.hstack([levels @ design.offset_response, response @ self.levels.T])
        return replace(
            self,
            matrix=np.block([[self.matrix, coupling.T], [coupling, own - response @ levels.T]]),
            rhs=np.append(self.rhs, rhs - levels @ self.offsets),
            precision=np.append(self.precision, precision),
            levels=np.vstack([self.levels, levels]),
        )

    @property
    def n_systematics(self) -> int:
        """The number of unknowns before the gains."""
        return len(self.rhs) - (0 if self.star is None else len(self.flux))

    def coefficients(self, unknowns: Array) -> Array:
        """Those (n, ...) of the drift's terms, with the common parts added in."""
        assert self.drift is not None
        own, common = np.split(unknowns[self.design.size : self.n_systematics], [len(self.drift.camera)])
        return own + self.drift.common.T @ common

    def parameters(self, unknowns: Array) -> Array:
        """How the weights of the trends as given, and the offsets (M + J, ...), move with the unknowns."""
        design, rest = self.design, unknowns[self.design.size : self.n_systematics]
        offsets = -design.offset_covariance @ (self.levels[: len(rest)].T @ rest)
        return design.parameters(unknowns[: design.size].T, offsets.T).T

    def corrected(self, unknowns: Array) -> Array:
        """The flux (J, K) less trends, offsets and drift. Gains are the star's, and stay."""
        parameters = self.parameters(unknowns)
        parameters[self.design.size :] += self.offsets
        corrected = self.design.systematics(parameters)
        np.subtract(self.flux, corrected, out=corrected)
        if self.drift is not None:
            self.drift.knots.add(-self.drift.by_camera(self.coefficients(unknowns)), corrected)
        return corrected

    def colour(self, unknowns: Array) -> Array | float:
        """How much more of the star (J, K) each camera sees than the average camera does."""
        if self.star is None:
            return 0.0
        gains = unknowns[self.n_systematics :]
        offsets = self.design.offset_covariance @ (gains @ self.levels[-len(gains) :])
        return np.outer(gains - np.average(gains, weights=self.design.total), self.star) - offsets[:, None]


def _hats(phase: Array) -> Array:
    """The parts (2, k) that the knot before and the knot after have in some cadences."""
    return np.array([1 - phase, phase])


def _at_knots(products: Array) -> Array:
    """Products (J, B, ...) with each camera's knots, from those (B, 2, J, ...) with each interval's `_hats`."""
    sums = products[:, 0].copy()
    sums[1:] += products[:-1, 1]
    return sums.swapaxes(0, 1)


def _with_common(drift: Drift, rows: Array) -> Array:
    return np.concatenate([rows, drift.common @ rows])


def _products(design: Design, rows: slice, curves: Array, first: int) -> Array:
    """Products (first, J, P J + M) of the first of P curves in each camera, with all curves and the trends."""
    weight, n_cameras = design.ivar[:, rows], len(design.ivar)
    weighted = (curves[:, None] * weight).reshape(-1, weight.shape[1])
    if design.size:
        weighted = np.vstack([weighted, design.standardised(rows) * weight[design.camera]])
    products = (weighted[: first * n_cameras] * -design.merged_variance[rows]) @ weighted.T
    products = products.reshape(first, n_cameras, -1)
    camera = np.concatenate([np.arange(len(curves) * n_cameras) % n_cameras, design.camera])
    products[:, camera, np.arange(len(camera))] += curves[:first] @ weighted.T
    return products


def _drift_products(drift: Drift, links: Array) -> Array:
    """The products (n, n) of the terms, from those (B, 2, J, 2, J) of each interval's `_hats`."""
    values, counts = drift.values, np.bincount(drift.camera, minlength=len(drift.weight))
    same, next_one = _at_knots(np.stack([links[:, 0, :, 0], links[:, 1, :, 1]], 1)), links[:-1, 0, :, 1]
    matrix = np.empty((len(drift.camera),) * 2)
    for j, own in enumerate(drift.columns):  # the upper triangle, a camera at a time
        later = values[:, own.start :]
        across = next_one[:, j, j:].repeat(counts[j:], 1)
        linked = same[j, :, j:].repeat(counts[j:], 1) * later
        linked[:-1] += across * later[1:]
        linked[1:] += across * later[:-1]
        matrix[own, own.start :] = values[:, own].T @ linked
        matrix[own.start :, own] = matrix[own, own.start :].T
    return matrix
