"""Learn the sizes of a model's terms: the factors that maximise one score.

    log variance = log centre + loadings @ factors
    score = log_evidence(variance) + log_density(factors)

References
----------
Gilmour, Thompson & Cullis (1995), Average information REML, Biometrics 51, 1440.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from ...common.arrays import Array, ratio
from ...common.compiled import Indices, OutMatrix, Strided, Vector, compiled
from .. import priors
from .climbing import LONGEST_STEP, climb, tempered
from .gaussian import Extension, Gaussian

_WIDEST = 1e11  # prior variance over noise; beyond it, rounding error would pass for a measurement
_SLIGHT = 1.3  # a larger factor on all variances is no near start
_ALIKE = 0.01  # the share by which a ceiling may have bent a variance


@dataclass(frozen=True, eq=False)
class SizePrior:
    """The prior variances of n unknowns, which H log-normal factors scale. An unknown with no loading is fixed."""

    centre: Array  # (n,)
    loadings: Array  # (n, H)
    width: Array  # (H,) of the factors' logarithms
    ceiling: Array  # (n,) that a variance approaches smoothly, and never passes

    @classmethod
    def of(
        cls, centre: Array, groups: Sequence[tuple[Array, float]] = (), ceiling: Array | float = np.inf
    ) -> "SizePrior":
        """From groups of factors, each with its loadings (n, h) and their width."""
        loadings = np.hstack([np.zeros((len(centre), 0)), *(own for own, _ in groups)])
        width = np.concatenate([np.zeros(0), *(np.full(own.shape[1], width) for own, width in groups)])
        return cls(centre, loadings, width, ceiling + np.zeros(len(centre)))

    def __add__(self, other: "SizePrior") -> "SizePrior":
        """Both sets of unknowns, with no factor in common."""
        loadings = block_diag(self.loadings, other.loadings)
        centre, width = np.append(self.centre, other.centre), np.append(self.width, other.width)
        return SizePrior(centre, loadings, width, np.append(self.ceiling, other.ceiling))

    @cached_property
    def sparse_loadings(self) -> csr_array:
        entries = np.flatnonzero(self.loadings != 0)
        starts = entries.searchsorted(len(self.width) * np.arange(len(self.centre) + 1))
        return csr_array((self.loadings.take(entries), entries % max(len(self.width), 1), starts), self.loadings.shape)

    @property
    def families(self) -> Array:
        """(H,): the widest factors. Each learned unknown has one of them."""
        return self.width >= priors.FAMILY_WIDTH

    def variance(self, factors: Array) -> Array:
        """``(unbounded**-p + ceiling**-p)**(-1 / p)``, for the `CEILING_POWER` p."""
        unbounded = self._unbounded(factors)
        lower, higher = np.minimum(unbounded, self.ceiling), np.maximum(unbounded, self.ceiling)
        return lower / (1 + (lower / higher) ** priors.CEILING_POWER) ** (1 / priors.CEILING_POWER)

    def headroom(self, factors: Array) -> Array:
        """The slope of the log variance in the unbounded one's: from 1, far below the ceiling, to 0."""
        return ratio(self.variance(factors), self._unbounded(factors)) ** priors.CEILING_POWER

    def _unbounded(self, factors: Array) -> Array:
        return self.centre * np.exp(self.loadings @ factors)

    def log_density(self, factors: Array) -> float:
        """Gaussian, but with an exponential upper tail, so that one wild camera does not set the others' size."""
        return -float(np.sum((factors / self.width) ** 2 / (1 + self._stiffness(factors))))

    def slopes(self, factors: Array) -> tuple[Array, Array]:
        """The first and second derivatives of minus `log_density`."""
        stiffness = self._stiffness(factors)
        return factors / self.width**2 / stiffness, self.width**-2.0 / stiffness**3

    def _stiffness(self, factors: Array) -> Array:
        return np.hypot(1, factors.clip(0) / (priors.TAIL_SLOPE * self.width**2))

    def fixed(self, chosen: Array, variance: Array) -> "SizePrior":
        """The same prior, with the variances of some unknowns stated."""
        return replace(self, centre=np.where(chosen, variance, self.centre), loadings=self.loadings * ~chosen[:, None])

    def without(self, unknowns: Array) -> "SizePrior":
        """The same prior, with the unknowns of these indices held at zero."""
        return self.fixed(np.isin(np.arange(len(self.centre)), unknowns), np.zeros(len(self.centre)))


def indicators(labels: Array) -> Array:
    """Loadings (n, h) that give each label its own factor. A negative label has none."""
    return 1.0 * (labels[:, None] == np.unique(labels[labels >= 0]))


@dataclass(frozen=True, eq=False)
class Learned:
    """Some factors, and the posterior under them."""

    prior: SizePrior
    factors: Array
    posterior: Gaussian
    converged: bool = True

    @property
    def score(self) -> float:
        return self.posterior.log_evidence + self.prior.log_density(self.factors)

    def slopes(self) -> tuple[Array, Array]:
        """The score's gradient and average information.

        With the mean a and the covariance C in units of the prior's width, the evidence has the gradient
        ``(a**2 - measured) / 2`` in the log variances, and the average information ``outer(a, a) * (I - C) / 2``.
        The bend of a variance that presses on its ceiling adds curvature. Without that, steps would overshoot.
        """
        posterior, loadings = self.posterior, self.prior.sparse_loadings
        inverse_width, headroom = ratio(1.0, np.sqrt(posterior.variance)), self.prior.headroom(self.factors)
        mean, (pull, curvature) = posterior.mean * inverse_width, self.prior.slopes(self.factors)
        rise = (mean**2 - posterior.measured) * headroom
        gradient = rise @ self.prior.loadings / 2 - pull
        own = (mean * headroom) ** 2 + priors.CEILING_POWER * (1 - headroom) * rise.clip(0)
        information = np.diag(2 * curvature)
        unresolved = np.zeros((len(gradient), len(posterior.live)))
        entries, moves = (loadings.indptr, loadings.indices, loadings.data), mean * headroom * inverse_width
        _add_rows(*entries, posterior.live, own, moves, posterior.live_root, information, unresolved)
        return gradient, (information - unresolved @ unresolved.T) / 2

    def stride(self, step: Array) -> Array:
        """Newton's step raises a variance that is far too small only e-fold. For a family, this goes the whole way.

        For one unknown, the top is at ``log(1 + step * a**2 / measured)``.
        """
        posterior, families = self.posterior, self.prior.families
        members = self.prior.loadings[:, families] * self.prior.headroom(self.factors)[:, None]
        excess = ratio(ratio(posterior.mean**2, posterior.variance) @ members, posterior.measured @ members)
        change, rise = tempered(step), step[families].clip(0)
        change[families] += (np.log1p(rise * excess) - rise).clip(0)
        return change.clip(max=LONGEST_STEP)


@compiled
def _add_rows(
    starts: Indices,
    columns: Indices,
    values: Vector,
    live: Indices,
    own: Vector,
    moves: Vector,
    root: Strided,
    whole: OutMatrix,
    unresolved: OutMatrix,
) -> None:
    """For the sparse loadings L, add ``L.T @ (own * L)`` and ``L.T @ (moves * root)``. The root is upper triangular."""
    for n in range(len(live)):
        i, row = live[n], root[n, n:]
        for entry in range(starts[i], starts[i + 1]):
            moved, total = values[entry] * moves[i], unresolved[columns[entry], n:]
            for other in range(starts[i], starts[i + 1]):
                whole[columns[entry], columns[other]] += values[entry] * values[other] * own[i]
            for m in range(len(row)):
                total[m] += moved * row[m]


@dataclass(frozen=True, eq=False)
class Objective:
    """The score of some normal equations, which are divided by the ``noise``, under a prior."""

    matrix: Array
    rhs: Array
    prior: SizePrior
    noise: float = 1.0

    @classmethod
    def of(cls, matrix: Array, rhs: Array, prior: SizePrior, noise: float = 1.0) -> "Objective":
        ceiling = np.minimum(prior.ceiling, _WIDEST * noise / matrix.diagonal().max(initial=1e-30))
        return cls(matrix, rhs, replace(prior, ceiling=ceiling), noise)

    def top(self, start: Array | None = None) -> Learned:
        """The sizes at which it is highest. Factors that ``start`` lacks begin at zero."""
        start = np.zeros(0) if start is None else start
        return _top(self._at, self._at(np.append(start, np.zeros(len(self.prior.width) - len(start)))))

    def top_with(self, start: Array, known: Extension) -> Learned:
        """The same, where the inner posterior of what is ``known`` is that at the start.

        If it appends unknowns, those stay an extension.
        """
        variance, inner = self.prior.variance(start), known.inner
        variance[inner.live] = inner.variance[inner.live]
        at = partial(self._appended_at, known.new) if len(inner.mean) < len(variance) else self._at
        return _top(at, Learned(self.prior, start, known.solve(variance)))

    def top_after(self, before: Learned, factor: float) -> Learned:
        """The same, if the noise is a factor larger than it was ``before``.

        If that is slight, the climb starts with all families raised by it, where the posterior is known already.
        """
        raised = before.factors + np.log(factor) * self.prior.families
        alike = np.allclose(self.prior.variance(raised), factor * before.posterior.variance, _ALIKE, 0)
        if factor > _SLIGHT or not alike:
            return self.top(before.factors)
        return _top(self._at, Learned(self.prior, raised, before.posterior.with_noise(factor, self.rhs / self.noise)))

    def _at(self, factors: Array) -> Learned:
        posterior = Gaussian.solve(self.matrix, self.rhs, self.prior.variance(factors), self.noise)
        return Learned(self.prior, factors, posterior)

    def _appended_at(self, new: Array, factors: Array) -> Learned:
        variance, old = self.prior.variance(factors), slice(len(self.rhs) - len(new))
        inner = Gaussian.solve(self.matrix[old, old], self.rhs[old], variance[old], self.noise)
        return Learned(self.prior, factors, Extension.of(inner, self.matrix, self.rhs, new, self.noise).solve(variance))


def _top(at: Callable[[Array], Learned], start: Learned) -> Learned:
    found, converged = climb(at, start, Learned.stride)
    return replace(found, converged=converged)
