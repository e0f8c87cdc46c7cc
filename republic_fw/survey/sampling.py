"""Hand a bounded, well-chosen sample of a survey to whatever learns trends from it."""

from collections.abc import Callable, Sequence

import numpy as np

from ..common.arrays import Array, cell_means, masked_median
from ..common.errors import RepublicError
from ..common.lazy_imports import one_thread
from ..numerics.preparing.first_levels import is_relative, median_level
from ..trends.trends import Trends
from .axes import Axes
from .sources import Source

_MOST_POINTS = 50_000_000  # 400 MB
MOST_CADENCES = 13_000  # a quarter at 600 s
_FEWEST_STARS = 3

Learner = Callable[[Array], Sequence[Array]]


def learn_trends(axes: Axes, source: Source, learner: Learner, max_stars: int, known: Trends | None) -> Trends:
    """See `Survey.learn_trends`. A segment that is ``known`` is not learned again."""
    noise = source.noise(axes, np.arange(len(axes.ids)))
    times = [axes.time[cadences] for cadences in axes.segments]
    pieces = [
        _known(axes, known, times[s]) or _learned(axes, source, learner, max_stars, cadences, noise[..., s])
        for s, cadences in enumerate(axes.segments)
    ]
    if not any(pieces):
        raise RepublicError(f"No camera sees {_FEWEST_STARS} stars, so there is nothing to learn trends from.")
    joined = {}
    for j, camera in enumerate(axes.cameras):
        number = max((found[j].shape[1] for found in pieces if j in found), default=1)
        parts = [found.get(j, np.full((len(time), number), np.nan)) for found, time in zip(pieces, times, strict=True)]
        joined[camera] = np.vstack([np.pad(part, ((0, 0), (0, number - part.shape[1]))) for part in parts])
    return Trends(axes.time, joined)


def _known(axes: Axes, known: Trends | None, time: Array) -> dict[int, Array]:
    """One segment's trends by the cameras' numbers; empty unless all its times are known."""
    if known is None or (rows := np.isin(known.time[known.cameras[0]], time)).sum() < len(time):
        return {}
    return {j: known[camera][rows] for j, camera in enumerate(axes.cameras) if camera in known.vectors}


def _learned(
    axes: Axes, source: Source, learner: Learner, max_stars: int, cadences: slice, noise: Array
) -> dict[int, Array]:
    """One segment's trends, for the cameras that see enough stars."""
    time = axes.time[cadences]
    width = -(-len(time) // MOST_CADENCES)
    cameras = np.flatnonzero(np.isfinite(noise).sum(0) >= _FEWEST_STARS)
    if not len(cameras):
        return {}
    budget = _MOST_POINTS * width // (len(cameras) * len(time))
    stars = best_stars(noise[:, cameras], min(max_stars, max(budget, 20)))
    with one_thread():
        vectors = learner(_sample(axes, source, stars, cameras, cadences, width))
    found = zip(cameras.tolist(), vectors, strict=True)
    return {j: own if width == 1 else _unbinned(own, time, width) for j, own in found}


def best_stars(noise: Array, number: int) -> Array:
    """The least noisy stars of each camera in turn, so that every camera gets its share."""
    rank = np.where(np.isfinite(noise), noise.argsort(0, kind="stable").argsort(0), len(noise)).min(1)
    order = np.argsort(rank, kind="stable")
    return order[rank[order] < len(noise)][:number]


def _sample(axes: Axes, source: Source, stars: Array, cameras: Array, cadences: slice, width: int) -> Array:
    """Relative flux (stars, cameras, cadences / width). Each stored chunk is read once."""
    cells = np.arange(cadences.stop - cadences.start) // width
    sample = np.full((len(stars), len(cameras), cells[-1] + 1), np.nan)
    order = np.argsort(stars)
    for rows in np.split(order, np.flatnonzero(np.diff(stars[order] // axes.chunk)) + 1):
        flux, errors, _ = source.read(stars[rows])
        for n, row in enumerate(rows):
            star = flux[n, cameras, cadences]
            valid = np.isfinite(star)
            if errors is not None and errors.shape[-1] > 1:  # points that their errors disown
                own = errors[n, cameras, cadences]
                valid &= ~(own > 3 * masked_median(own, valid & (own > 0))[:, None])
            seen = np.flatnonzero(valid.any(1))
            try:
                if not all(is_relative(star[j, valid[j]]) for j in seen):
                    star[seen] /= [[median_level("", star[j, valid[j]])] for j in seen]
            except RepublicError:  # such a star fails when it is corrected, with this reason
                continue
            star[~valid] = np.nan
            sample[row] = star if width == 1 else [cell_means(cells, own) for own in star]
    return sample


def _unbinned(vectors: Array, time: Array, width: int) -> Array:
    cells = np.arange(len(time)) // width
    centres = cell_means(cells, time - time[0])
    known = np.isfinite(vectors).all(1)
    out = np.full((len(time), vectors.shape[1]), np.nan)
    rows = known[cells]
    for n in range(vectors.shape[1] if known.any() else 0):
        out[rows, n] = np.interp(time[rows] - time[0], centres[known], vectors[known, n])
    return out
