"""REPUBLIC's own answer, in a form that a corrector can refine."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, orth

from ...common.arrays import Array, ratio, read_only
from ..paper.design import Design, responses
from ..priors import PRIORS
from ..robust import merged, plain_amplitude
from ..terms.equations import common_products
from ..terms.learning import inverse_root
from ..terms.observations import Observations, trend_sums
from .estimate import Estimate
from .model import Model


class Systematics(NamedTuple):
    """What a `Posterior` needs to make a `Model`."""

    trends: Sequence[Array]
    merging: Array  # (J, K): the weights of the merged curve
    whole: Array  # (J, K): all that is subtracted from each camera
    parameters: Array  # (M + J,): the weights and the offsets among that
    root: Array  # (M + J, R): how those move with the deviates
    gains: Array | None


@dataclass(frozen=True, eq=False)
class Posterior:
    """REPUBLIC's merged curve, and the R ways in which it may still be wrong.

    The true star is ``star - factor @ deviates`` plus white noise, for R independent standard normal deviates.
    A corrector that knows something more, such as what stars look like, estimates them and calls `model`.

    Attributes
    ----------
    star : (K,) array
        Zero where no camera has a point.
    white_variance : (K,) array
        Zero there, and also outside ``cadence_mask``.
    factor : (K, R) array
    """

    star: Array
    white_variance: Array
    factor: Array
    _systematics: Systematics = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("star", "white_variance", "factor"):
            object.__setattr__(self, name, read_only(getattr(self, name)))

    def model(self, deviates: Array | None = None, root: Array | None = None) -> Model:
        """The systematics, for an estimate (R,) of the deviates and a square root (R, R) of its covariance.

        With neither, it is REPUBLIC's own model.
        """
        if deviates is not None or root is not None:
            return self.given(deviates, root).model()
        parts = self._systematics
        ends = np.cumsum([vectors.shape[1] for vectors in parts.trends])
        *weights, offsets = np.split(parts.parameters, ends)
        return Model(
            weights=weights,
            offsets=offsets,
            curves=parts.whole - trend_sums(parts.trends, weights) - offsets[:, None],
            covariance_root=parts.root,
            curves_root=self.factor - np.vstack(list(responses(parts.merging, parts.trends, parts.root))),
            gains=parts.gains,
        )

    def given(self, deviates: Array | None = None, root: Array | None = None) -> "Posterior":
        """The posterior that follows from the same arguments as those of `model`."""
        star = self.star
        factor = self.factor
        parts = self._systematics
        if deviates is not None:
            move = factor @ deviates
            star = star - move
            parts = parts._replace(whole=parts.whole + move, parameters=parts.parameters + parts.root @ deviates)
        if root is not None:
            factor = factor @ root
            parts = parts._replace(root=parts.root @ root)
        return Posterior(star, self.white_variance, factor, parts)

    def widened(self, columns: Array) -> "Posterior":
        """The posterior with more deviates, after its own. Each moves all cameras alike, by a column of (K, n)."""
        root = np.pad(self._systematics.root, ((0, 0), (0, columns.shape[1])))
        columns = np.where(np.any(self._systematics.merging, axis=0)[:, None], columns, 0)
        return replace(
            self, factor=np.hstack([self.factor, columns]), _systematics=self._systematics._replace(root=root)
        )


def observed(values: Array, moves: Array) -> tuple[Array, Array]:
    """The mean (R,) and a root (R, R) of deviates, given ``values = moves @ deviates`` (n,) to an error of 1."""
    root = inverse_root(moves.T @ moves)
    return root @ (root.T @ (moves.T @ values)), root


def of_the_paper(data: Observations, merging: Array) -> Posterior:
    """With no prior and no drift."""
    design = Design(data.ivar, data.trends)
    parameters, root = design.solve(data.flux, None)
    whole = design.systematics(parameters)
    factor = np.vstack(list(responses(merging, data.trends, root)))
    systematics = Systematics(data.trends, merging, whole, parameters, root, None)
    return Posterior(merged(data.flux - whole, merging), design.merged_variance, factor, systematics)


def of_estimate(estimate: Estimate) -> Posterior:
    """What the differences between cameras say. The star's mean level is no part of its errors."""
    data = estimate.shapes.data
    merging = estimate.guess.merging
    terms = estimate.terms
    root = np.hstack([leading(estimate, _at_fixed_gains(estimate)), _plain_trends(estimate)])
    common = estimate.shapes.common_drift(estimate.solution.factors) * merging.any(axis=0)
    common = common[common**2 @ merging.sum(0) > PRIORS.negligible]
    level = np.where(merging.any(axis=0), estimate.shapes.multiplier, 0)
    along = ratio(level, level @ level)
    factor = np.hstack([terms.basis.merged(root, ratio(merging, merging.sum(0))), common.T])
    factor -= np.outer(level, along @ factor)

    removed = data.flux - estimate.corrected
    removed -= level * (along @ merged(removed, merging))
    whole = removed - np.outer(estimate.gains, estimate.guess.star - 1)
    trend = terms.role == "trend"
    offsets = np.zeros(len(merging))
    parameters = np.concatenate([*estimate.weights, offsets])
    root = np.pad(root[trend] / terms.spread[trend, None], ((0, len(offsets)), (0, len(common))))
    systematics = Systematics(data.trends, merging, whole, parameters, root, estimate.gains)
    return Posterior(merged(data.flux - removed, merging), ratio(1.0, data.ivar.sum(0)), factor, systematics)


def _plain_trends(estimate: Estimate) -> Array:
    """Coefficients (n, some) of the trends whose shape is still plain in the merged curve, at its size there.

    The differences cannot see a weight that is the same in all cameras, so that may be as large as it seems.
    The star that multiplies a trend is no part of its shape, or any flare would be found to match it.
    """
    ivar = estimate.shapes.data.ivar
    fitted = ivar.any(axis=0)
    kinds = estimate.terms.kinds()
    if not kinds.size:
        return kinds
    shapes = ratio(estimate.terms.basis.merged(kinds, ratio(ivar, ivar.sum(0))).T, estimate.shapes.multiplier)
    star = merged(estimate.corrected, ivar)
    sizes = np.array([plain_amplitude(star[fitted], shape[fitted]) for shape in shapes])
    return (kinds * sizes)[:, sizes != 0]


def _at_fixed_gains(estimate: Estimate) -> Array:
    """The coefficients' root, given the gains. Their errors have the star's own shape, which must not be removable."""
    root = estimate.solution.root
    directions = orth(root[estimate.terms.role == "gain"].T)
    return root - root @ directions @ directions.T


def leading(estimate: Estimate, root: Array) -> Array:
    """The part (n, R) of a root of the coefficients' covariance that moves the merged curve noticeably."""
    common = estimate.equations.common
    if not np.array_equal(estimate.guess.merging, estimate.shapes.data.ivar):
        common = common_products(estimate.terms.basis, estimate.guess.merging)
    upper, order, rank, _ = lapack.dpstrf(root.T @ common @ root, tol=PRIORS.negligible)  # Cholesky's, with pivots
    return root[:, order - 1] @ np.linalg.qr(np.triu(upper[:rank]).T)[0]
