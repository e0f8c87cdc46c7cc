"""Measure what each camera has of some term beside the other cameras, such as its gain on the star."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from ...common.arrays import Array, ratio
from ..priors import PRIORS
from ..terms.learning import Prior, learn
from .estimate import Estimate


class Spread(NamedTuple):
    """Each camera's weight on one term. Only the differences between those that are ``measured`` are known."""

    mean: Array  # (J,)
    measured: Array  # (n,) indices
    covariance: Array  # (n, n)
    tolerance: float = 0.0  # by which the weights may differ in any case

    @classmethod
    def of(cls, mean: Array, root: Array, width: float, tolerance: float = 0.0) -> "Spread":
        """From a posterior (J,) and (J, R), under a prior of some width that is as good as free."""
        covariance = root @ root.T
        apart = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
        measured = np.flatnonzero((apart < PRIORS.negligible * width**2).sum(1) > 1)
        return cls(mean, measured, covariance[np.ix_(measured, measured)], tolerance)

    @property
    def freedom(self) -> int:
        return max(len(self.measured) - 1, 0)

    @property
    def values(self) -> Array:
        """(J,): the weights about their weighted mean; NaN where unmeasured."""
        return self._placed(self._centring() @ self.mean[self.measured])

    @property
    def errors(self) -> Array:
        centring = self._centring()
        return self._placed(np.sqrt(np.diag(centring @ self.covariance @ centring.T).clip(0)))

    @property
    def chi2(self) -> float:
        """That of all weights being alike."""
        steps = np.diff(np.eye(len(self.measured)), axis=0)
        covariance = steps @ (self.covariance + self.tolerance**2 * np.eye(len(self.measured))) @ steps.T
        differences = steps @ self.mean[self.measured]
        return float(differences @ np.linalg.solve(covariance, differences))

    def _centring(self) -> Array:
        """Takes out a mean in which each camera counts by how well it is measured."""
        identity = np.eye(len(self.measured))
        plain = identity - 1 / max(len(identity), 1)
        weights = ratio(1.0, np.diag(plain @ self.covariance @ plain) + self.tolerance**2)
        return identity - ratio(weights, weights.sum())

    def _placed(self, values: Array) -> Array:
        placed = np.full(len(self.mean), np.nan)
        placed[self.measured] = values
        return placed


def fit_gains(estimate: Estimate) -> tuple[Array, Array]:
    """The gains (J,), whose mean is 1, and their errors. Unless they plainly differ, all are exactly 1."""
    rows = estimate.terms.role == "gain"
    gains = np.ones(len(estimate.flux))
    if not rows.any():
        return gains, np.full(len(gains), np.inf)
    priors = [Prior(PRIORS.free_width**2) if row else one for row, one in zip(rows, estimate.terms.priors, strict=True)]
    free = learn(estimate.equations, priors, estimate.solution.factors, sweeps=0)
    spread = Spread.of(free.mean[rows], free.root[rows], PRIORS.free_width)
    if spread.freedom and spread.chi2 > chdtri(spread.freedom, ndtr(-PRIORS.clip)):
        weight = estimate.guess.merging.sum(1)[spread.measured]
        excess = spread.mean[spread.measured]
        gains[spread.measured] = np.maximum(1 + excess - np.average(excess, weights=weight), PRIORS.negligible)
    return gains / gains.mean(), np.nan_to_num(spread.errors, nan=np.inf) / gains.mean()
