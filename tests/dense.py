"""The whole model as plain matrices, with a row for each point. It takes the shapes and sizes that a fit chose."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, t

from republic_fw.numerics import priors


class Dense:
    """flux = star + offsets + systematics + gains + noise, for the points that have any weight."""

    def __init__(self, estimate):
        data, drift = estimate.data, estimate.equations.drift
        self.time, self.ivar, self.knots = data.time, data.ivar, drift.knots.time
        self.camera, self.cadence = np.nonzero(data.ivar)
        self.flux, self.weight = data.flux[self.camera, self.cadence], data.ivar[self.camera, self.cadence]
        self.noise = np.diag(estimate.inflation / self.weight)
        self.star, self.offsets = np.eye(len(data.time))[self.cadence], np.eye(len(data.flux))[self.camera]
        self.merge = (self.star * self.weight[:, None]).T / data.ivar.sum(0)[:, None]
        self.trends = block_diag(*map(standardised, data.trends, data.ivar))
        own = self.through_knots(drift.values) * (self.camera[:, None] == drift.camera)
        common = np.column_stack([own[:, drift.shape == order].sum(1) for order in range(1, priors.DRIFT_ORDERS)])
        self.drift = np.hstack([own, common])
        star = estimate.equations.star
        self.gains = self.offsets[:, :0] if star is None else self.offsets * star[self.cadence, None]
        self.variance = estimate.found.variance
        shapes, numbers = drift.shared_shapes()
        typical = [np.median(self.variance[self.trends.shape[1] :][: own.shape[1]][drift.shape == n]) for n in numbers]
        self.shared = self.through_knots(shapes)[np.unique(self.cadence, return_index=True)[1]]
        self.shared = self.shared * np.sqrt(priors.SHARED_SHARE * np.array(typical))

    def through_knots(self, values):
        return np.column_stack([np.interp(self.time[self.cadence], self.knots, column) for column in values.T])

    def republic(self):
        """The star is anything at all: the merged curve, and the covariance of its slow error."""
        terms = np.hstack([self.trends, self.drift, self.gains])
        contrasts = np.linalg.svd(np.hstack([self.star, self.offsets]))[0][:, sum(self.ivar.shape) - 1 :].T
        seen = contrasts @ terms
        total = contrasts @ self.noise @ contrasts.T + seen * self.variance @ seen.T
        gain = self.variance[:, None] * seen.T @ np.linalg.inv(total)
        mean, covariance = gain @ contrasts @ self.flux, np.diag(self.variance) - gain @ seen * self.variance
        systematics = np.hstack([self.trends, self.drift, 0 * self.gains])
        root = np.sqrt(self.weight)[:, None]
        fit = np.linalg.pinv(np.hstack([self.star, self.offsets]) * root)[: len(self.time)] * root.T
        fit = fit - fit.mean(0)
        factor = fit @ systematics
        slow = factor @ covariance @ factor.T + centred(self.shared) @ centred(self.shared).T
        return fit @ (self.flux - systematics @ mean), slow

    def given(self, model, trend_variance, kinds):
        """The star is a model: the likelihood, up to a constant, summed over the sizes of what the cameras share."""
        star = model(self.time)[self.cadence]
        levels = (self.offsets.T @ (self.weight * self.flux)) / (self.offsets.T @ (self.weight * star))
        contrasts = np.linalg.svd(self.offsets)[0][:, len(levels) :].T
        residual = contrasts @ (self.flux - levels[self.camera] * star)
        drift_variance = self.variance[self.trends.shape[1] :][: self.drift.shape[1]]
        own = self.noise + self.trends * trend_variance @ self.trends.T + self.drift * drift_variance @ self.drift.T
        common, hats = self.trends @ (kinds[:, None] == np.unique(kinds)), self.through_knots(np.eye(len(self.knots)))
        phase, unit = (self.knots - self.knots[0]) / np.ptp(self.knots) - 0.5, np.sqrt(40 / self.weight.sum())
        sizes, terms, log_priors = np.geomspace(*priors.RED_SIZES, 25), [], []
        for scale, slope, weight in product(priors.RED_TIME_SCALES, priors.RED_SLOPES, priors.COMMON_WEIGHTS):
            red = np.exp(-np.abs(phase - phase[:, None]) / scale) + slope**2 * np.outer(phase, phase)
            shared = hats @ red @ hats.T + weight**2 * common @ common.T
            for size in sizes:
                covariance = contrasts @ (own + (size * unit) ** 2 * shared) @ contrasts.T
                terms.append(multivariate_normal(cov=cholesky(covariance)).logpdf(residual))
                log_priors.append(t(4, np.log(priors.RED_SIZE[0]), priors.RED_SIZE[1]).logpdf(np.log(size)))
        return logsumexp(np.add(terms, log_priors))


def with_star_prior(star, slow, forms, modes, white, rounds):
    """The star has a spectrum of its own. ``forms`` (bands, K, K) give a curve's power in each band."""
    found, left = star, slow
    for _ in range(rounds):
        power = np.maximum(np.einsum("bij,ij->b", forms, np.outer(found, found) + left), white)
        precision = np.tensordot(modes / power, forms, 1)
        left = np.linalg.solve(np.eye(len(star)) + slow @ precision, slow)
        found = star - left @ precision @ star
    return found


def cholesky(covariance):
    from scipy.stats import Covariance

    return Covariance.from_cholesky(np.linalg.cholesky(covariance))


def centred(curves):
    return curves - curves.mean(0)


def standardised(vectors, ivar):
    vectors, weights = vectors[ivar > 0], ivar[ivar > 0]
    vectors = vectors - np.average(vectors, 0, weights)
    return vectors / np.sqrt(np.average(vectors**2, 0, weights))
