"""One segment's systematics once the star is given. The cameras are then measured one by one.

For camera j, ``flux[j] = level[j] * star + own systematics + shared systematics + shared noise + noise``. The own ones
have the sizes that the differences gave. The shared ones are red noise and a common weight on each kind of trend.
Only the residuals from a model can show their sizes, so the likelihood is summed over a grid of those, and over the
accounts of the shared noise.

Shared noise moves the merged curve y alone. If it raises that curve's covariance from ``inv(W)`` to C, then any
product ``a' W b`` over all points loses ``merged(a)' (W - inv(C)) merged(b)``.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...common.arrays import Array, blocks, nearest, ratio
from .. import priors
from ..core.gaussian import inverse_root
from ..solving.difference_fit import Estimate, learn
from ..terms.camera_bases import Bases
from ..terms.knots import Curves, Knots
from ..terms.merged_errors import added_variance
from ..terms.observations import Observations
from ..terms.trend_equations import Design
from .given_priors import Grid, own_terms, phase_of, red_factors, shared_grid, shared_terms
from .process import Covariance
from .shared_noise import Account, accounts


class Fitted(NamedTuple):
    """The systematics that go best with a model. A camera's share of the star is ``(flux - systematics) / level``."""

    levels: Array  # (J,)
    weights: list[Array]  # of the trends as given
    curves: Array  # (J, K), offsets and the star's own variation included
    variance: Array  # (K,) that their errors add to the merged curve
    shared_variance: Array  # (K,) of the white noise that the cameras share


class _Series(NamedTuple):
    """Some consecutive cadences that hold points."""

    cadences: Array
    basis: Any  # sparse (M + J B, k): the transpose of `Bases.merged`
    weight: Array  # of the merged curve


class _Solved(NamedTuple):
    """The model under one account of the shared noise. It has R own terms, S shared ones, and G priors on those."""

    account: Account
    covariances: list[Covariance]  # of each series
    own: Array  # (R, R): a square root of the own terms' posterior
    absorbed: Array  # (R, S): how far those deviates can stand in for the shared terms
    roots: Array  # (G, S, S): bases in which both the shared terms' prior and their data are diagonal
    shrinkage: Array  # (G, sizes, S): posterior variances in those
    log_odds: Array  # (G, sizes): all of the log likelihood that does not depend on the model


class _Projected(NamedTuple):
    """What a model's residuals say, under one account."""

    deviates: Array  # (R,)
    projections: Array  # (G, S)
    log_odds: Array  # (G, sizes)


@dataclass(frozen=True, eq=False)
class GivenStar:
    """All the work that does not depend on the model."""

    flux: Array  # less the stated means of the weights
    stated: Array  # (M,) those means
    bases: Bases
    terms: Array  # (M + J B, R + S): a square root of the own terms' prior, and then the shared terms
    known: Array  # (B,) the merged drift, as the differences have it
    series: list[_Series]
    solved: list[_Solved]
    logarithm: bool  # the flux is logarithmic, so a level is added to the star

    @classmethod
    def of(cls, data: Observations, logarithm: bool) -> "GivenStar":
        """No trend is distrusted here: with the star given, even those that the cameras share are safe."""
        estimate = learn(data, Design(data.ivar, data.trends), common=True)
        design, drift = estimate.design, estimate.equations.drift
        design = design if estimate.inflation == 1 else Design(data.ivar / estimate.inflation, data.trends)
        bases = Bases(design, Knots.of(data.time) if drift is None else drift.knots)
        own, shared = own_terms(estimate, bases), shared_terms(estimate, bases)
        terms, seen = np.hstack([own, shared]), np.flatnonzero(design.merged_variance)
        series = [
            _Series(seen[part], bases.merged(seen[part]).T.tocsr(), 1 / design.merged_variance[seen[part]])
            for part in blocks(len(seen), priors.LONGEST_SERIES)
        ]
        tried = [Account(np.zeros(len(seen)))]
        if data.prior == "auto":
            tried = accounts(data.time[seen], estimate.star[seen], design.merged_variance[seen])
        full, slow = (
            shared_grid(bases, red_factors(bases, tried[0]), shared.shape[1], scales, data.prior == "auto")
            for scales in (priors.RED_TIME_SCALES, priors.RED_TIME_SCALES[-1:])
        )
        matrix, total = bases.products(terms), logsumexp([one.log_prior for one in tried])
        constant = _normalisation(design) - total
        solved = [
            _solve(one, *_under(one, data.time, series, terms, matrix), slow if one.has_red_noise else full, constant)
            for one in tried
        ]
        stated = estimate.centre[: design.size]
        return cls(
            estimate.equations.flux, stated, bases, terms, _merged_drift(estimate, bases), series, solved, logarithm
        )

    def log_likelihood(self, star: Array) -> float:
        """Of the flux, for a star (J, K), with the offsets, all systematics and the shared sizes integrated out."""
        odds = np.vstack([one.log_odds for one in self._projected(self._residual(star)[1])])
        best = odds.max()
        return float(best + np.log(np.exp((odds - best).clip(-100)).sum()))

    def _residual(self, star: Array) -> tuple[Array, Array]:
        """Each camera's level of the star (J, K), and its flux less that much of the star."""
        design = self.bases.design
        if self.logarithm:
            levels = ratio(np.vecdot(self.flux - star, design.ivar), design.total)
            return levels, self.flux - star - levels[:, None]
        levels = ratio(np.vecdot(self.flux, design.ivar), np.vecdot(star, design.ivar))
        residual = star * -levels[:, None]
        residual += self.flux
        return levels, residual

    def _projected(self, residual: Array) -> list[_Projected]:
        weighted = residual * self.bases.design.ivar
        sums, chi2 = self.bases.sums(weighted)[:, None], np.full(len(self.solved), np.vdot(residual, weighted))
        pulls = weighted.sum(0)
        for n, series in enumerate(self.series):
            pull = pulls[series.cadences]
            merged = pull / series.weight
            lost = np.array([pull - one.covariances[n].solve(merged) for one in self.solved])
            sums, chi2 = sums - series.basis @ lost.T, chi2 - lost @ merged
        return list(map(_project, self.solved, sums.T @ self.terms, chi2))

    def fitted(self, star: Array, ivar: Array) -> Fitted:
        """The systematics that go best with a star (J, K), under the likeliest account of the shared noise.

        Fast red noise stays as the differences have it, or it would draw the star in the data. The cameras will be
        merged with the weights ``ivar``, which hide no masked point.
        """
        design, knots, (levels, residual) = self.bases.design, self.bases.knots, self._residual(star)
        both = zip(self.solved, self._projected(residual), strict=True)
        solved, projected = max(both, key=lambda pair: logsumexp(pair[1].log_odds))
        mean, root = (self.terms @ one for one in _posterior(solved, projected))
        values = mean[design.size :].reshape(len(levels), -1)
        if solved.account.star:
            curves = knots.curves(values) + self._variation(solved, design.merge(residual), mean)
        else:
            curves = knots.curves(values - self._wiggles(values))
        curves -= ratio(np.vecdot(curves, design.ivar), design.total)[:, None] * (not solved.account.star)
        parameters = design.centred(mean[: design.size] * design.inverse_scale + self.stated)
        weights, shared = [parameters[columns] for columns in design.columns], np.zeros(len(knots.phase))
        shared[design.merged_variance > 0] = solved.account.variance
        variance = self._unbridged(solved.account) if solved.account.star else self._added_variance(root, ivar)
        return Fitted(levels, weights, curves + parameters[design.size :, None], variance, shared)

    def _variation(self, solved: _Solved, merged: Array, systematics: Array) -> Array:
        """The stationary star (K,) in what some systematics leave of a merged residual, bridged over empty cadences."""
        found = []
        for series, covariance, part in zip(
            self.series, solved.covariances, blocks(len(solved.account.variance), priors.LONGEST_SERIES), strict=True
        ):
            left = merged[series.cadences] - systematics @ series.basis
            found.append(left - (1 / series.weight + solved.account.variance[part]) * covariance.solve(left))
        cadences = np.concatenate([series.cadences for series in self.series])
        return np.interp(np.arange(len(merged)), cadences, np.concatenate(found))

    def _wiggles(self, values: Array) -> Array:
        """The fast part (B,) of what drift (J, B) adds to the merged curve, beyond what the differences showed."""
        weight = self.bases.knots.sums(self.bases.design.ivar)
        values = values - ratio(np.vecdot(values, weight), weight.sum(1))[:, None]
        added, root = ratio((values * weight).sum(0), weight.sum(0)) - self.known, np.sqrt(weight.sum(0))
        slow = np.polynomial.legendre.legvander(2 * phase_of(self.bases.knots.time) - 1, priors.STIFF_ORDER)
        return (added - slow @ np.linalg.lstsq(slow * root[:, None], added * root)[0]) * (root > 0)

    def _unbridged(self, account: Account) -> Array:
        """(K,): how far a stationary star may move from the nearest cadence that was fitted."""
        knots = self.bases.knots
        time = knots.curves(knots.time[None])[0]
        seen = time[self.bases.design.merged_variance > 0]
        lag = time - seen[nearest(seen, time)]
        return np.sum([peak.size**2 - peak.autocovariance(lag) for peak in account.star], 0).clip(0)

    def _added_variance(self, root: Array, ivar: Array) -> Array:
        design, knots = self.bases.design, self.bases.knots
        weight, merging = knots.sums(design.ivar), knots.sums(ivar)
        values = root[design.size :].reshape(*weight.shape, -1)
        values = values - np.einsum("jb,jbr->jr", ratio(weight, design.total[:, None]), values)[:, None]
        merged = np.einsum("jb,jbr->br", ratio(merging, merging.sum(0)), values)
        parameters = design.centred(root[: design.size].T * design.inverse_scale).T
        return added_variance(ivar, design.trends, parameters, Curves(knots, merged))


def _merged_drift(estimate: Estimate, bases: Bases) -> Array:
    equations, drift = estimate.equations, estimate.equations.drift
    if drift is None:
        return np.zeros(len(bases.knots.time))
    return (drift.by_camera(equations.coefficients(estimate.found.mean)) * drift.share).sum(0)


def _normalisation(design: Design) -> float:
    """That of the white noise, with the offsets' prior taken as flat."""
    offsets = design.n_cameras * np.log(2 * np.pi * priors.OFFSET_WIDTH**2)
    return float(np.log(design.ivar[design.ivar > 0] / (2 * np.pi)).sum() + offsets) / 2


def _under(
    account: Account, time: Array, series: list[_Series], terms: Array, matrix: Array
) -> tuple[list[Covariance], Array, float]:
    """Each series' covariance under an account, the terms' products under that, and the rise of its log determinant."""
    covariances, rise = [], 0.0
    for one, part in zip(series, blocks(len(account.variance), priors.LONGEST_SERIES), strict=True):
        covariance = Covariance.of(time[one.cadences], 1 / one.weight + account.variance[part], account.star)
        covariances.append(covariance)
        if account.star or account.variance[part].any():
            merged = one.basis.T @ terms
            white = merged * np.sqrt(one.weight)[:, None]
            whitened = covariance.innovations(merged) / np.sqrt(covariance.pivots)[:, None]
            matrix = matrix - white.T @ white + whitened.T @ whitened
            rise += float(np.log(covariance.pivots * one.weight).sum())
    return covariances, matrix, rise


def _solve(
    account: Account, covariances: list[Covariance], matrix: Array, rise: float, grid: Grid, constant: float
) -> _Solved:
    """Integrate the own terms out, and diagonalise the shared ones under each shape of their prior."""
    n_own = len(matrix) - grid.shapes.shape[1]
    own, log_determinant = inverse_root(matrix, np.ones(n_own), np.arange(n_own))
    absorbed = own.T @ matrix[:n_own, n_own:]
    left = matrix[n_own:, n_own:] - absorbed.T @ absorbed
    values, vectors = np.linalg.eigh(grid.shapes.transpose(0, 2, 1) @ left @ grid.shapes)
    growth = 1 + grid.variance[:, None] * values.clip(0)[:, None]
    log_odds = constant + account.log_prior + grid.log_prior - (rise + log_determinant + np.log(growth).sum(2)) / 2
    return _Solved(
        account, covariances, own, absorbed, grid.shapes @ vectors, grid.variance[:, None] / growth, log_odds
    )


def _project(solved: _Solved, sums: Array, chi2: float) -> _Projected:
    """From the residuals' products with the terms, and with themselves."""
    deviates = sums[: len(solved.own)] @ solved.own
    projections = (sums[len(solved.own) :] - deviates @ solved.absorbed) @ solved.roots
    explained = (solved.shrinkage @ projections[..., None] ** 2)[..., 0] + deviates @ deviates
    return _Projected(deviates, projections, solved.log_odds + (explained - chi2) / 2)


def _posterior(solved: _Solved, projected: _Projected) -> tuple[Array, Array]:
    """The mean of all terms, and a square root of their covariance."""
    variances = np.einsum("gn,gns->gs", softmax(projected.log_odds), solved.shrinkage)
    shared = np.einsum("gts,gs->t", solved.roots, variances * projected.projections)
    values, vectors = np.linalg.eigh(np.einsum("gts,gs,gus->tu", solved.roots, variances, solved.roots))
    response = np.vstack([-solved.own @ solved.absorbed, np.eye(len(shared))])
    own = np.pad(solved.own, ((0, len(shared)), (0, 0)))
    return own @ projected.deviates + response @ shared, np.hstack(
        [own, response @ (vectors * np.sqrt(values.clip(0)))]
    )
