"""Correct one segment: vet it, ask the corrector for its model, and merge the cameras."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .align import Aligned, align, merged_time
from .arrays import Array, as_float, ratio
from .camera import Camera, Flag, mark
from .design import added_variance
from .doubts import shared_trends
from .errors import RepublicError
from .gain import vet_with_gains
from .noise import Scatter
from .options import Method, Options
from .outliers import find_outliers
from .segment import Model, Segment
from .vetting import vet, z_scores


@dataclass(frozen=True, kw_only=True)
class SegmentFit:
    """One segment's results on its grid. Flux is as the fit saw it: logarithmic if multiplicative."""

    aligned: Aligned
    time: Array
    signal: Array
    white_variance: Array
    variance: Array
    ivar: Array  # of the points merged, for flux with the gains removed
    corrected: Array
    weights: list[Array]
    offsets: Array
    curves: Array | None
    covariance_root: Array | None
    gains: Array
    scale: Array
    scatter: Scatter
    shared: list[str]


def fit_segment(cameras: Sequence[Camera], levels: Sequence[float], method: Method, options: Options) -> SegmentFit:
    """Fit time-sorted cameras, and flag the rows that are rejected."""
    aligned = align(cameras, levels, options.cadence, options.multiplicative)
    _drop_sparse(cameras, aligned)
    any_masked = bool(aligned.masked.any())
    given = Segment(
        cameras=[camera.name for camera in cameras],
        time=aligned.grid.time,
        flux=aligned.flux,
        ivar=aligned.ivar * ~aligned.masked if any_masked else aligned.ivar,
        trends=aligned.trends,
        prior=options.prior,
    )
    quoted = np.array([camera.flux_err is not None for camera in cameras])
    if options.fit_gain:
        vetted, gains = vet_with_gains(given, quoted, options.clip)
    else:
        vetted, gains = vet(given, quoted, options.clip), np.ones(len(cameras))
    segment, outliers = vetted.segment, vetted.outliers
    model = _completed(method, segment)
    assert model.weights is not None and model.offsets is not None
    corrected = segment._design.systematics(np.concatenate([*model.weights, model.offsets]))
    np.subtract(segment.flux, corrected, out=corrected)
    if model.curves is not None:
        corrected -= model.curves
    ivar = segment.ivar
    if any_masked:
        ivar = aligned.ivar * ((gains / vetted.scale) ** 2)[:, None] * ~outliers
        if options.clip:
            suspects = aligned.masked & (np.abs(z_scores(corrected, ivar)[0]) > options.clip)
            outliers = outliers | find_outliers(corrected, ivar, suspects, options.clip)
            ivar *= ~outliers
    for j in np.flatnonzero(outliers.any(1)).tolist():
        mark(cameras[j].flags, outliers[j, aligned.grid.cells[j]] & cameras[j].usable, Flag.OUTLIER)

    white = ratio(1.0, ivar.sum(0))
    blank = np.where(white > 0, 0, np.nan)
    root = model.covariance_root
    names = [camera.trend_names for camera in cameras]
    return SegmentFit(
        aligned=aligned,
        time=merged_time(aligned, cameras, ivar),
        signal=np.einsum("jk,jk->k", corrected, ivar) * white + blank,
        white_variance=white + blank,
        variance=white + blank + (0 if root is None else added_variance(ivar, segment.trends, root)),
        ivar=ivar,
        corrected=corrected,
        weights=[weights * gain for weights, gain in zip(model.weights, gains, strict=True)],
        offsets=model.offsets * gains,
        curves=None if model.curves is None else model.curves * gains[:, None],
        covariance_root=root,
        gains=gains,
        scale=vetted.scale,
        scatter=vetted.scatter,
        shared=shared_trends(segment._design, names, vetted.scatter.count > 0),
    )


def _drop_sparse(cameras: Sequence[Camera], aligned: Aligned) -> None:
    """Leave out cameras that their own trends and offset would fit exactly: they say nothing of the star."""
    counts = np.count_nonzero(aligned.ivar * ~aligned.masked if aligned.masked.any() else aligned.ivar, axis=1)
    for j, camera in enumerate(cameras):
        if counts[j] <= camera.trends.shape[1] + 1:
            mark(camera.flags, camera.usable, Flag.TOO_FEW)
            aligned.ivar[j] = 0


def _completed(method: Method, segment: Segment) -> Model:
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
    ]:
        if actual is not True and actual != expected:
            raise RepublicError(f'Corrector "{method.name}" returned {what} of shape {actual}, not {expected}.')
    if not all(part is None or np.isfinite(part).all() for part in [*weights, model.curves, model.offsets, root]):
        raise RepublicError(f'Corrector "{method.name}" returned a model with NaN or infinite values.')
    offsets = model.offsets
    if offsets is None:
        systematics = segment._design.systematics(np.concatenate([*weights, np.zeros(len(counts))]))
        systematics += 0 if model.curves is None else model.curves
        mean = ratio(np.vecdot(systematics, segment.ivar), segment.ivar.sum(1))
        offsets = segment._design.project(segment.flux - systematics + mean[:, None])[1] - mean
    return replace(model, weights=weights, offsets=offsets)
