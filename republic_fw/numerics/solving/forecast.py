"""Use what the other stars of a field foretell of the slow error that is left in this one."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander

from ...common.arrays import Array
from .difference_fit import Estimate
from .knots import Knots
from .merged_errors import covariance_factor_at
from .systematics import Systematics

SLOW_TERMS = 3  # Legendre terms over the segment
_MOST_CADENCES = 500  # enough to measure them in a smooth curve


def _legendre(estimate: Estimate, time: Array) -> Array:
    span = estimate.data.time[[0, -1]]
    return legvander(2 * (time - span[0]) / (np.ptp(span) or 1) - 1, SLOW_TERMS)


def _slow(estimate: Estimate, curves: Array, rows: slice = slice(None)) -> Array:
    """The slow terms (P, ...) of curves (k, ...) at some cadences."""
    basis = _legendre(estimate, estimate.data.time[rows]) * (estimate.design.merged_variance[rows] > 0)[:, None]
    return (np.linalg.pinv(basis.T @ basis, 1e-10, hermitian=True) @ (basis.T @ curves))[1:]


def slow_terms(estimate: Estimate, star: Array) -> tuple[Array, Array]:
    """Those of a merged curve, and of what it lacks of the plain mean."""
    design, equations = estimate.design, estimate.equations
    plain = design.merge(equations.flux) - equations.offsets @ design.ivar * design.merged_variance
    left, removed = _slow(estimate, np.column_stack([star, plain - star])).T
    return left, removed


def slow_factor(systematics: Systematics, estimate: Estimate) -> Array:
    """(P, R): how the slow terms move with the deviates."""
    design, stride = estimate.design, len(estimate.star) // _MOST_CADENCES + 1
    root, curves = systematics.parameters[:, 1:], systematics.curves_root()
    return _slow(estimate, covariance_factor_at(design.ivar, design.trends, root, curves, stride), np.s_[::stride])


def heeded(systematics: Systematics, estimate: Estimate) -> tuple[Systematics, Array]:
    """The systematics and the star, with the foretold error removed, and no more of it allowed than the field shows."""
    data, seen = estimate.data, estimate.design.merged_variance > 0
    forecast = data.forecaster and data.forecaster(data.time, slow_terms(estimate, estimate.star)[1])
    if not forecast:
        return systematics, estimate.star
    if systematics.knots is not None:
        systematics = _narrowed(systematics, slow_factor(systematics, estimate), forecast.share)
    if not forecast.mean.any():
        return systematics, estimate.star
    knots = systematics.knots or Knots.of(data.time)
    if systematics.knots is None:
        share = np.full((len(data.flux), len(knots.time)), 1 / len(data.flux))
        systematics = Systematics(
            systematics.parameters, share[..., None] * 0 * systematics.parameters[0], share, knots
        )
    shapes = (_legendre(estimate, knots.time) - _legendre(estimate, data.time[seen]).mean(0))[:, 1:]
    foretold = shapes @ forecast.mean
    systematics = systematics.with_deviates(curves=shapes * forecast.error)
    drift = systematics.drift + np.outer(foretold, np.arange(systematics.n_deviates + 1) == 0)
    return replace(systematics, drift=drift), estimate.star - knots.curves(foretold[None])[0] * seen


def _narrowed(systematics: Systematics, responses: Array, shares: Array) -> Systematics:
    """The same, with the error of each slow term cut to at most a share of what it was."""
    responses = np.pad(responses, ((0, 0), (1, 0)))
    left = right = np.zeros((responses.shape[1], 0))  # the deviates are multiplied by ``1 - left @ right.T``
    for response, share in zip(responses, shares, strict=True):
        most, response = share * np.linalg.norm(response), response - response @ left @ right.T
        if (size := np.linalg.norm(response)) > most:
            left = np.column_stack([left, response - left @ (response @ right)])
            right = np.column_stack([right, (1 - most / size) / size**2 * response])
    parameters, drift = (one - one @ left @ right.T for one in (systematics.parameters, systematics.drift))
    return replace(systematics, parameters=parameters, drift=drift)
