"""A cheap stand-in for `Gaussian`: each camera's unknowns alone, with those of all the others held still."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.compiled import Indices, Matrix, OutMatrix, Vector, compiled


class Marginals(NamedTuple):
    """What the learning of sizes needs of a posterior. The fields are `Gaussian`'s."""

    mean: Array
    variance: Array
    measured: Array


@dataclass(frozen=True, eq=False)
class Blocks:
    """Normal equations cut into independent groups."""

    matrix: Array
    order: Array  # the unknowns, group by group
    edges: Array  # of the groups, in that order
    held: Array  # the values at which each group sees the others
    residual: Array  # what those leave of the right-hand side

    @classmethod
    def of(cls, matrix: Array, rhs: Array, held: Array, group: Array) -> "Blocks":
        edges = np.append(0, np.bincount(group).cumsum())
        return cls(matrix, np.argsort(group, kind="stable"), edges, held, rhs - matrix @ held)

    def solve(self, variance: Array) -> Marginals:
        """The posterior under a prior's ``variance``."""
        mean, left = found = np.empty((2, len(variance)))
        _solve(self.matrix, self.order, self.edges, self.held, self.residual, np.sqrt(variance), found)
        return Marginals(mean, variance, (1 - left).clip(0, 1))


@compiled
def _solve(
    matrix: Matrix, order: Indices, edges: Indices, held: Vector, residual: Vector, width: Vector, found: OutMatrix
) -> None:
    """Each unknown's mean, and the share of its prior variance that is left, by Gauss-Jordan elimination."""
    for group in range(len(edges) - 1):
        own = order[edges[group] : edges[group + 1]]
        size = len(own)
        block = np.zeros((size, size + 1))  # in units of the prior's width, with the right-hand side last
        for a in range(size):
            block[a, size] = width[own[a]] * residual[own[a]]
            for b in range(size):
                block[a, b] = width[own[a]] * matrix[own[a], own[b]] * width[own[b]] + (a == b)
                block[a, size] += width[own[a]] * matrix[own[a], own[b]] * held[own[b]]
        pivot = np.empty(size + 1)
        for a in range(size):
            scale, block[a, a] = 1 / block[a, a], 1.0
            for b in range(size + 1):
                pivot[b] = block[a, b] * scale
            for c in range(size):
                factor, block[c, a] = block[c, a], 0.0
                for b in range(size + 1):
                    block[c, b] -= factor * pivot[b]
            for b in range(size + 1):
                block[a, b] = pivot[b]
        for a in range(size):
            found[0, own[a]], found[1, own[a]] = width[own[a]] * block[a, size], block[a, a]
