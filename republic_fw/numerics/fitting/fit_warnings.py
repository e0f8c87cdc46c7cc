"""The reasons to doubt a fit, and what is normal but worth knowing, in words."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ...common.arrays import Array, ratio
from ...common.errors import RepublicError, listing
from ..preparing.camera import Camera, Flag
from ..priors import PRIORS
from .facts import SegmentSummary, total
from .options import Method


def require_meaning(cameras: Sequence[Camera], segments: Sequence[SegmentSummary], method: Method) -> None:
    """Refuse a fit that means nothing. The cameras are in order of time."""
    if np.count_nonzero(total(segments, "n_cells", len(cameras))) < method.min_cameras:
        raise RepublicError(
            f"There are more trends than points to fit them to in {listing(_sparse(cameras))}. Use fewer trends, a "
            'shorter cadence, a cadence_mask that keeps more points, or method="mean".'
        )
    spans = sorted((time[0], time[-1]) for camera in cameras if len(time := camera.time[camera.usable]))
    take_turns = any(start < end for (_, end), (start, _) in pairwise(spans))
    if method.min_cameras > 1 and not (take_turns or total(segments, "n_compared", len(cameras)).any()):
        shown = "; ".join(f'"{c.name}" {c.time[0]:.4f} to {c.time[-1]:.4f}' for c in cameras[:4] if len(c.time))
        raise RepublicError(
            f"No two cameras observed at the same time ({shown}). Check that their times are in one "
            'system, give a longer cadence=, or use method="pdc-ls".'
        )


def _sparse(cameras: Sequence[Camera]) -> list[str]:
    return [camera.name for camera in cameras if (camera.flags & Flag.TOO_FEW.value).any()]


def doubts(cameras: Sequence[Camera], segments: Sequence[SegmentSummary], method: Method) -> list[str]:
    """The warnings of a fit. Each names its cameras."""
    names = np.array([camera.name for camera in cameras])
    notes = [*_of_overlap(cameras, segments, method), *_of_errors(cameras, segments)]
    compared = total(segments, "n_compared", len(cameras))
    lost = total(segments, "lost", len(cameras))
    if (astray := lost > np.maximum(PRIORS.notable_share * compared, PRIORS.fewest_points)).any():
        pair = " With only two cameras, the fault may be the other's." if np.count_nonzero(compared) == 2 else ""
        notes.append(
            f"{listing(names[astray])} disagreed with the other cameras beyond any trend or drift, and lost up "
            f"to {ratio(lost, compared)[astray].max():.0%} of the weight. Look at fit.plot() for a fault such as "
            f"saturation. Leave the camera out if it has one.{pair}"
        )
    *_, chi2, neighbours = total(segments, "sums", len(cameras)).T
    red = ratio(neighbours, chi2) > PRIORS.warned_correlation + ratio(PRIORS.clip, np.sqrt(compared))
    if method.min_cameras > 1 and red.any():
        notes.append(
            f"Trends and drift explain the cameras' differences poorly: the residuals of {listing(names[red])} are "
            "correlated in time, so errors over a few points are too small. Look at fit.plot(), and give trends that "
            "describe them if you have any."
        )
    if not all(segment.converged for segment in segments):
        notes.append(f'The search of method "{method.name}" stopped short. Compare the result with method="mean".')
    return notes


def _of_overlap(cameras: Sequence[Camera], segments: Sequence[SegmentSummary], method: Method) -> Iterator[str]:
    names = np.array([camera.name for camera in cameras])
    cells = total(segments, "n_cells", len(cameras))
    compared = total(segments, "n_compared", len(cameras))
    if sparse := _sparse(cameras):
        yield f"Too few points to fit in {listing(sparse)}: those points are flagged and left out."
    if empty := [name for name in names[cells == 0] if name not in sparse]:
        yield f"No usable points in {listing(empty)}: left out of the fit."
    if (alone := (cells > 0) & (compared == 0)).any() and np.count_nonzero(cells) > 1:
        yield (
            f"No other camera observed with {listing(names[alone])}. Those points are in the light curve with "
            "n_cameras = 1, but nothing checks their systematics, and their level is less sure."
        )
    elif method.min_cameras > 1 and compared.sum() < (1 - PRIORS.enough_overlap) * cells.sum():
        yield (
            f"Only {compared.sum() / cells.sum():.0%} of the points of {listing(names)} share a cadence with another "
            "camera, and only those measure the systematics. If the cameras observed together, give a longer cadence=."
        )


def _of_errors(cameras: Sequence[Camera], segments: Sequence[SegmentSummary]) -> Iterator[str]:
    names = np.array([camera.name for camera in cameras])
    scale = _typical(segments, "scale", len(cameras))
    quoted = np.array([camera.quoted for camera in cameras])
    count, _, _, chi2, _ = total(segments, "sums", len(cameras)).T
    if (same := (chi2 < PRIORS.negligible**3 * count) | (scale < PRIORS.negligible**2)).sum() > 1:
        yield (
            f"{listing(names[same])} agree to rounding error, so flux_err means nothing. "
            "Check that the same data were not given twice."
        )
    elif (wrong := quoted & (np.abs(np.log(scale)) >= np.log(PRIORS.warned_scale))).any():
        ends = dict.fromkeys([f"{scale[wrong].min():.3g}", f"{scale[wrong].max():.3g}"])
        yield (
            f"The errors of {listing(names[wrong])} disagree with the scatter between cameras, and were multiplied by "
            f"{' to '.join(ends)}. See error_scale in fit.diagnostics."
        )


def _typical(segments: Sequence[SegmentSummary], name: str, n_cameras: int) -> Array:
    """The geometric mean of a factor over each camera's cells."""
    logs = np.zeros(n_cameras)
    for segment in segments:
        logs[segment.cameras] += segment.n_cells * np.log(np.nan_to_num(getattr(segment, name), nan=1))
    return np.exp(ratio(logs, total(segments, "n_cells", n_cameras)))


def remarks(cameras: Sequence[Camera], shared: Sequence[str], method: Method) -> list[str]:
    """What a method cannot do."""
    if method.keeps_shared and len(cameras) == 1:
        return ["One camera cannot tell systematics from the star. To fit a model of the star, use fit.log_likelihood."]
    if method.keeps_shared:
        named = f", as they do {listing(shared)}," if shared else ""
        return [f"Whatever all cameras share{named} cannot be told from the star, and stays in the result."]
    if method.min_cameras == 1 and any(camera.trends.size for camera in cameras):
        return ["A method that fits each camera alone also removes any transit or slow signal like a trend."]
    return []


def quarter_remarks(n_quarters: int, joined: bool) -> list[str]:
    """What became of the levels between quarters."""
    if n_quarters < 2:
        return []
    if joined:
        return [f"The {n_quarters} quarters were joined on the assumption that the star is stationary. See slow_err."]
    return [
        f"The {n_quarters} quarters keep their levels only as far as the cameras agree on them, and slow_err allows "
        'for the rest. method="republic-map" joins them.'
    ]
