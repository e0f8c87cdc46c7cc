"""Gaussian priors whose widths are learned from the data, by MacKay's (1992) fixed point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from ...common.arrays import Array, masked_median, ratio

_MOST_ROUNDS = 20
_SETTLED = 0.1  # in twice the log evidence, for each ten parameters that are measured
_NEGLIGIBLE = 0.05  # a parameter whose prior variance is this share of its noise is held at zero
_UNEQUAL = 3.0  # sigma
_WIDEST = 1e11  # prior variance over noise; beyond it, rounding error would pass for a measurement


@dataclass(frozen=True)
class Hierarchy:
    """How n parameters share their prior variances: each is a product of three factors.

    The factor of a ``family`` is free. Those of a ``kind`` and a ``unit`` are drawn towards 1, as the scales
    of Student's t with their ``freedom`` would be, so one wild camera neither sets nor suffers the others' width.
    """

    family: Array
    kind: Array
    unit: Array
    kind_freedom: Array
    unit_freedom: Array
    kind_factor: Array
    unit_factor: Array
    variance: Array  # to begin with, or to keep
    learned: Array
    follows: Array  # if above zero, the variance is this share of the median of its family and kind
    precision: Array  # the data's weight on each parameter, had the star been known

    @classmethod
    def of(cls, variance: Array, precision: Array, **given: Array | float) -> "Hierarchy":
        """By default one family of one kind and one unit, all learned."""
        plain = {"family": 0, "kind": 0, "unit": 0, "kind_freedom": np.inf, "unit_freedom": np.inf}
        values = plain | {"kind_factor": 1.0, "unit_factor": 1.0, "learned": True, "follows": 0.0} | given
        arrays = {name: np.full(len(variance), value) for name, value in values.items()}
        return cls(variance=variance, precision=precision, **arrays)

    def __add__(self, other: "Hierarchy") -> "Hierarchy":
        """Both sets of parameters, with no factor in common."""
        joined = {}
        for name, mine in vars(self).items():
            shift = mine.max(initial=-1) + 1 if name in ("family", "kind", "unit") else False
            joined[name] = np.concatenate([mine, getattr(other, name) + shift])
        return Hierarchy(**joined)


@dataclass(frozen=True)
class Gaussian:
    """The posterior of n parameters, and the prior that gave it."""

    mean: Array
    root: Array  # (n, R), of the covariance
    prior: Hierarchy
    evidence: float  # twice the log marginal likelihood, relative to all parameters being zero

    def measured(self) -> Array:
        """The share of each parameter's prior variance that the data have removed; zero if it is held fixed."""
        left = ratio(np.vecdot(self.root, self.root), self.prior.variance)
        return np.where(left > 0, np.maximum(1 - left, 0), 0)


def solve_gaussian(matrix: Array, rhs: Array, prior: Hierarchy) -> Gaussian:
    """The posterior under the prior's variances as they stand."""
    variance = np.minimum(prior.variance, ratio(_WIDEST, prior.precision))
    live = np.flatnonzero(variance * prior.precision > _NEGLIGIBLE * prior.learned)
    if len(live) == len(rhs):
        root, log_determinant = inverse_root(matrix, variance)
    else:
        root = np.zeros((len(rhs), len(live)))
        root[live], log_determinant = inverse_root(matrix[live].take(live, 1), variance[live])
    projected = rhs @ root
    evidence = float(projected @ projected - log_determinant)
    return Gaussian(root @ projected, root, replace(prior, variance=variance), evidence)


def inverse_root(matrix: Array, variance: Array | None = None) -> tuple[Array, float]:
    """A square root of the inverse of ``1 / V + matrix``, and the log determinant of ``I + V @ matrix``.

    V is the diagonal matrix of the prior's ``variance``, by default 1.
    """
    if not len(matrix):
        return matrix, 0.0
    total, variance = matrix.copy(), np.ones(len(matrix)) if variance is None else variance
    total.flat[:: len(total) + 1] += 1 / variance
    factor, failed = lapack.dpotrf(total.T, lower=True, overwrite_a=True)
    width = np.sqrt(variance)
    if not failed:
        log_determinant = 2 * float(np.log(factor.diagonal() * width).sum())
        return _inverted(factor).T, log_determinant
    values, vectors = np.linalg.eigh(matrix * width * width[:, None])  # rounding has made it indefinite
    values = 1 + np.abs(values)
    return width[:, None] * vectors / np.sqrt(values), float(np.log(values).sum())


def _inverted(lower: Array) -> Array:
    """The inverse of a lower triangle, which it may overwrite. By halves it takes half the time of LAPACK's."""
    if len(lower) <= 100:
        return lapack.dtrtri(lower, lower=True)[0]
    top, bottom = slice(len(lower) // 2), slice(len(lower) // 2, None)
    first, second = _inverted(lower[top, top]), _inverted(lower[bottom, bottom])
    lower[top, top], lower[bottom, bottom] = first, second
    corner = blas.dtrmm(1.0, first, lower[bottom, top], side=1, lower=True)
    lower[bottom, top] = blas.dtrmm(-1.0, second, corner, lower=True, overwrite_b=True)
    return lower


def learn_widths(matrix: Array, rhs: Array, prior: Hierarchy) -> Gaussian:
    """The posterior under the widths that make the data likeliest. A variance of zero stays zero."""
    learned = np.flatnonzero(prior.learned & (prior.variance > 0) & (prior.precision > 0))
    followers, family = np.flatnonzero(prior.follows), prior.family[learned]
    members = (family == prior.family[followers, None]) & (prior.kind[learned] == prior.kind[followers, None])
    variance, kinds, units = prior.variance.copy(), prior.kind_factor.copy(), prior.unit_factor.copy()
    levels = [
        (prior.kind[learned], np.minimum(prior.kind_freedom[learned], 1e12), kinds),
        (prior.unit[learned], np.minimum(prior.unit_freedom[learned], 1e12), units),
    ]
    prior, before = replace(prior, variance=variance, kind_factor=kinds, unit_factor=units), -np.inf
    for rounds in range(1, _MOST_ROUNDS + 1):
        if len(followers):
            typical = masked_median(np.broadcast_to(variance[learned], members.shape), members)
            variance[followers] = prior.follows[followers] * typical
        found = solve_gaussian(matrix, rhs, prior)
        variance[:], measured = found.prior.variance, found.measured()[learned]
        settled = abs(found.evidence - before) < _SETTLED * max(measured.sum() / 10, 1)
        if settled or rounds == _MOST_ROUNDS or not len(learned):
            break
        before, power = found.evidence, found.mean[learned] ** 2 / variance[learned]
        change = ((np.bincount(family, power) + 1e-9) / (np.bincount(family, measured) + 1e-9))[family]
        for labels, freedom, factor in levels:
            total = factor[learned] * np.bincount(labels, power / change)[labels]
            wanted = (freedom + total) / (freedom + np.bincount(labels, measured)[labels])
            change *= wanted / factor[learned]
            factor[learned] = wanted
        variance[learned] *= change
    return found


def units_differ(found: Gaussian) -> bool:
    """Bartlett's test of whether the units' parameters differ in size by more than their prior allows."""
    prior = found.prior
    power = np.bincount(prior.unit, ratio(found.mean**2, prior.variance) * prior.learned)
    measured = np.bincount(prior.unit, found.measured() * prior.learned)
    power, measured = (values[(power > 0) & (measured > 0)] for values in (power, measured))
    if (freedom := len(power) - 1) < 1:
        return False
    statistic = measured @ np.log(power.sum() / measured.sum() * measured / power)
    return bool(statistic > freedom + _UNEQUAL * np.sqrt(2 * freedom))
