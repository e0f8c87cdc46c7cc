"""A finished fit, and all that follows from its samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from republic_fw.toolkit import Array

from ._depths import Scales, own_scales
from ._ephemeris import Ephemeris, Line, fit_line
from ._fitting.detection import Limit, expected_duration, upper_limit
from ._fitting.model import Transit
from ._fitting.posterior import Posterior, Prior
from ._fitting.sampler import Chain
from ._fitting.search import CLEAR, Found, Top
from ._flares import Widening, widening
from ._report.points import Points, points_of


class Measurement(NamedTuple):
    """A posterior's median; half its central 68%; and the ends of that."""

    value: float
    error: float
    lower: float
    upper: float


class Prediction(NamedTuple):
    """Where the given ephemeris puts a transit."""

    middle: float
    error: float
    duration: float
    source: str  # of the duration, in words

    @property
    def contacts(self) -> tuple[float, float]:
        return self.middle - self.duration / 2, self.middle + self.duration / 2


@dataclass(frozen=True, eq=False)
class Solution:
    assumed: Posterior  # as it was asked for, with all nights
    ephemeris: Ephemeris
    guides: Mapping[str, Prior]  # the priors that came from the ephemeris
    found: Found
    chain: Chain

    @property
    def posterior(self) -> Posterior:
        """As it was sampled."""
        return self.found.top.posterior

    @property
    def transit(self) -> Transit:
        return self.posterior.transit

    @property
    def detected(self) -> bool:
        return self.found.top.detected

    @property
    def significance(self) -> float:
        """In sigma. Once red noise is ruled out as the dip's cause, it is at least the depth over its error.

        The ratio to a constant star grows only slowly from there, as the noise that it allows grows with the dip.
        """
        ratio = self.found.top.significance
        if ratio < CLEAR or any(map(self.posterior.expected, self.transit.radii)):
            return ratio
        depth = self.measured["depth"]
        return max(ratio, depth.value / depth.error) if depth.error else ratio

    def predicted(self, name: str) -> Prediction | None:
        """For one middle, if an epoch was given."""
        if not self.ephemeris.predicts:
            return None
        fitted = self.detected and name in self.transit.timed_by
        near = self.best.values[name] if fitted else sum(self.assumed.transit.span(name)) / 2
        if self.detected and not self.posterior.expected("duration"):
            return Prediction(*self.ephemeris.predicted(near), self.measured["duration"].value, "the fitted")
        source = "the given" if self.posterior.expected("duration") else "an assumed"
        return Prediction(*self.ephemeris.predicted(near), expected_duration(self.posterior), source)

    @cached_property
    def scales(self) -> Scales:
        return own_scales(self.transit, self.best.values) if self.detected else Scales(*np.empty((3, 0)))

    @cached_property
    def widenings(self) -> dict[str, Widening]:
        """By middle, what a flare or a spot on a contact may have done."""
        names = self.transit.timed_by if self.detected else ()
        return {name: widening(self.posterior, self.best.values, name, self.points_timed_by(name)) for name in names}

    def points_timed_by(self, name: str) -> Points:
        pairs = zip(self.assumed.transit.middles, self.points, strict=True)
        return Points.joined([points for own, points in pairs if own == name])

    @cached_property
    def best(self) -> Top:
        return Top(self.posterior, self.posterior.values(self.chain.best))

    @cached_property
    def limit(self) -> Limit | None:
        return None if self.detected else upper_limit(self.posterior, self.found.top.values)

    @cached_property
    def rows(self) -> list[dict[str, float]]:
        return [self.posterior.values(point) for point in self.chain.samples]

    @cached_property
    def _parameters(self) -> dict[str, Array]:
        """The samples, widened for bumps on the contacts. A duration that is tied to a prior is left to that."""
        found = {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}
        rng = np.random.default_rng(0)
        for name, (middle, duration) in self.widenings.items():
            if middle:
                bounds = self.posterior.bounds[:, self.posterior.names.index(name)]
                found[name] = rng.normal(found[name], middle).clip(*bounds)
            if not (self.posterior.expected("duration") or self.posterior.expected("density")):
                width = duration / len(self.widenings) / self.best.values["duration"]
                found["duration"] = found["duration"] * rng.lognormal(0, width, len(self.rows))
        return found

    @cached_property
    def line(self) -> Line | None:
        """Through the middles, if the nights have their own."""
        middles = {name: self._parameters[name] for name in self.transit.timed_by}
        return fit_line(middles, self.transit.period) if self.detected else None

    @cached_property
    def samples(self) -> dict[str, Array]:
        """Of the parameters and all that derives from them, in the order in which they are reported."""
        transit = self.transit
        own = self._parameters
        axis = transit.axis(own)
        depths = self._depths()
        first = {
            **self._timing(),
            "radius_ratio": transit.mean_radius(own),
            "depth": np.average(list(depths.values()), 0, list(transit.shares.values())),
            "duration": own["duration"],
            "impact": own["impact"],
            "density": transit.density(own),
            "axis": axis,
            "inclination": np.degrees(np.arccos(own["impact"] / axis)),
            **depths,
        }
        rest = {name: values for name, values in own.items() if name != "period"}
        for band in transit.bands:
            rest[f"u1_{band}"], rest[f"u2_{band}"] = (one + 0 * axis for one in transit.darkening(own, band))
        return first | rest

    def _depths(self) -> dict[str, Array]:
        transit = self.transit
        return {f"depth_{band}": transit.depth(self._parameters, band) for band in transit.bands}

    def _timing(self) -> dict[str, Array]:
        """A night that was left out has a middle of NaN."""
        own = self._parameters
        nothing = np.full(len(self.rows), np.nan)
        timing = {name: own.get(name, nothing) for name in self.assumed.transit.timed_by}
        for name in list(timing) if self.ephemeris.predicts else ():
            predicted = self.ephemeris.predicted(self.best.values[name]).value if name in own else np.nan
            timing[name.replace("middle", "late")] = timing[name] - predicted
        if self.line:
            timing |= {"period": self.line.period, "epoch": self.line.epoch}
        if self.transit.periods and len(cycles := self.transit.cycles(self.best.values, "middle")):
            timing |= {"period": own["period"], "epoch": own["middle"] + np.round(cycles.mean()) * own["period"]}
        return timing

    @cached_property
    def measured(self) -> dict[str, Measurement]:
        found = {}
        for name, samples in self.samples.items():
            lower, value, upper = np.percentile(samples, [15.87, 50, 84.13]).tolist()
            found[name] = Measurement(value, (upper - lower) / 2, lower, upper)
        return found

    @cached_property
    def points(self) -> list[Points]:
        """Each night's points, less the systematics that go best with the likeliest transit."""
        return points_of(self.assumed.transit, self.transit, self.best.values)
