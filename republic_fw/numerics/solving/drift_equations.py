"""The normal equations of the trends and the drift together, with the star and the offsets eliminated."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...common.arrays import Array, blocks, ratio
from .drift_terms import ORDERS, Drift, Pieces
from .trend_equations import Design

_BLOCK = 2048  # cadences


@dataclass(frozen=True)
class Gains:
    """Normal equations of each camera's gain on a curve: their own block, and their ties to the rest."""

    curve: Array  # (K,)
    matrix: Array  # (J, J)
    coupling: Array  # (J, size)
    levels: Array  # (J, J), with the offsets


class Equations:
    """The unknowns are the design's internal weights, then, if there is drift, three more groups.

    Those are the cameras' own terms; for each order, a part that all stretches of all cameras have in common;
    and terms over the whole segment that all cameras share, of which the differences say nothing. The common
    parts are measured wherever jumps set the cameras apart: a mask update undoes the drift before it.

    In the matrix the drift is level within each bin. `rhs` allows for its slopes, given an earlier solution.
    """

    def __init__(self, design: Design, drift: Drift | None = None) -> None:
        self.design, self.drift = design, drift
        self.matrix, self.precision = design.matrix, design.total[design.camera] * (design.inverse_scale > 0)
        m, n_cameras = design.size, len(design.total)
        self.trends, self.own, self.shared = slice(m), slice(m, m), slice(m, m)
        self.common, self._levels = np.zeros((0, 0)), np.zeros((0, n_cameras))
        if drift is not None:
            self._add_drift(drift)
        self.size = len(self.matrix)

    def _add_drift(self, drift: Drift) -> None:
        design, values, m = self.design, drift.terms[0], self.design.size
        self.weight = drift.bins.sum(design.ivar)
        links, across = _binned_sums(design, drift.bins.starts)
        self._levels, coupling = self._project(links, across)
        self.common = common = 1.0 * (drift.kind == np.arange(1, ORDERS)[:, None])
        self.own = slice(m, m + len(drift.camera))
        self.shared = slice(self.own.stop + len(common), self.own.stop + len(common) + drift.shared.shape[2])
        self.matrix = matrix = np.zeros((self.shared.stop, self.shared.stop))
        own, counts = matrix[self.own, self.own], np.bincount(drift.camera, minlength=len(design.total))
        through_offsets = self._levels @ design.offset_covariance
        for j, (start, stop) in enumerate(pairwise([0, *counts.cumsum()])):
            linked = np.repeat(links[:, j, j:], counts[j:], 1)
            linked *= values[:, start:]
            rows = values[:, start:stop].T @ linked - through_offsets[start:stop] @ self._levels[start:].T
            own[start:stop, start:], own[start:, start:stop] = rows, rows.T
        matrix[:m, :m], matrix[self.own, :m] = design.matrix, coupling - self._levels @ design.offset_response
        matrix[:m, self.own] = matrix[self.own, :m].T
        commons = slice(self.own.stop, self.shared.start)
        matrix[commons] = common @ matrix[self.own]
        matrix[:, commons] = matrix[commons].T
        matrix[commons, commons] = matrix[commons, self.own] @ common.T
        precision = np.vecdot(self.weight[drift.camera], values.T**2)
        shared = self.weight.sum(0) @ drift.shared[0] ** 2
        self.precision = np.concatenate([self.precision, precision, common @ precision, shared])

    def _project(self, *sums: Array) -> list[Array]:
        """Sums (B, J, n) over each camera's bins, as sums (terms, n) over each term of the drift."""
        assert self.drift is not None
        values, camera = self.drift.terms[0], self.drift.camera
        cameras = range(len(self.design.total))
        return [np.vstack([values[:, camera == j].T @ one[:, j] for j in cameras]) for one in sums]

    def _spread(self, own: Array) -> Array:
        """Rows for the cameras' own terms, followed by those for the common and the shared ones."""
        shared = np.zeros((self.shared.stop - self.shared.start, *own.shape[1:]))
        return np.concatenate([own, self.common @ own, shared])

    def coefficients(self, unknowns: Array) -> Array:
        """The cameras' terms, with the common parts added in."""
        return unknowns[self.own] + self.common.T @ unknowns[self.own.stop : self.shared.start]

    def rhs(self, flux: Array, earlier: Array | None = None) -> tuple[Array, Array]:
        """The right-hand side, and the offsets that fit best when all unknowns are zero."""
        if self.drift is not None and earlier is not None:
            slopes = self.drift.by_camera(self.coefficients(earlier), len(flux))
            slopes.terms[0] = 0
            slopes.add_to(out := flux.copy(), -1)
            weighted = self.design.weighted_differences(out, out)
        else:
            weighted = self.design.weighted_differences(flux)
        rhs, offsets = self.design.project_weighted(weighted)
        if self.drift is not None:
            own = np.vecdot(self.drift.bins.sum(weighted)[self.drift.camera], self.drift.terms[0].T)
            rhs = np.concatenate([rhs, self._spread(own - self._levels @ offsets)])
        return rhs, offsets

    def parameters(self, unknowns: Array, offsets: Array) -> Array:
        """The weights of the trends as given, and the offsets."""
        offsets = offsets - self.design.offset_covariance @ (self.coefficients(unknowns) @ self._levels)
        return self.design.parameters(unknowns[self.trends], offsets)

    def curves(self, unknowns: Array) -> Pieces | None:
        """Each camera's drift."""
        if self.drift is None:
            return None
        curves = self.drift.by_camera(self.coefficients(unknowns), len(self.design.total))
        curves.terms[...] += (self.drift.shared @ unknowns[self.shared])[..., None]
        return curves

    def corrected(self, flux: Array, unknowns: Array, offsets: Array) -> Array:
        """The flux less its systematics."""
        corrected = self.design.systematics(self.parameters(unknowns, offsets))
        np.subtract(flux, corrected, out=corrected)
        if (curves := self.curves(unknowns)) is not None:
            curves.add_to(corrected, -1)
        return corrected

    def merged_drift(self, root: Array, orders: int = 2) -> Pieces:
        """How the drift in the merged curve moves with each column of ``root`` (size, R); with one order, no slopes."""
        assert self.drift is not None
        weight = np.where(self.weight.any(0), self.weight, self.design.total[:, None])
        share = ratio(weight, weight.sum(0)).T
        own = self.drift.terms[:orders] * share.take(self.drift.camera, 1)
        own[0] -= share @ self.design.offset_covariance @ self._levels.T
        response = np.concatenate([own, own @ self.common.T, self.drift.shared[:orders]], 2)
        return Pieces(self.drift.bins, response @ root[self.own.start :])

    def gains(self, curve: Array) -> Gains:
        """The equations that a gain on ``curve`` in each camera would add."""
        design = self.design
        starts = np.arange(0, len(curve), _BLOCK) if self.drift is None else self.drift.bins.starts
        links, across = _binned_sums(design, starts, curve)
        levels, matrix = links.sum(0), np.diag(design.ivar @ curve**2)
        for part in blocks(len(curve), _BLOCK):
            rows = design.ivar[:, part] * (curve[part] * np.sqrt(design.merged_variance[part]))
            matrix -= rows @ rows.T
        coupling, response = across.sum(0) - levels @ design.offset_response, levels @ design.offset_covariance
        if self.drift is not None:
            coupling = np.hstack([coupling, self._spread(self._project(links)[0] - self._levels @ response.T).T])
        return Gains(curve, matrix - response @ levels, coupling, levels)


def _binned_sums(design: Design, starts: Array, curve: Array | None = None) -> tuple[Array, Array]:
    """How a level (or a curve) in each bin of each camera ties to the offsets (B, J, J) and trends (B, J, M)."""
    n_cameras, n_cadences = design.ivar.shape
    edges = np.append(starts, n_cadences)
    sums = np.zeros((len(starts), n_cameras, design.size + n_cameras))
    rows = np.concatenate([design.camera, np.arange(n_cameras)])
    own = np.zeros((len(rows), len(starts)))
    for group in np.split(np.arange(len(starts)), np.flatnonzero(np.diff(starts // _BLOCK)) + 1):
        part = slice(edges[group[0]], edges[group[-1] + 1])
        basis = np.vstack([design.standardised(part), np.ones((n_cameras, part.stop - part.start))])
        basis *= design.ivar[rows, part]
        if curve is not None:
            basis *= curve[part]
        own[:, group] = np.add.reduceat(basis, starts[group] - part.start, 1)
        share = design.ivar[:, part] * -design.merged_variance[part]
        for b in group.tolist():
            inside = slice(edges[b] - part.start, edges[b + 1] - part.start)
            np.matmul(share[:, inside], basis[:, inside].T, out=sums[b])
    sums[:, rows, np.arange(len(rows))] += own.T
    return sums[..., design.size :], sums[..., : design.size]
