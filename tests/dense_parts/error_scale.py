"""The factor on each camera's errors.

    second difference[j, k] = the star's[k] + noise,    noise ~ N(0, scale[j]**2 * quoted variance)

The star is free. Helmert's variance components are the top of this model's restricted likelihood, which scipy finds.
It needs three cameras or more, each with noise that the differences measure well. Where they do not, the fit keeps a
scale above its own error and near the camera's own scatter, which is left out here.
"""

import numpy as np
from dense_shapes import ramp
from scipy.stats import chi2

from dense_parts.basics import maximise, robust_sigma
from republic_fw.numerics import priors


def error_scale(flux, ivar, quoted):
    """Errors that were ``quoted`` give way to the measured ones only as far as they are contradicted."""
    scale, freedom = helmert(flux, ivar)
    scale = pooled(scale, freedom)
    if not quoted:
        return scale
    upper_limit = np.minimum(scale / _quantile(priors.SHRINK_CHANCE, freedom), 1)
    return np.maximum(scale, upper_limit.clip(1 / freedom)) ** credence(scale, freedom)


def helmert(flux, ivar):
    """Each camera's scale, and its degrees of freedom: from the differences, or from its own scatter if that agrees."""
    bends, weight = _second_differences(flux, ivar)
    own = np.array([_clipped_rms(z[w > 0]) for z, w in zip(bends * np.sqrt(weight), weight, strict=True)])
    weight = weight * (np.count_nonzero(weight, axis=0) > 1)
    calm = _is_calm(bends, weight / own[:, None] ** 2) & weight.any(0)
    bends, weight = bends[:, calm], weight[:, calm]
    scale = np.exp(maximise(lambda logs: _restricted(bends, weight / np.exp(2 * logs)[:, None]), np.log(own)))
    information = np.sum(_residual_makers(weight / scale[:, None] ** 2) ** 2, 0)  # twice Fisher's, for log variances
    compared = priors.STEP_FREEDOM / np.linalg.inv(information + priors.NOISE_DAMPING * np.eye(len(own))).diagonal()
    agreement = np.exp(-priors.OWN_AGREEMENT * np.abs(np.log(scale / own)))
    return scale, np.maximum(compared, priors.OWN_FREEDOM * (np.count_nonzero(ivar, axis=1) - 1) * agreement)


def _second_differences(flux, ivar):
    """And their weights, which are zero where a point is missing."""
    matrix = np.diff(np.eye(flux.shape[1]), 2)
    complete = (ivar == 0) @ np.abs(matrix) == 0
    return flux @ matrix, complete / (1 / np.where(ivar > 0, ivar, 1) @ matrix**2)


def _clipped_rms(scores):
    return np.sqrt(np.mean(scores[np.abs(scores) <= priors.CALM_STEP * robust_sigma(scores)] ** 2))


def _residual_makers(weight):
    """(K, J, J): at each cadence, the projection that takes the weighted mean from standardised values."""
    return np.array([np.diag(w > 0) - np.sqrt(np.outer(w, w)) / (w.sum() or 1) for w in weight.T])


def _is_calm(values, weight):
    """The cadences at which no camera is far from the mean."""
    residuals = np.einsum("kij,jk->ik", _residual_makers(weight), values * np.sqrt(weight))
    usual = [robust_sigma(own[w > 0]) for own, w in zip(residuals, weight, strict=True)]
    return (np.abs(residuals.T) <= priors.CALM_DIFFERENCE * np.array(usual)).all(1)


def _restricted(values, weight):
    """The log likelihood with the mean of each cadence integrated out."""
    residuals = values - np.average(values, 0, weight)
    return (np.log(weight[weight > 0]).sum() - np.log(weight.sum(0)).sum() - np.sum(weight * residuals**2)) / 2


def pooled(scale, freedom):
    """A random-effects model of the log scales. Their true spread is what their chi-square has beyond chance."""
    logs, precision = np.log(scale), 2 * freedom
    mean = np.average(logs, weights=precision)
    excess = precision @ (logs - mean) ** 2 - chi2.isf(priors.EQUAL_NOISE_CHANCE, len(scale) - 1)
    between = max(excess, 0) / precision.sum()
    return np.exp(mean + (logs - mean) * between / (between + 1 / precision))


def credence(scale, freedom):
    """From 0 to 1. A camera is contradicted with any other that errs the same way, and with their mean if that does."""
    mean = np.exp(np.average(np.log(scale), weights=freedom))
    scales, freedoms = np.append(scale, mean), np.append(freedom, freedom.sum() / 2)
    limit = _quantile(np.where(scales < 1, priors.ERRORS_CHANCE, 1 - priors.ERRORS_CHANCE), freedoms)
    allowed = np.maximum(np.abs(np.log(limit)), priors.ERRORS_TOLERANCE)
    contradicted = ramp(np.abs(np.log(scales)) / allowed, 1, priors.ERRORS_RAMP)
    return np.array([contradicted[(scales > 1) == (own > 1)].max() for own in scale])


def _quantile(chance, freedom):
    """Of the scale that is measured if the errors are right."""
    return np.sqrt(chi2.ppf(chance, freedom) / freedom)
