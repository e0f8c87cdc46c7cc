"""Where a transit may be: a least-squares scan of the merged curve, which gives starts for the full likelihood."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.ndimage import correlate1d, maximum_filter1d, median_filter
from scipy.optimize import least_squares

from republic_fw.toolkit import Array

from .._bands import in_order
from .._nights import Night
from .model import RADII, SUN, Transit, folded, solar_duration
from .posterior import Posterior

N_DURATIONS = 11
_BINS = 8  # in a duration
_PEAKS = 4  # that are worth the full likelihood, for each duration
IN_A_NIGHT = 16  # middles beside the peaks that are tried too, as systematics mislead least squares
_MOST_PERIODS = 2000
_BESIDE_A_FLIP = 8  # frames on each side, that measure its step
_WIDTHS = 3  # of a prior, within which the scan looks


class Dips(NamedTuple):
    """The depth of a dip at each of an even grid of middles, and its inverse variance."""

    middle: Array
    depth: Array
    weight: Array


class Candidate(NamedTuple):
    middle: float
    period: float
    depth: float


def starts(posterior: Posterior) -> Iterator[dict[str, float]]:
    """For each of a range of durations, the transit that gains most in each night."""
    transit = posterior.transit
    for duration in _durations(posterior):
        found = [_best(posterior, name, duration) for name in transit.timed_by]
        middles = {name: values[name] for name, (_, values) in zip(transit.timed_by, found, strict=True)}
        yield max(found, key=lambda pair: pair[0])[1] | middles


def _durations(posterior: Posterior) -> list[float]:
    transit = posterior.transit
    (shortest, longest) = posterior.limits["duration"]
    if expected := posterior.expected("duration"):
        return np.unique(np.clip(expected[0] + expected[1] * np.arange(-1, 2), shortest, longest)).tolist()
    span = min(longest, max(night.end - night.start for night in transit.nights))
    if density := posterior.expected("density"):
        central = 1.1 * solar_duration(transit.period) * np.cbrt(SUN / density[0])
        return np.clip(central * np.array([0.4, 0.6, 0.8, 1.0]), shortest, longest).tolist()
    return np.geomspace(max(1.5 * shortest, span / 20), max(0.95 * span, 2 * shortest), N_DURATIONS).tolist()


def _best(posterior: Posterior, name: str, duration: float) -> tuple[float, dict[str, float]]:
    """The best gain of one duration for one middle, and its values."""
    transit = posterior.transit
    own = posterior.transit.only([name])
    assumed = {key: one[0] for key in posterior.limits if (one := posterior.expected(key))}
    shape = {key: value for key, value in assumed.items() if key not in ("duration", "period", *transit.middles)}
    models = []
    for middle, period, depth in _candidates(posterior, name, duration):
        radius = np.sqrt(depth / 1.15) + max(shape.get("impact", 0) - 1, 0)
        values = transit.usual(radius, duration) | shape | {name: middle, "period": period}
        values["impact"] = float(np.clip(values["impact"], 0, 1 + 0.99 * transit.mean_radius(values)))
        models.append(values)
    if not (transit.linear or posterior.stated):
        models.append(_least_squares(transit, name, models[0]))
    return max(((own.gain(values), values) for values in models), key=lambda pair: pair[0])


def _least_squares(transit: Transit, name: str, start: dict[str, float]) -> dict[str, float]:
    """Fit one night's merged curve with a transit, a line, and a step at each flip.

    The likelihood takes a deep transit for the star's own variation until the model is close, so it needs this start.
    """
    night = transit.timed_by[name][0]
    duration = start["duration"]
    near = np.abs(night.time - start[name]) < 2 * duration
    days = night.time[near] - start[name]
    (flux, weight) = _robust(night)[:, near]
    baseline = np.hstack([np.vander(days, 2), night.time[near, None] >= np.array(night.flips)])
    line = orth(baseline * np.sqrt(weight)[:, None])
    band = in_order(night.bands.values())[0]
    exposure = min(night.exposures.values())

    def values(x: Array) -> dict[str, float]:
        shape = transit.usual(x[2], x[1] * duration) | {"impact": np.sqrt(x[3]) * (1 + x[2])}
        return shape | {name: start[name] + x[0] * duration}

    def residuals(x: Array) -> Array:
        rest = (1 + flux - transit.flux(values(x), band, exposure, x[0] * duration, days)) * np.sqrt(weight)
        return rest - line @ (rest @ line)

    shortest, longest = np.array(transit.limits()["duration"]) / duration
    bounds = np.array([(-0.5, 0.5), (max(shortest, 0.5), min(longest, 2)), RADII, (0, 0.95)]).T
    guess = np.clip([0, 1, transit.mean_radius(start), 0.2], *bounds)
    return values(least_squares(residuals, guess, bounds=bounds, x_scale=[0.1, 0.1, 0.02, 0.3], max_nfev=15).x)


def _candidates(posterior: Posterior, name: str, duration: float) -> list[Candidate]:
    transit = posterior.transit
    expected = posterior.expected(name)
    dips = _dips(transit.timed_by[name], duration)
    found = []
    step = duration / _BINS
    for period in _periods(posterior, duration):
        stack = _stacked(dips, period, step) if transit.linear else dips
        score = stack.depth * np.sqrt(stack.weight)
        if expected:
            away = np.abs(folded(stack.middle - expected[0], period))
            score[away > max(_WIDTHS * expected[1], away.min())] = -np.inf
        peaks = np.flatnonzero((score == maximum_filter1d(score, _BINS)) & np.isfinite(score))
        chosen = peaks[np.argsort(-score[peaks])[:_PEAKS]]
        if not transit.linear:
            chosen = np.union1d(chosen, np.argsort(-score)[: min(IN_A_NIGHT, np.isfinite(score).sum())])
        for k in chosen:
            depth = max(stack.depth[k], 0.1 / np.sqrt(stack.weight.max()))
            found.append((score[k], Candidate(stack.middle[k], period, depth)))
    best = [candidate for _, candidate in sorted(found, reverse=True)[: _PEAKS if transit.linear else None]]
    if not expected:
        return [_first_seen(transit, name, duration, one) for one in best]
    nearest = [one._replace(middle=expected[0] + folded(one.middle - expected[0], one.period)) for one in best]
    return [best[0]._replace(middle=expected[0]), *nearest * (expected[1] > step / _WIDTHS)]


def _first_seen(transit: Transit, name: str, duration: float, one: Candidate) -> Candidate:
    """The same ephemeris, counted from its first transit that has data."""
    cycles = transit.cycles({name: one.middle, "period": one.period, "duration": duration}, name)
    return one._replace(middle=one.middle + one.period * cycles[0]) if len(cycles) and transit.linear else one


def _periods(posterior: Posterior, duration: float) -> Array:
    """So close that the first and the last transit never slip by more than a third of one."""
    transit = posterior.transit
    if not transit.periods:
        return np.array([transit.period])
    low, high = transit.periods
    if expected := posterior.expected("period"):
        low, high = np.clip(expected[0] + _WIDTHS * expected[1] * np.array([-1, 1]), low, high)
    cycles = np.ptp(transit.span("middle")) / transit.period
    half = min(int(1.5 * (high - low) * cycles / duration), _MOST_PERIODS // 2)
    return (low + high) / 2 + (high - low) * np.arange(-half, half + 1) / (2 * half + 1)


def _stacked(dips: Dips, period: float, step: float) -> Dips:
    """The weighted mean of all dips that lie whole periods apart."""
    bins = np.rint((dips.middle - dips.middle[0]) % period / step).astype(int)
    weight = np.bincount(bins, dips.weight) + 1e-9
    depth = np.bincount(bins, dips.weight * dips.depth) / weight
    return Dips(dips.middle[0] + step * np.arange(len(weight)), depth, weight)


def _dips(nights: Sequence[Night], duration: float) -> Dips:
    """At each middle, fit a dip and a baseline to three durations of data: a line, or from space a parabola."""
    time = np.concatenate([night.time for night in nights])
    flux, weight = np.hstack([_robust(night) for night in nights])
    step = duration / _BINS
    start = time.min() - duration / 4
    bins = np.rint((time - start) / step).astype(int)
    weights, sums = (np.bincount(bins, one, bins.max() + 1 + _BINS // 4) for one in (weight, weight * flux))
    x = np.arange(-3 * _BINS // 2, 3 * _BINS // 2 + 1) / _BINS
    order = 2 if any(night.continuous for night in nights) else 1
    basis = np.array([-np.clip((0.5 - np.abs(x)) / 0.15, 0, 1), *(x**power for power in range(order + 1))])
    seen = np.flatnonzero(correlate1d(weights, basis[0] ** 2, mode="constant") > 0)
    normal = np.array([[correlate1d(weights, a * b, mode="constant")[seen] for a in basis] for b in basis]).T
    right = np.array([correlate1d(sums, a, mode="constant")[seen] for a in basis]).T
    inverse = np.linalg.inv(normal + 1e-6 * normal[:, 1:2, 1:2] * np.eye(len(basis)))[:, 0]
    return Dips(start + step * seen, np.vecdot(inverse, right), 1 / inverse[:, 0])


def _robust(night: Night) -> Array:
    """The flux less 1, with wild frames drawn in and flips closed, and weights that follow its local scatter."""
    scatter = median_filter(np.abs(np.diff(night.flux, prepend=night.flux[1])), 15)
    error = np.maximum(night.error, scatter)
    smooth = median_filter(night.flux, 5)
    flux = np.clip(night.flux, smooth - 3 * error, smooth + 3 * error) - 1
    for flip in night.flips:
        flux = flux - _step_at(flip, night.time, flux) * (night.time >= flip)
    return np.array([flux, error**-2.0])


def _step_at(flip: float, time: Array, flux: Array) -> float:
    """The merged curve keeps the part of a step that all cameras share, which passes for an ingress or an egress."""
    first = int(time.searchsorted(flip))
    if not 0 < first < len(time):
        return 0.0
    near = slice(max(first - _BESIDE_A_FLIP, 0), first + _BESIDE_A_FLIP)
    days = time[near] - flip
    return float(np.linalg.lstsq(np.column_stack([days >= 0, np.vander(days, 2)]), flux[near])[0][0])
