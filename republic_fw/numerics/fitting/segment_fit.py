"""Correct one segment: vet it, ask the corrector for its model, and merge the cameras."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, count_columns, count_rows, ratio
from .. import priors
from ..preparing.align import Aligned, Lags, align, lags_of, merged_time
from ..preparing.camera import Camera, Flag, mark
from ..preparing.scatter import Scatter
from ..solving.segment import Segment, design_of
from ..solving.trust import is_loose, shared_trends
from ..terms.merged_errors import added_variance, covariance_factor_at
from ..terms.observations import Forecaster, Observations
from .answer import Answer, ask, require_level
from .gains import fit_gains, without_gains
from .options import Method, Options
from .vetting import vet

_MOST_CADENCES = 1000  # enough to compare two variances


@dataclass(frozen=True, kw_only=True)
class SegmentFit:
    """One segment's results on its grid. Flux is as the fit saw it: logarithmic if multiplicative."""

    logarithm: bool
    aligned: Aligned
    observations: Observations  # without gains, and with the weights that a model of the star is held against
    lags: Lags | None
    lagging: Array | None  # their effect in those
    time: Array
    signal: Array
    plain: Array  # the mean of the cameras
    white_variance: Array
    variance: Array
    ivar: Array  # of the points merged, for flux with the gains removed
    corrected: Array
    weights: list[Array]
    offsets: Array
    curves: Array | None
    covariance_root: Array | None
    curves_root: Any
    gains: Array
    gains_err: Array
    scale: Array
    factors: Array | None  # (J, K) on the variances, unless the noise is steady
    scatter: Scatter
    loose: bool
    shared: list[str]
    untrended: list[str]  # cameras with too few points to fit their trends
    distrusted: Sequence[str]
    unremoved: Sequence[str]
    converged: bool

    def error_factor(self, n: int) -> Array | float:
        """What one camera's errors were multiplied by, at its own rows."""
        if self.factors is None:
            return float(self.scale[n])
        return self.scale[n] * np.sqrt(self.factors[n, self.aligned.grid.cells[n]])


def fit_segment(
    cameras: Sequence[Camera],
    levels: Sequence[float],
    whole: Sequence[bool],
    method: Method,
    options: Options,
    forecaster: Forecaster | None,
    join_step: float | None = None,
) -> SegmentFit:
    """Fit time-sorted cameras, and flag the rows that are rejected. ``whole`` cameras have no other segment."""
    aligned = align(cameras, levels, options.cadence, options.multiplicative)
    untrended = _spare_sparse(cameras, aligned, whole)
    given = replace(_observations(cameras, aligned, options, forecaster), join_step=join_step)
    quoted = np.array([camera.flux_err is not None for camera in cameras])
    lags = lags_of(aligned)
    given, ivar, lagging, gains, gains_err = _evened(given, aligned, lags, quoted, options)
    vetted = vet(given, ivar, quoted, options.clip, np.array([camera.usual_scale for camera in cameras]))
    segment = Segment(**vars(replace(given, ivar=vetted.fitted(given.ivar))))
    model = ask(method, segment)
    for j in np.flatnonzero(vetted.outliers.any(1)).tolist():
        mark(cameras[j].flags, vetted.outliers[j].take(aligned.grid.cells[j]) & cameras[j].usable, Flag.OUTLIER)
    ivar = vetted.merged(ivar) if aligned.masked.any() or vetted.disputed.any() else segment.ivar
    corrected, white = model.removed_from(segment, segment.flux), ratio(1.0, ivar.sum(0))
    blank, root = np.where(white > 0, 0, np.nan), model.covariance_root
    variance = white + (0 if root is None else added_variance(ivar, segment.trends, root, model.curves_root))
    signal = np.einsum("jk,jk->k", corrected, ivar) * white
    require_level(method, segment, signal)
    scatter = _scatter(corrected, segment.ivar, signal)
    if lagging is not None:  # a merged point stands for its cameras' own mean time
        corrected, given = corrected + lagging, replace(given, flux=given.flux + lagging)
        signal = np.einsum("jk,jk->k", corrected, ivar) * white
    signal = signal - model.uneven_gain(segment, signal, ivar)
    smear = 0 if lagging is None or aligned.grid.exact else _smearing(signal + blank)
    plain_offsets = design_of(segment).plain_offsets(segment.flux)
    return SegmentFit(
        logarithm=options.multiplicative,
        aligned=aligned,
        observations=replace(given, ivar=ivar * ~aligned.masked if aligned.masked.any() else ivar),
        lags=lags,
        lagging=lagging,
        time=merged_time(aligned, cameras, ivar),
        signal=signal + blank,
        plain=(np.einsum("jk,jk->k", given.flux, ivar) - plain_offsets @ ivar) * white + blank,
        white_variance=white + smear + blank,
        variance=variance + smear + blank,
        ivar=ivar,
        corrected=corrected,
        weights=[weights * gain for weights, gain in zip(model.weights, gains, strict=True)],
        offsets=model.offsets * gains,
        curves=model.curves if model.curves is None or not options.fit_gain else model.curves * gains[:, None],
        covariance_root=root,
        curves_root=model.curves_root,
        gains=gains,
        gains_err=gains_err,
        scale=vetted.scale,
        factors=vetted.factors,
        scatter=scatter,
        shared=shared_trends(design_of(segment), [camera.trend_names for camera in cameras], scatter.count > 0),
        loose=_is_loose(segment, model, variance, white),
        untrended=untrended,
        distrusted=model.distrusted,
        unremoved=model.unremoved,
        converged=model.converged,
    )


class _Evened(NamedTuple):
    """A segment in which all cameras see the star alike."""

    given: Observations
    ivar: Array  # with the masked points
    lagging: Array | None  # what was taken from the flux for the cameras' lags
    gains: Array
    gains_err: Array


def _evened(given: Observations, aligned: Aligned, lags: Lags | None, quoted: Array, options: Options) -> _Evened:
    """Take out the lags within cells, and with ``fit_gain`` the gains."""
    if (lagging := None if lags is None else lags.effect(aligned.flux)) is not None:
        given = replace(given, flux=given.flux - lagging)
    if not options.fit_gain:
        return _Evened(given, aligned.ivar, lagging, np.ones(len(quoted)), np.full(len(quoted), np.nan))
    gains, errors = fit_gains(given, quoted, options.clip)
    lagging = None if lagging is None else lagging / gains[:, None]
    return _Evened(without_gains(given, gains), aligned.ivar * gains[:, None] ** 2, lagging, gains, errors)


def _observations(
    cameras: Sequence[Camera], aligned: Aligned, options: Options, forecaster: Forecaster | None
) -> Observations:
    return Observations(
        cameras=[camera.name for camera in cameras],
        time=aligned.grid.time,
        flux=aligned.flux,
        ivar=aligned.ivar * ~aligned.masked if aligned.masked.any() else aligned.ivar,
        trends=aligned.trends,
        prior=options.prior,
        trend_names=[camera.trend_names for camera in cameras],
        prior_mu=_stated([camera.prior_mu for camera in cameras]),
        prior_sigma=_stated([camera.prior_sigma for camera in cameras]),
        jumps=[_jump_cells(camera, cells) for camera, cells in zip(cameras, aligned.grid.cells, strict=True)],
        forecaster=forecaster,
    )


def _scatter(corrected: Array, ivar: Array, signal: Array) -> Scatter:
    """How well the corrected cameras agree. That they see the star at different sizes is no fault of a correction."""
    scatter = Scatter.of(corrected, ivar)
    if not (scatter.is_red() or (scatter.chi2 > 1.2 + 3 / np.sqrt(scatter.count + 1)).any()):
        return scatter
    return Scatter.of(corrected - _followed(corrected - signal, ivar, signal), ivar)


def _followed(residuals: Array, ivar: Array, signal: Array) -> Array:
    """(J, K): each camera's regression on the star about its own mean of that, where cameras can be compared."""
    together = count_columns(ivar) > 1
    star = (signal - np.median(signal[together])) * together
    total, first, second = np.array([together, star, star**2]) @ ivar.T
    sums, products = np.array([together, star]) @ (residuals * ivar).T
    mean = ratio(first, total)
    gains = ratio(products - mean * sums, second - mean * first).clip(-2 * priors.WIDEST_GAIN, 2 * priors.WIDEST_GAIN)
    return np.column_stack([gains, -gains * mean]) @ np.array([star, together])


def _smearing(signal: Array) -> Array:
    """The square of how far a cell's mean is from the star at its middle: a twenty-fourth of its second difference."""
    return np.nan_to_num(np.pad(np.diff(signal, 2), 1) / 24) ** 2


def _is_loose(segment: Segment, model: Answer, variance: Array, white: Array) -> bool:
    """Whether uncertain weights swamp the white noise. Drift widens the errors too, and rightly."""
    n_cameras, root = design_of(segment).n_cameras, model.covariance_root
    if root is None or not design_of(segment).size or not is_loose(variance, white, n_cameras):
        return False
    stride = len(white) // _MOST_CADENCES + 1
    added = np.square(covariance_factor_at(segment.ivar, segment.trends, root, None, stride)).sum(1)
    return is_loose(white[::stride] + added, white[::stride], n_cameras)


def _stated(priors: list[Any]) -> list[Array] | None:
    return None if any(own is None for own in priors) else priors


def _jump_cells(camera: Camera, cells: Array) -> Array:
    """The first cell of each new level. A cell that holds a jump goes with the side that has more of its rows."""
    if camera.jumps is None or not len(camera.jumps):
        return np.zeros(0, int)
    rows = camera.time.searchsorted(camera.jumps)
    rows = rows[(rows > 0) & (rows < len(cells))]
    first, last = cells.searchsorted(cells[rows]), cells.searchsorted(cells[rows], "right")
    rows = np.where(rows - first > last - rows, last, rows)
    return np.unique(cells[rows[rows < len(cells)]])


def _spare_sparse(cameras: Sequence[Camera], aligned: Aligned, whole: Sequence[bool]) -> list[str]:
    """Deal with cameras that their own trends would fit exactly, and name those that are merged without them.

    One that has no other points says nothing of the star, and is left out.
    """
    counts, names = count_rows((aligned.ivar > 0) & ~aligned.masked), []
    for j, camera in enumerate(cameras):
        if camera.trends.shape[1] and counts[j] <= camera.trends.shape[1] + 1 and aligned.ivar[j].any():
            if whole[j]:
                mark(camera.flags, camera.usable, Flag.TOO_FEW)
                aligned.ivar[j] = 0
            else:
                aligned.trends[j] = np.zeros_like(aligned.trends[j])
                names.append(camera.name)
    return names
