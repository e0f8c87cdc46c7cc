"""Solve for the terms under given weights: REPUBLIC with learned priors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...common.arrays import Array, masked_median, ratio
from ..filters import running_median
from ..priors import PRIORS
from ..robust import excess, median_across, merged
from ..terms.equations import Equations, normal_equations
from ..terms.learning import Factors, Solution, learn
from ..terms.observations import Observations, stated_priors, trend_sums
from ..terms.terms import Shapes, Terms
from ..weighing.jumps import Jump


@dataclass(frozen=True, eq=False)
class Guess:
    """What one round hands to the next."""

    star: Array  # (K,), less its noise; 1 where there is no point
    merging: Array  # (J, K): the weights with which points are merged, which hide no masked point
    variance: Array  # (J,): as in `Shapes`
    jumps: Sequence[Jump] = ()
    factors: Factors = field(default_factory=dict)
    redness: float = 1.0  # the factor by which correlated residuals raise the variance of a slow term
    followed: Array | None = None  # (J, K): each camera's weighted trends, about their mean


def first_variance(flux: Array, noise: Array, ivar: Array) -> Array:
    """Each camera's white variance (J,) by its ``noise`` (J, K), plus how far all disagree under the weights.

    Few cameras cannot show whose the drift is, so the noisier is expected to have more. Many start alike. One that
    strays far beyond the others starts from its own distance, or its drift would be shared out among them.
    """
    white = ratio(1.0, masked_median(noise, noise > 0))
    if not ivar.any():
        return white
    scatter = np.average((flux - merged(flux, ivar)) ** 2, weights=ivar)
    typical = np.exp(np.log(white[white > 0]).mean())
    exponent = 1 / max(len(white[white > 0]) - 2, 1)
    return white + scatter * (white / typical) ** exponent + _straying(flux, noise > 0, white)


def _straying(flux: Array, seen: Array, white: Array) -> Array:
    """The variance (J,) of each camera's slow distance from the median camera, where it is far beyond the others'.

    The furthest tenth of its points do not count, as a brief accident says nothing of its drift.
    """
    outvoted = seen & (seen.sum(0) > 2)
    apart = running_median(flux - median_across(flux, seen), outvoted)
    apart -= masked_median(apart, outvoted)[:, None]
    rank = (outvoted.sum(1) * (1 - PRIORS.notable_share)).astype(int)
    variance = np.sort(np.where(outvoted, apart**2, np.inf))[np.arange(len(rank)), rank]
    variance[np.isinf(variance)] = 0
    usual = masked_median(variance, np.any(outvoted, axis=1)) + white / PRIORS.window
    return excess(variance, PRIORS.prior_count / 2 * usual)


def terms_of(shapes: Shapes, followed: Array | None) -> Terms:
    """All terms of the model. Only differences can show drift and gains."""
    slow = [shapes.offsets()]
    fast = [shapes.trends(j) for j in range(len(shapes.seen))]
    if shapes.compared.any() and shapes.data.prior is not None:
        slow += shapes.drift()
        fast += [*shapes.offloads(), shapes.gains()]
        if followed is not None and shapes.data.multiplies:
            fast.append(shapes.additive(followed))
    return Terms.of(shapes.knots, shapes.multiplier, slow, fast)


def without_stated(shapes: Shapes) -> Array:
    """The flux (J, K) less the trends at the stated means of their weights."""
    data = shapes.data
    means = [stated_priors(data, j)[0] for j in range(len(data.flux))]
    if not any(mean.any() for mean in means):
        return data.flux
    stated = trend_sums(data.trends, means)
    stated -= ratio(np.vecdot(stated, shapes.seen), shapes.seen.sum(1))[:, None]
    return data.flux - shapes.multiplier * stated


@dataclass(frozen=True, eq=False)
class Estimate:
    """The terms of a segment, and the posterior of their coefficients."""

    shapes: Shapes
    guess: Guess
    flux: Array  # (J, K): `without_stated`
    terms: Terms
    equations: Equations
    solution: Solution

    @classmethod
    def of(cls, data: Observations, guess: Guess, sweeps: int = PRIORS.sweeps) -> "Estimate":
        shapes = Shapes(data, guess.merging > 0, guess.star, guess.variance, guess.jumps)
        terms = terms_of(shapes, guess.followed)
        flux = without_stated(shapes)
        equations = normal_equations(terms.basis, flux, data.ivar)
        equations = equations._replace(matrix=equations.matrix / guess.redness, rhs=equations.rhs / guess.redness)
        solution = learn(equations, terms.priors, guess.factors, sweeps)
        return cls(shapes, guess, flux, terms, equations, _without_mean_gain(solution, terms, guess.merging))

    @cached_property
    def corrected(self) -> Array:
        """The flux (J, K) less all its terms, the gains too."""
        return self.flux - self.terms.basis.systematics(self.solution.mean)

    @property
    def wander(self) -> Array:
        """(J, K): the sum of each camera's cosines."""
        cosines = [prior.family == "wander" for prior in self.terms.priors]
        return self.terms.basis.systematics(np.where(cosines, self.solution.mean, 0))

    @property
    def gains(self) -> Array:
        """(J,): how much more of the star each camera sees than the others, as a share."""
        gains = self.solution.mean[self.terms.role == "gain"]
        return gains if len(gains) else np.zeros(len(self.flux))

    @property
    def weights(self) -> list[Array]:
        return weights_of(self, self.solution.mean)

    @property
    def followed(self) -> Array | None:
        """As in `Guess`; None if there are no trends."""
        if "trend" not in self.terms.role:
            return None
        sums = trend_sums(self.shapes.data.trends, self.weights)
        return sums - ratio(np.vecdot(sums, self.shapes.seen), self.shapes.seen.sum(1))[:, None]


def weights_of(estimate: Estimate, coefficients: Array) -> list[Array]:
    """The weights (N,) of each camera's trends as they were given, among some coefficients (n,)."""
    terms = estimate.terms
    weights = coefficients / terms.spread
    own = (weights[(terms.role == "trend") & (terms.basis.camera == j)] for j in range(len(estimate.flux)))
    return [one + stated_priors(estimate.shapes.data, j)[0] for j, one in enumerate(own)]


def _without_mean_gain(solution: Solution, terms: Terms, merging: Array) -> Solution:
    """The mean gain belongs to the star. Each camera counts in it as if it had seen every cadence."""
    rows = terms.role == "gain"
    if not rows.any():
        return solution
    weight = ratio(merging.sum(1), np.count_nonzero(merging, axis=1))
    share = weight / max(weight.sum(), PRIORS.rounding)
    mean = solution.mean.copy()
    root = solution.root.copy()
    mean[rows] -= share @ mean[rows]
    root[rows] -= share @ root[rows]
    return solution._replace(mean=mean, root=root)
