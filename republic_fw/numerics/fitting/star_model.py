"""Hold a user's model of the star against all segments of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, ratio
from ..preparing.camera import Camera
from ..solving.given_star import GivenStar
from .segment_fit import SegmentFit


@dataclass(frozen=True, eq=False)
class _Part:
    """A segment, and how the stamps at which a model is evaluated are averaged into its cells."""

    given: GivenStar
    stamps: Array  # positions among all cameras' stamps
    cells: Array  # in the flattened (J, K)
    shares: Array


class StarModel:
    """A model is evaluated at `times`, each camera's usable stamps in order, and averaged as the flux was."""

    def __init__(self, cameras: Sequence[Camera], logarithm: bool) -> None:
        self.times: list[Array] = []
        for time in (np.unique(camera.time[camera.usable]) for camera in cameras):  # equal ones are evaluated once
            self.times.append(next((other for other in self.times if np.array_equal(other, time)), time))
        self._starts = np.cumsum([0, *map(len, self.times)])
        self._logarithm = logarithm
        self._parts: list[_Part] = []

    def add(self, fit: SegmentFit, parts: dict[int, Camera]) -> None:
        """Keep what the likelihood needs of a segment."""
        stamps, cells, weights = [], [], []
        for n, (j, camera) in enumerate(parts.items()):
            rows = camera.usable
            stamps.append(self._starts[j] + self.times[j].searchsorted(camera.time[rows]))
            cells.append(n * len(fit.time) + fit.aligned.grid.cells[n][rows])
            errors = np.ones(len(rows)) if camera.flux_err is None else camera.flux_err
            relative = self._logarithm and camera.flux_err is not None
            weights.append((errors[rows] / (camera.flux[rows] if relative else 1)) ** -2)
        index, weight = np.concatenate(cells), np.concatenate(weights)
        shares = ratio(weight, np.bincount(index, weight)[index])
        self._parts.append(_Part(fit.given_star(), np.concatenate(stamps), index, shares))

    def _stars(self, values: Array) -> list[tuple[GivenStar, Array]]:
        values = 1 + np.log(values) if self._logarithm else values
        return [
            (
                part.given,
                np.bincount(part.cells, values[part.stamps] * part.shares, part.given.flux.size).reshape(
                    part.given.flux.shape
                ),
            )
            for part in self._parts
        ]

    def is_possible(self, values: Array) -> bool:
        """Whether a model's values, at all `times` in a row, could be a star's flux."""
        return bool(np.isfinite(values).all() and not (self._logarithm and (values <= 0).any()))

    def log_likelihood(self, values: Array) -> float:
        """The sum over segments, which are independent."""
        return sum(given.log_likelihood(star) for given, star in self._stars(values))

    def merged(self, values: Array) -> tuple[Array, Array, Array]:
        """Flux, flux_err and white_err, with the systematics that go best with the model removed."""
        found = [(*given.merged(star), ratio(1.0, given.ivar.sum(0))) for given, star in self._stars(values)]
        flux, added, white = map(np.concatenate, zip(*found, strict=True))
        flux = np.where(white > 0, np.exp(flux - 1) if self._logarithm else flux, np.nan)
        factor = flux if self._logarithm else flux * 0 + 1
        return flux, np.sqrt(white + added) * factor, np.sqrt(white) * factor
