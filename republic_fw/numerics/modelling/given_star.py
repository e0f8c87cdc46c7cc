"""One segment's systematics once the star is given.

    flux[j] = level[j] * star[j] + terms[j] @ x[j] + what all cameras share + noise[j]

The residuals from a model split into two independent parts. Their differences give x, with the variances that the fit
learned. Their merged curve, less that x, then holds

    the errors of x + a level + a common weight on each kind of trend + red noise + one `Component`

Only those residuals can show how large the weights and the red noise are, so the likelihood is summed over a grid of
both, and over the components.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

from ...common.arrays import Array, ratio
from ..priors import PRIORS
from ..robust import merged
from ..solving.estimate import Estimate, Guess, weights_of
from ..solving.posterior import leading
from ..terms.basis import Knots
from ..terms.learning import Prior, Solution, frozen, inverse_root, learn
from ..terms.observations import Observations, trend_sums
from .shared_noise import Component, components


class Fitted(NamedTuple):
    """The systematics that go best with a model. A camera's share of the star is ``(flux - systematics) / level``."""

    levels: Array  # (J,)
    weights: list[Array]  # of the trends as given
    curves: Array  # (J, K), with the offsets and the star's own variation
    variance: Array  # (K,) that their errors add to the merged curve
    shared_variance: Array  # (K,) of the white noise that the cameras share


class _Solved(NamedTuple):
    """The merged curve's model under one component. It has R own columns, S shared ones, and G priors on those."""

    component: Component
    own: Array  # (R, R): a square root of the own columns' posterior
    absorbed: Array  # (R, S): how far those deviates can stand in for the shared columns
    roots: Array  # (G, S, S): bases in which both the shared columns' prior and their data are diagonal
    shrinkage: Array  # (G, sizes, S): posterior variances in those
    log_odds: Array  # (G, sizes): all of the log likelihood that does not depend on the model


class _Projected(NamedTuple):
    """What a model's residuals say under one component."""

    deviates: Array  # (R,)
    projections: Array  # (G, S)
    log_odds: Array  # (G, sizes)


@dataclass(frozen=True, eq=False)
class GivenStar:
    """All the work that does not depend on the model."""

    estimate: Estimate
    logarithm: bool  # the flux is logarithmic, so a level is added to the star
    root: Array  # (n, n + m): of the coefficients' covariance
    moves: Array  # (n, R - 1 + kinds): how they move with the own deviates, and with the common weights
    columns: Array  # (K, R + S): the own deviates and a level; the common weights and the knots of the red noise
    fitted: Array  # the cadences that have any weight
    solved: list[_Solved]
    constant: float

    @classmethod
    def of(cls, data: Observations, guess: Guess, logarithm: bool) -> "GivenStar":
        estimate = Estimate.of(data, guess)
        fitted = np.flatnonzero(data.ivar.any(axis=0))
        white = 1 / data.ivar.sum(0)[fitted]
        unit = np.sqrt(PRIORS.red_parts / data.ivar.sum())
        solution = _own_terms(estimate, unit)
        own = leading(estimate, solution.root)
        kinds = estimate.terms.kinds()
        moves = np.hstack([own, kinds])
        weight = np.where(data.ivar.any(axis=0), data.ivar, guess.merging)
        knots = Knots.of(data.time, PRIORS.knot_intervals)
        moved = estimate.terms.basis.merged(moves, ratio(weight, weight.sum(0)))
        columns = np.hstack([np.ones((len(data.time), 1)), moved, knots.drawn(np.eye(len(knots.cadences))).T])

        time = data.time[fitted] - data.time[0]
        mixture = [Component(time, white)]
        if data.prior == "auto":
            mixture = components(time, merged(estimate.corrected, data.ivar)[fitted], white)
        unrest = np.interp(
            knots.cadences, fitted, np.sqrt(mixture[0].variance / np.median(mixture[0].variance)).clip(1)
        )
        phase = estimate.shapes.phase[knots.cadences]
        size = unit if data.prior == "auto" else 0.0
        solved = [_solve(one, columns[fitted], _shapes(one, phase, unrest, kinds.shape[1]), size) for one in mixture]
        of_differences = np.log(data.ivar[data.ivar > 0] / (2 * np.pi)).sum() + np.log(2 * np.pi * white).sum()
        constant = (of_differences - solution.log_determinant) / 2 - logsumexp([one.log_prior for one in mixture])
        return cls(estimate, logarithm, solution.root, moves, columns, fitted, solved, float(constant))

    def log_likelihood(self, star: Array) -> float:
        """Of the flux, for a star (J, K), with all that is not the star integrated out."""
        _, _, left, chi2 = self._split(star)
        odds = np.vstack([one.log_odds for one in self._projected(left)])
        best = odds.max()
        return float(self.constant - chi2 / 2 + best + np.log(np.exp(odds - best).sum()))

    def _split(self, star: Array) -> tuple[Array, Array, Array, float]:
        """The cameras' levels (J,); x (n,); the merged residuals less x; and the chi-square of the differences."""
        flux = self.estimate.flux
        ivar = self.estimate.shapes.data.ivar
        basis = self.estimate.terms.basis
        if self.logarithm:
            levels = ratio(np.vecdot(flux - star, ivar), ivar.sum(1))
            residual = flux - star - levels[:, None]
        else:
            levels = ratio(np.vecdot(flux, ivar), np.vecdot(star, ivar))
            residual = flux - levels[:, None] * star
        apart = residual - merged(residual, ivar)
        weighted = ivar * apart / self.estimate.guess.redness
        deviates = basis.products(weighted) @ self.root
        coefficients = self.root @ deviates
        left = merged(residual - basis.systematics(coefficients), ivar)
        return levels, coefficients, left[self.fitted], np.vdot(weighted, apart) - deviates @ deviates

    def _projected(self, left: Array) -> list[_Projected]:
        pulls = np.zeros((len(self.solved), len(self.columns)))
        pulls[:, self.fitted] = [one.component.solve(left) for one in self.solved]
        return list(map(_project, self.solved, pulls @ self.columns, pulls[:, self.fitted] @ left))

    def best(self, star: Array) -> Fitted:
        """The systematics that go best with a star (J, K), under the likeliest component."""
        data = self.estimate.shapes.data
        levels, coefficients, left, _ = self._split(star)
        both = zip(self.solved, self._projected(left), strict=True)
        solved, projected = max(both, key=lambda pair: logsumexp(pair[1].log_odds))
        mean, root = _posterior(solved, projected)
        of_terms = slice(1, 1 + self.moves.shape[1])
        change = self.moves @ mean[of_terms]
        common = self.columns @ mean - self.columns[:, of_terms] @ mean[of_terms]
        if solved.component.variations:
            left = left - self.columns[self.fitted] @ mean
            variation, variance = solved.component.predicted(left, data.time - data.time[0])
            common = common + variation
        else:
            change, common = self._stiffened(change, common)
            variance = np.square(self.columns @ root).sum(1)
        weights = weights_of(self.estimate, coefficients + change)
        stated = data.flux - self.estimate.flux
        systematics = stated + self.estimate.terms.basis.systematics(coefficients + change) + common
        shared = np.zeros(len(data.time))
        shared[self.fitted] = (solved.component.variance - 1 / data.ivar.sum(0)[self.fitted]).clip(0)
        return Fitted(levels, weights, systematics - trend_sums(data.trends, weights), variance, shared)

    def _stiffened(self, change: Array, common: Array) -> tuple[Array, Array]:
        """A change (n,) of x and a common curve (K,), with only the slow part of their red noise.

        The fast part stays as the differences have it, or it would draw the model through the data.
        """
        shapes = self.estimate.shapes
        wander = np.array([prior.family == "wander" for prior in self.estimate.terms.priors])
        red = common + merged(self.estimate.terms.basis.systematics(np.where(wander, change, 0)), shapes.data.ivar)
        slow = legvander(2 * shapes.phase - 1, PRIORS.degree)
        root = np.sqrt(shapes.data.ivar.sum(0))
        return np.where(wander, 0, change), slow @ np.linalg.lstsq(slow * root[:, None], red * root)[0]


def _own_terms(estimate: Estimate, unit: float) -> Solution:
    """The posterior under the learned variances, with no gains, and with room for a weight of each camera's own."""
    shapes = estimate.shapes
    priors = frozen(estimate.terms.priors, estimate.solution.factors)
    floor = (PRIORS.trend_width * unit) ** 2 * shapes.variance / shapes.typical
    for n, (role, prior) in enumerate(zip(estimate.terms.role, estimate.terms.priors, strict=True)):
        if role == "gain":
            priors[n] = Prior(0.0)
        elif role == "trend" and prior.family:
            priors[n] = Prior(priors[n].own + floor[estimate.terms.basis.camera[n]])
    return learn(estimate.equations, priors, {}, sweeps=0)


def _shapes(component: Component, phase: Array, unrest: Array, n_kinds: int) -> Array:
    """Square roots (G, S, S) of the shared columns' priors, at a size of 1.

    The red noise has an exponential kernel and a line. It is larger by the ``unrest`` (B,) where the white noise is.
    Beside granulation, only its slowest kind is needed.
    """
    granular = any(not part.quality for part in component.variations)
    line = PRIORS.trend_width * (phase - 1 / 2)
    shapes = []
    for time in PRIORS.red_times[-1:] if granular else PRIORS.red_times:
        kernel = np.exp(-np.abs(phase - phase[:, None]) / time) * np.outer(unrest, unrest)
        values, vectors = np.linalg.eigh(kernel + np.outer(line, line))
        weights = PRIORS.common_weights if n_kinds else [0]
        shapes += [block_diag(weight * np.eye(n_kinds), vectors * np.sqrt(values.clip(0))) for weight in weights]
    return np.array(shapes)


def _solve(component: Component, columns: Array, shapes: Array, unit: float) -> _Solved:
    """Integrate the own columns out, and diagonalise the shared ones under each shape of their prior.

    All shapes are as likely. The size, in its ``unit``, follows Student's t in its logarithm.
    """
    matrix = columns.T @ component.solve(columns)
    n_own = len(matrix) - shapes.shape[1]
    own = inverse_root(matrix[:n_own, :n_own])
    absorbed = own.T @ matrix[:n_own, n_own:]
    left = matrix[n_own:, n_own:] - absorbed.T @ absorbed
    values, vectors = np.linalg.eigh(shapes.swapaxes(1, 2) @ left @ shapes)

    least, most = np.log(PRIORS.red_sizes)
    logs = np.arange(least, most, np.log(PRIORS.band_ratio))
    log_prior = -(PRIORS.prior_count + 1) / 2 * np.log1p(logs**2 / PRIORS.prior_count)
    log_prior += component.log_prior - logsumexp(log_prior) - np.log(len(shapes))
    variance = (unit * np.exp(logs)[:, None]) ** 2
    growth = 1 + variance * values.clip(0)[:, None]
    log_odds = log_prior + component.log_density + np.log(own.diagonal()).sum() - np.log(growth).sum(2) / 2
    return _Solved(component, own, absorbed, shapes @ vectors, variance / growth, log_odds)


def _project(solved: _Solved, sums: Array, chi2: float) -> _Projected:
    """From the merged residuals' products with the columns, and with themselves."""
    deviates = sums[: len(solved.own)] @ solved.own
    projections = (sums[len(solved.own) :] - deviates @ solved.absorbed) @ solved.roots
    explained = (solved.shrinkage @ projections[..., None] ** 2)[..., 0] + deviates @ deviates
    return _Projected(deviates, projections, solved.log_odds + (explained - chi2) / 2)


def _posterior(solved: _Solved, projected: _Projected) -> tuple[Array, Array]:
    """The mean of all columns' weights, and a square root of their covariance."""
    variances = np.einsum("gn,gns->gs", softmax(projected.log_odds), solved.shrinkage)
    shared = np.einsum("gts,gs->t", solved.roots, variances * projected.projections)
    values, vectors = np.linalg.eigh(np.einsum("gts,gs,gus->tu", solved.roots, variances, solved.roots))
    response = np.vstack([-solved.own @ solved.absorbed, np.eye(len(shared))])
    own = np.pad(solved.own, ((0, len(shared)), (0, 0)))
    root = np.hstack([own, response @ (vectors * np.sqrt(values.clip(0)))])
    return own @ projected.deviates + response @ shared, root
