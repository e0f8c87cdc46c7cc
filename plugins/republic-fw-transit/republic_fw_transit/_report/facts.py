"""What a report records beside the fitted values: what was given, what was observed, and what was done to it."""

from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

import republic_fw as rf

from .._bands import in_order
from .._checks.finding import share, where
from .._inputs import Known
from .._nights import Night, time_system
from .._solution import Solution
from .points import Points

VERSION = version("republic-fw-transit")
SOFTWARE = f"republic-fw {rf.__version__}, republic-fw-transit {VERSION}"


def facts(solution: Solution) -> Iterator[str]:
    """A line for each."""
    nights = solution.assumed.transit.nights
    yield f"Software: {SOFTWARE}"
    yield f"Times: {time_system(nights)}"
    source = "The search's" if solution.ephemeris.searched else "Given"
    yield f"{source} period: {_as_given(solution.ephemeris.period)} d"
    yield f"{source} epoch: {_as_given(solution.ephemeris.epoch)}"
    yield from _assumptions(solution)
    for name in solution.assumed.transit.timed_by:
        yield from _contacts(solution, name)
    for n, (night, points) in enumerate(zip(nights, solution.points, strict=True), 1):
        label = f" in {'run' if night.continuous else 'night'} {n}" if len(nights) > 1 else ""
        yield f"Observed{label}: {points.time[0]:.5f} to {points.time[-1]:.5f}"
        yield f"Airmass{label}: {_airmass(points)}"
        yield f"Detrended{label} with: {_detrending(night)}"
        for band in in_order(points.band):
            yield f"Scatter of {band}{label}: {_scatter(night, points, band)}"


def _as_given(given: Known | None) -> str:
    if given is None:
        return "none"
    return f"{given.value!r} +- {given.error:.3g}" if given.error else repr(given.value)


def _assumptions(solution: Solution) -> Iterator[str]:
    """Those that the sampler used."""
    for name, prior in solution.posterior.priors.items():
        yield f"Prior of {name}: {prior.centre:.12g} +- {prior.width:.3g}"
    for name, value in solution.posterior.fixed.items():
        yield f"Fixed {name}: {value:.12g}"
    for band, (u1, u2) in solution.transit.limb_darkening.items():
        yield f"Fixed limb darkening of {band}: u1 = {u1:g}, u2 = {u2:g}"


def _contacts(solution: Solution, name: str) -> Iterator[str]:
    label = where(solution, name)
    if predicted := solution.predicted(name):
        ingress, egress = predicted.contacts
        yield (
            f"Predicted{label}: ingress {ingress:.5f}, T0 {predicted.middle:.5f} +- {predicted.error:.5f}, egress "
            f"{egress:.5f}, for {predicted.source} duration of {24 * predicted.duration:.2f} h"
        )
    if solution.detected and name in solution.transit.timed_by:
        middle = solution.measured[name].value
        half = solution.measured["duration"].value / 2
        yield f"Fitted{label}: ingress {middle - half:.5f}, T0 {middle:.5f}, egress {middle + half:.5f}"


def _airmass(points: Points) -> str:
    known = points.airmass[np.isfinite(points.airmass)]
    if not len(known):
        return "not in the files"
    return f"{known[0]:.2f} at the start, {known[-1]:.2f} at the end, from {known.min():.2f} to {known.max():.2f}"


def _detrending(night: Night) -> str:
    """The trends, once for all cameras that have the same."""
    cameras: dict[str, list[str]] = {}
    for camera, names in night.fit.trend_names.items():
        cameras.setdefault(", ".join(names) or "no columns", []).append(camera)
    lists = [f"{names} ({', '.join(own)})" if len(cameras) > 1 else names for names, own in cameras.items()]
    return "; ".join([*lists, f"method {night.fit.lightcurve.meta['METHOD']}"])


def _scatter(night: Night, points: Points, band: str) -> str:
    own = points[(points.band == band) & ~points.masked]
    if not len(own):
        return "all its points are masked"
    cameras = [camera for camera, its in night.bands.items() if its == band]
    unused = sum(len(night.fit.cameras[camera]) for camera in cameras) - len(own)
    rms = float(np.sqrt(np.mean((own.flux - own.model) ** 2)))
    return f"{share(rms)} rms in {len(own)} points" + (f", with {unused} missing, masked or rejected" if unused else "")
