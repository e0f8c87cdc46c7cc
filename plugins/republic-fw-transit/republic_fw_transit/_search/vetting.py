"""Find a star's signals one after another, and give each its numbers and a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import Array

from .._nights import zero_of
from .series import Series, Variability
from .signal import LONGEST, Events, Filter, Signal

DETECTED = 7.5  # signal-to-noise
_REPEATED = 5.0  # the same, without the strongest transit
_MOST_MISSING = 0.25  # of the transits
_BINARY = 4.0  # sigma, of a secondary eclipse or of odd against even
_OCCULTATION = 0.1  # of the depth: a hot planet's own secondary eclipse is shallower
_DEEPEST = 0.1  # of a planet's transit
_ORDINARY = 0.03  # of a depth, by which spots, dilution and sampling change it from one transit to the next
_BLEND = 1e-3  # p-value
_MOST_SIGNALS = 6
_LEAST_LEFT = 0.3  # of the points, for another look


@dataclass(frozen=True)
class Vetted:
    """A signal, measured on data that lack the star's other signals."""

    signal: Signal
    second: Signal  # where a secondary eclipse is, or would be on a circular orbit
    filter: Filter
    fit: Any

    @cached_property
    def events(self) -> Events:
        return self.filter.without(self.second).events(self.signal)

    @cached_property
    def secondary(self) -> Events:
        return self.filter.without(self.signal).events(self.second)

    @property
    def middles(self) -> Array:
        return self.signal.epoch + self.signal.period * self.events.number

    @cached_property
    def on_edge(self) -> Array:
        """Which transits have a gap or a mask update in them, or just beside them."""
        return np.abs(self.middles[:, None] - self.filter.series.edges).min(1) < self.signal.duration

    @cached_property
    def odd_even(self) -> float:
        """The difference in depth, in sigma."""
        events = self.events._replace(weights=1 / (1 / self.events.weights + (_ORDINARY * self.events.depth) ** 2))
        odd = events.where(events.number % 2 == 1)
        even = events.where(events.number % 2 == 0)
        if not (len(odd.number) and len(even.number)):
            return np.nan
        return float(abs(odd.depth - even.depth) / np.sqrt(1 / odd.weights.sum() + 1 / even.weights.sum()))

    @cached_property
    def rest_snr(self) -> float:
        """The signal-to-noise without the strongest transit. Two glitches always fit some period."""
        return self.events.where(np.argsort(self.events.depths * np.sqrt(self.events.weights))[:-1]).snr

    @property
    def missing(self) -> float:
        """The share of the transits that were well observed, and surely did not happen."""
        lack = self.events.depth - self.events.depths
        absent = (lack > self.events.depth / 2) & (lack * np.sqrt(self.events.weights) > 3)
        return float(np.mean(absent & ~self.on_edge))

    @property
    def is_noise(self) -> bool:
        return self.events.snr < DETECTED or self.rest_snr < _REPEATED or self.missing > _MOST_MISSING

    @cached_property
    def cameras(self) -> Any:
        """What ``compare_cameras`` finds; None for noise, or if no two cameras saw the signal."""
        if self.is_noise:
            return None
        zero = zero_of(self.fit.cameras)
        depth = min(self.events.depth, 0.9)
        try:
            return self.fit.compare_cameras(lambda days: 1 - depth * self.signal.shape(days + zero))
        except rf.RepublicError:
            return None

    @property
    def camera_p(self) -> float:
        return np.nan if self.cameras is None else float(self.cameras.scale_chance)

    @property
    def is_binary(self) -> bool:
        """Or a pulsating star, whose troughs are as wide as a contact binary's."""
        depth = self.events.depth
        eclipsed = self.secondary.snr > _BINARY and self.secondary.depth > _OCCULTATION * depth
        wide = self.signal.duration > 0.95 * LONGEST * self.signal.period
        return eclipsed or wide or self.odd_even > _BINARY or depth > _DEEPEST

    @property
    def verdict(self) -> str:
        if self.is_noise:
            return "noise"
        if self.camera_p < _BLEND:
            return "blend"
        return "binary" if self.is_binary else "candidate"

    def row(self) -> dict[str, Any]:
        return {
            **self.signal._asdict(),
            "depth": self.events.depth,
            "snr": self.events.snr,
            "n_transits": len(self.events.number),
            "n_on_edge": int(self.on_edge.sum()),
            "odd_even": self.odd_even,
            "secondary": self.secondary.snr if len(self.secondary.number) else np.nan,
            "camera_p": self.camera_p,
            "verdict": self.verdict,
        }


def vet(fit: Any, series: Series, shortest: float, longest: float) -> list[Vetted]:
    """The signals in the order in which they were found; or the highest peak, if none stands out."""
    found = _signals(series, shortest, longest)
    quiet = _outside(series, found)
    variability = Variability.learned(quiet)
    vetted: list[Vetted] = []
    taken: list[Signal] = []
    for signal in found:
        if signal in taken:
            continue
        twins = [other for other in found if other != signal and _same_period(signal, other, series)][:1]
        taken += twins
        own = _outside(series, [other for other in found if other not in (signal, *twins)])
        measure = Filter(variability.without_flares(own, _covered(own, [signal, *twins])), variability)
        signal = measure.refined(signal)
        vetted.append(Vetted(signal, twins[0] if twins else signal.shifted(0.5), measure, fit))
    return vetted


def _signals(series: Series, shortest: float, longest: float) -> list[Signal]:
    """Take out the strongest signal, learn the star's variability anew, and look again."""
    found: list[Signal] = []
    left = series
    while len(found) < _MOST_SIGNALS and len(left.time) > _LEAST_LEFT * len(series.time):
        variability = Variability.learned(left)
        measure = Filter(variability.without_flares(left, left.deep_dips()), variability)
        signal = measure.strongest(shortest, longest)
        if measure.events(signal).snr < DETECTED:
            return found or [signal]
        found.append(signal)
        if measure.without(signal).events(signal.shifted(0.5)).snr > _BINARY:
            found.append(signal.shifted(0.5))
        left = _outside(series, found)
    return found


def _outside(series: Series, signals: Sequence[Signal]) -> Series:
    return series[~_covered(series, signals)]


def _covered(series: Series, signals: Sequence[Signal]) -> Array:
    return np.any([np.zeros(len(series.time), bool), *(signal.covers(series.time) for signal in signals)], 0)


def _same_period(one: Signal, other: Signal, series: Series) -> bool:
    """Whether two signals keep step over all the data, as a binary's two eclipses do."""
    return bool(abs(one.period / other.period - 1) * np.ptp(series.time) < max(one.duration, other.duration))
