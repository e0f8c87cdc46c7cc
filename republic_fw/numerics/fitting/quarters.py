"""Set the levels between quarters: to one mean, or from the star's own continuity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array, count_columns, ratio
from .. import priors
from ..planning.plan import Planned
from ..solving.joining import Join, Piece, join
from ..terms.merged_errors import covariance_factor, covariance_factor_at
from .segment_fit import SegmentFit

_MOST_CADENCES = 1000  # enough to find them


@dataclass(frozen=True, eq=False)
class Curve:
    """What is kept of a segment's merged curve. Flux is as the fit saw it."""

    piece: Piece
    plain: Array  # the mean of the cameras
    variance: Array
    n_cameras: Array
    directions: Array  # (R, r): which of the segment's deviates the piece's factor stands for
    logarithm: bool
    shifts: tuple[float, float]  # of the flux and of the plain mean, by which they fit among their neighbours
    shift_error: float

    @classmethod
    def of(cls, fit: SegmentFit, planned: Planned, joined: bool) -> "Curve":
        root, trends = fit.covariance_root, fit.observations.trends
        directions, factor = np.zeros((0 if root is None else root.shape[1], 0)), np.zeros((len(fit.time), 0))
        if joined and root is not None and fit.ivar.any():
            directions = _slow_directions(fit)
            curves = None if fit.curves_root is None else fit.curves_root @ directions
            factor = covariance_factor(fit.ivar, trends, root @ directions, curves).astype(np.float32)
        error = planned.level_error if joined or root is not None else 0.0
        piece = Piece(planned.quarter, planned.epoch, error, fit.time, fit.signal, fit.white_variance, factor)
        shift, plain_shift, error = (0.0, 0.0, 0.0) if planned.is_alone else _shifts(fit)
        error *= root is not None
        n_cameras = count_columns(fit.ivar)
        return cls(piece, fit.plain, fit.variance, n_cameras, directions, fit.logarithm, (shift, plain_shift), error)

    def linear(self, flux: Array) -> Array:
        return np.exp(flux - 1) if self.logarithm else flux


@dataclass(frozen=True, eq=False)
class Levelled:
    """A segment's curve with its level set."""

    curve: Curve
    correction: Array | float = 0.0  # the logarithm of what the flux is divided by
    plain_level: float = 0.0  # likewise, for the mean of the cameras
    join: Join | None = None

    def relative(self, flux: Array, correction: Array | float) -> Array:
        """Flux as users get it, from flux as the fit saw it."""
        return self.curve.linear(flux) * np.exp(-correction)

    def error_factor(self) -> Array:
        """(K,): what turns the fit's errors into those of `relative` flux."""
        flux = self.curve.piece.flux
        return self.relative(flux if self.curve.logarithm else np.ones(len(flux)), self.correction)

    def basis(self) -> Array:
        assert self.join is not None
        return self.curve.piece.basis(self.join.start, self.join.length)

    def variance(self) -> Array:
        """The join's errors take the place of those that it corrected."""
        piece = self.curve.piece
        if self.join is None:
            return self.curve.variance + self.curve.shift_error**2 + piece.level_error**2
        basis = self.basis()
        rest = np.maximum(self.curve.variance - np.square(basis[:, 4:]).sum(1), piece.white_variance)
        return rest + self.curve.shift_error**2 + np.vecdot(basis @ (self.join.root @ self.join.root.T), basis)

    def level_error(self) -> float:
        """That of the segment's mean, about the mean of the whole curve; NaN if it was not measured."""
        if self.join is None:
            return self.curve.piece.level_error or np.nan
        return float(np.linalg.norm(self.basis()[np.isfinite(self.curve.piece.flux)].mean(0) @ self.join.root))


def _shifts(fit: SegmentFit) -> tuple[float, float, float]:
    """How far a segment's flux, and its plain mean, are above its cameras' own levels; and the error of that.

    Offsets are free in each segment, so only the cameras' own levels tie it to the next. A camera counts in that by
    its points over its variance: one that wanders within a segment also wanders between them.
    """
    seen, flux = fit.ivar > 0, fit.observations.flux
    if np.count_nonzero(seen.any(1)) < 2:
        return 0.0, 0.0, 0.0
    count = seen.sum(1)
    mean = ratio(np.vecdot(flux, seen), count)
    variance = ratio(np.vecdot((flux - mean[:, None]) ** 2, seen), count) + ratio(count, fit.ivar.sum(1))
    weight = fit.ivar * ratio(ratio(count, variance), fit.ivar.sum(1))[:, None]
    total = weight.sum(1)
    share, level = total / total.sum(), 1.0 if fit.logarithm else abs(np.average(mean, weights=total))
    above, plain = (
        ratio(np.vecdot(weight, np.nan_to_num(curve) - flux), total) / level for curve in (fit.signal, fit.plain)
    )
    spread = share**2 @ (above - share @ above) ** 2 / max(1 - share @ share, priors.LEAST_LEFT)
    return float(share @ above), float(share @ plain), float(np.sqrt(spread))


def bin_width(quarters: Sequence[int], spans: Array) -> float:
    """That of the join, in days, for segments with their first and last times (S, 2)."""
    return float((spans[:, 1] - spans[np.searchsorted(quarters, quarters), 0]).max() / priors.JOIN_BINS)


def _slow_directions(fit: SegmentFit) -> Array:
    """Orthonormal combinations (R, r) of a segment's deviates, which move its binned curve most."""
    assert fit.covariance_root is not None
    stride, trends = len(fit.time) // _MOST_CADENCES + 1, fit.observations.trends
    factor = covariance_factor_at(fit.ivar, trends, fit.covariance_root, fit.curves_root, stride)
    factor = factor[fit.ivar[:, ::stride].any(0)]
    if not len(factor):
        return np.zeros((factor.shape[1], 0))
    binned = np.add.reduceat(
        factor - factor.mean(0), np.unique(np.arange(priors.JOIN_BINS) * len(factor) // priors.JOIN_BINS)
    )
    return np.linalg.svd(binned, full_matrices=False)[2][: priors.JOIN_DIRECTIONS].T


def levelled(curves: Sequence[Curve], joined: bool) -> list[Levelled]:
    """One epoch keeps its level. Several are each scaled to a mean of 1. Quarters may then be ``joined``."""
    epoch = np.array([curve.piece.epoch for curve in curves])
    levels, plain = np.transpose([curve.shifts for curve in curves])
    if epoch.any():
        levels = levels + _log_means(epoch, [c.linear(c.piece.flux) * np.exp(-c.shifts[0]) for c in curves])
        plain = plain + _log_means(epoch, [c.linear(c.plain) * np.exp(-c.shifts[1]) for c in curves])
    out = [Levelled(curve, *own) for curve, *own in zip(curves, levels, plain, strict=True)]
    live = [n for n, curve in enumerate(curves) if np.isfinite(curve.piece.flux).any()]
    quarters, epochs = (
        np.unique([getattr(curves[n].piece, name) for n in live], return_inverse=True)[1]
        for name in ("quarter", "epoch")
    )
    if not (joined and quarters.any()):
        return out
    pieces = [
        replace(curves[n].piece, quarter=quarter, epoch=own, flux=out[n].relative(curves[n].piece.flux, levels[n]))
        for n, quarter, own in zip(live, quarters.tolist(), epochs.tolist(), strict=True)
    ]
    for n, piece, found in zip(live, pieces, join(pieces), strict=True):
        correction = levels[n] + piece.basis(found.start, found.length) @ found.mean
        out[n] = Levelled(curves[n], correction, plain[n], found)
    return out


def _log_means(epoch: Array, fluxes: Sequence[Array]) -> Array:
    """For each segment, the logarithm of the mean of its epoch's finite flux; 0 if there is none."""
    counts = np.bincount(epoch, [np.count_nonzero(np.isfinite(flux)) for flux in fluxes])
    means = np.bincount(epoch, [np.nansum(flux) for flux in fluxes]) / np.maximum(counts, 1)
    return np.log(np.where(means > 0, means, 1))[epoch]


def joint_factor(segments: Sequence[Levelled], factors: Sequence[Array]) -> Array:
    """F of the whole curve, from each segment's own (K, R): what the join left of those, and then the levels'."""
    out = np.zeros((sum(map(len, factors)), sum(factor.shape[1] for factor in factors) + level_columns(segments)))
    row = column = 0
    for one, factor in zip(segments, factors, strict=True):
        rows, directions, piece = slice(row, row + len(factor)), one.curve.directions, one.curve.piece
        out[rows, column : column + factor.shape[1]] = factor
        if one.join is not None:
            out[rows, column : column + factor.shape[1]] -= factor @ directions @ directions.T
            out[rows, -one.join.root.shape[1] :] = one.basis() @ one.join.root
        elif piece.level_error:
            out[rows, -1 - piece.quarter] = piece.level_error
        if one.curve.shift_error:
            out[rows, column + factor.shape[1]] = one.curve.shift_error
        out[rows] *= np.nan_to_num(one.error_factor())[:, None]
        row, column = rows.stop, column + factor.shape[1] + bool(one.curve.shift_error)
    return out


def level_columns(segments: Sequence[Levelled]) -> int:
    """The number of columns of `joint_factor` that stand for errors of levels."""
    own = sum(bool(one.curve.shift_error) for one in segments)
    tied = [one.curve.piece.quarter + 1 for one in segments if one.curve.piece.level_error]
    return own + max([0, *tied, *(one.join.root.shape[1] for one in segments if one.join is not None)])
