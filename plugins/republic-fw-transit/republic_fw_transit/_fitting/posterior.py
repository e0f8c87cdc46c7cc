"""Priors, and the posterior of the parameters that are not fixed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import Array

from .model import Transit, Values

_QUANTILES = (0.0, 0.1587, 0.5, 0.8413, 1.0)


@dataclass(frozen=True)
class Prior:
    """A Gaussian; or a user's distribution, with its median and width."""

    centre: float
    width: float
    reach: tuple[float, float] = (-np.inf, np.inf)  # of its support, from the centre
    distribution: Any = None
    median: float = 0.0  # of the distribution, which stays when the centre is carried to another transit

    @classmethod
    def of(cls, name: str, given: Any, limits: tuple[float, float]) -> "Prior":
        """From (mean, width), or from anything with a ``logpdf``."""
        if hasattr(given, "logpdf"):
            low, lower, median, upper, high = _quantiles(given, limits)
            return cls(median, (upper - lower) / 2, (low - median, high - median), given, median)
        if np.shape(given) != (2,) or not (np.isfinite(given[0]) and given[1] > 0):
            raise rf.RepublicError(f'Give the prior of "{name}" as (mean, width), or as a distribution of scipy.stats.')
        return cls(float(given[0]), float(given[1]))

    @cached_property
    def _at_centre(self) -> float:
        return float(np.nan_to_num(np.squeeze(self.distribution.logpdf(self.median)), neginf=0.0))

    def log_density(self, value: float) -> float:
        """Less that at the centre."""
        if self.distribution is None:
            return -(((value - self.centre) / self.width) ** 2) / 2
        return float(np.squeeze(self.distribution.logpdf(value - self.centre + self.median))) - self._at_centre


def _quantiles(distribution: Any, limits: tuple[float, float]) -> list[float]:
    if inverse := getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None):
        return [float(inverse(share)) for share in _QUANTILES]
    grid = np.linspace(*limits, 4001)
    logs = np.array([np.squeeze(distribution.logpdf(value)) for value in grid])
    shares = np.cumsum(np.exp(logs - logs.max()))
    return [limits[0], *np.interp(_QUANTILES[1:-1], shares / shares[-1], grid).tolist(), limits[1]]


_Q2 = Prior(0.35, 0.2)  # stellar atmospheres give 0.1 to 0.6 in nearly all bands


@dataclass(frozen=True, eq=False)
class Posterior:
    """The likelihood over that of a constant star, times the priors.

    Besides the transit's parameters, the star's ``density`` may have a prior or be fixed. It then sets the duration.
    """

    transit: Transit
    priors: Mapping[str, Prior]
    fixed: Mapping[str, float]

    @cached_property
    def limits(self) -> dict[str, tuple[float, float]]:
        return self.transit.limits()

    @cached_property
    def names(self) -> list[str]:
        held = {*self.fixed, *["duration"] * ("density" in self.fixed)}
        return [name for name in self.limits if name not in held]

    @cached_property
    def bounds(self) -> Array:
        """(2, parameters): the limits, narrowed to where the priors are not zero."""
        bounds = np.array([self.limits[name] for name in self.names]).reshape(-1, 2)
        for own, name in zip(bounds, self.names, strict=True):
            if prior := self.priors.get(name):
                inside = prior.centre + np.array(prior.reach) * (1 - 1e-4)
                own[:] = inside.clip(*own)
        return bounds.T

    @property
    def stated(self) -> list[str]:
        """The parameters of the orbit and the planet of which something is assumed."""
        return [name for name in {**self.priors, **self.fixed} if not name.startswith("q")]

    def without(self, names: Collection[str]) -> "Posterior":
        """With nothing assumed of some parameters."""
        priors = {name: prior for name, prior in self.priors.items() if name not in names}
        return Posterior(self.transit, priors, {name: one for name, one in self.fixed.items() if name not in names})

    def only(self, middles: Collection[str]) -> "Posterior":
        """For some of the nights."""
        transit = self.transit.only(list(middles))
        return replace(self.without(self.limits.keys() - transit.limits().keys()), transit=transit)

    def expected(self, name: str) -> tuple[float, float] | None:
        """The centre and width of what is assumed of a parameter, if anything is."""
        if name in self.fixed:
            return self.fixed[name], 0.0
        return (self.priors[name].centre, self.priors[name].width) if name in self.priors else None

    def point(self, values: Values) -> Array:
        """The nearest that is within bounds."""
        return np.array([values[name] for name in self.names]).clip(*self.bounds)

    def values(self, point: Array) -> dict[str, float]:
        values = {"period": self.transit.period, **dict(zip(self.names, point.tolist(), strict=True)), **self.fixed}
        if "density" in self.fixed:
            values["duration"] = self.transit.duration_at(values, values.pop("density"))
        return values

    def _log_prior(self, values: Values) -> float:
        usual = {"q2": _Q2} if "q2" in self.names else {}
        priors = {**usual, **self.priors}
        total = sum(prior.log_density(values[name]) for name, prior in priors.items() if name != "density")
        if prior := priors.get("density"):
            density = self.transit.density(values)
            total += prior.log_density(density) + self._log_jacobian(values, density / prior.centre)
        return total

    def _log_jacobian(self, values: Values, ratio: float) -> float:
        """The duration is sampled in the density's place, and the density goes nearly as its inverse cube."""
        central = (1 + self.transit.mean_radius(values)) / self.transit.axis(values) * values["period"] / np.pi
        return float(np.log(ratio ** (4 / 3) * central / values["duration"]))

    def __call__(self, point: Array) -> float:
        if (point < self.bounds[0]).any() or (point > self.bounds[1]).any():
            return -np.inf
        values = self.values(point)
        if values["impact"] >= 1 + self.transit.mean_radius(values) or not values["duration"] > 0:
            return -np.inf
        prior = self._log_prior(values)
        return prior + self.transit.gain(values) if prior > -np.inf else -np.inf

    def steps(self, point: Array) -> Array:
        """A modest step in each parameter."""
        values = self.values(point)
        (first, last) = self.transit.span(self.transit.middles[0])
        timing = values["duration"] / 15
        usual = {"middle": timing, "duration": 1.5 * timing, "radius": self.transit.mean_radius(values) / 10}
        usual["period"] = timing * values["period"] / (last - first)
        steps = [usual.get(name.partition("_")[0], 0.2) for name in self.names]
        return np.minimum(steps, [self.priors[name].width if name in self.priors else np.inf for name in self.names])
