"""Whether the differences between cameras change at a gap."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from .. import priors
from ..preparing.align import align
from ..preparing.camera import Camera
from ..preparing.noise import own_scale
from ..preparing.scatter import comparable
from ..terms.trend_equations import Design
from .runs import between

_MOST_CADENCES = 2000  # of each run, in the test for a break

_FARTHEST = 4000  # rows on each side of a gap, in which usable points are sought

Sampled = dict[str, tuple[Array, Array, Array]]  # flux, weights and trends by camera


def sampled(cameras: Sequence[Camera], levels: Sequence[float], start: float, stop: float, log: bool) -> Sampled:
    parts = {j: cameras[j].take(rows) for j, rows in between(cameras, start, stop).items()}
    parts = {j: part for j, part in parts.items() if part.usable.any()}
    if not parts:
        return {}
    aligned = align(list(parts.values()), [levels[j] for j in parts], None, log)
    ivar = aligned.ivar * ~aligned.masked / own_scale(aligned.flux, aligned.ivar)[:, None] ** 2
    thin = slice(None, None, ivar.shape[1] // _MOST_CADENCES + 1)
    return {
        part.name: (aligned.flux[j, thin].copy(), ivar[j, thin].copy(), aligned.trends[j][thin].copy())
        for j, part in enumerate(parts.values())
    }


def beside(
    cameras: Sequence[Camera], levels: Sequence[float], gap: float, log: bool, start: float = -np.inf
) -> tuple[Sampled, Sampled]:
    """The two sides of a gap, with a parabola among the trends, so that only a sudden change calls for a break.

    A camera whose mask was updated nearby is expected to jump and to bend there. Points before the ``start`` of
    the segment are not used: a camera that has been away since then shows that break, and not a new one.
    """
    near, kept = [], []
    for camera, level in zip(cameras, levels, strict=True):
        middle = int(camera.time.searchsorted(gap))
        around = slice(max(middle - _FARTHEST, int(camera.time.searchsorted(start))), middle + _FARTHEST)
        rows = around.start + np.flatnonzero(camera.take(around).usable)
        if 0 < (middle := int(camera.time[rows].searchsorted(gap))) < len(rows):
            part = camera.take(rows[max(middle - priors.NEAR_GAP, 0) : middle + priors.NEAR_GAP])
            jumps = np.empty(0) if camera.jumps is None else camera.jumps
            since = part.time[:, None] - jumps[(jumps > part.time[0]) & (jumps <= part.time[-1])]
            trends = np.column_stack([part.time - gap, (part.time - gap) ** 2, since >= 0, since.clip(0)])
            trends = np.hstack([trends, part.trends])
            near.append(replace(part, trends=trends, survey_time=None))
            kept.append(level)
    return sampled(near, kept, -np.inf, gap, log), sampled(near, kept, gap, np.inf, log)


def all_masks_change(cameras: Sequence[Camera], gap: float, shortest: float) -> bool:
    """Whether every camera has a new mask just after a gap, in data that are longer than some ``shortest`` span."""
    span = max(np.ptp(camera.time) for camera in cameras if len(camera.time))
    after = [(camera, camera.time[camera.time.searchsorted(gap) :][:1]) for camera in cameras]
    fresh = [camera.jumps is not None and first[0] in camera.jumps for camera, first in after if len(first)]
    return bool(span > shortest and all(fresh))


def weights_change(one: Sampled, other: Sampled, expected: bool) -> bool | None:
    """Whether one set of weights fits both runs clearly worse than two sets do; None if there is no telling.

    A change that is not ``expected`` must be far worse.
    """
    if not (one and other):
        return None
    (first, free_first), (second, free_second) = _misfit([one]), _misfit([other])
    together, free = _misfit([one, other])
    apart, smaller = np.concatenate([first, second]), min(free_first, free_second)
    few, many = priors.BREAK_POINTS
    if smaller < few and max(free_first, free_second) < many:  # a few points can be held against many
        return None
    cap = priors.BREAK_CLIP * np.median(apart)  # outliers have not been rejected yet
    noise = np.minimum(apart, cap).sum() / (free_first + free_second)
    worse = np.minimum(together, cap).sum() - np.minimum(apart, cap).sum()
    lost = free - free_first - free_second
    significant = lost + priors.BREAK_SIGMA * np.sqrt(2 * max(lost, 1))
    needed = significant if expected else max(significant, smaller, few * lost * (smaller < few))
    return bool(worse > max(noise, 1e-12) * needed)


def _misfit(pieces: Sequence[Sampled]) -> tuple[Array, int]:
    """The chi-square of each compared point when the pieces share their weights, and the degrees of freedom."""
    widths = {name: arrays[2].shape[1] for piece in pieces for name, arrays in piece.items()}
    rows = []
    for name, width in widths.items():
        sizes = [len(next(iter(piece.values()))[0]) for piece in pieces]
        parts = [
            p.get(name, (np.ones(n), np.zeros(n), np.zeros((n, width)))) for p, n in zip(pieces, sizes, strict=True)
        ]
        rows.append([np.concatenate(arrays) for arrays in zip(*parts, strict=True)])
    flux, ivar = np.array([row[0] for row in rows]), np.array([row[1] for row in rows])
    design = Design(ivar, [row[2] for row in rows])
    corrected = design.corrected(flux, design.fit(flux, None))
    compared = comparable(ivar)
    fitted = np.count_nonzero(design.eigen[0]) + len(flux) - 1
    chi2 = (corrected - design.merge(corrected)) ** 2 * ivar
    return chi2[compared], int(compared.sum() - compared.any(0).sum() - fitted)
