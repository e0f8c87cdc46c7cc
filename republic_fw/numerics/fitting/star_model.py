"""Hold a user's model of the star against all segments of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...common.arrays import Array, all_finite, ratio
from ..modelling.comparison import Spread, compare, disagreement, plain_misfit
from ..modelling.given_star import Fitted, GivenStar
from ..preparing.align import Lags, relative_flux
from ..preparing.camera import Camera, Flag
from ..terms.observations import Observations
from .camera_rows import at_stamps
from .gains import without_gains
from .segment_fit import SegmentFit


@dataclass(frozen=True, eq=False)
class _Rows:
    """One camera's rows in a segment."""

    number: int  # of the camera
    original: Array | slice  # the rows, among those that it was given with
    camera: Camera
    cells: Array
    level: float  # the flux that counts as 1
    gain: float
    scale: Array | float  # on its errors


@dataclass(frozen=True, eq=False)
class _Part:
    """A segment, and how the stamps at which a model is evaluated are averaged into its cells."""

    data: Observations  # without the effect of the lags
    ivar: Array  # of the points merged, the masked ones included
    rows: list[_Rows]
    averages: Any  # sparse (J K, all cameras' stamps)
    lags: Lags | None
    lagging: Array | float  # that effect
    logarithm: bool

    @cached_property
    def given(self) -> GivenStar:
        return GivenStar.of(self.data, self.logarithm)

    def star(self, values: Array) -> Array:
        """A model's values at all stamps, as each camera (J, K) would have seen them, and treated as its flux was.

        The lags cannot be left to the model, which lacks the star's own variation.
        """
        star = (self.averages @ values).reshape(self.ivar.shape)
        return star if self.lags is None else star - self.lags.effect(star)

    def with_gains(self) -> Observations:
        """The data as the cameras saw them, before ``fit_gain`` made them alike."""
        return without_gains(self.data, 1 / np.array([rows.gain for rows in self.rows]))

    def relative(self, found: Fitted, n: int, flux: Array, trends: Array, curve: Array) -> tuple[Array, Array]:
        """One camera's flux less its systematics and over its level, and the factor that this puts on its errors."""
        corrected = flux - trends @ found.weights[n] - curve
        if self.logarithm:
            return (relative := np.exp(corrected - 1 - found.levels[n])), relative
        return corrected / (found.levels[n] or 1), np.full(len(flux), 1 / (found.levels[n] or 1))


class Compared(NamedTuple):
    """How the cameras of one segment see a signal."""

    segment: int
    cameras: list[int]
    sizes: Spread  # less 1
    lags: Spread


class StarModel:
    """A model is evaluated at `times`, each camera's usable stamps in order, and averaged as the flux was."""

    def __init__(self, cameras: Sequence[Camera], logarithm: bool) -> None:
        self.times: list[Array] = []
        for time in (np.unique(camera.time[camera.usable]) for camera in cameras):  # equal ones are evaluated once
            self.times.append(next((other for other in self.times if np.array_equal(other, time)), time))
        self._starts = np.cumsum([0, *map(len, self.times)])
        self._lengths = [len(camera.time) for camera in cameras]
        self._logarithm = logarithm
        self._parts: list[_Part] = []

    def add(
        self, fit: SegmentFit, parts: dict[int, Camera], original: dict[int, Array | slice], levels: Sequence[float]
    ) -> None:
        """Keep what the likelihood needs of a segment. Its work is done at first use."""
        stamps, cells, weights, rows = [], [], [], []
        for n, (j, camera) in enumerate(parts.items()):
            usable, own = camera.usable, fit.aligned.grid.cells[n]
            stamps.append(self._starts[j] + self.times[j].searchsorted(camera.time[usable]))
            cells.append(n * len(fit.time) + own[usable])
            weights.append(relative_flux(camera, 1.0, self._logarithm)[1][usable] ** -2.0)
            rows.append(_Rows(j, original[j], camera.copy(), own, levels[n], fit.gains[n], fit.error_factor(n)))
        index, weight = np.concatenate(cells), np.concatenate(weights)
        shares = ratio(weight, np.bincount(index, weight)[index])
        averages = csr_array((shares, (index, np.concatenate(stamps))), (fit.ivar.size, self._starts[-1]))
        data = replace(fit.observations, trends=[own.copy() for own in fit.observations.trends], forecaster=None)
        lagging = 0.0 if fit.lagging is None else fit.lagging
        data = data if fit.lags is None else replace(data, flux=data.flux - lagging)
        self._parts.append(_Part(data, fit.ivar, rows, averages, fit.lags, lagging, self._logarithm))

    def _stars(self, values: Array) -> list[tuple[_Part, Array]]:
        values = 1 + np.log(values) if self._logarithm else values
        return [(part, part.star(values)) for part in self._parts]

    def prepare(self) -> None:
        """Do the work that does not depend on the model."""
        self.log_likelihood(np.ones(self._starts[-1]))

    def is_possible(self, values: Array) -> bool:
        """Whether a model's values, at all `times` in a row, could be a star's flux."""
        least = values.min(initial=1)
        return bool(all_finite(values) and (least > 0 or (least == 0 and values.any() and not self._logarithm)))

    def log_likelihood(self, values: Array) -> float:
        """The sum over segments, which are independent."""
        return sum(part.given.log_likelihood(star) for part, star in self._stars(values))

    def compared(self, values: Array, slopes: Array) -> list[Compared]:
        """For the segments in which a model varies. Its ``slopes`` are in time, at the same stamps."""
        slopes = slopes / values if self._logarithm else slopes
        return [
            Compared(n, [rows.number for rows in part.rows], *compare(part.with_gains(), star, part.star(slopes)))
            for n, (part, star) in enumerate(self._stars(values))
            if len(part.rows) > 1 and part.data.ivar.any() and np.ptp(star[part.data.ivar > 0]) > 0
        ]

    def rejected_share(self, values: Array) -> Array:
        """The share (J,) of the power of some values, at all stamps, that lies in each camera's outliers."""
        rejected, whole = np.zeros((2, len(self.times)))
        for rows in (rows for part in self._parts for rows in part.rows):
            camera, j = rows.camera, rows.number
            outliers = (camera.flags & Flag.OUTLIER.value) > 0
            if len(self.times[j]):
                power = np.interp(camera.time, self.times[j], values[self._starts[j] : self._starts[j + 1]]) ** 2
                rejected[j] += power[outliers].sum()
                whole[j] += power[outliers | camera.usable].sum()
        return ratio(rejected, whole)

    def misfit(self, values: Array) -> Array:
        """Each camera's chi-square (J,) about a model of free size and a line, with no other systematics."""
        total = np.zeros(len(self.times))
        for part, star in self._stars(values):
            total[[rows.number for rows in part.rows]] += plain_misfit(part.data, star)
        return total

    def disagreement(self, values: Array) -> float:
        """The chi-square of the cameras' differences about a model, with no systematics but lines."""
        return sum(disagreement(part.data, star) for part, star in self._stars(values) if part.data.ivar.any())

    def merged(self, values: Array) -> tuple[Array, Array, Array]:
        """Flux, flux_err and slow_err, with the systematics that go best with the model removed."""
        pieces = []
        for part, star in self._stars(values):
            found, data, white = part.given.fitted(star, part.ivar), part.data, ratio(1.0, part.ivar.sum(0))
            cameras = zip(data.flux + part.lagging, data.trends, found.curves, strict=True)
            both = np.array([part.relative(found, n, *arrays) for n, arrays in enumerate(cameras)])
            flux, factor = np.einsum("jck,jk->ck", both, part.ivar) * np.where(white > 0, white, np.nan)
            white = white + found.shared_variance
            pieces.append([flux, np.sqrt(white) * factor, np.sqrt(np.maximum(found.variance, 0)) * factor])
        flux, errors, slow_errors = np.hstack(pieces)
        return flux, errors, slow_errors

    def cameras(self, values: Array) -> list[Array]:
        """For each camera, the flux, errors and systematics (3, n) of its rows as given; NaN without a model."""
        out = [np.full((3, length), np.nan) for length in self._lengths]
        for part, star in self._stars(values):
            found = part.given.fitted(star, part.ivar)
            for n, rows in enumerate(part.rows):
                camera = rows.camera
                flux, errors = relative_flux(camera, rows.level, self._logarithm)
                flux = 1 + (flux - 1) / rows.gain
                curve = at_stamps(found.curves[n], part.data.time, rows.cells, camera.time)
                corrected, factor = part.relative(found, n, flux, camera.trends, curve)
                errors = errors * factor * rows.scale / rows.gain
                out[rows.number][:, rows.original] = corrected, errors, camera.flux / rows.level - corrected
        return out
