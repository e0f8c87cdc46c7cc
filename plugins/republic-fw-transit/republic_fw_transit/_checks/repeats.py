"""Are all transits alike? A wrong period, a binary's two eclipses or another planet's pull would make them differ."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from republic_fw.toolkit import Array

from .._depths import changed, with_second_dip
from .._fitting.search import unlikely
from .._solution import Solution
from .finding import Finding, interval, p_is, share

_ORDINARY = 0.02  # of a depth, by which spots and dilution change it
_DIFFERENT = 1e-3  # p-value
_DOUBTFUL = 0.05
_LISTED = 6  # depths, at most
_GROUPS = 6  # of neighbouring transits, which are timed together
_LAGS = np.array([0, -0.4, -0.2, -0.1, -0.05, -0.02, 0.02, 0.05, 0.1, 0.2, 0.4])  # durations
_SECOND_DEPTHS = np.geomspace(1 / 128, 1, 15)  # over that of the transit
_PLAIN = 5.0  # sigma


def depths(solution: Solution) -> Iterator[Finding]:
    """Compare the transits one by one; and every second and every third with the others."""
    measured = np.isfinite(solution.scales.errors)
    cycles, scales, errors = (values[measured] for values in solution.scales)
    if len(cycles) < 2:
        return
    weights = 1 / (errors**2 + _ORDINARY**2)
    groupings = [cycles, *(cycles % n for n in (2, 3) if 1 < len(set(cycles % n)) < len(cycles))]
    p_value = min(1.0, len(groupings) * min(_p_value(labels, scales, weights) for labels in groupings))
    depth = solution.measured["depth"].value
    each = [share(depth * scale, depth * error) for scale, error in zip(scales, errors, strict=True)]
    values = ", ".join(each) if len(each) <= _LISTED else f"from {each[scales.argmin()]} to {each[scales.argmax()]}"
    if p_value < _DIFFERENT:
        yield Finding(
            f"The transits differ in depth ({p_is(p_value)}): {values}. The period may be a multiple of this one, "
            "the dips may be a binary's, or one transit may have systematics.",
            True,
        )
    else:
        outcome = "may differ" if p_value < _DOUBTFUL else "agree"
        yield Finding(f"The {len(cycles)} transits {outcome} in depth ({p_is(p_value)}): {values}.")


def _p_value(labels: Array, scales: Array, weights: Array) -> float:
    """Of the spread between the means of some groups, if all have one depth."""
    groups = np.unique(labels, return_inverse=True)[1]
    totals = np.bincount(groups, weights)
    means = np.bincount(groups, weights * scales) / totals
    return float(chdtrc(len(totals) - 1, totals @ (means - np.average(means, weights=totals)) ** 2))


def second_dip(solution: Solution) -> Iterator[Finding]:
    """Look for a like dip half an orbit later. The residuals may not show it, as it passes for the star's variation."""
    without, *heights = (with_second_dip(solution.transit, solution.best.values, one) for one in [0, *_SECOND_DEPTHS])
    if 2 * (max(heights) - without) > _PLAIN**2:
        yield Finding(
            f"There is a second dip half an orbit after the transit, about {_SECOND_DEPTHS[np.argmax(heights)]:.1g} "
            "times as deep. If they are alike, the period may be half as long. If not, they may be a binary's two "
            "eclipses; or, if the second is very shallow, a hot planet's occultation.",
            True,
        )


def times(solution: Solution) -> Iterator[Finding]:
    """Under a linear ephemeris, let each group of transits have a time of its own."""
    cycles = solution.scales.cycles
    if not solution.transit.linear or len(cycles) < 3:
        return
    best = solution.best.values
    lags = best["duration"] * _LAGS
    groups = np.array_split(cycles, min(len(cycles), _GROUPS))
    table = np.array([[changed(solution.transit, best, group, 1.0, lag) for lag in lags] for group in groups])
    if unlikely(2 * np.sum(table.max(1) - table[:, 0]), len(groups)):
        yield Finding(
            f"The transits do not fit any one period: some are about {interval(np.abs(lags[table.argmax(1)]).max())} "
            "off the best line. Another planet can do this. Fit each transit by itself.",
            True,
        )
