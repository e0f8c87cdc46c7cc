"""Ephemerides: the user's, carried to the data; and the one that several transits give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from republic_fw.toolkit import Array

from ._fitting.model import Transit, solar_duration
from ._inputs import Known
from ._nights import Night

_BARE_EPOCH = 0.005  # days: the error of an epoch that is given without one


@dataclass(frozen=True)
class Ephemeris:
    period: Known
    epoch: Known | None
    searched: bool = False  # the epoch was found in these very data, so it is only a guide

    @property
    def predicts(self) -> bool:
        return self.epoch is not None and not self.searched

    def predicted(self, near: float) -> Known:
        """The middle of the transit that is nearest to a Julian date."""
        assert self.epoch is not None
        return self.carried(Known(self.epoch.value, self.epoch.error or _BARE_EPOCH), near)

    def carried(self, middle: Known, near: float) -> Known:
        """A middle, moved by whole periods to near a Julian date."""
        cycles = round((near - middle.value) / self.period.value)
        return Known(
            middle.value + cycles * self.period.value, float(np.hypot(middle.error, cycles * self.period.error))
        )

    @property
    def rounding(self) -> float:
        """How far off a period may be that has no error: half its last digit, and at most a part in a thousand."""
        digit = 10.0 ** int(Decimal(repr(self.period.value)).as_tuple().exponent)
        return 0.0 if self.period.error else min(digit / 2, self.period.value / 1000)

    def periods(self, nights: Sequence[Night]) -> tuple[float, float] | None:
        """The periods to search, if the data run through the day and can hold two transits."""
        period = self.period.value
        span = max(night.end for night in nights) - nights[0].start
        if span < period or not any(night.continuous for night in nights):
            return None
        reach = max(5 * self.period.error, period * min(0.01, 10 * solar_duration(period) / span))
        return max(period - reach, period / 2), period + reach

    def observed_near(self, transit: Transit, name: str, middle: float) -> float:
        """Of the transits whole periods from a middle, the nearest that has data; or else the nearest to the data."""
        values = {name: middle, "period": self.period.value, "duration": solar_duration(self.period.value)}
        if len(cycles := transit.cycles(values, name)):
            return middle + self.period.value * cycles[np.abs(cycles).argmin()]
        return self.carried(Known(middle), sum(transit.span(name)) / 2).value


class Line(NamedTuple):
    """A linear ephemeris through the middles of several nights."""

    period: Array  # for each sample
    epoch: Array  # of the transit that is nearest to the weighted mean
    cycles: Array  # of each night, from that one
    misfit: Array  # of each night, in days
    errors: Array  # likewise


def fit_line(middles: Mapping[str, Array], period: float) -> Line | None:
    """Weighted least squares on each sample. There is no line if all middles are of one transit."""
    samples = np.array(list(middles.values()))
    centres = np.median(samples, 1)
    errors = samples.std(1).clip(1e-7)
    cycles = np.round((centres - centres[0]) / period)
    if not cycles.any():
        return None
    cycles -= np.round(np.average(cycles, weights=errors**-2.0))
    slope, epoch = np.polyfit(cycles, samples - centres[0], 1, w=1 / errors)
    misfit = centres - centres[0] - np.median(epoch) - np.median(slope) * cycles
    return Line(slope, epoch + centres[0], cycles, misfit, errors)
