"""Learn the model's sizes from the differences between cameras. Each step makes a new `Estimate`."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...common.arrays import Array, ratio
from .. import priors
from ..core.block_start import nearer_start
from ..core.climbing import LONGEST_STEP
from ..core.gaussian import Extension, Gaussian, triangular
from ..core.sizes import Learned, Objective, SizePrior
from ..preparing.jumps import likely_updates, unflagged_jumps
from ..preparing.scatter import Scatter
from ..terms.drift_terms import PAUSE, WAVE, Drift, find_steps
from ..terms.equations import Equations, knot_sums
from ..terms.knots import Knots, interval_sums
from ..terms.observations import Observations, stated_priors
from ..terms.size_priors import (
    drift_prior,
    drift_significance,
    gain_prior,
    significance,
    trend_prior,
    with_sharp_terms_seen,
)
from ..terms.support import independence, support
from ..terms.trend_equations import Design
from .spectrum import without_noise

_MOST_CADENCES = 2000  # enough to see whether a camera fits
_SETTLED = 0.01  # the share by which the noise may change without a new fit

Steps = dict[int, tuple[int, float]]
"""For each trend that is a single step: the first cadence after it, and its height."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The model's equations, its sizes, and the posterior of its unknowns under them."""

    data: Observations
    equations: Equations
    centre: Array  # the parameters that users stated, which the equations' flux is without
    sizes: Learned
    inflation: float = 1.0  # of the noise, by the slow power that the model leaves unexplained
    steps: Steps = field(default_factory=dict)  # the drift's levels stand in for these trends
    alone: Array | None = None  # if there is drift, the weights that fit best without it

    @property
    def design(self) -> Design:
        return self.equations.design

    @property
    def found(self) -> Gaussian:
        return self.sizes.posterior

    @property
    def free(self) -> Array:
        """(M,): the weights whose width is learned."""
        return np.diff(self.sizes.prior.sparse_loadings.indptr[: self.design.size + 1]) > 0

    @property
    def gains(self) -> Array | None:
        return None if self.equations.star is None else self.found.mean[self.equations.n_systematics :]

    @cached_property
    def corrected(self) -> Array:
        """The flux (J, K) less trends, offsets and drift."""
        return self.equations.corrected(self.found.mean)

    @cached_property
    def star(self) -> Array:
        """The merged curve; zero where it is empty."""
        return self.design.merge(self.corrected)

    def without_gains(self) -> Array:
        """What should agree between cameras (J, K): their flux less all that the model can explain."""
        return self.corrected if self.equations.star is None else self.equations.without_gains(self.found.mean)

    def continued(self, equations: Equations, prior: SizePrior) -> "Estimate":
        """The estimate under other equations or another prior. Learning goes on from these sizes."""
        return replace(self, equations=equations, sizes=_sizes(equations, prior, self.sizes.factors, self.inflation))

    def extended(self, equations: Equations, prior: SizePrior, start: Array, known: Extension) -> "Estimate":
        """The same, with some new unknowns whose equations are ``known``."""
        sizes = Objective.of(equations.matrix, equations.rhs, prior, self.inflation).top_with(start, known)
        return replace(self, equations=equations, sizes=sizes)


def _sizes(equations: Equations, prior: SizePrior, start: Array, inflation: float = 1.0) -> Learned:
    start = nearer_start(equations.matrix, equations.rhs, prior, start, equations.camera)
    return Objective.of(equations.matrix, equations.rhs, prior, inflation).top(start)


def learn(data: Observations, design: Design, *, colour: bool = True, common: bool = False) -> Estimate:
    """Fit trends, drift and, with ``colour``, gains. Only the gains depend on what all cameras share.

    Drift that is common to all stretches is fitted if flagged mask updates can measure it, or if ``common`` asks.
    """
    if data.prior is None:
        return _without_prior(data, design)
    estimate = inflated(_with_drift(_trends_alone(data, design), common))
    return _with_gains(estimate) if colour and _may_hold_colour(estimate) else estimate


def _may_hold_colour(estimate: Estimate) -> bool:
    """Whether anything fitted could be standing in for gains, or the residuals follow the star. It only saves time."""
    design, explained = estimate.design, estimate.found.mean @ estimate.equations.rhs
    if estimate.equations.drift is not None or 0 < explained < priors.PLAINLY_TRENDS:
        return True
    star = estimate.star - ratio(estimate.star @ design.ivar.sum(0), design.total.sum())
    products = design.difference_sums(estimate.corrected, star[None], np.zeros(1, int))
    return bool(np.sum(products**2) > priors.GAIN_SUSPECTED * np.sum(design.ivar @ star**2))


def _without_prior(data: Observations, design: Design) -> Estimate:
    """The paper's estimator."""
    equations = Equations.of(design, data.flux)
    weights, variance = design.posterior(equations.rhs, None)
    prior = SizePrior.of(np.full(design.size, np.inf))
    found = Gaussian(weights, prior.centre, np.arange(design.size), triangular(design.eigen[1] * np.sqrt(variance)))
    estimate = Estimate(data, equations, np.zeros(design.size + len(data.flux)), Learned(prior, np.zeros(0), found))
    inflation = _leftover(estimate, Knots.of(data.time))
    found = replace(found, live_root=found.live_root * np.sqrt(inflation))
    return replace(estimate, sizes=replace(estimate.sizes, posterior=found), inflation=inflation)


def _trends_alone(data: Observations, design: Design) -> Estimate:
    centre = design.centred(stated_priors(data)[0])
    equations = Equations.of(design, design.corrected(data.flux, centre) if centre.any() else data.flux)
    return Estimate(data, equations, centre, _sizes(equations, trend_prior(data, equations), np.zeros(0)))


def _with_drift(estimate: Estimate, common: bool) -> Estimate:
    """The estimate of trends alone, with drift as well if the differences show any."""
    data, design = estimate.data, estimate.design
    steps = _step_trends(estimate)
    updates = _updates(data, design, steps)
    flagged, drift = any(map(len, updates)), Drift.of(data.time, data.ivar, updates)
    sure = _sure_weights(estimate)
    left = estimate.corrected if np.array_equal(sure, estimate.found.mean) else estimate.equations.corrected(sure)
    sums = knot_sums(design, left, drift.knots)
    if (strength := drift_significance(drift, design, sums).max(initial=0)) <= 1:
        return estimate
    if jumps := unflagged_jumps(estimate.corrected, data.ivar, updates, drift.pauses):
        plain = [] if flagged else likely_updates(jumps, len(data.time))
        found = [[jump.cadence for jump in plain if jump.camera == j] for j in range(len(updates))]
        updates = [np.append(own, more).astype(int) for own, more in zip(updates, found, strict=True)]
        drift = Drift.of(data.time, data.ivar, updates, [jump for jump in jumps if jump not in plain])
        sums = knot_sums(design, left, drift.knots)
    equations = estimate.equations.with_drift(with_sharp_terms_seen(drift, design, sums))
    trends = estimate.sizes.prior.without(np.array(list(steps), int))
    start = replace(estimate, steps=steps, alone=estimate.found.mean)
    prior = trends + drift_prior(equations, sure * trends.centre.astype(bool), sums, strength, common or flagged)
    if design.n_cameras < priors.MANY_CAMERAS[1]:
        return start.continued(equations, prior)
    return _with_fine_terms_if_seen(start, equations, prior)


def _with_fine_terms_if_seen(start: Estimate, equations: Equations, prior: SizePrior) -> Estimate:
    """Many cameras' cosines and recoveries are dear, so each enters only if what the other terms leave calls for it."""
    assert equations.drift is not None
    shape = equations.drift.shape
    fine, kind = start.design.size + np.flatnonzero(shape > PAUSE), 1 * (shape[shape > PAUSE] > WAVE)
    estimate = start.continued(equations, prior.without(fine))
    new = Extension.of(estimate.found, equations.matrix, equations.rhs, fine)
    power, expected = prior.centre[fine] * [new.rhs**2, new.matrix.diagonal().clip(0)]
    seen = significance(kind, power, expected, start.design.n_cameras)[kind] > 1
    if not seen.any():
        return estimate
    prior = prior.without(fine[~seen])
    return estimate.extended(equations, prior, estimate.sizes.factors + _first_guess(prior, fine, power, expected), new)


def _first_guess(prior: SizePrior, new: Array, power: Array, expected: Array) -> Array:
    """The factors of the families of some ``new`` unknowns, at which those would give the excess of their power."""
    members = prior.loadings[new] * prior.families
    return np.log(ratio((power - expected) @ members, expected**2 @ members).clip(1, np.exp(LONGEST_STEP)))


def _sure_weights(estimate: Estimate) -> Array:
    """As much of the weights of the trends alone as is beyond doubt. The rest may be standing in for drift."""
    weights = estimate.found.mean
    return weights * np.where(
        estimate.free, support(estimate.equations, weights) * independence(estimate.design, weights), 1
    )


def _step_trends(estimate: Estimate) -> Steps:
    data = estimate.data
    return {
        columns.start + n: step
        for j, columns in enumerate(estimate.design.columns)
        if data.trends[j].size
        for n, step in find_steps(data.trends[j], data.ivar[j] > 0).items()
        if estimate.free[columns.start + n]
    }


def _updates(data: Observations, design: Design, steps: Steps) -> list[Array]:
    """For each camera, the cadences at which a new stretch starts."""
    flagged = [np.zeros(0, int)] * len(data.flux) if data.jumps is None else data.jumps
    camera, cadences = design.camera[list(steps)], np.array([cadence for cadence, _ in steps.values()], int)
    return [np.append(own, cadences[camera == j]).astype(int) for j, own in enumerate(flagged)]


def inflated(estimate: Estimate) -> Estimate:
    """The estimate with its noise raised by what it leaves unexplained."""
    if estimate.equations.drift is None:
        return estimate
    inflation = _leftover(estimate, estimate.equations.drift.knots)
    if abs(inflation / estimate.inflation - 1) < _SETTLED:
        return estimate
    objective = Objective(estimate.equations.matrix, estimate.equations.rhs, estimate.sizes.prior, inflation)
    sizes = objective.top_after(estimate.sizes, inflation / estimate.inflation)
    return replace(estimate, sizes=sizes, inflation=inflation)


def _leftover(estimate: Estimate, knots: Knots) -> float:
    """The variance of the residuals' means between knots over that of white noise, less what chance allows.

    A misfit at a few knots, such as a sharp ingress leaves, says nothing of the others and is clipped.
    """
    design, flat = estimate.design, np.ones((1, len(knots.phase)))
    sums = design.difference_sums(estimate.without_gains(), flat, knots.cadences)[:, 0].T
    weight = interval_sums(design.ivar, flat, knots.cadences)[0]
    cells = np.count_nonzero(weight) - np.count_nonzero(weight.any(0)) - len(weight) + 1
    freedom = max(cells - estimate.found.measured.sum(), priors.LEAST_LEFT * cells, 1)
    chi2 = ratio(sums**2, weight)[sums != 0]
    power = np.minimum(chi2, priors.LOCAL_MISFIT * max(np.median(chi2) if len(chi2) else 0, 1)).sum() / freedom
    return max(power / (1 + (priors.DETECTION + 1) * np.sqrt(2 / freedom)), 1.0)


def smooth_star(estimate: Estimate) -> Array:
    """The curve that gains act on. It must not hold a camera's own systematics, or a false gain would explain those."""
    design, cameras = estimate.design, np.arange(len(estimate.corrected))
    if design.n_cameras >= priors.MANY_CAMERAS[1]:  # among many, only a camera that fits badly can matter
        some = slice(None, None, len(estimate.star) // _MOST_CADENCES + 1)
        chi2 = Scatter.of(estimate.corrected[:, some], design.ivar[:, some]).chi2
        cameras = cameras[chi2 > 1 + 1 / design.n_cameras**0.5]
    share = design.ivar[cameras] * design.merged_variance
    own = ratio(share, (1 - share) * (share < 0.999)) * (estimate.corrected[cameras] - estimate.star)
    return without_noise(estimate.star, design.merged_variance, own)


def gain_equations(estimate: Estimate, equations: Equations) -> Extension:
    """Those of the gains, with the other unknowns of an estimate integrated out."""
    others = estimate.found if estimate.equations.star is None else estimate.found.inner
    assert others is not None
    gains = np.arange(equations.n_systematics, len(equations.rhs))
    return Extension.of(others, equations.matrix, equations.rhs, gains, estimate.inflation)


def _with_gains(estimate: Estimate) -> Estimate:
    """Let the star's size differ between cameras, as a transit's depth does by passband, or it would pass for drift.

    The estimate must be `inflated`, or gains would act on a star that a camera's misfit has bent, and keep it so.
    """
    plain = estimate.equations
    equations = plain.with_gains(smooth_star(estimate))
    new, together = gain_equations(estimate, equations), np.zeros(len(plain.flux), int)
    of_white_noise = new.matrix.diagonal().clip(0) / estimate.inflation
    if significance(together, new.rhs**2, of_white_noise, estimate.design.n_cameras)[0] <= 1:
        return estimate
    own = Objective.of(new.matrix, new.rhs, gain_prior(len(new.rhs))).top()  # with the other sizes held: a near start
    prior = estimate.sizes.prior + own.prior
    estimate = estimate.extended(equations, prior, np.append(estimate.sizes.factors, own.factors), new)
    for _ in range(priors.GAIN_ROUNDS - 1):  # the star was bent by the drift that stood in for its gains
        star = smooth_star(estimate)
        moved = ratio((star - estimate.equations.star) ** 2, estimate.design.merged_variance).sum()
        if moved * estimate.found.variance[-1] < 1:
            break
        equations = plain.with_gains(star)
        estimate = estimate.extended(equations, prior, estimate.sizes.factors, gain_equations(estimate, equations))
    return inflated(estimate)
