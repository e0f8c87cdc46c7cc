"""The transit's parameters, and its light curve in each camera."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from exoplanet_core.numpy.ops import quad_solution_vector

from republic_fw.toolkit import Array, as_float

from .._bands import in_order
from .._nights import Night

Values = Mapping[str, Any]  # numbers by parameter; or arrays of samples, where a function only does arithmetic
Model = Callable[[Array], Array]  # flux at some days
RADII = (0.002, 0.7)
SUN = 1.41  # g/cm3
_KEPLER = 0.018916  # 3 pi / G, in g/cm3 times days squared
_FINEST = 1.5 / 1440  # days; longer exposures are averaged over steps of this length
_MOST_STEPS = 15


class Coverage(NamedTuple):
    """Whether the data hold each end of a transit."""

    ingress: bool
    egress: bool


@dataclass(frozen=True, eq=False)
class Transit:
    """A planet on a circular orbit. Limb darkening is quadratic, in Kipping's (2013) terms: q1 by band, and one q2."""

    nights: Sequence[Night]
    middles: Sequence[str]  # the parameter that times each night; under a linear ephemeris, all have the same
    period: float
    periods: tuple[float, float] | None  # the limits of the period, if it is a parameter
    radius_per_band: bool
    limb_darkening: Mapping[str, Sequence[float]]  # u1 and u2 of the bands in which they are fixed
    others: Mapping[Night, Mapping[str, Model]] = field(
        default_factory=dict
    )  # by camera, a dip that is not this planet's

    @cached_property
    def bands(self) -> list[str]:
        return in_order(band for night in self.nights for band in night.bands.values())

    @cached_property
    def radii(self) -> list[str]:
        return list(dict.fromkeys(map(self.radius_name, self.bands)))

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each band's share of the weight of all points."""
        weights = dict.fromkeys(self.bands, 0.0)
        for night in self.nights:
            for camera, band in night.bands.items():
                curve = night.fit.cameras[camera]
                weights[band] += float(np.nansum(as_float(curve["flux_err"])[np.asarray(curve["used"])] ** -2.0))
        return {band: weight / sum(weights.values()) for band, weight in weights.items()}

    @cached_property
    def timed_by(self) -> dict[str, list[Night]]:
        """The nights of each middle."""
        pairs = list(zip(self.middles, self.nights, strict=True))
        return {name: [night for own, night in pairs if own == name] for name in self.middles}

    @property
    def linear(self) -> bool:
        return any(night.continuous for night in self.nights)

    def only(self, middles: Sequence[str]) -> "Transit":
        """The same planet in some of the nights."""
        pairs = [(name, night) for name in middles for night in self.timed_by[name]]
        return replace(self, middles=[name for name, _ in pairs], nights=[night for _, night in pairs])

    def span(self, middle: str) -> tuple[float, float]:
        """The first and last Julian date of a middle's nights."""
        return min(night.start for night in self.timed_by[middle]), max(night.end for night in self.timed_by[middle])

    def radius_name(self, band: str) -> str:
        return f"radius_ratio_{band}" if self.radius_per_band else "radius_ratio"

    def limits(self) -> dict[str, tuple[float, float]]:
        """The ends of each parameter's flat prior. Middles are Julian dates."""
        longest = min(self.period / 3, 0.4 * self.period ** (1 / 3))  # that of a star of a fiftieth the Sun's density
        free = [band for band in self.bands if band not in self.limb_darkening]
        return {
            **{name: (self.span(name)[0] - longest / 2, self.span(name)[1] + longest / 2) for name in self.timed_by},
            **({"period": self.periods} if self.periods else {}),
            **dict.fromkeys(self.radii, RADII),
            "duration": (min(0.004, longest / 10), longest),
            "impact": (0.0, 1 + RADII[1]),
            **dict.fromkeys([*(f"q1_{band}" for band in free), *["q2"] * bool(free)], (0.0, 1.0)),
        }

    def usual(self, radius: float, duration: float) -> dict[str, float]:
        """A plain transit of some size, but for its middles."""
        darkening = dict.fromkeys([*(f"q1_{band}" for band in self.bands), "q2"], 0.35)
        radii = dict.fromkeys(self.radii, float(np.clip(radius, *RADII)))
        return {"period": self.period, "duration": duration, "impact": 0.35} | radii | darkening

    def darkening(self, values: Values, band: str) -> tuple[Any, Any]:
        """u1 and u2."""
        if band in self.limb_darkening:
            return self.limb_darkening[band][0], self.limb_darkening[band][1]
        root = values[f"q1_{band}"] ** 0.5
        return 2 * root * values["q2"], root * (1 - 2 * values["q2"])

    def mean_radius(self, values: Values) -> Any:
        if not self.radius_per_band:
            return values["radius_ratio"]
        return sum(share * values[self.radius_name(band)] for band, share in self.shares.items())

    def axis(self, values: Values) -> Any:
        """The orbit's radius over the star's (Seager & Mallen-Ornelas 2003)."""
        half = np.pi * values["duration"] / values["period"]
        return np.sqrt((1 + self.mean_radius(values)) ** 2 - (values["impact"] * np.cos(half)) ** 2) / np.sin(half)

    def density(self, values: Values) -> Any:
        """The star's, in g/cm3, by Kepler's third law."""
        return _KEPLER * self.axis(values) ** 3 / values["period"] ** 2

    def duration_at(self, values: Values, density: float) -> float:
        """The duration for a star of some density; NaN if there is no such transit."""
        axis = np.cbrt(density * values["period"] ** 2 / _KEPLER)
        reach = 1 + self.mean_radius(values)
        if not values["impact"] < reach < axis:
            return np.nan
        sine = np.sqrt((reach**2 - values["impact"] ** 2) / (axis**2 - values["impact"] ** 2))
        return float(values["period"] / np.pi * np.arcsin(sine))

    def depth(self, values: Values, band: str) -> Any:
        """The share of the light that is lost at the middle."""
        impact, radius = np.broadcast_arrays(values["impact"], values[self.radius_name(band)])
        return 1 - visible(impact, radius, *self.darkening(values, band)).reshape(radius.shape)

    def mean_depth(self, values: Values) -> float:
        return sum(share * self.depth(values, band) for band, share in self.shares.items())

    def flux(self, values: Values, band: str, exposure: float, middle: float, time: Array) -> Array:
        """The star's flux, averaged over an exposure."""
        radius = values[self.radius_name(band)]
        period = values["period"]
        flux = np.ones(len(time))
        offset = folded(time - middle, period)
        axis = self.axis(values)
        near = np.abs(offset) < min(values["duration"] + exposure, period / 2) / 1.9
        parts = _parts(exposure)
        phase = (offset[near, None] + parts) * (2 * np.pi / period)
        distance = np.sqrt(values["impact"] ** 2 + (axis**2 - values["impact"] ** 2) * np.sin(phase) ** 2)
        if len(distance):
            seen = visible(distance, np.full(distance.shape, radius), *self.darkening(values, band))
            flux[near] = seen.sum(1) / len(parts)
        return flux

    def by_camera(self, values: Values, n: int, change: Callable[[Model], Model] | None = None) -> dict[str, Model]:
        """The model of night n, as ``log_likelihood`` takes it. Like cameras share a function, which is called once.

        ``change`` turns this planet's model into another.
        """
        night = self.nights[n]
        middle = values[self.middles[n]] - night.zero
        kinds = {camera: (band, night.exposures[camera]) for camera, band in night.bands.items()}
        functions: dict[tuple[str, float], Model] = {}
        for camera, kind in kinds.items():
            own: Model = partial(self.flux, values, *kind, middle)
            own = change(own) if change else own
            functions[kind] = partial(_product, own, self.others[night][camera]) if night in self.others else own
        return {camera: functions[kind] for camera, kind in kinds.items()}

    @cached_property
    def _flat(self) -> float:
        return sum(night.fit.log_likelihood(self.others.get(night, np.ones_like)) for night in self.nights)

    def gain(self, values: Values) -> float:
        """The log likelihood of a transit, less that of none."""
        each = (night.fit.log_likelihood(self.by_camera(values, n)) for n, night in enumerate(self.nights))
        return sum(each) - self._flat

    def _days_from(self, values: Values, middle: str) -> Array:
        return np.concatenate([night.time for night in self.timed_by[middle]]) - values[middle]

    def cycles(self, values: Values, middle: str) -> Array:
        """The transits that have data, counted from the one at a middle."""
        days = self._days_from(values, middle)
        inside = np.abs(folded(days, values["period"])) < values["duration"] / 2
        return np.unique(np.round(days[inside] / values["period"]))

    def _phases(self, values: Values, middle: str) -> Array:
        return folded(self._days_from(values, middle), values["period"]) / values["duration"]

    def coverage(self, values: Values, middle: str) -> Coverage:
        """A contact is covered if there are points just inside it, and beyond it."""
        sides = (sign * self._phases(values, middle) for sign in (-1, 1))
        return Coverage(*(bool(((s > 0.25) & (s < 0.5)).any() and np.count_nonzero(s > 0.5) >= 3) for s in sides))

    def slopes(self, values: Values, middle: str) -> Coverage:
        """Whether there are points on each slope between the contacts, which is what times a transit."""
        radius = self.mean_radius(values)
        impact = values["impact"]
        inner = np.sqrt(max((1 - radius) ** 2 - impact**2, 0) / ((1 + radius) ** 2 - impact**2)) / 2
        sides = (sign * self._phases(values, middle) for sign in (-1, 1))
        return Coverage(*(bool(np.count_nonzero((s > max(inner, 0.3)) & (s < 0.5)) >= 3) for s in sides))


def visible(distance: Array, radius: Array, u1: Any, u2: Any) -> Array:
    """The share of a star's light that a planet leaves (Agol et al. 2020). The first two have one shape."""
    terms = quad_solution_vector(distance, radius)
    light = (1 - u1 - 1.5 * u2) * terms[..., 0] + (u1 + 2 * u2) * terms[..., 1] - u2 / 4 * terms[..., 2]
    return light / (np.pi * (1 - u1 / 3 - u2 / 6))


@lru_cache
def _parts(exposure: float) -> Array:
    """The days from an exposure's middle at which the flux is averaged."""
    steps = min(int(exposure / _FINEST) + 1, _MOST_STEPS)
    return exposure * ((np.arange(steps) + 0.5) / steps - 0.5)


def _product(one: Model, other: Model, time: Array) -> Array:
    return one(time) * other(time)


def folded(days: Any, period: float) -> Any:
    """Days from the nearest whole number of periods."""
    return days - period * np.rint(days / period)


def solar_duration(period: float) -> float:
    """Of a central transit of the Sun, in days."""
    return float(period / np.pi / np.cbrt(SUN * period**2 / _KEPLER))
