"""Use what the other stars of a field predict of the slow error that is left in this one."""

import numpy as np
from numpy.polynomial.legendre import legvander

from ...common.arrays import Array, ratio
from ..paper.design import plain_offsets
from ..priors import PRIORS
from ..robust import merged
from ..terms.observations import Observations
from .posterior import Posterior, observed


def _legendre(time: Array) -> Array:
    return legvander(ratio(2 * (time - time[0]), np.ptp(time)) - 1, PRIORS.degree)


def slow_terms(data: Observations, posterior: Posterior) -> tuple[Array, Array, Array]:
    """Legendre coefficients (P,) of the star, and of what the fit took from the plain mean; and the factor (P, R)."""
    fitted = posterior.white_variance > 0
    projection = np.linalg.pinv(_legendre(data.time)[fitted])[1:]
    plain = merged(data.flux - plain_offsets(data.flux, data.ivar)[:, None], data.ivar)
    left = projection @ posterior.star[fitted]
    return left, projection @ plain[fitted] - left, projection @ posterior.factor[fitted]


def with_forecast(posterior: Posterior, data: Observations, multiplier: Array) -> Posterior:
    """The posterior with the predicted error removed, and no more of it allowed than the field shows."""
    if data.forecaster is None:
        return posterior
    _, removed, factor = slow_terms(data, posterior)
    if (forecast := data.forecaster(data.time, removed)) is None:
        return posterior
    # Each slow term is observed just well enough to cut its error to the share that the field leaves room for.
    precision = ratio(np.maximum(forecast.share**-2 - 1, 0), np.vecdot(factor, factor))
    posterior = posterior.given(root=observed(np.zeros(len(factor)), np.sqrt(precision)[:, None] * factor)[1])
    shapes = _legendre(data.time)[:, 1:]
    shapes = multiplier[:, None] * (shapes - shapes[posterior.white_variance > 0].mean(0))
    deviates = np.append(np.zeros(factor.shape[1]), ratio(forecast.mean, forecast.error))
    return posterior.widened(shapes * forecast.error).given(deviates)
