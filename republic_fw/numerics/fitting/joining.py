"""What `republic-map` assumes of the star: it is stationary over the whole record.

The noise of the merged curve is independent of the cameras' differences. So the curve is one more observation of what
those leave open:

    log flux = star + each segment's errors + a drift of its own + its level + a drift that returns + ageing

The last three are for a spacecraft's quarters. Nights keep their levels.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import block_diag

from ...common.arrays import Array, ratio
from ..filters import running_median
from ..priors import PRIORS
from .curves import Curve, SlowErrors
from .levels import Levels, level_errors
from .pieces import DEGREE, Piece, within_bins
from .stationary import Bins, Separation, separate


class Joined(NamedTuple):
    """The curves of a stationary star."""

    curves: list[Curve]
    errors: SlowErrors
    rivals: list[list[Curve]]  # those of a less probable star that is not ruled out


def join(curves: Sequence[Curve], levels: Levels, from_space: bool, n_bins: int) -> Joined:
    """Remove what a stationary star leaves to the errors. Nothing else is subtracted, so it is never smoothed."""
    count = sum(np.count_nonzero(curve.fitted) for curve in curves)
    if count < PRIORS.fewest_points:
        return Joined(list(curves), level_errors(curves, levels), [])
    floor = PRIORS.clip * float(np.nanmedian(np.concatenate([curve.white for curve in curves])))
    bin_size = int(np.ceil(count / n_bins))
    pieces = [within_bins(Piece.of(curve, floor, bin_size)) for curve in curves]

    of_levels = levels.root[:, None] * np.eye(DEGREE + 1, 1)
    blocks = _drifts(pieces, levels.rolled) + ([of_levels] if levels.rolled else [])
    loadings = _centred(np.concatenate(blocks, 2), pieces)
    sizes = [sum(piece.factor.shape[1] for piece in pieces), *(block.shape[2] for block in blocks)]
    block = np.repeat(np.arange(len(sizes)), sizes)
    found, *others = separate(_binned(pieces, loadings), block, len(pieces), from_space)
    joined, errors = _applied(pieces, loadings, found)
    errors = errors.widened(_doubt(pieces, curves, joined))
    rivals = [_applied(pieces, loadings, other)[0] for other in others]
    return Joined(joined, errors if levels.rolled else errors.widened(of_levels), rivals)


def _drifts(pieces: Sequence[Piece], rolled: bool) -> list[Array]:
    """Loadings (S, P, n) of a drift in each segment; and from three quarters on, of one that returns, and of ageing.

    The differences say nothing of those, so they are expected to be about as large as the errors that they do leave.
    """
    sizes = np.array([np.sqrt(np.vdot(piece.factor, piece.factor) / len(piece.values)) for piece in pieces])
    orders = np.diag(2.0 ** -np.arange(-1, DEGREE))[:, 1:]  # each order is half as large as the last
    own = block_diag(*(PRIORS.own_drift * size * orders for size in sizes)).reshape(len(pieces), len(orders), -1)
    if not rolled or len(pieces) < 3:
        return [own]
    size = np.sqrt(np.mean(sizes**2))
    return [own, np.tile(size * orders, (len(pieces), 1, 1)), len(pieces) * size * _over_the_record(pieces)[..., 1:2]]


def _over_the_record(pieces: Sequence[Piece]) -> Array:
    """Loadings (S, P, P) of Legendre's polynomials that run through all segments."""
    nodes = np.linspace(-1, 1, DEGREE + 1)
    times = np.array([np.linspace(piece.curve.time[0], piece.curve.time[-1], len(nodes)) for piece in pieces])
    position = 2 * (times - times[0, 0]) / np.ptp(times) - 1
    return np.linalg.solve(legvander(nodes, DEGREE), legvander(position, DEGREE))


def _centred(loadings: Array, pieces: Sequence[Piece]) -> Array:
    """The same columns, with a mean of zero over the record. The mean level of the whole curve is no error."""
    sums = np.array([piece.shapes.sum(0) for piece in pieces])
    mean = ratio(np.einsum("sp,spn->n", sums, loadings), sums[:, 0].sum())
    return loadings - np.eye(loadings.shape[1], 1) * mean


def _binned(pieces: Sequence[Piece], loadings: Array) -> Bins:
    means = [piece.means() for piece in pieces]
    both = list(zip(means, pieces, strict=True))
    values = [mean @ piece.values for mean, piece in both]
    through = np.vstack([mean @ piece.shapes @ own for (mean, piece), own in zip(both, loadings, strict=True)])
    return Bins(
        time=np.concatenate([mean @ (piece.curve.time - pieces[0].curve.time[0]) for mean, piece in both]),
        values=np.concatenate(values),
        variance=np.concatenate([mean.power(2) @ piece.variance for mean, piece in both]),
        fast=np.concatenate([own - running_median(own, window=PRIORS.bins // 4) for own in values]),
        columns=np.hstack([block_diag(*(mean @ piece.factor for mean, piece in both)), through]),
    )


def _applied(pieces: Sequence[Piece], loadings: Array, found: Separation) -> tuple[list[Curve], SlowErrors]:
    """The curves less the errors that were found, and the errors that are left."""
    ends = np.cumsum([piece.factor.shape[1] for piece in pieces])
    *own_scales, scale = np.split(found.scale, ends)
    *own_means, mean = np.split(found.scale * found.mean, ends)
    curves = []
    shapes = []
    for piece, own, own_scale, own_mean in zip(pieces, loadings, own_scales, own_means, strict=True):
        values = piece.values - piece.factor @ own_mean - piece.shapes @ own @ mean
        slope = piece.floor * np.cosh(values)
        shapes.append(slope[:, None] * piece.shapes)
        joined = replace(
            piece.curve,
            flux=np.where(np.isfinite(piece.curve.flux), piece.floor * np.sinh(values), np.nan),
            white=slope * np.where(np.isfinite(piece.curve.flux), np.sqrt(piece.variance), np.nan),
            factor=slope[:, None] * piece.factor * own_scale,
            deviates=piece.deviates + piece.root @ own_mean,
        )
        curves.append(joined)
    return curves, SlowErrors([curve.factor for curve in curves], shapes, loadings * scale, found.explained)


def _doubt(pieces: Sequence[Piece], before: Sequence[Curve], after: Sequence[Curve]) -> Array:
    """Loadings (S, P, P - 1) of a share of the polynomial that was removed from the record, as a slow star would be."""
    record = _over_the_record(pieces)
    shapes = np.vstack([piece.shapes @ own for piece, own in zip(pieces, record, strict=True)])
    first, last = (np.nan_to_num(np.concatenate([curve.flux for curve in own])) for own in (before, after))
    removed = np.arcsinh(first / pieces[0].floor) - np.arcsinh(last / pieces[0].floor)
    return PRIORS.doubt * (record * np.linalg.lstsq(shapes, removed)[0])[..., 1:]
