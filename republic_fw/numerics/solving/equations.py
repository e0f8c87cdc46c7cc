"""The normal equations of trends, drift and gains together, with the star and the offsets eliminated.

Eliminating the star leaves, at each cadence, the weights ``L = diag(w) - w w' / sum(w)`` between cameras. Two terms
f and g, of cameras i and j, then have the product ``sum over k of f[k] L[k, i, j] g[k]``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array, blocks
from .drift_terms import Drift
from .trend_equations import Design

_BLOCK = 1024  # cadences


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
        intervals = drift.knots.intervals()
        links = np.empty((len(intervals), 2, n_cameras, 2, n_cameras))
        of_trends = np.zeros((len(intervals) + 1, n_cameras, design.size))
        for b, (with_hats, with_trends) in enumerate(_products(design, intervals, _hats(drift.knots.phase), 2)):
            links[b] = with_hats
            of_trends[b : b + 2] += with_trends
        levels, trends = drift.project(_at_knots(links.sum(3))), drift.project(of_trends[:-1].swapaxes(0, 1))
        rhs = drift.project(drift.knots.sums(design.weighted_differences(self.flux)))
        precision = np.vecdot(drift.weight[drift.camera], drift.values.T**2)
        own = _drift_products(drift, links)
        common = drift.common @ own
        own = np.block([[own, common.T], [common, common @ drift.common.T]])
        extended = self._extended(own, *(_with_common(drift, one) for one in (trends, levels, rhs, precision)))
        return replace(extended, drift=drift)

    def with_gains(self, star: Array) -> "Equations":
        """The same, with each camera's gain on a curve (K,)."""
        design, drift = self.design, self.drift
        if drift is None:
            intervals, others = list(blocks(len(star), _BLOCK)), np.ones(len(star))
        else:
            intervals, others = drift.knots.intervals(), _hats(drift.knots.phase)
        products, coupling = [], np.zeros((len(self.flux), design.size))
        for with_curves, with_trends in _products(design, intervals, np.vstack([star, others]), 1):
            products.append(with_curves[0])
            coupling += with_trends[0]
        with_star, with_others = np.split(np.array(products), [1], 2)
        own, levels = with_star.sum((0, 2)), with_others.sum((0, 2))
        if drift is not None:
            terms = _with_common(drift, drift.project(_at_knots(with_others.transpose(0, 2, 3, 1))))
            coupling = np.hstack([coupling, terms.T])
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

    def alike(self, unknowns: Array) -> Array:
        """`corrected`, less how much more of the star each camera sees than the average camera does."""
        alike = self.corrected(unknowns)
        if self.star is not None:
            gains = unknowns[self.n_systematics :]
            offsets = self.design.offset_covariance @ (gains @ self.levels[-len(gains) :])
            excess = gains - np.average(gains, weights=self.design.total)
            for row, gain, offset in zip(alike, excess, offsets, strict=True):
                row -= gain * self.star - offset
        return alike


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


def _products(design: Design, intervals: list[slice], curves: Array, first: int) -> Iterator[tuple[Array, Array]]:
    """For each interval, the products of the ``first`` F of P curves, in each camera, with all curves and the trends.

    Their shapes are (F, J, P, J) and (F, J, M).
    """
    n_cameras, n_curves = len(design.ivar), len(curves) * len(design.ivar)
    camera = np.append(np.arange(n_curves) % n_cameras, design.camera)
    own = (np.arange(first)[:, None] * n_cameras + camera) * len(camera) + np.arange(len(camera))  # flat indices
    for rows in intervals:
        weighted = (curves[:, None, rows] * design.ivar[:, rows]).reshape(n_curves, -1)
        left = np.concatenate([weighted[: first * n_cameras] * -design.merged_variance[rows], curves[:first, rows]])
        products = np.empty((len(left), len(camera)))
        np.matmul(left, weighted.T, out=products[:, :n_curves])
        np.matmul(left, design.weighted_trends(rows).T, out=products[:, n_curves:])
        products.ravel()[own] += products[-first:]  # the last rows are of ``diag(w)``, and the others of the rest of L
        whole = products[:-first].reshape(first, n_cameras, -1)
        yield whole[..., :n_curves].reshape(first, n_cameras, -1, n_cameras), whole[..., n_curves:]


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
