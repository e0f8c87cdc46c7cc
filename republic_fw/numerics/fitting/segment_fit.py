"""Correct one segment: vet it, ask the corrector for its model, and merge the cameras."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...common.arrays import Array, as_float, count_rows, ratio
from ...common.errors import RepublicError
from ..preparing.align import Aligned, align, merged_time
from ..preparing.camera import Camera, Flag, mark
from ..preparing.noise import Scatter
from ..preparing.outliers import find_outliers
from ..solving.given_star import GivenStar
from ..solving.observations import Forecaster, Observations, stated_priors, without_kinds
from ..solving.posterior import Model
from ..solving.segment import Segment, fitted_segment
from ..solving.trend_checks import is_loose, shared_trends
from ..solving.trend_equations import Design, added_variance
from .gains import gain_errors, vet_with_gains
from .options import Method, Options
from .vetting import vet, z_scores


@dataclass(frozen=True, kw_only=True)
class SegmentFit:
    """One segment's results on its grid. Flux is as the fit saw it: logarithmic if multiplicative."""

    aligned: Aligned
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
    jumps: list[Array]
    gains: Array
    gains_err: Array
    given_star: Callable[[], GivenStar]
    scale: Array
    scatter: Scatter
    loose: bool
    shared: list[str]
    untrended: list[str]  # cameras with too few points to fit their trends
    distrusted: Sequence[str]
    unremoved: Sequence[str]


def fit_segment(
    cameras: Sequence[Camera],
    levels: Sequence[float],
    whole: Sequence[bool],
    method: Method,
    options: Options,
    forecaster: Forecaster | None,
) -> SegmentFit:
    """Fit time-sorted cameras, and flag the rows that are rejected. ``whole`` cameras have no other segment."""
    aligned = align(cameras, levels, options.cadence, options.multiplicative)
    untrended = _spare_sparse(cameras, aligned, whole)
    jumps = [_jump_cells(camera, cells) for camera, cells in zip(cameras, aligned.grid.cells, strict=True)]
    any_masked = bool(aligned.masked.any())
    given = Observations(
        cameras=[camera.name for camera in cameras],
        time=aligned.grid.time,
        flux=aligned.flux,
        ivar=aligned.ivar * ~aligned.masked if any_masked else aligned.ivar,
        trends=aligned.trends,
        prior=options.prior,
        trend_names=[camera.trend_names for camera in cameras],
        prior_mu=_stated([camera.prior_mu for camera in cameras]),
        prior_sigma=_stated([camera.prior_sigma for camera in cameras]),
        jumps=jumps,
        forecaster=forecaster,
    )
    quoted = np.array([camera.flux_err is not None for camera in cameras])
    distrusted: list[str] = []
    unstated = np.isinf(stated_priors(given)[1])
    while True:
        if options.fit_gain:
            vetted, gains = vet_with_gains(given, quoted, options.clip)
        else:
            vetted, gains = vet(given, quoted, options.clip), np.ones(len(cameras))
        segment, design, outliers = (
            fitted_segment(vetted.estimate, vetted.ivar),
            vetted.estimate.design,
            vetted.outliers,
        )
        vetted.estimate.forget_residuals()
        model = _completed(method, segment, design)
        if set(model.distrusted) <= set(distrusted):
            break
        distrusted += model.distrusted  # the noise and the outliers were judged with their help
        given = without_kinds(given, distrusted)
    assert model.weights is not None and model.offsets is not None
    corrected = design.systematics(np.concatenate([*model.weights, model.offsets]))
    np.subtract(segment.flux, corrected, out=corrected)
    if model.curves is not None:
        corrected -= model.curves
    ivar = segment.ivar
    if any_masked or vetted.disputed.any():
        ivar = aligned.ivar * ((gains / vetted.scale) ** 2)[:, None] * ~outliers
        if options.clip and any_masked:
            suspects = aligned.masked & (np.abs(z_scores(corrected, ivar)[0]) > options.clip)
            outliers = (
                outliers | find_outliers(corrected, ivar, suspects, options.clip, np.ones(len(ivar)), outliers)[0]
            )
            ivar *= ~outliers
    for j in np.flatnonzero(outliers.any(1)).tolist():
        mark(cameras[j].flags, outliers[j].take(aligned.grid.cells[j]) & cameras[j].usable, Flag.OUTLIER)

    white = ratio(1.0, ivar.sum(0))
    blank = np.where(white > 0, 0, np.nan)
    root = model.covariance_root
    variance = white + (0 if root is None else added_variance(ivar, segment.trends, root, model.curves_root))
    loose = is_loose(variance, white, ivar.any(1).sum())
    if loose and root is not None and model.curves_root is not None:  # drift widens the errors too, and rightly
        loose = is_loose(white + added_variance(ivar, segment.trends, root), white, ivar.any(1).sum())
    names = [camera.trend_names for camera in cameras]
    return SegmentFit(
        aligned=aligned,
        time=merged_time(aligned, cameras, ivar),
        signal=np.einsum("jk,jk->k", corrected, ivar) * white + blank,
        plain=(np.einsum("jk,jk->k", segment.flux, ivar) - vetted.estimate.offsets @ ivar) * white + blank,
        white_variance=white + blank,
        variance=variance + blank,
        ivar=ivar,
        corrected=corrected,
        weights=[weights * gain for weights, gain in zip(model.weights, gains, strict=True)],
        offsets=model.offsets * gains,
        curves=None if model.curves is None else model.curves * gains[:, None],
        covariance_root=root,
        curves_root=model.curves_root,
        jumps=list(segment.jumps or jumps),
        gains=gains,
        gains_err=gain_errors(vetted.estimate, gains) if options.fit_gain else np.full(len(gains), np.nan),
        given_star=partial(GivenStar.of, vetted.estimate, ivar, vetted.estimate.star, unstated),
        scale=vetted.scale,
        scatter=vetted.scatter,
        shared=shared_trends(design, names, vetted.scatter.count > 0),
        loose=loose,
        untrended=untrended,
        distrusted=distrusted,
        unremoved=model.unremoved,
    )


def _stated(priors: list[Any]) -> list[Array] | None:
    return None if any(own is None for own in priors) else priors


def _jump_cells(camera: Camera, cells: Array) -> Array:
    """The first cell of each new level. A cell that holds a jump goes with the side that has more of its rows."""
    if camera.jumps is None:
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


def _completed(method: Method, segment: Segment, design: Design) -> Model:
    """The corrector's model, checked, with weights and offsets filled in."""
    model = method.correct(segment) if segment.ivar.any() else Model()
    if not isinstance(model, Model):
        raise RepublicError(f'Corrector "{method.name}" returned {type(model).__name__}, not an rf.Model.')
    counts = [vectors.shape[1] for vectors in segment.trends]
    weights = [np.zeros(n) for n in counts] if model.weights is None else [as_float(w) for w in model.weights]
    root = model.covariance_root
    for what, actual, expected in [
        ("weights", [w.shape for w in weights], [(n,) for n in counts]),
        ("curves", model.curves is None or np.shape(model.curves), segment.flux.shape),
        ("offsets", model.offsets is None or np.shape(model.offsets), (len(counts),)),
        ("covariance_root", root is None or np.shape(root)[:-1], (sum(counts) + len(counts),)),
        (
            "curves_root",
            model.curves_root is None or model.curves_root.shape,
            (len(segment.time), 0 if root is None else root.shape[-1]),
        ),
    ]:
        if actual is not True and actual != expected:
            raise RepublicError(f'Corrector "{method.name}" returned {what} of shape {actual}, not {expected}.')
    if not all(part is None or np.isfinite(part).all() for part in [*weights, model.curves, model.offsets, root]):
        raise RepublicError(f'Corrector "{method.name}" returned a model with NaN or infinite values.')
    offsets = model.offsets
    if offsets is None:
        systematics = design.systematics(np.concatenate([*weights, np.zeros(len(counts))]))
        systematics += 0 if model.curves is None else model.curves
        mean = ratio(np.vecdot(systematics, segment.ivar), segment.ivar.sum(1))
        offsets = design.project(segment.flux - systematics + mean[:, None])[1] - mean
    return replace(model, weights=weights, offsets=offsets)
