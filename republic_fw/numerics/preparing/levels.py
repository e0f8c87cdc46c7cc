"""Each camera's level: the factor by which its flux is the star's.

    log flux[j](t) = log level[j] + log star(t) + error

Every camera is read at some common times. Its error there grows with the time to its nearest point, as the star's
variogram does. So cameras that overlap are tied firmly, and those that take turns as firmly as the star is steady.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, ramp, ratio, typical_step
from .. import priors
from .camera import Camera, is_relative_already, median_level
from .variogram import Variogram

_PROBES = 256  # times at which all cameras are read
_FEWEST_PROBES = 12  # among the times of each
_ROUNDS = 5
_COVER_BINS = 32
_MOST_AVERAGED = 4000  # points, about


class Probes(NamedTuple):
    """J cameras at P times."""

    time: Array
    logs: Array  # (J, P)
    weight: Array  # (J, P)
    variogram: Variogram

    @classmethod
    def of(cls, cameras: Sequence[Camera], *, bridged: bool = True) -> "Probes":
        """For time-sorted cameras that all have a usable point. Unless ``bridged``, none is read across its gaps."""
        rows = [slice(None) if (usable := camera.usable).all() else np.flatnonzero(usable) for camera in cameras]
        series = [(camera.time[own], camera.flux[own]) for camera, own in zip(cameras, rows, strict=True)]
        variogram, total = Variogram.of(series), sum(len(time) for time, _ in series)
        time = np.unique(np.concatenate([_spread(own, _PROBES * len(own) // total) for own, _ in series]))
        if len(time) < _PROBES / 2:  # cameras that share their stamps give the same few
            pooled = np.unique(np.concatenate([own[:: len(own) // _PROBES + 1] for own, _ in series]))
            time = np.union1d(time, _spread(pooled, _PROBES))
        logs, weight = np.swapaxes([_read(*one, time, variogram, bridged) for one in series], 0, 1)
        return cls(time, logs, weight, variogram)

    def star(self, logs: Array) -> Array:
        """Its logarithm (P,), for the logarithms (J,) of the levels."""
        return ratio(((self.logs - logs[:, None]) * self.weight).sum(0), self.weight.sum(0))


def _spread(time: Array, count: int) -> Array:
    return time[np.linspace(0, len(time) - 1, max(count, _FEWEST_PROBES)).astype(int)]


def _read(time: Array, flux: Array, probes: Array, variogram: Variogram, bridged: bool) -> tuple[Array, Array]:
    """One camera's log flux at the probes, and its weight. Probes that lean on the same point share that weight."""
    after = time.searchsorted(probes).clip(max=len(time) - 1)
    before = (after - 1).clip(0)
    along = ratio(probes - time[before], time[after] - time[before]).clip(0, 1)
    values, closest = flux[before] + along * (flux[after] - flux[before]), np.where(along < 0.5, before, after)
    repeats = closest.searchsorted(closest, "right") - closest.searchsorted(closest)
    distance = np.abs(probes - time[closest])
    variance = variogram.at(distance) * np.where(distance > 0, repeats, 1)
    seen = (values > 0) & (bridged | (distance <= priors.LEVEL_REACH * typical_step(time)))
    return np.log(np.where(values > 0, values, 1)), seen / variance


def fit_levels(cameras: Sequence[Camera], *, as_given: bool = True, offsets: bool = True) -> list[float]:
    """The flux that counts as 1 in each time-sorted camera.

    The prior's centre is each camera's median. With ``as_given``, it is rather the scale that the cameras came with, if
    they are magnitudes or all about 1 already. ``offsets`` is as for `refined`.
    """
    live = [camera for camera in cameras if camera.usable.any()]
    zeros = np.array([camera.zero_point for camera in live])
    magnitudes = as_given and np.isfinite(zeros).all()
    if as_given and not (magnitudes and np.ptp(zeros)) and all(map(is_relative_already, live)):
        return refined(cameras, [1.0] * len(cameras), offsets=offsets)
    medians = np.log([median_level(camera.name, camera.flux[camera.usable]) for camera in live])
    logs = medians
    if len(live) > 1:
        centre, variance = medians, None
        if magnitudes:
            centre, variance = zeros + np.median(medians - zeros), priors.SCALE_ERROR**2
        logs = _log_levels(live, centre, variance)
        logs = logs + np.average(medians - logs, weights=[np.count_nonzero(camera.usable) for camera in live])
    return _placed(cameras, np.exp(logs), [1.0] * len(cameras))


def refined(cameras: Sequence[Camera], levels: Sequence[float], *, offsets: bool = True) -> list[float]:
    """Levels that are known to be about right, with the same mean.

    If one set of ``offsets`` will be fitted to all these rows, it does as well for levels that hardly change.
    """
    live = [(camera, level) for camera, level in zip(cameras, levels, strict=True) if camera.usable.any()]
    if len(live) < 2:
        return list(levels)
    given = np.array([level for _, level in live])
    change = _log_levels([camera for camera, _ in live], np.log(given), priors.SCALE_ERROR**2) - np.log(given)
    change -= np.average(change, weights=[np.count_nonzero(camera.usable) for camera, _ in live])
    change *= ramp(np.abs(change).max(), *priors.LEVEL_CHANGE) if offsets else 1
    return _placed(cameras, given * np.exp(change), levels)


def _placed(cameras: Sequence[Camera], fitted: Array, otherwise: Sequence[float]) -> list[float]:
    """The fitted levels, among those of the cameras that have no usable point."""
    remaining = iter(fitted.tolist())
    return [next(remaining) if camera.usable.any() else level for camera, level in zip(cameras, otherwise, strict=True)]


def _log_levels(cameras: Sequence[Camera], centre: Array, variance: float | None) -> Array:
    """Under a prior, whose variance is by default the star's. If one is stated, only overlaps can contradict it.

    Cameras that saw the same times need only their means.
    """
    if _cover_alike(cameras) and ((means := np.array(list(map(_clipped_mean, cameras)))) > 0).all():
        return np.log(means)
    probes = Probes.of(cameras, bridged=variance is None)
    return _solve(probes, centre, variance or probes.variogram.signal)


def _cover_alike(cameras: Sequence[Camera]) -> bool:
    edges = np.linspace(min(c.time[0] for c in cameras), max(c.time[-1] for c in cameras), _COVER_BINS + 1)[:-1]
    rows = ((camera.time.searchsorted(edges), np.flatnonzero(~camera.usable), len(camera.time)) for camera in cameras)
    before = [(starts - unused.searchsorted(starts)) / (size - len(unused)) for starts, unused, size in rows]
    shares = np.diff(before, append=1)
    return bool(np.abs(shares - shares.mean(0)).sum(1).max() < 2 * priors.LEVEL_CHANGE[1])


def _clipped_mean(camera: Camera) -> float:
    """Wild points are drawn in to the range of the others."""
    usable = camera.usable
    rows = slice(None, None, np.count_nonzero(usable) // _MOST_AVERAGED | 1)
    flux = camera.flux[rows][usable[rows]] if usable[rows].any() else camera.flux[usable]
    sample = np.sort(flux[:: len(flux) // _PROBES + 1])
    rank = len(sample) // priors.LEVEL_CLIP
    low, high = sample[rank], sample[-1 - rank]
    return float(flux.clip(2 * low - high, 2 * high - low).sum() / len(flux))


def _solve(probes: Probes, centre: Array, variance: float) -> Array:
    """The logarithms of the levels, with the star eliminated. Both errors and prior follow Student's t."""
    values, freedom = probes.logs - centre[:, None], priors.LEVEL_FREEDOM
    weight, prior, change = probes.weight, np.full(len(centre), 1 / variance), np.zeros(len(centre))
    for _ in range(_ROUNDS):
        share = ratio(weight, weight.sum(0))
        matrix = np.diag(weight.sum(1) + prior + 1e-12 * weight.sum()) - weight @ share.T
        change = np.linalg.solve(matrix, np.vecdot(weight, values - (share * values).sum(0)))
        residual = values - change[:, None]
        residual -= (share * residual).sum(0)
        weight = probes.weight / (1 + probes.weight * residual**2 / freedom)
        prior = 1 / (variance + (change - np.median(change)) ** 2 / freedom)
    return centre + change
