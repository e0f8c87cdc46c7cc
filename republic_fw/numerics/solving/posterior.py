"""What a corrector returns, and REPUBLIC's own answer in a form that a corrector can refine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from .difference_fit import Estimate
from .drift_terms import Pieces
from .trend_checks import plain_trends, trusted_fit
from .trend_equations import added_variance, covariance_factor

_UNSEEN = 1e-3  # chi-square; a way of drifting that moves the merged curve by less is dropped from the errors
_BEYOND_ERRORS = 3.0  # sigma


@dataclass(frozen=True, kw_only=True)
class Model:
    """A corrector's account of the systematics. Whatever is left out counts as zero.

    Attributes
    ----------
    weights : one (N_j,) array for each camera, optional
        Weights of the trends. They are applied at each camera's own time stamps.
    curves : (J, K) array, optional
        Systematics that are not sums of trends. They are interpolated to each camera's time stamps.
    offsets : (J,) array, optional
        Each camera's constant. By default the cameras are brought to their common mean level.
    covariance_root : (M + J, R) array, optional
        L, such that ``L @ L.T`` is the covariance of all weights followed by all offsets.
        Without it, ``flux_err`` holds white noise alone.
    curves_root : (K, R) array, optional
        How the weighted mean of ``curves`` moves with each column of ``covariance_root``.
    distrusted, unremoved : names of trends, optional
        Those that the corrector would not use, and those whose shape it left in the star. Users are warned.
    """

    weights: Sequence[Array] | None = None
    curves: Array | None = None
    offsets: Array | None = None
    covariance_root: Array | None = None
    curves_root: Any = None
    distrusted: Sequence[str] = ()
    unremoved: Sequence[str] = ()


class Posterior:
    """REPUBLIC's merged curve, and the R ways in which it may still be wrong.

    The true star is ``star - factor @ deviates`` plus white noise, for R independent standard normal deviates.
    A corrector that knows something more, such as what stars look like, estimates them and calls `model`.

    Attributes
    ----------
    star, white_variance : (K,) arrays
        Both are zero where no camera has a point.
    """

    def __init__(self, estimate: Estimate) -> None:
        found, self._distrusted = trusted_fit(estimate)
        self._estimate, equations, design = estimate, estimate.equations, estimate.design
        self._mean, root = found.mean[: equations.size], found.root[: equations.size]
        self.star: Array = estimate.star if found is estimate.found else design.merge(estimate.corrected(found))
        self.white_variance: Array = design.merged_variance
        if equations.drift is not None:
            root = self._reduced(root)
        self._root, self._weights_root = root, design.covariance_root(root[: design.size])
        self._unremoved: list[str] = []
        if estimate.data.prior is not None:
            self._allow_for(plain_trends(estimate, self.star))

    def _reduced(self, root: Array) -> Array:
        """The same root in fewer columns: those that move the weights, and those that show in the merged curve."""
        equations = self._estimate.equations
        weights = np.linalg.qr(root[equations.trends][root[equations.trends].any(1)].T)[0]
        moved = equations.merged_drift(root).terms[0] * np.sqrt(equations.weight.sum(0))[:, None]
        moved -= moved @ weights @ weights.T
        values, vectors = np.linalg.eigh(moved @ moved.T)
        seen = values > max(_UNSEEN, 1e-12 * values[-1])
        return root @ np.hstack([weights, moved.T @ vectors[:, seen] / np.sqrt(values[seen])])

    def _allow_for(self, plain: dict[int, float]) -> None:
        """A shape that is plain in the star may be the star's or not, so it goes into the errors."""
        estimate, design = self._estimate, self._estimate.design
        known = added_variance(design.ivar, design.trends, self._weights_root).mean() if plain else 0
        for kind, weight in plain.items():
            column = design.unlevelled(weight * (estimate.kinds == kind))
            if added_variance(design.ivar, design.trends, column[:, None]).mean() > _BEYOND_ERRORS**2 * known:
                self._weights_root = np.column_stack([self._weights_root, column])
                self._unremoved.append(estimate.kind_names[kind])

    @cached_property
    def _curves_root(self) -> Pieces | None:
        equations, more = self._estimate.equations, self._weights_root.shape[1] - self._root.shape[1]
        return None if equations.drift is None else equations.merged_drift(np.pad(self._root, ((0, 0), (0, more))))

    @property
    def factor(self) -> Array:
        """(K, R). It is made anew each time."""
        design = self._estimate.design
        return covariance_factor(design.ivar, design.trends, self._weights_root, self._curves_root)

    def model(self, deviates: Array | None = None, root: Array | None = None) -> Model:
        """The systematics, for an estimate (R,) of the deviates and a square root (R, R) of its covariance.

        With neither, it is REPUBLIC's own model.
        """
        estimate, equations, design = self._estimate, self._estimate.equations, self._estimate.design
        unknowns, extra, size = self._mean, 0.0, self._root.shape[1]
        if deviates is not None:
            unknowns, extra = unknowns + self._root @ deviates[:size], self._weights_root[:, size:] @ deviates[size:]
        parameters = equations.parameters(unknowns, estimate.offsets) + extra + estimate.centre
        curves, weights_root, curves_root = equations.curves(unknowns), self._weights_root, self._curves_root
        if curves is not None:
            self._credit_steps(curves, parameters)
        if root is not None:
            weights_root = weights_root @ root
            curves_root = None if curves_root is None else Pieces(curves_root.bins, curves_root.terms @ root)
        return Model(
            weights=[parameters[columns] for columns in design.columns],
            offsets=parameters[design.size :],
            curves=None if curves is None else curves.rows(),
            covariance_root=weights_root,
            curves_root=curves_root,
            distrusted=self._distrusted,
            unremoved=self._unremoved if deviates is None else (),
        )

    def _credit_steps(self, curves: Pieces, parameters: Array) -> None:
        """Move the drift's jumps into the weights of the trends that are those steps."""
        design, bins = self._estimate.design, curves.bins
        for m, (cadence, height) in self._estimate.steps.items():
            j, b = design.camera[m], bins.index[cadence]
            value, slope = curves.terms[..., j]
            moment = bins.centre[b] - bins.half[b]
            jump = np.diff(value[b - 1 : b + 1] + slope[b - 1 : b + 1] * (moment - bins.centre[b - 1 : b + 1]))[0]
            value[b:] -= jump
            parameters[m] += jump / height
            last = design.trends[j][np.flatnonzero(design.ivar[j])[-1], m - design.columns[j].start]
            parameters[design.size + j] += jump - jump / height * last
