"""What a corrector returns, and REPUBLIC's own answer in a form that a corrector can refine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from ...common.arrays import Array
from .difference_fit import Estimate
from .drift_terms import Bins, Pieces
from .observations import Forecast
from .trend_checks import plain_trends, trusted_fit
from .trend_equations import added_variance, covariance_factor

_UNSEEN = 1e-3  # chi-square; a way of drifting that moves the merged curve by less is dropped from the errors
SLOW_TERMS = 3  # Legendre terms over the segment, that a field of stars can foretell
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
        self._foretold: Pieces | None = None  # a curve to remove, and one for each of the last deviates
        self._narrowing: Array | None = None  # from the deviates that users see to those of the roots
        if estimate.data.prior is not None:
            self._allow_for(plain_trends(estimate, self.star))
            forecaster = estimate.data.forecaster
            if forecaster and (forecast := forecaster(estimate.data.time, self.slow_terms()[1])) is not None:
                self._heed(forecast)

    def _reduced(self, root: Array) -> Array:
        """The same root in fewer columns: those that move the weights, and those that show in the merged curve."""
        equations = self._estimate.equations
        weights = np.linalg.qr(root[equations.trends][root[equations.trends].any(1)].T)[0]
        moved = equations.merged_drift(root, 1).terms[0] * np.sqrt(equations.weight.sum(0))[:, None]
        moved -= moved @ weights @ weights.T
        values, vectors = np.linalg.eigh(moved @ moved.T)
        seen = values > max(_UNSEEN, 1e-12 * values[-1])
        return root @ np.hstack([weights, moved.T @ vectors[:, seen] / np.sqrt(values[seen])])

    def _allow_for(self, plain: dict[int, float]) -> None:
        """A shape that is plain in the star may be the star's or not, so it goes into the errors."""
        estimate, design = self._estimate, self._estimate.design
        known = added_variance(design.ivar, design.trends, self._weights_root).mean() if plain else 0
        for kind, weight in plain.items():
            column = design.centred(weight * (estimate.kinds == kind) * design.inverse_scale)
            if added_variance(design.ivar, design.trends, column[:, None]).mean() > _BEYOND_ERRORS**2 * known:
                self._weights_root = np.column_stack([self._weights_root, column])
                self._unremoved.append(estimate.kind_names[kind])

    def _legendre(self, time: Array) -> Array:
        span = self._estimate.data.time[[0, -1]]
        return legvander(2 * (time - span[0]) / (np.ptp(span) or 1) - 1, SLOW_TERMS)

    def _slow(self, curves: Array, rows: slice = slice(None)) -> Array:
        """The slow terms (P, ...) of curves (k, ...) at some cadences."""
        basis = self._legendre(self._estimate.data.time[rows]) * (self.white_variance[rows] > 0)[:, None]
        return (np.linalg.pinv(basis.T @ basis, 1e-10, hermitian=True) @ (basis.T @ curves))[1:]

    def slow_terms(self) -> tuple[Array, Array]:
        """The first Legendre coefficients of the star, and of what the fit has taken from the plain mean."""
        return self._slow(self.star), self._slow(self._estimate.plain_mean() - self.star)

    def slow_factor(self) -> Array:
        """(P, R): how those coefficients move with the deviates."""
        design, rows = self._estimate.design, slice(None, None, len(self.star) // 500 + 1)
        weights, curves = self._roots(None)
        factor = covariance_factor(design.ivar[:, rows], [vectors[rows] for vectors in design.trends], weights)
        return self._slow(factor if curves is None else factor + curves[rows], rows)

    def _heed(self, forecast: Forecast) -> None:
        """Remove the slow error that other stars foretell, and allow no more of it than they show."""
        data, drift = self._estimate.data, self._estimate.equations.drift
        responses = None if drift is None else self.slow_factor()
        bins = Bins.cut(data.time) if drift is None else drift.bins
        shapes = self._legendre(bins.nodes())[..., 1:] - self._legendre(data.time[self.white_variance > 0]).mean(0)[1:]
        if forecast.mean.any():
            self._foretold = Pieces(
                bins, bins.pieces(shapes) @ np.column_stack([forecast.mean, np.diag(forecast.error)])
            )
            self.star = self.star - Pieces(bins, self._foretold.terms[..., :1]).rows()[0] * (self.white_variance > 0)
            self._weights_root = np.pad(self._weights_root, ((0, 0), (0, SLOW_TERMS)))
        if responses is not None:
            responses = np.pad(responses, ((0, 0), (0, self._weights_root.shape[1] - responses.shape[1])))
            self._narrowing = np.eye(responses.shape[1])
            for response, most in zip(responses, forecast.share * np.linalg.norm(responses, axis=1), strict=True):
                if (size := np.linalg.norm(response := response @ self._narrowing)) > most:
                    self._narrowing -= (1 - most / size) / size**2 * np.outer(self._narrowing @ response, response)

    def _curves_root(self) -> Pieces | None:
        equations, size = self._estimate.equations, self._weights_root.shape[1]
        root = None
        if equations.drift is not None:
            root = equations.merged_drift(np.pad(self._root, ((0, 0), (0, size - self._root.shape[1]))))
        if self._foretold is not None:
            root = root or Pieces(self._foretold.bins, np.zeros((*self._foretold.terms.shape[:2], size)))
            root.terms[..., -SLOW_TERMS:] = self._foretold.terms[..., 1:]
        return root

    def _roots(self, root: Array | None) -> tuple[Array, Pieces | None]:
        """A model's two roots, for deviates whose own covariance has the given root."""
        weights, curves = self._weights_root, self._curves_root()
        for factor in (one for one in (self._narrowing, root) if one is not None):
            weights, curves = weights @ factor, curves and Pieces(curves.bins, curves.terms @ factor)
        return weights, curves

    @property
    def factor(self) -> Array:
        """(K, R). It is made anew each time."""
        return covariance_factor(self._estimate.design.ivar, self._estimate.design.trends, *self._roots(None))

    def model(self, deviates: Array | None = None, root: Array | None = None) -> Model:
        """The systematics, for an estimate (R,) of the deviates and a square root (R, R) of its covariance.

        With neither, it is REPUBLIC's own model.
        """
        estimate, equations, design = self._estimate, self._estimate.equations, self._estimate.design
        shift, size = np.zeros(self._weights_root.shape[1]) if deviates is None else deviates, self._root.shape[1]
        shift = shift if self._narrowing is None else self._narrowing @ shift
        unknowns = self._mean + self._root @ shift[:size]
        parameters = equations.parameters(unknowns, estimate.offsets) + estimate.centre
        parameters += self._weights_root[:, size:] @ shift[size:]
        if (curves := equations.curves(unknowns)) is not None:
            self._credit_steps(curves, parameters)
        if self._foretold is not None:
            terms = (self._foretold.terms @ np.append(1, shift[-SLOW_TERMS:]))[..., None] + np.zeros(len(design.total))
            curves = Pieces(self._foretold.bins, terms if curves is None else terms + curves.terms)
        weights_root, curves_root = self._roots(root)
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
