"""`solve`: the paper's estimator on plain arrays."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, as_float, ratio, split_missing
from ...common.errors import RepublicError
from .design import Design, Prior, responses


class Solution:
    """What `solve` returns.

    Attributes
    ----------
    signal : (K,) array
        The star; NaN where no camera has data.
    weights : (J, N) array, or a list of (N_j,) arrays if the cameras' numbers of trends differ
        The weights of the trends as they were given.
    offsets : (J,) array
        Each camera's constant. Zero with ``offsets=False``.
    systematics : (J, K) array
        ``trends @ weights + offsets``. A corrected camera is its flux less its row.
    """

    def __init__(self, design: Design, flux: Array, prior: Prior) -> None:
        parameters, self._root = design.solve(flux, prior)
        weights = [parameters[columns] for columns in design.columns]
        self._design = design
        self.weights: Array | list[Array] = np.array(weights) if len(set(map(len, weights))) == 1 else weights
        self.offsets: Array = parameters[design.size :]
        self.systematics: Array = design.systematics(parameters)
        self._blank = np.where(design.merged_variance > 0, 0, np.nan)
        self.signal: Array = design.merge(flux) - design.merge(self.systematics) + self._blank
        self.systematics[design.untrended] = np.nan

    @cached_property
    def signal_err(self) -> Array:
        """The error of `signal`: white noise and the uncertainty of the weights. Computed on first use."""
        added = [np.vecdot(part, part) for part in responses(self._design.ivar, self._design.trends, self._root)]
        return np.sqrt(self._design.merged_variance + np.concatenate(added)) + self._blank

    @cached_property
    def covariance_factor(self) -> Array:
        """F, with K rows: the covariance of `signal` is the diagonal of white noise plus ``F @ F.T``."""
        return np.vstack(list(responses(self._design.ivar, self._design.trends, self._root)))

    def __repr__(self) -> str:
        n_cameras, n_cadences = self.systematics.shape
        return f"<Solution: {n_cameras} cameras, {n_cadences} cadences, {self._design.size} trends>"


def solve(
    flux: ArrayLike,
    trends: ArrayLike | Sequence[ArrayLike],
    flux_err: ArrayLike = 1.0,
    offsets: bool = True,
    *,
    prior: Prior = None,
) -> Solution:
    """Fit one star and every camera's trends together, by weighted least squares.

    Nothing is clipped, rescaled or normalised. What all cameras share stays in the star.

    Parameters
    ----------
    flux : (J, K) array
        J cameras on K common cadences. NaN or a mask, here or in the other arrays, gives zero weight.
    trends : (J, K, N) array, or a list of (K, N_j) arrays
        Each camera's trends.
    flux_err : (J, K) array or a number
        Errors, taken as given.
    offsets : bool
        Fit a constant for each camera. False is exactly the paper's model.
    prior : None, "auto" or a number
        The width of a Gaussian prior on the weights of the unit-variance trends; "auto" fits it.

    References
    ----------
    Barragán, Aigrain & McCormac (2024), RAS Techniques and Instruments, section 2.
    """
    check_prior(prior)
    values = as_float(flux, "flux")
    if values.ndim != 2 or 0 in values.shape:
        raise RepublicError(f"flux must have shape (cameras, cadences), not {values.shape}.")
    if len(values) < 2:
        raise RepublicError('One camera cannot tell trends from the star. Use lc.correct(method="pdc-ls").')
    values, ivar = split_missing(values, _checked_errors(flux_err, values))
    # The errors are computed on first use, when the caller may have changed the trends.
    own_trends = [vectors.copy() for vectors in _checked_trends(trends, values.shape)]
    design = Design(ivar, own_trends, offsets=offsets)
    differences = np.count_nonzero(design.ivar > 0) - np.count_nonzero(design.merged_variance)
    if differences < max(1, int(np.count_nonzero(design.inverse_scale)) * (prior is None)):
        raise RepublicError(
            f"The cameras give {differences} simultaneous differences, too few to fit {design.size} trends. "
            "Use fewer trends, or cameras that overlap more."
        )
    return Solution(design, values, prior)


def check_prior(prior: object) -> None:
    """Refuse anything but the three forms of ``prior``."""
    width = isinstance(prior, Real) and not isinstance(prior, bool) and 0 < float(prior) < np.inf
    if not (width or prior is None or (isinstance(prior, str) and prior == "auto")):
        raise RepublicError(f'prior must be "auto", None or a positive width, not {prior!r}.')


def _checked_errors(flux_err: ArrayLike, flux: Array) -> Array:
    errors = as_float(1.0 if flux_err is None else flux_err, "flux_err")
    if errors.shape not in ((), flux.shape, (len(flux), 1)):
        raise RepublicError(f"flux_err must be a number or have shape {flux.shape}, not {errors.shape}.")
    if errors.min() > 0:
        return errors
    bad = (errors <= 0) & np.isfinite(flux)
    if bad.any():
        camera, cadence = np.argwhere(bad)[0]
        raise RepublicError(
            f"Camera {camera} has {bad[camera].sum()} points with flux_err <= 0 (first at cadence "
            f"{cadence}). Fix them, or set them to NaN to leave the points out."
        )
    return np.where(errors > 0, errors, np.nan)


def _checked_trends(trends: ArrayLike | Sequence[ArrayLike], shape: tuple[int, ...]) -> Sequence[Array]:
    vectors: Sequence[Array] = (
        [as_float(one, "trends") for one in trends]
        if isinstance(trends, list | tuple)
        else np.atleast_1d(as_float(trends, "trends"))  # type: ignore[assignment]
    )
    if len(vectors) != shape[0] or any(one.ndim != 2 or len(one) != shape[1] for one in vectors):
        raise RepublicError(
            f"trends must be {shape[0]} arrays of shape ({shape[1]}, N), one for each camera, "
            f"not {len(vectors)} of shape {' or '.join(sorted({str(one.shape) for one in vectors}))}."
        )
    return vectors


class Factorisation:
    """The paper's equations for inverse variances (J, K) and trends (J, K, N), to be solved for many stars."""

    def __init__(self, ivar: Array, trends: Array, *, offsets: bool = True) -> None:
        self._design = Design(ivar, trends, offsets=offsets)
        self.ivar = self._design.ivar
        self.merge = self._design.merge

    def fit(self, flux: Array, prior: Prior, noise: Array | float = 1.0) -> tuple[Array, Array]:
        """Weights (I, J, N) and offsets (I, J) for flux (I, J, K) whose variances are ``noise / ivar``."""
        design = self._design
        rhs, levels = design.project(flux)
        found = design.parameters(design.posterior(rhs, prior, noise)[0], levels)
        return found[:, : design.size].reshape(*flux.shape[:2], -1), found[:, design.size :]

    def systematics(self, weights: Array, offsets: Array) -> Array:
        """(I, J, K), from what `fit` returns."""
        return self._design.systematics(np.hstack([weights.reshape(len(weights), -1), offsets]))

    def normal_matrix(self) -> Array:
        """How well the differences measure the J N weights; zero for a trend that is constant."""
        spread = ratio(1.0, self._design.inverse_scale)
        return self._design.matrix * spread * spread[:, None]
