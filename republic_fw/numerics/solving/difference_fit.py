"""What the differences between cameras say: the trends' weights, and as much drift as those leave unexplained."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, ratio
from ..preparing.noise import Standardiser
from .drift_equations import Equations, Gains
from .drift_terms import ORDERS, WANDER, Drift, find_steps
from .learned_widths import Gaussian, Hierarchy, learn_widths, solve_gaussian, units_differ
from .observations import Observations, stated_priors, trend_kinds
from .single_width import evidence, fit_variance
from .spectrum import without_noise
from .trend_equations import Design

_CLEAR, _HINT = 2.5, 1.0  # sigma, of slow power in the residuals
_KIND_FREEDOM, _CAMERA_FREEDOM, _STRETCH_FREEDOM, _OCTAVE_FREEDOM = 2.0, 10.0, 4.0, 2.0
_COMMON, _SHARED = 0.25, 0.1  # variances, as shares of a typical camera's own
_COLOUR_ROUNDS = 6
_COLOUR_EVIDENCE = 8.0  # twice the log likelihood ratio
_WIDEST_COLOUR = 0.7  # cameras whose gains differ by more do not see one star, but one systematic


class Summary(NamedTuple):
    """What a fit of nearly the same data can start from."""

    found: Gaussian
    inflation: float


class Estimate:
    """The fit of all trends. It sees only differences, so a signal that all cameras share cannot change it.

    The exception is a star whose size clearly differs between cameras, as a transit's depth does by passband.
    Its gains are then fitted too, or they would pass for drift, but they are never removed.

    Attributes
    ----------
    found : the posterior of the unknowns of `equations`, followed by any gains
    alike : the corrected flux, less any differences in the size of the star: what should agree between cameras
    star : its weighted mean
    z : each point's distance from the other cameras, in sigma
    inflation : how much more the residuals vary on long time scales than white noise would
    trends_alone : the posterior before any drift was allowed
    steps : the trends that are single steps, which the drift's levels stand in for: their cadences and heights
    """

    def __init__(self, data: Observations, earlier: Summary | None = None) -> None:
        """``earlier``, a fit of nearly the same data, only saves time."""
        self.data, self.design = data, Design(data.ivar, data.trends)
        self.standardiser, self.equations = Standardiser(data.ivar), Equations(self.design)
        self.kind_names, self.kinds = trend_kinds(data)
        mean, self.stated = stated_priors(data)
        self.centre = self.design.centred(mean * (data.prior is not None))
        self.flux = data.flux - self.design.systematics(self.centre) if self.centre.any() else data.flux
        self.inflation, self.steps = 1.0, dict[int, tuple[int, float]]()
        self.colour: Gains | None = None
        self.hints_at_drift = False
        self.rhs, self.offsets = self.equations.rhs(self.flux)
        if data.prior is None:
            self._fit_without_prior()
            return
        self.start = self._trend_prior()
        self.found = self._without_colour = self.trends_alone = self._fit_trends()
        self._judge()
        clear, hinted = self.standardiser.slow_power(self.z, self.scatter.white, [_CLEAR, _HINT]) > 1
        self.hints_at_drift = bool(hinted) and data.prior == "auto"
        if clear:
            self.allow_drift(earlier)

    def _fit_without_prior(self) -> None:
        weights, variance = self.design.posterior(self.rhs, None)
        prior = Hierarchy.of(np.full(len(weights), np.inf), self.equations.precision, learned=False)
        self.found = Gaussian(weights, self.design.eigen[1] * np.sqrt(variance), prior, 0.0)
        self._judge()
        self.inflation = float(self.standardiser.slow_power(self.z, 1.0, [_CLEAR])[0])
        self.found = self._without_colour = replace(self.found, root=self.found.root * np.sqrt(self.inflation))

    def _trend_prior(self) -> Hierarchy:
        design, prior = self.design, self.data.prior
        values, vectors = design.eigen
        if isinstance(prior, str):
            variance = max(fit_variance(values, self.rhs @ vectors * (values > 0))[0], ratio(1.0, design.total.max()))
        else:
            variance = np.square(prior or 0)
        stated = np.isfinite(self.stated)
        return Hierarchy.of(
            np.where(stated, ratio(np.where(stated, self.stated, 0), design.inverse_scale) ** 2, variance),
            self.equations.precision,
            learned=~stated & isinstance(prior, str),
            kind=self.kinds,
            kind_freedom=_KIND_FREEDOM,
            unit=design.camera,
            unit_freedom=_CAMERA_FREEDOM,
        )

    def _fit_trends(self) -> Gaussian:
        """Cameras get widths of their own only if they differ by more than chance.

        Widths that follow the noise would weigh the cameras unequally in what their trends have in common.
        """
        found = self.refit(replace(self.start, unit_freedom=np.full(self.design.size, np.inf)))
        found = replace(found, prior=replace(found.prior, unit_freedom=self.start.unit_freedom))
        return self.refit(found.prior) if units_differ(found) else found

    def _drift_prior(self, drift: Drift, fine: bool) -> Hierarchy:
        equations, rest = self.equations, slice(self.design.size, None)
        shared = np.minimum(np.arange(drift.shared.shape[2]) + 1, WANDER)
        orders = np.append(np.arange(1, ORDERS), shared)
        follows = np.repeat([0, _COMMON, _SHARED], [len(drift.kind), ORDERS - 1, len(shared)])
        family, precision = np.append(drift.kind, orders), equations.precision[rest]
        power = ratio(self.rhs[rest] ** 2 + precision, precision)
        start = ratio(2 * np.bincount(family, power * (follows == 0)), np.bincount(family, precision * (follows == 0)))
        if (wander := family == WANDER).any():  # it starts small, and grows if it is needed
            start[WANDER] = ratio(10.0, precision[wander & (follows == 0)].max(initial=0))
        unit = np.append(drift.stretch, np.zeros(len(orders), int))
        # A noisier camera is expected to drift more. Where the differences cannot say whose drift it is, as
        # between two cameras, the result is then the weighted mean.
        noise = ratio(np.count_nonzero(equations.weight, axis=1), self.design.total)[drift.camera]
        noise /= np.exp(np.log(noise).mean()) if len(noise) else 1
        own, in_all = drift.frequency
        octave = np.log2(1 + fine * np.concatenate([own, np.zeros(ORDERS - 1), in_all])).astype(int)
        return Hierarchy.of(
            start[family] * np.append(noise, np.ones(len(orders))),
            precision,
            learned=follows == 0,
            follows=follows,
            family=family,
            kind=octave,
            kind_freedom=np.where(octave > 0, _OCTAVE_FREEDOM, np.inf),
            unit=unit,
            unit_freedom=_STRETCH_FREEDOM,
        )

    def allow_drift(self, earlier: Summary | None = None, *, fine: bool = False) -> None:
        """Fit again, with each camera free to drift. A ``fine`` drift has more cosines, and a learned spectrum."""
        data, design, prior = self.data, self.design, self.trends_alone.prior
        self.colour, self.inflation = None, 1.0
        jumps = [np.zeros(0, int)] * len(data.flux) if data.jumps is None else list(data.jumps)
        for j, columns in enumerate(design.columns):
            for n, step in find_steps(data.trends[j], data.ivar[j] > 0).items():
                if prior.learned[columns.start + n]:
                    self.steps[columns.start + n], jumps[j] = step, np.append(jumps[j], step[0])
        drift = Drift.of(data.time, data.ivar, self.scatter.count > 0, jumps, fine)
        self.equations = Equations(design, drift)
        self.forget_residuals()
        self.rhs, self.offsets = self.equations.rhs(self.flux)
        # Alone, the trends may have needed huge weights to mimic the drift.
        modest = 2 * np.max(ratio(self.rhs[: design.size], prior.precision) ** 2, initial=0)
        variance = np.where(prior.learned, np.minimum(prior.variance, modest), prior.variance)
        variance[list(self.steps)] = 0
        self.start = replace(prior, variance=variance) + self._drift_prior(drift, fine)
        if earlier is not None and np.array_equal(earlier.found.prior.unit, self.start.unit):
            self.found, self.inflation = earlier
        else:
            self.found = self.refit(self.start)
        self.rhs, self.offsets = self.equations.rhs(self.flux, self.found.mean)
        self._judge()
        self.inflation = self._leftover(drift)
        self.found = self._without_colour = self.refit(self.found.prior)
        self._judge()
        self._try_colour(drift)

    def summary(self) -> Summary:
        return Summary(self._without_colour, self.inflation)

    def fitted(self) -> Array:
        """How many of each camera's (J,) weights and terms of drift the data have measured."""
        drift = self.equations.drift
        camera = np.append(self.design.camera, [] if drift is None else drift.camera).astype(int)
        return np.bincount(camera, self.found.measured()[: len(camera)], len(self.flux))

    def _leftover(self, drift: Drift) -> float:
        return self.standardiser.binned_power(self.z, drift.bins.starts, float(self.fitted().sum()))

    def _try_colour(self, drift: Drift) -> None:
        """Fit gains, and keep them if they explain the differences better than drift did."""
        gains = self.equations.gains(without_noise(self.star, self.design.merged_variance))
        variance, support = gain_evidence(*self.gain_equations(gains))
        if support < _COLOUR_EVIDENCE or variance > _WIDEST_COLOUR**2:
            return
        prior = Hierarchy.of(np.full(len(self.flux), variance), self.design.ivar @ gains.curve**2)
        self.start, self.found = self.start + prior, replace(self.found, prior=self.found.prior + prior)
        for rounds in range(1, _COLOUR_ROUNDS + 1):  # the star was bent by the drift that stood in for its gains
            before, self.colour = self.star, gains
            self.rhs = np.append(self.rhs[: self.equations.size], self._gain_rhs(gains))
            self.found = self.refit(self.found.prior)
            self._judge()
            change = ratio((self.star - before) ** 2, self.design.merged_variance).sum()
            if rounds == _COLOUR_ROUNDS or change * self.found.prior.variance[-1] < 1:
                break
            self.inflation = self._leftover(drift)
            gains = self.equations.gains(without_noise(self.star, self.design.merged_variance))

    def _gain_rhs(self, gains: Gains) -> Array:
        return self.design.weighted_differences(self.flux) @ gains.curve - gains.levels @ self.offsets

    def gain_equations(self, gains: Gains) -> tuple[Array, Array]:
        """Normal equations of the gains, with the trends and the drift integrated out."""
        size, root = self.equations.size, self.found.root
        if self.colour is not None:
            prior = Hierarchy(**{name: values[:size] for name, values in vars(self.found.prior).items()})
            root = solve_gaussian(self.equations.matrix / self.inflation, self.rhs[:size], prior).root
        coupling = gains.coupling @ root / self.inflation
        rhs = self._gain_rhs(gains) - coupling @ (self.rhs[:size] @ root)
        return gains.matrix / self.inflation - coupling @ coupling.T, rhs / self.inflation

    def refit(self, prior: Hierarchy) -> Gaussian:
        """The posterior from another start."""
        matrix = self.equations.matrix
        if self.colour is not None:
            matrix = np.block([[matrix, self.colour.coupling.T], [self.colour.coupling, self.colour.matrix]])
        return learn_widths(matrix / self.inflation, self.rhs / self.inflation, prior)

    def corrected(self, found: Gaussian | None = None) -> Array:
        """The flux (J, K) less its systematics."""
        return self.equations.corrected(self.flux, (found or self.found).mean[: self.equations.size], self.offsets)

    def plain_mean(self) -> Array:
        """The merged curve with nothing removed but the cameras' offsets and any stated weights."""
        return self.design.merge(self.flux) - self.offsets @ self.design.ivar * self.design.merged_variance

    def _without_gains(self, corrected: Array) -> Array:
        if self.colour is not None:
            gains = self.found.mean[self.equations.size :]
            offsets = self.design.offset_covariance @ (gains @ self.colour.levels)
            gains = gains - np.average(gains, weights=self.design.total)
            for row, gain, offset in zip(corrected, gains, offsets, strict=True):
                row -= gain * self.colour.curve - offset
        return corrected

    def forget_residuals(self) -> None:
        """Free the two largest arrays."""
        self.alike = self.z = np.empty(0)

    def _judge(self) -> None:
        self.forget_residuals()
        self.alike = self._without_gains(self.corrected())
        self.star = self.design.merge(self.alike)
        self.z = self.standardiser.z_scores(self.alike, self.star)
        self.scatter = self.standardiser.scatter(self.z)


def gain_evidence(matrix: Array, rhs: Array) -> tuple[float, float]:
    """The variance of the gains that their normal equations favour, and twice its log likelihood ratio."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.where(values > 1e-10 * max(values.max(), 1), values, 0)
    projections = rhs @ vectors * (values > 0)
    variance = fit_variance(values, projections)
    return float(variance[0]), float(evidence(variance, values, projections))
