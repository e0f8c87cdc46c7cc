"""The small results of one segment, which outlive its arrays."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, ratio
from ..priors import PRIORS
from ..robust import merged
from ..terms.observations import trend_kinds
from .segment_fit import SegmentFit


@dataclass(frozen=True, kw_only=True, eq=False)
class SegmentSummary:
    """Values by camera follow ``cameras``, which indexes the star's. Those of a camera with no point are NaN."""

    cameras: list[int]
    rows: list[Array]  # of each camera, as it was given
    levels: Array  # the flux that counts as 1
    weights: list[Array]
    weights_root: Array  # (M, R)
    gains: Array
    gains_err: Array
    scale: Array  # the factor on each camera's errors
    shares: Array  # in the merged curve, summed over its points
    n_cells: Array  # those with a point
    n_compared: Array  # those of them that another camera saw too
    lost: Array  # the weight that those lost, in cells
    sums: Array  # (J, 5) over the used ones: 1; squares before and after; chi-square; products of neighbouring scores
    removed: dict[str, float]  # the variance of each kind of systematic, summed over the merged points
    shared: list[str]  # the kinds of trend that the cameras cannot tell from the star
    converged: bool

    @classmethod
    def of(cls, fit: SegmentFit, cameras: list[int], rows: list[Array]) -> "SegmentSummary":
        seen = fit.aligned.ivar > 0
        compared = seen & (seen.sum(0) > 1)
        blank = np.where(seen.any(axis=1), 1, np.nan)
        shares = ratio(fit.merging, fit.merging.sum(0)).sum(1)
        scales = fit.gains * blank
        return cls(
            cameras=cameras,
            rows=rows,
            levels=fit.aligned.levels,
            weights=[weights * scale for weights, scale in zip(fit.answer.weights, scales, strict=True)],
            weights_root=fit.answer.weights_root * fit.gains.repeat(list(map(len, fit.answer.weights)))[:, None],
            gains=scales,
            gains_err=fit.gains_err * blank,
            scale=np.sqrt(fit.weights.scale) * blank,
            shares=shares,
            n_cells=seen.sum(1),
            n_compared=compared.sum(1),
            lost=np.vecdot(compared, 1 - ratio(fit.weights.kept, fit.weights.kept.max(0))),
            sums=_sums(fit, compared & (fit.merging > 0)),
            removed=_removed(fit, shares),
            shared=_shared(fit),
            converged=fit.answer.converged,
        )


def _sums(fit: SegmentFit, used: Array) -> Array:
    free = 1 - ratio(fit.merging, fit.merging.sum(0))
    z = fit.residuals * np.sqrt(ratio(fit.merging, free))
    before = _squares(fit.data.flux + fit.lagging - np.nan_to_num(fit.signal), used)
    after = _squares(fit.corrected + fit.lagging - np.nan_to_num(fit.signal), used)
    return np.column_stack([used.sum(1), before, after, np.vecdot(z, z), np.vecdot(z[:, 1:], z[:, :-1])])


def _squares(values: Array, used: Array) -> Array:
    """The sum of the squares of each row's used values, about their mean."""
    mean = ratio(np.vecdot(values, used), used.sum(-1))
    return np.vecdot((values - mean[..., None]) ** 2, used)


def _removed(fit: SegmentFit, shares: Array) -> dict[str, float]:
    """Kinds that cancel one another are scaled down, until their variances add up to that of their sum."""
    removed = defaultdict[str, float](float)
    for j, (trends, weights, used) in enumerate(zip(fit.data.trends, fit.answer.weights, fit.merging > 0, strict=True)):
        kinds = np.array(trend_kinds(fit.data, j))
        names = [*map(str, dict.fromkeys(kinds))]
        parts = np.array([*(trends[:, kinds == name] @ weights[kinds == name] for name in names), fit.answer.curves[j]])
        squares = _squares(parts, used)
        squares *= min(float(ratio(_squares(parts.sum(0), used), squares.sum())), 1)
        for name, square in zip([*names, "drift"], squares, strict=True):
            removed[name] += float(shares[j] * ratio(square, used.sum()))
    return dict(removed)


def _shared(fit: SegmentFit) -> list[str]:
    """The kinds of trend of which the differences see next to nothing."""
    ivar = np.where(np.count_nonzero(fit.merging, axis=0) > 1, fit.merging, 0)
    copies = defaultdict[str, Array](lambda: np.zeros(ivar.shape))
    for j, trends in enumerate(fit.data.trends):
        for kind, trend in zip(trend_kinds(fit.data, j), trends.T, strict=True):
            copies[kind][j] += trend
    shared = []
    for kind, trend in copies.items():
        trend = trend - ratio(np.vecdot(trend, ivar), ivar.sum(1))[:, None]
        left = trend - merged(trend, ivar)
        left -= ratio(np.vecdot(left, ivar), ivar.sum(1))[:, None]
        if np.vdot(ivar, left**2) < PRIORS.negligible * np.vdot(ivar, trend**2):
            shared.append(kind)
    return shared


def total(segments: Sequence[SegmentSummary], name: str, n_cameras: int) -> Array:
    """The sum over all segments of a value by camera."""
    sums = np.zeros((n_cameras, *np.shape(getattr(segments[0], name))[1:]))
    for segment in segments:
        sums[segment.cameras] += getattr(segment, name)
    return sums


def removed_sizes(segments: Sequence[SegmentSummary]) -> dict[str, float]:
    """The rms of each kind of systematic in an average camera."""
    kinds = dict.fromkeys(kind for segment in segments for kind in segment.removed)
    points = sum(segment.shares.sum() for segment in segments) or 1
    return {kind: float(np.sqrt(sum(one.removed.get(kind, 0) for one in segments) / points)) for kind in kinds}
