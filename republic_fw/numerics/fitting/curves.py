"""The merged curve of each segment, and the slow errors of all of them together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ...common.arrays import Array, finite_median, ratio
from ..priors import PRIORS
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
    gain_error: float  # the share by which the size of the star's changes is in doubt
    unchecked: Array  # (K,): the error of a drift where one camera runs on alone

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
        fitted = np.any(fit.data.ivar, axis=0)
        unchecked = _unchecked(fit.time, flux, fit.merging > 0) if factor.size else np.zeros(len(flux))
        deviates = np.zeros(factor.shape[1])
        return cls(fit.time, flux, white, factor, fitted, updates, deviates, _gain_error(fit), unchecked)

    @property
    def level(self) -> float:
        """Its mean flux under a Hann window, into which the star's quicker changes hardly leak; zero if it has none."""
        flux = self.flux[np.isfinite(self.flux)]
        window = np.hanning(len(flux) + 2)[1:-1]
        return float(ratio(window @ flux, window.sum()))


def _gain_error(fit: SegmentFit) -> float:
    """The standard error of the cameras' mean gain, where that is beyond what dilution gives.

    Of two cameras that see a flare at very different heights, one may be of another colour, or saturated.
    """
    share = ratio(fit.merging.sum(1), fit.merging.sum())
    apart = fit.answer.gains - share @ fit.answer.gains
    variance = ratio(share**2 @ apart**2, 1 - share @ share)
    return float(np.sqrt(max(variance - PRIORS.gain_width**2, 0)))


def _unchecked(time: Array, flux: Array, seen: Array) -> Array:
    """The part (K,) of a curve's slope that may be a camera's, before and after the time in which others check it.

    That part grows with the share of the camera's points that lie there, since the rest say less of its drift.
    """
    doubt = np.zeros(len(time))
    compared = seen.sum(0) > 1
    for own in seen:
        checked = time[own & compared]
        for edge, side in zip(checked[[0, -1]], (-1, 1), strict=True) if len(checked) else ():
            rows = own & (side * (time - edge) > 0)
            if rows.sum() >= PRIORS.fewest_points:
                slope = np.polyfit(time[rows] - edge, flux[rows], 1)[0]
                doubt[rows] = PRIORS.doubt * rows.sum() / own.sum() * slope * (time[rows] - edge)
    return doubt - doubt.mean()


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

    def with_column(self, parts: Sequence[Array]) -> "SlowErrors":
        """The same, with one more column of any shape, given as a part (K,) for each segment."""
        shapes = [np.column_stack([own, np.nan_to_num(part)]) for own, part in zip(self.shapes, parts, strict=True)]
        loadings = np.pad(self.loadings, ((0, 0), (0, 1), (0, 0)))
        last = np.zeros((*loadings.shape[:2], 1))
        last[:, -1] = 1
        return replace(self, shapes=shapes, loadings=loadings).widened(last)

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


def with_doubts(errors: SlowErrors, curves: Sequence[Curve], rivals: Sequence[Sequence[Curve]]) -> SlowErrors:
    """The errors, with those of the size of the star's changes and of lone cameras, and with room for ``rivals``."""
    if any(curve.gain_error for curve in curves):
        errors = errors.with_column([curve.gain_error * (curve.flux - finite_median(curve.flux)) for curve in curves])
    if any(curve.unchecked.any() for curve in curves):
        errors = errors.with_column([curve.unchecked for curve in curves])
    for rival in rivals:
        errors = _reaching(errors, curves, rival)
    return errors


def _reaching(errors: SlowErrors, curves: Sequence[Curve], rival: Sequence[Curve]) -> SlowErrors:
    """The errors, widened along the curves' distance from a rival, as far as that is over two sigma."""
    flux = [np.nan_to_num(curve.flux) for curve in curves]
    apart = [own - np.nan_to_num(other.flux) for own, other in zip(flux, rival, strict=True)]
    level = ratio(np.concatenate(apart).sum(), np.concatenate(flux).sum())
    apart = [own - level * whole for own, whole in zip(apart, flux, strict=True)]
    square = sum(own @ own for own in apart)
    beyond = square - (PRIORS.clip / 2) ** 2 * errors.variance().sum()
    return errors.with_column([np.sqrt(beyond / square) * own for own in apart]) if beyond > 0 else errors
