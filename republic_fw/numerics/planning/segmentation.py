"""Where one segment ends and the next begins."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...common.arrays import Array, ratio, typical_step
from ...common.errors import RepublicError
from .. import priors
from ..preparing.camera import Camera, flux_levels
from .gap_tests import Sampled, all_masks_change, beside, sampled, weights_change
from .rolls import level_change
from .runs import between, is_from_space, may_roll, span_of, taken


def labelled_breaks(cameras: Sequence[Camera]) -> Array | None:
    """Break times from the cameras' segment labels; None if there are no labels."""
    spans: dict[object, tuple[float, float]] = {}
    for camera in cameras:
        if camera.segment is not None and len(camera.time):
            changes = 1 + (camera.segment[1:] != camera.segment[:-1]).nonzero()[0]
            for first, stop in pairwise([0, *changes, len(camera.time)]):
                early, late = spans.get(camera.segment[first], (np.inf, -np.inf))
                spans[camera.segment[first]] = min(early, camera.time[first]), max(late, camera.time[stop - 1])
    breaks = []
    for (one, (_, end)), (other, (start, _)) in pairwise(sorted(spans.items(), key=lambda item: item[1])):
        if start <= end:
            raise RepublicError(
                f'Segments "{one}" and "{other}" overlap in time. The "segment" column must label stretches '
                "that follow one another, alike in all cameras. Rename it, or pass segments=[break times]."
            )
        breaks.append((end + start) / 2)
    return np.array(breaks) if spans else None


def find_breaks(cameras: Sequence[Camera], levels: Sequence[float] | None, logarithm: bool) -> Array:
    """Breaks between nights, and at the gaps and hand-overs that one set of weights cannot span.

    A pause in a space mission is no break, since drift can start afresh there. It takes new weights on the trends, or
    a jump that is far beyond the drift, or one that comes when a quarter is over.
    """
    candidates, long, nightly = _candidates(cameras)
    if not len(candidates):
        return candidates
    levels, edges = levels or flux_levels(cameras), [-np.inf, *candidates, np.inf]
    has_trends = any(camera.trends.shape[1] for camera in cameras)
    runs = [taken(cameras, between(cameras, *ends)) for ends in pairwise(edges)]
    continuous, spans = is_from_space(runs), np.array(list(map(span_of, runs)))

    def changed(gap: int, before: Sampled, after: Sampled, first: float) -> bool:
        if len(before.keys() & after.keys()) < min(len(before), len(after), 2 if continuous else 1) or not before:
            return True
        if not has_trends and spans[gap + 1, 0] - spans[gap, 1] < priors.SHORTEST_GAP:  # others carry on, as drift can
            return False
        if continuous and spans[gap + 1, 1] - first > priors.LONGEST_QUARTER:
            return quarter_ends(gap, before, after, first)
        if has_trends and not weights_change(before, after, long[gap]):
            return False
        if all_masks_change(cameras, candidates[gap], 0 if has_trends else priors.LONGEST_QUARTER):
            return True
        # Drift also changes what the trends would need, but it runs on smoothly across a short gap.
        sudden = weights_change(*beside(cameras, levels, candidates[gap], logarithm, first), has_trends or long[gap])
        if has_trends or not sudden:
            return has_trends and sudden is not False
        return not continuous or level_change(*runs[gap : gap + 2]).is_abrupt

    def quarter_ends(gap: int, before: Sampled, after: Sampled, first: float) -> bool:
        """When a roll is due, any sign of one will do. Large drift hides all but a sudden jump."""
        change = level_change(*runs[gap : gap + 2])
        if np.isinf(change.error) and not change.is_jump:  # the others may only be away
            time = candidates[gap]
            sides = between(cameras, first, time), between(cameras, time, time + priors.SHORTEST_QUARTER)
            change = level_change(*(taken(cameras, rows) for rows in sides))
        return bool(
            change.is_jump
            or (has_trends and weights_change(before, after, long[gap]))
            or all_masks_change(cameras, candidates[gap], priors.LONGEST_QUARTER)
            or weights_change(*beside(cameras, levels, candidates[gap], logarithm, first), long[gap])
        )

    breaks: list[float] = []
    previous: Sampled = {}
    stands, first = False, np.inf  # whether the segment so far could be fitted alone, and when it began
    for i, (start, stop) in enumerate(pairwise(edges)):
        piece, early = sampled(cameras, levels, start, stop, logarithm), spans[i, 0]
        enough = any(np.count_nonzero(ivar) >= _points_needed(trends) for _, ivar, trends in piece.values())
        nights = bool(i and nightly[i - 1])
        possible = i and stands and enough
        if i and continuous:  # beside a long run, even a few points may be a quarter; nights only add to such runs
            possible = may_roll(*runs[i - 1 : i + 1]) or (possible and has_trends)
        if possible and (nights or changed(i - 1, previous, piece, first)):
            breaks.append(start)
            stands, first = False, early
        previous, stands, first = piece, stands or enough, min(first, early)
    return np.array(breaks)


def _points_needed(trends: Array) -> int:
    return max(priors.BREAK_POINTS[0], priors.POINTS_A_WEIGHT * (trends.shape[1] + 1))


def _candidates(cameras: Sequence[Camera]) -> tuple[Array, Array, Array]:
    """Times at which a break is possible; whether each gap is long beside its runs; and whether those are nights."""
    runs, extents, steps, previous = [], [], [], None
    for camera in cameras:
        time = camera.time if (usable := camera.usable).all() else camera.time[usable]
        if len(time) and time is not previous:  # cameras of one group share their stamps
            previous = time
            steps.append(typical_step(time))
            gaps = np.flatnonzero(np.diff(time) > max(priors.SHORTEST_GAP, priors.GAP_STEPS * steps[-1]))
            runs.append(np.column_stack([time[np.append(0, gaps + 1)], time[np.append(gaps, -1)]]))
            extents.append(time[[0, -1]])
    if not runs:
        return np.empty(0), np.empty(0, bool), np.empty(0, bool)
    spans = np.concatenate(runs)
    starts, ends = spans[spans[:, 0].argsort()].T
    ends, step = np.maximum.accumulate(ends), float(np.median(steps))
    gaps = np.flatnonzero(
        starts[1:] - ends[:-1] > min(priors.SHORTEST_GAP, priors.GAP_STEPS * step) + priors.GAP_STEPS * step
    )
    times, widths = list((starts[gaps + 1] + ends[gaps]) / 2), list(starts[gaps + 1] - ends[gaps])
    lengths = ends[np.append(gaps, -1)] - starts[np.append(0, gaps + 1)]
    long = list(np.array(widths) > np.minimum(lengths[1:], lengths[:-1]) / 2)
    nightly = list(np.array(long, bool) & (np.maximum(lengths[1:], lengths[:-1]) < priors.LONGEST_NIGHT))
    first, last = np.array(extents).T
    for start in np.unique(first):  # some cameras stop just as others start
        end = last[last < start].max(initial=-np.inf)
        fresh = not ((first > end) & (first < start)).any() and not any(end < t < start for t in times)
        if start - end < priors.SHORTEST_GAP + 2 * priors.GAP_STEPS * step and fresh:
            times.append(start - min(start - end, step) / 8)
            long.append(np.False_)
            nightly.append(np.False_)
    for gap in _brief_jumps(cameras) if last.max() - first.min() > priors.LONGEST_QUARTER else ():
        if np.abs(np.subtract(times, gap)).min(initial=np.inf) > priors.SHORTEST_GAP + priors.GAP_STEPS * step:
            times.append(gap)
            long.append(np.False_)
            nightly.append(np.False_)
    order = np.argsort(times)
    return np.array(times)[order], np.array(long, bool)[order], np.array(nightly, bool)[order]


def _brief_jumps(cameras: Sequence[Camera]) -> list[float]:
    """Gaps of only a few cadences, across which most cameras jump apart by far more than their noise."""
    series = [
        (camera.time[usable], camera.flux[usable])
        for camera in cameras
        if (usable := camera.usable).sum() > priors.FEWEST_STAMPS
    ]
    if len(series) < 2:
        return []
    time = max((own for own, _ in series), key=len)
    gaps = np.flatnonzero(np.diff(time) > max(priors.SHORTEST_GAP, priors.MISSED_STEP * typical_step(time)))
    middles, jumps = (time[gaps] + time[gaps + 1]) / 2, np.zeros((len(series), len(gaps), 7))
    if not len(gaps):
        return []
    for own, (stamps, flux) in zip(jumps, series, strict=True):
        near = flux[(stamps.searchsorted(middles)[:, None] + np.arange(-4, 4)).clip(0, len(flux) - 1)]
        own[:] = ratio(np.diff(near), np.abs(near).mean(1, keepdims=True))
    apart = np.median(np.abs(jumps - np.median(jumps, 0)), 0)
    return list(middles[apart[:, 3] > priors.LAPSE_SIGMA * np.delete(apart, 3, 1).mean(1)])
