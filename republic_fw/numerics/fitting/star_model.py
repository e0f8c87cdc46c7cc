"""Hold a user's model of the star against all segments of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...common.arrays import Array, ratio
from ..modelling.comparison import compare, disagreement, plain_misfit
from ..modelling.given_star import Fitted, GivenStar
from ..robust import merged
from ..solving.gains import Spread
from ..terms.observations import Observations, trend_sums
from .camera_rows import CameraRows, gathered, less_systematics
from .segment_fit import SegmentFit, without_gains
from .star_fit import StarFit


@dataclass(frozen=True, eq=False)
class _Part:
    """A segment, and how the stamps at which a model is evaluated are averaged into its cells."""

    fit: SegmentFit
    averages: csr_array  # (J K, all cameras' stamps)

    @cached_property
    def given(self) -> GivenStar | None:
        """None if all its points are masked."""
        return GivenStar.of(self.fit.data, self.fit.guess, self.fit.logarithm) if self.fit.data.ivar.any() else None

    @cached_property
    def as_quoted(self) -> Observations:
        """The cameras before any point was set aside, and before ``fit_gain`` made them alike."""
        fit = self.fit
        ivar = np.where(fit.aligned.masked, 0, fit.aligned.ivar * fit.slope(fit.aligned.flux) ** 2)
        return replace(without_gains(fit.data, 1 / fit.gains), ivar=ivar)

    def star(self, values: Array) -> Array:
        """A model's values at all stamps, as each camera (J, K) would have seen them, and treated as its flux was.

        The lags cannot be left to the model, which lacks the star's own variation.
        """
        star = (self.averages @ values).reshape(self.fit.merging.shape)
        return star - self.fit.lags.effect(star)

    def best(self, values: Array) -> Fitted:
        if self.given is not None:
            return self.given.best(self.star(values))
        zeros = np.zeros(len(self.fit.data.time))
        levels = np.full(len(self.fit.cameras), 0.0 if self.fit.logarithm else 1.0)
        return Fitted(levels, self.fit.answer.weights, self.fit.answer.curves, zeros, zeros)

    def scales(self, found: Fitted) -> Array:
        """What puts each camera (J,) on the model's level."""
        return np.exp(-found.levels) if self.fit.logarithm else 1 / np.where(found.levels, found.levels, 1)


class Compared(NamedTuple):
    """How the cameras of one segment see a signal."""

    segment: int
    cameras: list[int]
    sizes: Spread  # less 1
    lags: Spread


class StarModel:
    """A model is evaluated at `times`, each camera's usable stamps in order, and averaged as the flux was."""

    def __init__(self, fit: StarFit, clip: float | None) -> None:
        self._segments = fit.segments
        self._lengths = list(map(len, fit.flags))
        self._logarithm = fit.fits[0].logarithm
        self._clip = clip
        stamps: list[list[Array]] = [[np.zeros(0)] for _ in fit.flags]
        for segment, own in zip(fit.segments, fit.fits, strict=True):
            for j, camera in zip(segment.cameras, own.cameras, strict=True):
                stamps[j].append(camera.time[camera.usable])
        self.times: list[Array] = []
        for time in (np.unique(np.concatenate(own)) for own in stamps):  # equal ones are evaluated once
            self.times.append(next((other for other in self.times if np.array_equal(other, time)), time))
        self._starts = np.cumsum([0, *map(len, self.times)])
        self._parts = [self._part(own, one.cameras) for own, one in zip(fit.fits, fit.segments, strict=True)]

    def _part(self, fit: SegmentFit, numbers: Sequence[int]) -> _Part:
        entries = []
        for n, (j, camera) in enumerate(zip(numbers, fit.cameras, strict=True)):
            rows = camera.usable
            cells = n * len(fit.data.time) + fit.aligned.grid.cells[n][rows]
            entries.append(
                [fit.aligned.shares[n][rows], cells, self._starts[j] + self.times[j].searchsorted(camera.time[rows])]
            )
        shares, cells, stamps = map(np.concatenate, zip(*entries, strict=True))
        return _Part(fit, csr_array((shares, (cells, stamps)), (fit.merging.size, self._starts[-1])))

    def _fitted(self, values: Array) -> Array:
        return 1 + np.log(values) if self._logarithm else values

    def prepare(self) -> None:
        """Do the work that does not depend on the model."""
        self.log_likelihood(np.ones(self._starts[-1]))

    def is_possible(self, values: Array) -> bool:
        """Whether a model's values, at all `times` in a row, could be a star's flux."""
        least = values.min(initial=1)
        return bool(np.isfinite(values).all() and (least > 0 or (least == 0 and values.any() and not self._logarithm)))

    def log_likelihood(self, values: Array) -> float:
        """The sum over segments, which are independent."""
        values = self._fitted(values)
        return sum(part.given.log_likelihood(part.star(values)) for part in self._parts if part.given is not None)

    def compared(self, values: Array, slopes: Array) -> list[Compared]:
        """For the segments in which a model varies. Its ``slopes`` are in time, at the same stamps."""
        slopes = slopes / values if self._logarithm else slopes
        found = []
        for n, (part, segment) in enumerate(zip(self._parts, self._segments, strict=True)):
            data = part.as_quoted
            signal = part.star(self._fitted(values))
            if np.count_nonzero(data.ivar.any(axis=1)) > 1 and np.ptp(signal[data.ivar > 0]) > 0:
                quoted = np.array([camera.quoted for camera in part.fit.cameras])
                star = merged(part.fit.corrected, np.where(data.ivar > 0, part.fit.weights.noise, 0))
                found.append(
                    Compared(n, segment.cameras, *compare(data, quoted, self._clip, star, signal, part.star(slopes)))
                )
        return found

    def misfit(self, values: Array) -> Array:
        """Each camera's chi-square (J,) about a model of free size and a line, with no other systematics."""
        total = np.zeros(len(self.times))
        for part, segment in zip(self._parts, self._segments, strict=True):
            total[segment.cameras] += plain_misfit(part.as_quoted, part.star(self._fitted(values)))
        return total

    def disagreement(self, values: Array) -> float:
        """The chi-square of the cameras' differences about a model, with no systematics but lines."""
        parts = (part for part in self._parts if part.as_quoted.ivar.any())
        return sum(disagreement(part.as_quoted, part.star(self._fitted(values))) for part in parts)

    def merged(self, values: Array) -> Array:
        """Flux, flux_err and slow_err (3, K), with the systematics that go best with the model removed."""
        pieces = []
        for part in self._parts:
            fit = part.fit
            found = part.best(self._fitted(values))
            corrected = fit.data.flux + fit.lagging - trend_sums(fit.data.trends, found.weights) - found.curves
            scales = np.broadcast_to(part.scales(found)[:, None], corrected.shape)
            flux = np.where(fit.merging.any(axis=0), merged(fit.linear(corrected) * scales, fit.merging), np.nan)
            slope = flux if self._logarithm else merged(scales, fit.merging) + 0 * flux
            white = ratio(1.0, fit.merging.sum(0)) + found.shared_variance
            pieces.append([flux, slope * np.sqrt(white), slope * np.sqrt(found.variance)])
        return np.hstack(pieces)

    def cameras(self, values: Array) -> list[CameraRows]:
        """Each camera's rows as they were given, with those systematics removed."""
        parts = []
        for part in self._parts:
            found = part.best(self._fitted(values))
            own = []
            for n, scale in enumerate(part.scales(found)):
                raw, flux, errors = less_systematics(part.fit, n, found.weights[n], found.curves[n])
                own.append(CameraRows(raw, flux * scale, errors * scale, raw - flux * scale))
            parts.append(own)
        return gathered(parts, self._segments, self._lengths)
