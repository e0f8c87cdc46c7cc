"""Do the cameras agree with one another, and with the model?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d

from republic_fw.toolkit import Array, point_to_point, robust_sigma

from .._bands import wavelength
from .._fitting.search import highest, unlikely
from .._report.points import Points, binned, points_of
from .._solution import Solution
from .finding import Finding, interval, p_is, share, where

_UNLIKELY = 1e-3
_FEATURE = 5.0  # sigma, of the mean of a run of residuals
_WILD = 4.0  # sigma: no one frame counts for more
_NEAR = 0.6  # durations from the middle, within which a feature can move the transit
_TILT = 0.35  # the fall of u1 + u2 with the logarithm of the wavelength: from about 0.8 in g to 0.3 in K
_LEEWAY = 0.1  # of a band's u1 + u2 about that line
_LEEWAY_IF_UNKNOWN = 0.25  # the same, if its wavelength is unknown
_ORDINARY = 0.025  # of a radius, by which spots and dilution change it
_NOISY = 2.0  # times the scatter that the errors and the rest of the night lead one to expect


def cameras(solution: Solution) -> Iterator[Finding]:
    """Whether all cameras see one planet: a depth that differs only by limb darkening, at one time."""
    transit = solution.transit
    best = solution.best.values
    shape = _common_shape(solution)
    alike = {**best, **shape, **dict.fromkeys(transit.radii, transit.mean_radius(shape))} | _stellar_darkening(solution)
    for n, (name, night) in enumerate(zip(transit.middles, transit.nights, strict=True)):
        if len(night.bands) > 1 and len(transit.cycles(best, name)):
            seen = night.fit.compare_cameras(transit.by_camera(alike, n))
            subject = ("The bands" if len(set(night.bands.values())) > 1 else "The cameras") + where(solution, name)
            yield _depths(subject, seen)
            yield _times(subject, seen)


def radii(solution: Solution) -> Iterator[Finding]:
    """Whether the bands' own radii agree, if no one night has all the bands, so that `cameras` cannot tell."""
    transit = solution.transit
    if len(transit.radii) < 2 or any(set(night.bands.values()) == set(transit.bands) for night in transit.nights):
        return
    logs = np.log([solution.samples[name] for name in transit.radii])
    apart = np.diff(np.eye(len(logs)), axis=0)
    covariance = apart @ (np.cov(logs) + _ORDINARY**2 * np.eye(len(logs))) @ apart.T
    middle = np.median(logs, 1)
    if not unlikely(apart @ middle @ np.linalg.solve(covariance, apart @ middle), len(apart)):
        yield Finding("The radii agree between the bands of all nights.")
        return
    low, high = (f'{np.exp(middle[k]):.3g} in "{transit.bands[k]}"' for k in (middle.argmin(), middle.argmax()))
    yield Finding(
        f"The bands disagree in radius: it is {low}, and {high}. The dip may be that of a blended binary, or a night "
        "may have systematics of its shape. Check the neighbours.",
        True,
    )


def _common_shape(solution: Solution) -> dict[str, float]:
    """The best transit when all bands have one limb darkening.

    Bands that differ in depth draw the fit towards the limb, where darkening can excuse them.
    """
    posterior = solution.posterior
    best = solution.best.values
    free = [name for name in posterior.names if name.startswith("q1")]
    if len(free) < 2:
        return best
    plain = solution.transit.usual(np.sqrt(solution.transit.mean_depth(best)), best["duration"])
    held = replace(posterior, fixed={**posterior.fixed, **{name: plain[name] for name in free}})
    return highest(held, [{**best, **plain, "period": best["period"]}], scan=False).values


def _stellar_darkening(solution: Solution) -> dict[str, float]:
    """The free bands' q1, drawn in until they differ no more than a star's.

    Near the limb, darkening that no star has can make one band twice as deep as another, and so hide a blend.
    """
    transit = solution.transit
    best = solution.best.values
    totals = np.array([sum(transit.darkening(best, band)) for band in transit.bands])
    colours = np.log([wavelength(band) for band in transit.bands])
    known = np.isfinite(colours)
    usual = np.full(len(totals), totals.mean())
    if known.any():
        usual[known] = totals[known].mean() - _TILT * (colours[known] - colours[known].mean())
    leeway = np.where(known, _LEEWAY, _LEEWAY_IF_UNKNOWN)
    drawn = totals.clip(usual - leeway, usual + leeway).clip(0, 1) ** 2
    found = {f"q1_{band}": float(q1) for band, q1 in zip(transit.bands, drawn, strict=True)}
    return {name: q1 for name, q1 in found.items() if name in solution.posterior.names}


def _depths(subject: str, seen: Any) -> Finding:
    if not np.isfinite(seen.scale_chance):
        return Finding(f"{subject} cannot be compared in depth.")
    if seen.scale_chance >= _UNLIKELY:
        return Finding(f"{subject} agree in depth, beyond limb darkening ({p_is(seen.scale_chance)}).")
    low, high = _extremes(seen.table, "scale")
    return Finding(
        f"{subject} disagree in depth, beyond limb darkening ({p_is(seen.scale_chance)}): it is "
        f'{low["scale"]:.2f} of the mean in "{low["camera"]}", and {high["scale"]:.2f} in "{high["camera"]}". The dip '
        "may be that of a blended binary, or a camera may have systematics of its shape. Check the neighbours.",
        True,
    )


def _times(subject: str, seen: Any) -> Finding:
    if not np.isfinite(seen.lag_chance):
        return Finding(f"{subject} cannot be compared in time.")
    if seen.lag_chance >= _UNLIKELY:
        return Finding(f"{subject} agree in time ({p_is(seen.lag_chance)}).")
    low, high = _extremes(seen.table, "lag")
    return Finding(
        f'{subject} disagree in time ({p_is(seen.lag_chance)}): "{high["camera"]}" sees the transit '
        f'{interval(high["lag"] - low["lag"])} after "{low["camera"]}". Check their clocks and time systems.',
        True,
    )


def _extremes(table: Any, column: str) -> tuple[Any, Any]:
    """The rows that are most surely low and high."""
    values = np.asarray(table[column])
    errors = np.asarray(table[f"{column}_err"])
    return table[int(np.nanargmin(values + 2 * errors))], table[int(np.nanargmax(values - 2 * errors))]


def residuals(solution: Solution) -> Iterator[Finding]:
    """Whether what is left looks like the noise."""
    duration = solution.best.values["duration"]
    for name in solution.transit.timed_by:
        points = solution.points_timed_by(name)
        points = points[~points.masked]
        if np.count_nonzero(np.abs(points.offset) < duration / 2) > 2:
            yield _judged(f"The residuals{where(solution, name)}", points, duration)


def brief_colours(solution: Solution) -> Iterator[Finding]:
    """Whether a camera parts from the others for a few frames of the transit, as in a flare.

    On a contact the model absorbs what the cameras share of it. Outliers count, since its peak may be one.
    """
    best = solution.best.values
    for points in points_of(solution.transit, solution.transit, best, outliers=True):
        points = points[~points.masked]
        names = sorted(set(points.camera))
        found = [_parting(points, name, best["duration"]) for name in names] if len(names) > 1 else []
        score, offset, name = max(found, default=(0.0, 0.0, ""))
        if score > _FEATURE:
            yield _feature(f'The differences of "{name}" from the other cameras', offset, score, True)


def _parting(points: Points, name: str, duration: float) -> tuple[float, float, str]:
    """A camera's highest bump over the others near the transit: its score and offset, and the camera."""
    own = points[points.camera == name]
    others = points[points.camera != name]
    near = np.abs(own.offset) < _NEAR * duration
    if near.sum() < 3:
        return 0.0, 0.0, name
    time, rest, errors = binned(others.time, others.flux - others.model, others.error, _step(own))
    away = own.flux - own.model - np.interp(own.time, time, rest)
    deviates = away / np.hypot(own.error, np.interp(own.time, time, errors))
    scores = _feature_scores(deviates / max(1.0, _width(deviates)), near.sum()) * near
    return float(scores.max()), float(own.offset[scores.argmax()]), name


def _judged(subject: str, points: Points, duration: float) -> Finding:
    """Look for slow wandering, for a brief feature, and for more scatter in the transit than outside it."""
    rest = points.flux - points.model
    step = _step(points)
    _, means, errors = binned(points.time, rest, points.error, step)
    if (wander := _width(means / errors) / max(1.0, float(point_to_point(means / errors)))) > _NOISY:
        return Finding(
            f"{subject} do not look like noise: they wander by {wander:.1f} times the scatter between frames. The "
            "star or the cameras vary in a way that was not removed, so the errors may be too small.",
            True,
        )
    offset, means, errors = binned(points.offset, rest, points.error, max(step, duration / 200))
    deviates = means / errors / max(1.0, _width(means / errors))
    near = np.abs(offset) < _NEAR * duration
    scores = _feature_scores(deviates, near.sum())
    k = int(np.abs(scores * near if (np.abs(scores[near]) > _FEATURE).any() else scores).argmax())
    if abs(scores[k]) > _FEATURE:
        return _feature(subject, offset[k], scores[k], bool(near[k]))
    if near.sum() > 10 and (excess := _width(deviates[near])) > _NOISY:
        advice = "Cloud may have made or bent the dip"
        return Finding(f"{subject} scatter {excess:.1f} times more than expected in the transit. {advice}.", True)
    return Finding(f"{subject} look like the noise, with a scatter of {share(_width(rest))} in a point.")


def _step(points: Points) -> float:
    """Between the frames of a typical camera."""
    steps = [np.diff(np.unique(points.time[points.camera == name])) for name in set(points.camera)]
    return float(np.median([np.median(own) for own in steps if len(own)] or [1.0]))


def _feature_scores(deviates: Array, near: int) -> Array:
    """At each frame, the largest mean of a run about it, in units of the scatter of such means."""
    found = []
    for length in np.unique(np.geomspace(3, max(3, near // 6), 4).astype(int)):
        means = convolve1d(deviates.clip(-_WILD, _WILD), np.ones(length), mode="constant") / np.sqrt(length)
        found.append(means / max(1.0, _width(means)))
    return np.take_along_axis(np.array(found), np.abs(found).argmax(0)[None], 0)[0]


def _feature(subject: str, offset: float, score: float, near: bool) -> Finding:
    place = f"{interval(offset)} {'after' if offset > 0 else 'before'} mid-transit"
    kind = "bump" if score > 0 else "dip"
    text = f"{subject} do not look like noise: they have a {kind} of at least {abs(score):.0f} sigma, {place}."
    if not near:
        return Finding(f"{text} That is outside the transit.")
    return Finding(f"{text} A flare, a spot or cloud there can bias the fit. Mask it (cadence_mask, --mask).", True)


def _width(values: Array) -> float:
    return float(robust_sigma(values, np.isfinite(values)))
