"""One segment's systematics once the star is given. The cameras are then measured one by one.

For camera j, ``flux[j] = level[j] * star + offset[j] + own systematics + shared systematics + noise``. The own ones
have the sizes that the differences gave. The shared ones are red noise and a common weight on each kind of trend.
Only the residuals from a model can show their sizes, so the likelihood is summed over a grid of those.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

from ...common.arrays import Array, ratio
from .. import priors
from .difference_fit import Estimate, learn
from .gaussian import inverse_root
from .knots import Curves, Knots
from .merged_errors import added_variance
from .observations import Observations, trend_kinds
from .start_sizes import relative_noise
from .trend_equations import Design
from .trust import trusted

_SIZES = 25
_STIFF_ORDER = 3  # of the polynomial that `GivenStar.fitted` takes from the shared red noise


class Fitted(NamedTuple):
    """The systematics that go best with a model. A camera's share of the star is ``(flux - systematics) / level``."""

    levels: Array  # (J,)
    weights: list[Array]  # of the trends as given
    curves: Array  # (J, K), offsets included
    variance: Array  # (K,) that their errors add to the merged curve


class _Shared(NamedTuple):
    """The shared terms under each of G priors, in the bases that make both prior and data diagonal."""

    roots: Array  # (G, S, S)
    shrinkage: Array  # (G, sizes, S): posterior variances
    log_odds: Array  # (G, sizes): the prior of each, with its Occam factor


@dataclass(frozen=True, eq=False)
class GivenStar:
    """A camera's *basis* is its standardised trends and its knots. Any systematic is a vector over all bases."""

    data: Observations  # less the stated means of the weights
    design: Design
    knots: Knots
    stated: Array  # (M,) those means
    own: Array  # (M + J B, R): a square root of the prior of the cameras' own systematics
    shared: Array  # (M + J B, S): each kind of trend with a weight of 1 in all cameras, and then each knot in all
    known: Array  # (B,) the merged drift, as the differences have it
    inflation: float
    logarithm: bool  # the flux is logarithmic, so a level is added to the star

    @classmethod
    def of(cls, data: Observations, logarithm: bool) -> "GivenStar":
        """Trends keep the widths that the differences gave, even if distrusted: with the star given, they are safe."""
        first = learn(data, Design(data.ivar, data.trends))
        estimate = trusted(first)[0]
        design, equations, drift = estimate.design, estimate.equations, estimate.equations.drift
        knots = Knots.of(data.time) if drift is None else drift.knots
        own, known = np.zeros((len(data.flux) * len(knots.time), 0)), np.zeros(len(knots.time))
        if drift is not None:
            width = np.sqrt(estimate.found.variance[: equations.n_systematics])
            live = design.size + np.flatnonzero(width[design.size :])
            own = drift.by_camera(equations.coefficients(np.diag(width)[:, live])).reshape(len(own), len(live))
            known = (drift.by_camera(equations.coefficients(estimate.found.mean)) * drift.share).sum(0)
        kinds, learned = trend_kinds(data)[1], first.sizes.learned[: design.size]
        common = (kinds[:, None] == np.unique(kinds[learned])) * learned[:, None]
        return cls(
            data=replace(data, flux=equations.flux),
            design=design,
            knots=knots,
            stated=estimate.centre[: design.size],
            own=block_diag(np.diag(_trend_widths(first)), own),
            shared=block_diag(common, np.tile(np.eye(len(knots.time)), (len(data.flux), 1))),
            known=known,
            inflation=estimate.inflation,
            logarithm=logarithm,
        )

    @cached_property
    def _rows(self) -> list[Array]:
        """Each camera's rows of the bases."""
        size, knots = self.design.size, np.arange(len(self.knots.time))
        return [np.r_[columns, size + j * len(knots) + knots] for j, columns in enumerate(self.design.columns)]

    def _sums(self, weighted: Array) -> Array:
        """The products of weighted flux (J, K) with all bases."""
        return np.append(self.design.trend_sums(weighted), self.knots.sums(weighted))

    def _gram(self, j: int) -> Array:
        """The products of a camera's basis with itself, less those that its offset takes."""
        ivar, knots, trends = self.data.ivar[j] / self.inflation, self.knots, self.design.standardised_of(j)
        beside = np.add.reduceat(ivar * knots.phase * (1 - knots.phase), knots.cadences)[:-1]
        links, weight = np.diag(beside, 1) + np.diag(beside, -1), knots.sums(ivar[None])[0]
        hats = np.diag(weight - links.sum(1)) + links - ratio(np.outer(weight, weight), ivar.sum())
        across = knots.sums(trends * ivar)
        return np.block([[(trends * ivar) @ trends.T, across], [across.T, hats]])

    @cached_property
    def _solved(self) -> tuple[Array, Array, Array, float]:
        """A root of the own terms' posterior; the shared terms less what those absorb; their matrix; the constant."""
        both, n_own = np.hstack([self.own, self.shared]), self.own.shape[1]
        matrix = np.zeros((both.shape[1],) * 2)
        for j, rows in enumerate(self._rows):
            used = np.flatnonzero(both[rows].any(0))
            matrix[np.ix_(used, used)] += both[np.ix_(rows, used)].T @ self._gram(j) @ both[np.ix_(rows, used)]
        root, log_determinant = inverse_root(matrix[:n_own, :n_own])
        own, absorbed = self.own @ root, root.T @ matrix[:n_own, n_own:]
        weights = self.data.ivar, self.design.total
        points, levels = (np.log(w[w > 0] / (2 * np.pi * self.inflation)).sum() for w in weights)
        constant = float(points - levels - log_determinant) / 2
        return own, self.shared - own @ absorbed, matrix[n_own:, n_own:] - absorbed.T @ absorbed, constant

    @cached_property
    def _grid(self) -> _Shared:
        matrix, unit = self._solved[2], _unit(self.design) * (self.data.prior == "auto")
        shapes = _shared_priors(self.knots.time, len(matrix) - len(self.knots.time))
        values, vectors = np.linalg.eigh(shapes.transpose(0, 2, 1) @ matrix @ shapes)
        logs = np.log(np.geomspace(*priors.RED_SIZES, _SIZES))
        variance = (unit * np.exp(logs))[:, None] ** 2
        growth = 1 + variance * values.clip(0)[:, None]
        log_prior = np.tile(_student(logs, *priors.RED_SIZE), (len(shapes), 1))
        return _Shared(
            shapes @ vectors, variance / growth, log_prior - logsumexp(log_prior) - np.log(growth).sum(2) / 2
        )

    def _residual(self, star: Array) -> tuple[Array, Array]:
        """Each camera's level of the star (J, K), and its flux less that much of the star."""
        if self.logarithm:
            levels = ratio(np.vecdot(self.data.flux - star, self.data.ivar), self.design.total)
            return levels, self.data.flux - star - levels[:, None]
        levels = ratio(np.vecdot(self.data.flux, self.data.ivar), np.vecdot(star, self.data.ivar))
        return levels, self.data.flux - levels[:, None] * star

    def _projected(self, residual: Array) -> tuple[Array, Array, Array, float]:
        """The own deviates; the shared terms' projections (G, S); each prior's log odds; and the chi-square left."""
        weighted, (own, shared, _, _), grid = residual * self.data.ivar / self.inflation, self._solved, self._grid
        sums = self._sums(weighted)
        deviates, projections = sums @ own, (sums @ shared) @ grid.roots
        odds = grid.log_odds + np.vecdot(grid.shrinkage, projections[:, None] ** 2) / 2
        return deviates, projections, odds, float(np.vdot(residual, weighted) - deviates @ deviates)

    def log_likelihood(self, star: Array) -> float:
        """Of the flux, for a star (J, K), with the offsets, all systematics and the shared sizes integrated out."""
        _, _, odds, chi2 = self._projected(self._residual(star)[1])
        best = odds.max()
        return self._solved[3] - chi2 / 2 + float(best + np.log(np.exp(odds - best).sum()))

    def fitted(self, star: Array) -> Fitted:
        """The systematics that go best with a star (J, K).

        Fast wiggles of the merged curve stay as the differences have them, or they would draw the star in the data.
        """
        levels, residual = self._residual(star)
        deviates, projections, odds, _ = self._projected(residual)
        (own, shared, _, _), grid, design = self._solved, self._grid, self.design
        variances = np.einsum("gn,gns->gs", softmax(odds), grid.shrinkage)
        found = own @ deviates + shared @ np.einsum("gts,gs->t", grid.roots, variances * projections)
        values = found[design.size :].reshape(len(levels), -1)
        curves = self.knots.curves(values - self._wiggles(values))
        curves -= ratio(np.vecdot(curves, self.data.ivar), design.total)[:, None]
        parameters = design.centred(found[: design.size] * design.inverse_scale + self.stated)
        weights = [parameters[columns] for columns in design.columns]
        eigenvalues, vectors = np.linalg.eigh(np.einsum("gts,gs,gus->tu", grid.roots, variances, grid.roots))
        root = np.hstack([own, shared @ (vectors * np.sqrt(eigenvalues.clip(0)))])
        return Fitted(levels, weights, curves + parameters[design.size :, None], self._added_variance(root))

    def _wiggles(self, values: Array) -> Array:
        """The fast part (B,) of what drift (J, B) adds to the merged curve, beyond what the differences showed."""
        weight = self.knots.sums(self.data.ivar)
        added, root = ratio((values * weight).sum(0), weight.sum(0)) - self.known, np.sqrt(weight.sum(0))
        slow = np.polynomial.legendre.legvander(2 * _phase(self.knots.time) - 1, _STIFF_ORDER)
        return added - slow @ np.linalg.lstsq(slow * root[:, None], added * root)[0]

    def _added_variance(self, root: Array) -> Array:
        design, weight = self.design, self.knots.sums(self.data.ivar)
        values = root[design.size :].reshape(*weight.shape, -1)
        values = values - np.einsum("jb,jbr->jr", ratio(weight, design.total[:, None]), values)[:, None]
        merged = np.einsum("jb,jbr->br", ratio(weight, weight.sum(0)), values)
        parameters = design.centred(root[: design.size].T * design.inverse_scale).T
        return added_variance(design.ivar, design.trends, parameters, Curves(self.knots, merged))


def _unit(design: Design) -> float:
    """The white noise of the merged curve, in the means over a fortieth of the segment."""
    return float(np.sqrt(ratio(40.0, design.total.sum())))


def _trend_widths(estimate: Estimate) -> Array:
    """Those that the differences gave, but never so small that a weight which they hardly see is held at zero."""
    design = estimate.design
    floor = (priors.OWN_WEIGHT * _unit(design)) ** 2 * relative_noise(design)[design.camera]
    variance = estimate.found.variance[: design.size] + floor * estimate.sizes.learned[: design.size]
    return np.sqrt(np.minimum(variance, 1e4))


def _phase(time: Array) -> Array:
    return (time - time[0]) / (np.ptp(time) or 1)


def _student(logs: Array, centre: float, width: float) -> Array:
    """The log density, up to a constant, of Student's t with four degrees of freedom in the logarithm."""
    return -2.5 * np.log1p(((logs - np.log(centre)) / width) ** 2 / 4)


def _shared_priors(time: Array, n_kinds: int) -> Array:
    """Square roots (G, S, S) of the shared terms' priors, for red noise of unit size. All are as likely."""
    phase = _phase(time)
    lag, line = np.abs(phase - phase[:, None]), np.outer(phase - 0.5, phase - 0.5)
    weights, roots = priors.COMMON_WEIGHTS if n_kinds else [0], []
    for scale in priors.RED_TIME_SCALES:
        for slope in priors.RED_SLOPES:
            values, vectors = np.linalg.eigh(np.exp(-lag / scale) + slope**2 * line)
            red = vectors * np.sqrt(values.clip(0))
            roots += [block_diag(weight * np.eye(n_kinds), red) for weight in weights]
    return np.array(roots)
