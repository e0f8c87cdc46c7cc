"""A periodic dip: find it with astropy's box least squares, and measure it beside the star's variability."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from republic_fw.toolkit import Array

from .._fitting.model import folded, solar_duration
from .._report.points import binned
from .series import Series, Variability, scatter

LONGEST = 0.2  # of the period: no dip is let last longer
_INGRESS = 0.2  # of the duration
_DURATIONS = np.array([0.3, 0.5, 0.8, 1.3])  # of the boxes, over that of a central transit of the Sun
_SLIP = 1 / 3  # of that duration, by which neighbouring periods part over all the data
_REACH = 0.8  # durations from the middle, within which a point may be in transit
_PHASES = 40  # at which the noise is measured


class Signal(NamedTuple):
    """Trapezoids. The duration is from first to last contact."""

    period: float
    epoch: float
    duration: float

    def offset(self, time: Array) -> Array:
        """Days from the nearest middle."""
        return folded(time - self.epoch, self.period)

    def shape(self, time: Array) -> Array:
        """1 at the bottom of a dip, and 0 outside."""
        return np.clip((0.5 - np.abs(self.offset(time)) / self.duration) / _INGRESS, 0, 1)

    def covers(self, time: Array) -> Array:
        return np.abs(self.offset(time)) < _REACH * self.duration

    def shifted(self, phase: float) -> "Signal":
        return self._replace(epoch=self.epoch + phase * self.period)


class Events(NamedTuple):
    """Some transits, each with its number from the epoch, its depth, and the inverse variance of that."""

    number: Array
    depths: Array
    weights: Array

    def where(self, rows: Any) -> "Events":
        return Events(self.number[rows], self.depths[rows], self.weights[rows])

    @property
    def depth(self) -> float:
        return float(np.average(self.depths, weights=self.weights)) if len(self.depths) else 0.0

    @property
    def snr(self) -> float:
        return self.depth * float(np.sqrt(self.weights.sum()))


@dataclass(frozen=True)
class Filter:
    """Generalised least squares: dips t have the depth ``-t' inv(C) flux / t' inv(C) t``."""

    series: Series
    variability: Variability

    @cached_property
    def _process(self) -> Any:
        return self.variability.process(self.series)

    @cached_property
    def _pull(self) -> Array:
        return -self._process.apply_inverse(self.series.flux)

    def raw_events(self, signal: Signal) -> Events:
        """Both products are summed over each transit alone."""
        shape = signal.shape(self.series.time)
        inside = shape > 0
        cycles = np.rint((self.series.time[inside] - signal.epoch) / signal.period)
        number, owner = np.unique(cycles, return_inverse=True)
        weights = np.bincount(owner, (shape * self._process.apply_inverse(shape))[inside])
        pulls = np.bincount(owner, (shape * self._pull)[inside])
        seen = weights > 0
        return Events(number[seen], pulls[seen] / weights[seen], weights[seen])

    def events(self, signal: Signal) -> Events:
        """With errors that are raised to the scatter of like dips at other phases, where the signal is left out."""
        quiet = self.without(signal)
        others = [quiet.raw_events(signal.shifted(phase)) for phase in np.linspace(0.1, 0.9, _PHASES)]
        excess = max(1.0, scatter(np.concatenate([one.depths * np.sqrt(one.weights) for one in others])))
        found = self.raw_events(signal)
        return found._replace(weights=found.weights / excess**2)

    def without(self, signal: Signal) -> "Filter":
        return Filter(self.series[~signal.covers(self.series.time)], self.variability)

    def flattened(self, signal: Signal, depth: float) -> Array:
        """The residuals from some dips and the star's variability."""
        rest = self.series.flux + depth * signal.shape(self.series.time)
        return self.variability.flattened(replace(self.series, flux=rest))

    def refined(self, start: Signal) -> Signal:
        """The nearby signal of the highest signal-to-noise, with its epoch amid the data."""
        time = self.series.time
        start = start.shifted(np.round((time.mean() - start.epoch) / start.period))
        steps = start.duration * np.array([2 * start.period / np.ptp(time), 1, 2])
        shortest = (self.series.cadence - start.duration) / steps[2]
        longest = (LONGEST * start.period - start.duration) / steps[2]

        def signal(x: Array) -> Signal:
            return Signal(*(np.array(start) + steps * x).tolist())

        def cost(x: Array) -> float:
            return -self.raw_events(signal(x)).snr

        options = {"initial_simplex": 0.15 * np.vstack([np.zeros(3), np.eye(3)]), "xatol": 0.01, "fatol": 0.02}
        bounds = [(-1, 1), (-1, 1), (np.clip(shortest, -0.3, 0), np.clip(longest, 0.01, 1.5))]
        return signal(minimize(cost, np.zeros(3), method="Nelder-Mead", bounds=bounds, options=options).x)

    def strongest(self, shortest: float, longest: float) -> Signal:
        """The best of the highest peaks in each octave of the period."""
        flattened = replace(self.series, flux=self.variability.flattened(self.series))
        flattened = replace(flattened, error=self.variability.white(self.series))
        ends = np.geomspace(shortest, longest, int(np.ceil(np.log2(longest / shortest))) + 1)
        peaks = [self.refined(_peak(flattened, low, high)) for low, high in pairwise(ends)]
        return max(peaks, key=lambda signal: self.raw_events(signal).snr)


def _peak(series: Series, shortest: float, longest: float) -> Signal:
    from astropy.timeseries import BoxLeastSquares

    central = solar_duration(np.sqrt(shortest * longest))
    durations = np.clip(central * _DURATIONS, series.cadence, None).clip(max=shortest / 6)
    time, flux, error = binned(series.time - series.time[0], series.flux, series.error, durations[0] / 3)
    count = np.log(longest / shortest) * np.ptp(time) / (_SLIP * central)
    periods = np.geomspace(shortest, longest, int(count) + 2)
    found = BoxLeastSquares(time, flux, error).power(periods, durations, oversample=3)
    best = np.argmax(found.power)
    return Signal(periods[best], series.time[0] + found.transit_time[best], found.duration[best] / (1 - _INGRESS))
