"""Use what the other stars of a field foretell of the slow error that is left in this one."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander

from ...common.arrays import Array
from .. import priors
from ..core.gaussian import Gaussian
from ..terms.knots import Knots
from .difference_fit import Estimate
from .systematics import Systematics, Wander

_MOST_CADENCES = 500  # enough to measure them in a smooth curve


def _legendre(estimate: Estimate, time: Array) -> Array:
    span = estimate.data.time[[0, -1]]
    return legvander(2 * (time - span[0]) / (np.ptp(span) or 1) - 1, priors.SLOW_TERMS)


def _slow_projection(estimate: Estimate, rows: slice = slice(None)) -> Array:
    """(P, k): the matrix that gives the slow terms of a curve at some cadences."""
    basis = _legendre(estimate, estimate.data.time[rows]).T * (estimate.design.merged_variance[rows] > 0)
    return np.linalg.pinv(basis @ basis.T, 1e-10, hermitian=True)[1:] @ basis


def slow_terms(estimate: Estimate, star: Array) -> tuple[Array, Array]:
    """Those of a merged curve, and of what it lacks of the plain mean."""
    design, equations = estimate.design, estimate.equations
    plain = design.merge(equations.flux) - equations.offsets @ design.ivar * design.merged_variance
    left, removed = np.array([star, plain - star]) @ _slow_projection(estimate).T
    return left, removed


def slow_factor(systematics: Systematics, estimate: Estimate) -> Array:
    """(P, R): how the slow terms move with the deviates."""
    sample, wander = estimate.design.sample.at_most(_MOST_CADENCES), systematics.wander
    slow = _slow_projection(estimate, sample.rows)
    factor = slow @ sample.basis.T @ systematics.parameters[:, 1:]
    if wander is None:
        return factor
    at_cadences = np.zeros((len(slow), len(estimate.data.time)))
    at_cadences[:, sample.rows] = slow
    return factor + wander.products(wander.knots.sums(at_cadences))[:, 1:]


def with_forecast(systematics: Systematics, estimate: Estimate) -> tuple[Systematics, Array]:
    """The systematics and the star, with the foretold error removed, and no more of it allowed than the field shows."""
    data, seen = estimate.data, estimate.design.merged_variance > 0
    forecast = data.forecaster and data.forecaster(data.time, slow_terms(estimate, estimate.star)[1])
    if not forecast:
        return systematics, estimate.star
    if systematics.wander is not None:
        systematics = _narrowed(systematics, slow_factor(systematics, estimate), forecast.share)
    if not forecast.mean.any():
        return systematics, estimate.star
    wander = systematics.wander or Wander.empty(Knots.of(data.time), len(data.flux), 1 + systematics.n_deviates)
    shapes = (_legendre(estimate, wander.knots.time) - _legendre(estimate, data.time[seen]).mean(0))[:, 1:]
    foretold = shapes @ forecast.mean
    common = wander.common + np.outer(foretold, np.arange(1 + systematics.n_deviates) == 0)
    systematics = replace(systematics, wander=replace(wander, common=common))
    star = estimate.star - wander.knots.curves(foretold[None])[0] * seen
    return systematics.with_deviates(curves=shapes * forecast.error), star


def _narrowed(systematics: Systematics, responses: Array, shares: Array) -> Systematics:
    """The same, with each slow term observed just well enough to cut its error to a share of what it was."""
    directions = np.linalg.qr(responses.T)[0]  # of the deviates; no others move a slow term
    size = directions.shape[1]
    matrix, root = np.zeros((size, size)), np.eye(size)
    for response, share in zip(responses @ directions, shares, strict=True):
        wanted, variance = share**2 * response @ response, np.sum((response @ root) ** 2)
        if variance > wanted:
            matrix = matrix + np.outer(response, response) * (1 / wanted - 1 / variance)
            root = Gaussian.solve(matrix, np.zeros(size), np.ones(size)).root
    directions = np.pad(directions, ((1, 0), (0, 0)))  # the mean stays
    return systematics.mixed(directions @ (np.eye(size) - root), directions)
