"""Each camera's gain on the star: what is left of the signal after dilution by neighbours."""

from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from .. import priors
from ..core.single_width import evidence, fit_variance
from ..solving.difference_fit import Estimate, gain_equations, learn, smooth_star
from ..terms.observations import Observations
from ..terms.trend_equations import Design
from .vetting import vet

_MOST_ROUNDS = 8


def without_gains(segment: Observations, gains: Array) -> Observations:
    """The segment as it would be if every camera saw the star with the same amplitude."""
    column = gains[:, None]
    mu, sigma = (
        None if stated is None else [own / gain for own, gain in zip(stated, gains, strict=True)]
        for stated in (segment.prior_mu, segment.prior_sigma)
    )
    flux = 1 + (segment.flux - 1) / column
    return replace(segment, flux=flux, ivar=segment.ivar * column**2, prior_mu=mu, prior_sigma=sigma)


def fit_gains(given: Observations, quoted: Array, clip: float | None) -> tuple[Array, Array]:
    """The gains (J,), whose mean is 1, and their errors. Unless they are detected, all are exactly 1.

    Unequal gains look like noise and outliers until they are removed, so the fit is repeated without them.
    """
    plain = estimate = _estimate(given, quoted, clip)
    gains, support = np.ones(len(quoted)), 0.0
    for _ in range(_MOST_ROUNDS):
        change, support = _gain_step(estimate, gains)
        if support < 2 or np.ptp(change) < 1e-3:
            break
        gains = (gains * change).clip(*priors.GAIN_LIMITS)
        gains /= gains.mean()
        estimate = _estimate(without_gains(given, gains), quoted, clip)
    if support <= priors.GAIN_DETECTION:
        estimate, gains = plain, np.ones(len(quoted))
    return gains, gains * _relative_errors(estimate)


def _estimate(given: Observations, quoted: Array, clip: float | None) -> Estimate:
    ivar = vet(given, given.ivar, quoted, clip).fitted(given.ivar)
    return learn(replace(given, ivar=ivar), Design(ivar, given.trends), colour=False)


def _relative_errors(estimate: Estimate) -> Array:
    """The error of each gain about their mean, with no prior; infinite where the star does not measure it."""
    ivar = estimate.data.ivar
    seen = ivar[:, np.count_nonzero(ivar, axis=0) > 1].any(1)
    errors, centring = np.full(len(ivar), np.inf), np.eye(seen.sum()) - 1 / max(seen.sum(), 1)
    matrix = gain_equations(estimate, estimate.equations.with_gains(smooth_star(estimate))).matrix[np.ix_(seen, seen)]
    if seen.sum() > 1 and np.linalg.eigvalsh(matrix)[1] > 1e-6:
        errors[seen] = np.sqrt(np.diag(centring @ np.linalg.pinv(matrix, 1e-10, hermitian=True) @ centring))
    return errors


def _gain_step(estimate: Estimate, gains: Array) -> tuple[Array, float]:
    """A factor on each gain, and twice the log likelihood ratio that the gains differ.

    The current star is one more trend in every camera, whose weights are the changes to the gains.
    """
    star = np.where(estimate.design.merged_variance > 0, estimate.star - 1, 0)
    new = gain_equations(estimate, estimate.equations.with_gains(star))
    values, vectors = np.linalg.eigh(new.matrix)
    values = np.where(values > 1e-10 * max(values.max(), 1), values, 0)
    projections = (new.rhs + new.matrix @ np.log(gains)) @ vectors * (values > 0)
    variance = fit_variance(values, projections)
    wanted = vectors @ (variance / (1 + variance * values) * projections)
    return (1 + wanted - np.log(gains)).clip(0.3, 3), float(evidence(variance, values, projections))
