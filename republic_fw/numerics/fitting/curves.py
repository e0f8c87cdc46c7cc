"""The merged curve of each segment, and the slow errors of all of them together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ...common.arrays import Array, ratio
from .segment_fit import SegmentFit


@dataclass(frozen=True, eq=False)
class Curve:
    """One segment of K cadences, in relative flux. The true star is ``flux - factor @ deviates`` plus white noise."""

    time: Array
    flux: Array  # NaN where there is no point
    white: Array  # the error of each point alone
    factor: Array  # (K, R)
    fitted: Array  # the cadences that are not masked
    updates: Array  # those at which some camera's mask changes
    deviates: Array  # (R,): how far the corrector's own deviates have been moved since

    @classmethod
    def of(cls, fit: SegmentFit) -> "Curve":
        flux = fit.linear(fit.signal)
        slope = fit.slope(flux)
        variance = ratio(1.0, fit.merging.sum(0))
        if not fit.aligned.grid.exact and len(flux) > 2:  # the mean over a cell is not quite the star at its middle
            variance = variance + np.nan_to_num(np.pad(np.diff(fit.signal, 2), 1) / 24) ** 2
        white = np.where(np.isfinite(flux), slope * np.sqrt(variance), np.nan)
        factor = np.nan_to_num(slope)[:, None] * fit.answer.factor
        updates = np.concatenate([np.zeros(0, int), *(fit.data.jumps or ())])
        return cls(fit.time, flux, white, factor, np.any(fit.data.ivar, axis=0), updates, np.zeros(factor.shape[1]))

    @property
    def level(self) -> float:
        """Its mean flux under a Hann window, into which the star's quicker changes hardly leak; zero if it has none."""
        flux = self.flux[np.isfinite(self.flux)]
        window = np.hanning(len(flux) + 2)[1:-1]
        return float(ratio(window @ flux, window.sum()))


@dataclass(frozen=True, eq=False)
class SlowErrors:
    """The errors of a whole curve of S segments: ``B (identity - E E') B'``.

    B has columns of each segment's own, and then G that run through all. In a segment, those are its ``shapes``
    (K, P) times its ``loadings`` (P, G). E is what the star's own continuity has ``explained`` of them all.
    """

    own: Sequence[Array]
    shapes: Sequence[Array]
    loadings: Array  # (S, P, G)
    explained: Array  # (columns of B, n)

    @property
    def n_columns(self) -> int:
        return len(self.explained)

    def widened(self, loadings: Array) -> "SlowErrors":
        """The same, with more columns (S, P, n), of which nothing is explained."""
        explained = np.pad(self.explained, ((0, loadings.shape[2]), (0, 0)))
        return SlowErrors(self.own, self.shapes, np.concatenate([self.loadings, loadings], 2), explained)

    def _explained(self) -> list[Array]:
        """The rows of E for each segment's own columns, and then for the others."""
        return np.split(self.explained, np.cumsum([own.shape[1] for own in self.own]))

    def variance(self) -> Array:
        """That of each cadence."""
        *of_own, of_all = self._explained()
        variances = []
        for own, shapes, loadings, explained in zip(self.own, self.shapes, self.loadings, of_own, strict=True):
            explained = np.vstack([explained, loadings @ of_all])
            covariance = block_diag(np.eye(own.shape[1]), loadings @ loadings.T) - explained @ explained.T
            columns = np.hstack([own, shapes])
            variances.append(np.vecdot(columns @ covariance, columns).clip(0))
        return np.concatenate(variances)

    def level_errors(self) -> Array:
        """The error (S,) of each segment's mean."""
        means = np.array(
            [shapes.mean(0) @ loadings for shapes, loadings in zip(self.shapes, self.loadings, strict=True)]
        )
        explained = means @ self._explained()[-1]
        return np.sqrt((np.vecdot(means, means) - np.vecdot(explained, explained)).clip(0))

    def factor(self) -> Array:
        """F, for which the covariance is ``F @ F.T``."""
        through = np.vstack([shapes @ loadings for shapes, loadings in zip(self.shapes, self.loadings, strict=True)])
        columns = np.hstack([block_diag(*self.own), through])
        if not self.explained.size:
            return columns
        directions, shares, _ = np.linalg.svd(self.explained, full_matrices=False)
        return columns - (columns @ directions * (1 - np.sqrt((1 - shares**2).clip(0)))) @ directions.T
