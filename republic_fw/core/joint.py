"""Trends and stars of an ensemble, solved together from the differences between cameras.

Weights given trends is the solver. Trends given weights is the same problem with stars and cadences
swapped. Both see only differences, in which every star cancels, so variability cannot leak into a trend.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Array, blocks, masked_median, point_to_point, ratio, robust_sigma
from .design import Design
from .noise import NOISE_FLOOR

MOST_TRENDS = 10
_TOLERANCE = 1e-3  # on the relative fall of chi-square in a round
_CLIP = 6.0
_PILOT = (120, 1000)  # stars and cadences that settle the number of trends


@dataclass(frozen=True)
class JointFit:
    """Trends (J, K, N), strongest first and NaN where a camera has too few stars; and how the fit went."""

    trends: Array
    rounds: int
    converged: bool
    chi2: float  # reduced


def fit_joint(flux: Array, n_trends: int | None, max_rounds: int) -> JointFit:
    """Fit relative flux (I, J, K) with NaN for missing points. Stars come best first."""
    return _Ensemble(flux).fit(n_trends or _choose_number(flux), max_rounds)


def _choose_number(flux: Array) -> int:
    """Add trends until one more explains no more than it would of pure noise."""
    seen = np.isfinite(flux).any(2)
    stars = np.flatnonzero((seen & (seen.cumsum(0) <= _PILOT[0] // 2)).any(1) | (np.arange(len(flux)) < _PILOT[0]))
    pilot = _Ensemble(flux[stars, :, :: -(-flux.shape[2] // _PILOT[1])])
    per_camera = np.median(pilot.valid.any(2).sum(0))
    chance = 0.01 + 4 / np.sqrt(per_camera * pilot.valid.shape[2])
    chosen, best = 1, pilot.fit(1, 4).chi2
    for number in range(2, int(min(MOST_TRENDS, per_camera // 3, pilot.valid.shape[2] // 3)) + 1):
        chi2 = pilot.fit(number, 4).chi2
        if chi2 > best * (1 - chance) or best < 1e-6:
            break
        chosen, best = number, chi2
    return chosen


class _Ensemble:
    """The data, with one weight for each star in each camera."""

    def __init__(self, flux: Array) -> None:
        self.valid = np.isfinite(flux)
        self.valid &= self.valid.sum(1, keepdims=True) > 1
        self.flux = np.zeros(flux.shape)
        noise = np.zeros(flux.shape[:2])
        for i, (star, valid) in enumerate(zip(flux, self.valid, strict=True)):
            differences = _differences(np.where(valid, star, 0), valid)
            self.flux[i] = differences
            noise[i] = point_to_point(np.where(valid, differences, np.nan))
        self.star_noise, self.pattern = _separate(noise, self.valid.any(2))

    def fit(self, n_trends: int, max_rounds: int) -> JointFit:
        valid = self.valid & (self.valid.sum(0) > n_trends)
        trends, work = self._start(n_trends), self.flux.copy()
        freedom = valid.sum() - valid.any(1).sum() - n_trends * (valid.any(2).sum() + valid.any(0).sum())
        chi2, rounds = np.inf, 0
        while True:
            weights, offsets, misfit = self._fit_weights(work, valid, trends, first=not rounds)
            converged, chi2 = abs(chi2 - misfit) < _TOLERANCE * max(misfit, 1e-6 * freedom), misfit
            trends, weights = _principal_axes(trends, weights, offsets, valid.any(0), self.star_noise)
            if converged or rounds == max_rounds:
                trends[~valid.any(0)] = np.nan
                return JointFit(trends, rounds, bool(converged), chi2 / max(freedom, 1))
            trends, rounds = self._fit_trends(work, valid, weights, offsets), rounds + 1

    def _start(self, n_trends: int) -> Array:
        """Principal components of each camera less the camera mean."""
        trends = np.zeros((*self.flux.shape[1:], n_trends))
        for j, own in enumerate(trends):
            stars = np.flatnonzero(self.pattern[:, j])[:300]
            rows = self.flux[stars, j] * (np.sqrt(self.pattern[stars, j]) / self.star_noise[stars])[:, None]
            limit = 10 * robust_sigma(rows, self.valid[stars, j])[:, None]
            rows = rows.clip(-limit, limit)
            leading = np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, :n_trends]
            own[:, : leading.shape[1]] = rows.T @ leading
        return trends

    def _fit_weights(self, work: Array, valid: Array, trends: Array, first: bool) -> tuple[Array, Array, float]:
        """Each star's weights and offsets. In ``work``, outliers are replaced by what the model expects."""
        n_stars, n_cameras, _ = work.shape
        weights, offsets = np.zeros((n_stars, n_cameras, trends.shape[2])), np.zeros((n_stars, n_cameras))
        keys = (self.pattern[i].tobytes() + np.packbits(valid[i]).tobytes() for i in range(n_stars))
        chi2 = 0.0
        for group in _groups(keys):
            cameras = np.flatnonzero(valid[group[0]].any(1))
            if len(cameras) < 2:
                continue
            design = Design((valid[group[0]] * self.pattern[group[0], :, None])[cameras], trends[cameras])
            for part in blocks(len(group), max(1, 400_000 // work[0].size)):
                at, noise = np.ix_(group[part], cameras), self.star_noise[group[part], None] ** 2
                flux = work[at]
                rhs, levels = design.project(flux)
                # The prior holds a trend that all cameras share still; without it the fit drifts that way.
                parameters = design.parameters(design.posterior(rhs, "auto", noise)[0], levels)
                weights[at] = parameters[:, : design.size].reshape(len(flux), len(cameras), -1)
                offsets[at] = parameters[:, design.size :]
                model = design.systematics(parameters)
                work[at], power = _without_outliers(self.flux[at], model, design, loose=first)
                chi2 += float(power @ (1 / noise[:, 0]))
        return weights, offsets, chi2

    def _fit_trends(self, work: Array, valid: Array, weights: Array, offsets: Array) -> Array:
        _, n_cameras, n_cadences = work.shape
        trends = np.zeros((n_cameras, n_cadences, weights.shape[2]))
        ivar = (self.pattern / self.star_noise[:, None] ** 2).T
        loadings = np.ascontiguousarray(weights.transpose(1, 0, 2))
        width = 10 * float(np.abs(weights).max()) or 1.0  # wide: it only settles what the data leave open
        for group in _groups(row.tobytes() for row in np.packbits(valid.reshape(-1, n_cadences), axis=0).T):
            design = Design(ivar * valid[:, :, group[0]].T, loadings, offsets=False)
            for part in blocks(len(group), max(1, 400_000 // ivar.size)):
                flux = np.ascontiguousarray(work[:, :, group[part]].T) - offsets.T
                found = design.fit(flux, width)[:, : design.size].reshape(len(flux), n_cameras, -1)
                trends[:, group[part]] = found.transpose(1, 0, 2)
        return trends


def _differences(flux: Array, valid: Array) -> Array:
    """One star's cameras less their own levels and their mean, and zero where missing."""
    for _ in range(2):
        flux = (flux - ratio(flux.sum(0), valid.sum(0))) * valid
        flux = (flux - ratio(flux.sum(1), valid.sum(1))[:, None]) * valid
    return flux


def _separate(noise: Array, seen: Array) -> tuple[Array, Array]:
    """Split noise (I, J) into a level for each star and coarse relative weights, which many stars share."""
    noise = np.maximum(noise, NOISE_FLOOR)
    star = np.where(seen.any(1), masked_median(noise, seen), 1)
    relative = noise / star[:, None]
    camera = np.where(seen.any(0), masked_median(relative.T, seen.T), 1)
    return star, seen / (camera * 2 ** np.round(np.log2(relative / camera))) ** 2


def _groups(keys: Iterator[bytes]) -> list[Array]:
    members: dict[bytes, list[int]] = {}
    for index, key in enumerate(keys):
        members.setdefault(key, []).append(index)
    return [np.array(group) for group in members.values()]


def _without_outliers(flux: Array, model: Array, design: Design, loose: bool) -> tuple[Array, Array]:
    """Flux (I, J, K) with far outliers drawn in towards the other cameras, and each star's chi-square."""
    corrected, root = flux - model, np.sqrt(design.ivar)
    z = (corrected - design.merge(corrected)[:, None]) * root
    sample = z.reshape(len(z), -1)[:, :: z[0].size // 2000 + 1 | 1]
    limit = _CLIP * (3 if loose else 1) * robust_sigma(sample, sample != 0)
    star, cadence = np.nonzero((np.abs(z) > limit[:, None, None]).any(1))
    if len(star):
        values, present = corrected[star, :, cadence], root.T[cadence] > 0
        away = (values - masked_median(values, present)[:, None]) * root.T[cadence]
        kept = away.clip(-limit[star, None], limit[star, None])
        flux[star, :, cadence] -= ratio(away - kept, root.T[cadence])
        z[star, :, cadence] = kept
    return flux, np.einsum("ijk,ijk->i", z, z)


def _principal_axes(trends: Array, weights: Array, offsets: Array, known: Array, noise: Array) -> tuple[Array, Array]:
    """The same model with centred, uncorrelated, unit-variance trends, strongest first. Updates ``offsets``."""
    trends, weights = trends.copy(), weights.copy()
    for j in np.flatnonzero(known.sum(1) > trends.shape[2]):
        mean = trends[j, known[j]].mean(0)
        offsets[:, j] += weights[:, j] @ mean
        basis, triangle = np.linalg.qr((trends[j] - mean) * known[j, :, None])
        loadings = weights[:, j] @ triangle.T
        scaled = loadings / noise[:, None]
        rotation = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
        axes = basis @ rotation
        sign = np.where(axes.max(0) >= -axes.min(0), 1, -1)
        size = np.sqrt(known[j].sum())
        trends[j], weights[:, j] = axes * sign * size, loadings @ rotation * sign / size
    return trends, weights
