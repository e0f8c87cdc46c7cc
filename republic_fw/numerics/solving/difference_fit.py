"""Learn the model's sizes from the differences between cameras. Each step makes a new `Estimate`."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, ratio
from .. import priors
from ..preparing.jumps import unflagged_jumps
from .drift_terms import STEP, Drift, find_steps
from .equations import Equations
from .gaussian import Gaussian
from .knots import Knots, interval_sums
from .observations import Observations, stated_priors
from .sizes import Sizes, learn_sizes, rough_sizes
from .spectrum import without_noise
from .start_sizes import drift_evidence, drift_sizes, gain_sizes, held_alike, trend_sizes
from .trend_equations import Design

_GAIN_ROUNDS = 3
_SETTLED = 0.01  # the share by which the noise may change without a new fit
_PLAINLY_TRENDS = 1e4  # chi-square

Steps = dict[int, tuple[int, float]]
"""For each trend that is a single step: the first cadence after it, and its height."""


class Alone(NamedTuple):
    """The fit before any drift was allowed."""

    weights: Array
    star: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """The model's equations, its sizes, and the posterior of its unknowns under them."""

    data: Observations
    equations: Equations
    centre: Array  # the parameters that users stated, which the equations' flux is without
    sizes: Sizes
    found: Gaussian
    inflation: float = 1.0  # of the noise, by the slow power that the model leaves unexplained
    steps: Steps = field(default_factory=dict)  # the drift's levels stand in for these trends
    alone: Alone | None = None  # if there is drift
    untempered: "Estimate | None" = None  # the one that fits the differences best, if that is not this one
    tempering: float = 0.0  # how far this one is on the way from that to the trends alone

    @property
    def design(self) -> Design:
        return self.equations.design

    @cached_property
    def corrected(self) -> Array:
        """The flux (J, K) less trends, offsets and drift."""
        return self.equations.corrected(self.found.mean)

    @cached_property
    def star(self) -> Array:
        """The merged curve; zero where it is empty."""
        if self.untempered is None or self.alone is None:
            return self.design.merge(self.corrected)
        return self.untempered.star + self.tempering * (self.alone.star - self.untempered.star)

    def alike(self) -> Array:
        """What should agree between cameras (J, K): their flux less all that the model can explain, gains included."""
        if self.untempered is not None:
            return self.untempered.alike()
        return self.corrected if self.equations.star is None else self.equations.alike(self.found.mean)

    def relearned(self, equations: Equations, sizes: Sizes) -> "Estimate":
        """The estimate that other equations, or another start, lead to."""
        matrix, rhs = equations.matrix, equations.rhs / self.inflation
        sizes, found = learn_sizes(matrix if self.inflation == 1 else matrix / self.inflation, rhs, sizes)
        return replace(self, equations=equations, sizes=sizes, found=found)


def learn(data: Observations, design: Design, *, colour: bool = True) -> Estimate:
    """Fit trends, drift and, with ``colour``, gains. Only the gains depend on what all cameras share."""
    if data.prior is None:
        return _without_prior(data, design)
    estimate = _with_drift(_trends_alone(data, design))
    if colour and _may_hold_colour(estimate):
        estimate = _with_gains(estimate)
    if (alike := held_alike(estimate.sizes, estimate.equations)) is not None:
        estimate = estimate.relearned(estimate.equations, alike)
    return estimate


def _may_hold_colour(estimate: Estimate) -> bool:
    """Whether anything fitted could be standing in for gains, or the residuals follow the star. It only saves time."""
    design, explained = estimate.design, estimate.found.mean @ estimate.equations.rhs
    if estimate.equations.drift is not None or 0 < explained < _PLAINLY_TRENDS:
        return True
    star = estimate.star - ratio(estimate.star @ design.ivar.sum(0), design.total.sum())
    products = design.difference_sums(estimate.corrected, star[None], np.zeros(1, int))
    return bool(np.sum(products**2) > 4 * np.sum(design.ivar @ star**2))


def _without_prior(data: Observations, design: Design) -> Estimate:
    """The paper's estimator."""
    equations = Equations.of(design, data.flux)
    weights, variance = design.posterior(equations.rhs, None)
    sizes = Sizes.of(np.full(design.size, np.inf), equations.precision, learned=False)
    found = Gaussian(weights, sizes.variance, np.arange(design.size), design.eigen[1] * np.sqrt(variance))
    estimate = Estimate(data, equations, np.zeros(design.size + len(data.flux)), sizes, found)
    inflation = _leftover(estimate, Knots.of(data.time))
    return replace(estimate, found=replace(found, live_root=found.live_root * np.sqrt(inflation)), inflation=inflation)


def _trends_alone(data: Observations, design: Design) -> Estimate:
    centre = design.centred(stated_priors(data)[0])
    equations = Equations.of(design, design.corrected(data.flux, centre) if centre.any() else data.flux)
    sizes, found = learn_sizes(equations.matrix, equations.rhs, trend_sizes(data, equations))
    return Estimate(data, equations, centre, sizes, found)


def _with_drift(estimate: Estimate) -> Estimate:
    """The estimate of trends alone, with as much drift as those leave unexplained."""
    data, design = estimate.data, estimate.design
    steps = _step_trends(estimate)
    updates = _updates(data, design, steps)
    corrected = estimate.corrected
    drift = Drift.of(data.time, data.ivar, updates)
    if (evidence := drift_evidence(drift, design, corrected)) <= 1:
        return estimate
    if not any(map(len, updates)) and (jumps := unflagged_jumps(corrected, data.ivar > 0)):
        plain = [jump for jump in jumps if jump.credence == 1]
        updates = [np.array([jump.cadence for jump in plain if jump.camera == j], int) for j in range(len(updates))]
        drift = Drift.of(data.time, data.ivar, updates, [jump for jump in jumps if jump not in plain])
    equations = estimate.equations.with_drift(drift)
    stands_in = np.isin(np.arange(design.size), list(steps))
    trends = trend_sizes(data, estimate.equations)
    start = replace(trends, variance=trends.variance * ~stands_in) + drift_sizes(equations, evidence)
    start, alone = _nearer(start, equations, drift), Alone(estimate.found.mean, estimate.star)
    return _inflated(replace(estimate, steps=steps, alone=alone).relearned(equations, start))


def _nearer(start: Sizes, equations: Equations, drift: Drift) -> Sizes:
    """`rough_sizes`, with the common parts as one more camera, and at first without the cosines."""
    design, n_common = equations.design, len(drift.common)
    camera = np.concatenate([design.camera, drift.camera, np.full(n_common, len(design.total))])
    main = np.concatenate([np.ones(design.size, bool), drift.shape <= STEP, np.ones(n_common, bool)])
    return rough_sizes(equations.matrix, equations.rhs, start, camera, main)


def _step_trends(estimate: Estimate) -> Steps:
    data = estimate.data
    return {
        columns.start + n: step
        for j, columns in enumerate(estimate.design.columns)
        if data.trends[j].size
        for n, step in find_steps(data.trends[j], data.ivar[j] > 0).items()
        if estimate.sizes.learned[columns.start + n]
    }


def _updates(data: Observations, design: Design, steps: Steps) -> list[Array]:
    """For each camera, the cadences at which a new stretch starts."""
    flagged = [np.zeros(0, int)] * len(data.flux) if data.jumps is None else data.jumps
    camera, cadences = design.camera[list(steps)], np.array([cadence for cadence, _ in steps.values()], int)
    return [np.append(own, cadences[camera == j]).astype(int) for j, own in enumerate(flagged)]


def _inflated(estimate: Estimate) -> Estimate:
    """The estimate with its noise raised by what it leaves unexplained."""
    if estimate.equations.drift is None:
        return estimate
    inflation = _leftover(estimate, estimate.equations.drift.knots)
    if abs(inflation / estimate.inflation - 1) < _SETTLED:
        return estimate
    return replace(estimate, inflation=inflation).relearned(estimate.equations, estimate.sizes)


def _leftover(estimate: Estimate, knots: Knots) -> float:
    """The variance of the residuals' means between knots over that of white noise, less what chance allows."""
    design, flat = estimate.design, np.ones((1, len(knots.phase)))
    sums = design.difference_sums(estimate.alike(), flat, knots.cadences)[:, 0].T
    weight = interval_sums(design.ivar, flat, knots.cadences)[0]
    cells = np.count_nonzero(weight) - np.count_nonzero(weight.any(0)) - len(weight) + 1
    freedom = max(cells - estimate.found.measured.sum(), cells / 4, 1)
    power = ratio(sums**2, weight).sum() / freedom
    return max(power / (1 + (priors.DOUBT + 1) * np.sqrt(2 / freedom)), 1.0)


def smooth_star(estimate: Estimate) -> Array:
    """The curve that gains act on."""
    return without_noise(estimate.star, estimate.design.merged_variance)


def gain_equations(estimate: Estimate, equations: Equations) -> tuple[Array, Array]:
    """The normal equations of the gains alone, with the unknowns of an estimate that has none integrated out."""
    found, gains = estimate.found, slice(equations.n_systematics, None)
    coupling = equations.matrix[gains, found.live] / estimate.inflation
    explained = coupling @ found.live_root
    matrix = equations.matrix[gains, gains] / estimate.inflation - explained @ explained.T
    return matrix, equations.rhs[gains] / estimate.inflation - coupling @ found.mean[found.live]


def _with_gains(estimate: Estimate) -> Estimate:
    """Let the star's size differ between cameras, as a transit's depth does by passband, or it would pass for drift."""
    plain = estimate.equations
    equations = plain.with_gains(smooth_star(estimate))
    matrix, rhs = gain_equations(estimate, equations)
    gains = gain_sizes(matrix, equations.precision[equations.n_systematics :])
    if rhs @ rhs <= matrix.diagonal().clip(0) @ (1 + gains.doubt):  # their size would not grow from zero
        return estimate
    estimate = estimate.relearned(equations, estimate.sizes + gains)
    for _ in range(_GAIN_ROUNDS - 1):  # the star was bent by the drift that stood in for its gains
        star = smooth_star(estimate)
        moved = ratio((star - estimate.equations.star) ** 2, estimate.design.merged_variance).sum()
        if moved * estimate.found.variance[-1] < 1:
            break
        estimate = estimate.relearned(plain.with_gains(star), estimate.sizes)
    return _inflated(estimate)
