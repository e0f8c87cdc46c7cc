"""Learn the variances of the terms, and give the posterior of their coefficients.

A coefficient is the sum of a camera's own part and, for some terms, a part that all cameras share:

    variance of the own part    = own * factor[family] * factor[camera]
    variance of the shared part = shared * factor[family]

The factors maximise the marginal likelihood of the differences between cameras.

References
----------
MacKay (1992), Bayesian interpolation, Neural Computation 4, 415.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from ...common.arrays import Array
from ..priors import PRIORS
from .equations import Equations


class Prior(NamedTuple):
    """The prior of one coefficient."""

    own: float
    family: str | None = None  # None fixes the variances
    camera: Hashable = None  # names the factor of one camera that applies, if any
    shared: float = 0.0
    key: Hashable = None  # coefficients of one family and key have the same shared part
    ceiling: float = PRIORS.factor_range[1]  # of the family's factor


Factors = Mapping[Hashable, float]
"""By the name of a family, or that of a camera's factor. Any other factor is 1."""


class Solution(NamedTuple):
    """The posterior of n coefficients: they are ``mean + root @ deviates``, for independent standard normals."""

    mean: Array
    root: Array
    factors: Factors
    log_determinant: float  # of the posterior's precision over the prior's


class _Parts(NamedTuple):
    """The own parts that have any variance, and then the m shared ones."""

    own: Array  # (n,): whether each coefficient has one
    tie: Array  # (n, m): 1 where a coefficient has a shared part
    priors: list[Prior]

    @classmethod
    def of(cls, priors: Sequence[Prior]) -> "_Parts":
        shared = {(one.family, one.key): one for one in priors if one.shared}
        place = {name: m for m, name in enumerate(shared)}
        tie = np.zeros((len(priors), len(shared)))
        for n, one in enumerate(priors):
            if one.shared:
                tie[n, place[one.family, one.key]] = 1
        parts = [*priors, *(one._replace(own=one.shared, camera=None) for one in shared.values())]
        return cls(np.array([one.own > 0 for one in priors]), tie, [part for part in parts if part.own > 0])

    def summed(self, rows: Array) -> Array:
        """A row for each part, from a row for each coefficient."""
        return np.concatenate([rows[self.own], self.tie.T @ rows])

    def spread(self, rows: Array) -> Array:
        """A row for each coefficient, from a row for each part."""
        n_own = np.count_nonzero(self.own)
        spread = self.tie @ rows[n_own:]
        spread[self.own] += rows[:n_own]
        return spread


def learn(equations: Equations, priors: Sequence[Prior], start: Factors, sweeps: int = PRIORS.sweeps) -> Solution:
    """Update the factors from a ``start`` until they settle, but at most ``sweeps`` times."""
    parts = _Parts.of(priors)
    matrix = np.ascontiguousarray(parts.summed(parts.summed(equations.matrix).T))
    rhs = parts.summed(equations.rhs)
    centre = np.array([part.own for part in parts.priors])
    families, family = _grouped([part.family for part in parts.priors])
    cameras, camera = _grouped([part.camera for part in parts.priors])
    ceiling = np.zeros(len(families))
    ceiling[family] = [part.ceiling for part in parts.priors]
    by_family = np.array([start.get(name, 1.0) for name in families])
    by_camera = np.array([start.get(name, 1.0) for name in cameras])
    for sweep in range(sweeps + 1):
        variance = centre * by_family[family] * by_camera[camera]
        root = inverse_root(matrix, 1 / variance)
        mean = root @ (root.T @ rhs)
        if sweep == sweeps:
            break
        square = mean**2 / variance
        measured = np.maximum(1 - np.einsum("ij,ij->i", root, root) / variance, 0)
        change, freedom = _family_change(square, measured, family)
        new_family = np.clip(by_family * change, PRIORS.factor_range[0], ceiling)
        power = np.bincount(camera, by_camera[camera] * square / change[family], len(cameras))
        new_camera = camera_factors(power, np.bincount(camera, measured, len(cameras)))
        new_family[0] = new_camera[0] = 1
        moves = np.abs(np.log(new_family / by_family)) * np.sqrt(freedom / 2)
        if max(moves.max(), np.abs(np.log(new_camera / by_camera)).max()) < PRIORS.tolerance:
            break
        by_family = new_family
        by_camera = new_camera
    factors = dict(zip([*families, *cameras], [*by_family, *by_camera], strict=True))
    return Solution(parts.spread(mean), parts.spread(root), factors, np.log(variance / root.diagonal() ** 2).sum())


def inverse_root(matrix: Array, precision: Array | float = 1.0) -> Array:
    """The upper triangle U for which ``U @ U.T`` is the inverse of a symmetric ``matrix + diag(precision)``."""
    if not len(matrix):
        return matrix
    total = np.array(matrix, order="C")
    np.fill_diagonal(total, precision + (1 + PRIORS.rounding) * matrix.diagonal())  # or it could be indefinite
    upper = cholesky(total.T, overwrite_a=True, check_finite=False)
    return lapack.dtrtri(upper, overwrite_c=True)[0]


def frozen(priors: Sequence[Prior], factors: Factors) -> list[Prior]:
    """The same priors, with their variances fixed at what the factors make them."""
    fixed = []
    for prior in priors:
        of_family = factors.get(prior.family, 1.0)
        own = prior.own * of_family * factors.get(prior.camera, 1.0)
        fixed.append(Prior(own, shared=prior.shared * of_family, key=(prior.family, prior.key)))
    return fixed


def _grouped(names: Sequence[Hashable]) -> tuple[list[Hashable], Array]:
    """The distinct names, with None first, and the place of each name among those."""
    place = {name: n for n, name in enumerate(dict.fromkeys([None, *names]))}
    return list(place), np.array([place[name] for name in names], int)


def _family_change(power: Array, measured: Array, family: Array) -> tuple[Array, Array]:
    """MacKay's update of each family's factor, and the number of its coefficients that the data measure."""
    freedom = np.bincount(family, measured)
    return (np.bincount(family, power) + PRIORS.negligible**3) / (freedom + PRIORS.negligible**3), freedom


def camera_factors(power: Array, measured: Array) -> Array:
    """MacKay's update of each camera's factor, under a prior. None is found to be quiet: they may share a fault."""
    return np.maximum((PRIORS.prior_count + power) / (PRIORS.prior_count + measured) - 1, 1)
