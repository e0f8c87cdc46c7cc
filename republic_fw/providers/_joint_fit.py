"""Trends and stars of an ensemble, solved together from the differences between cameras.

Weights given trends is the solver. Trends given weights is the same problem with stars and cadences
swapped. Both see only differences, in which every star cancels, so variability cannot leak into a trend.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from republic_fw.toolkit import Array, Factorisation, blocks, masked_median, point_to_point, ratio, robust_sigma

from ._joint_basis import balanced, whitened, with_shared_exact

MOST_TRENDS = 10
_TOLERANCE = 1e-3  # on the relative fall of chi-square in a round
_CLIP = 6.0
_FEWEST_AT_ONCE = 4  # stars
_SAMPLE = 2000  # values that measure a scatter well enough
_CACHED = 200_000  # values that are worked on at a time
_LEAST_RIDGE = 1e-11  # of the data's weight; it keeps rounding error out of what they leave open
_NEARLY_SHARED = 0.02  # the share of a trend's variance that the differences see
_PILOT = (120, 1000)  # stars and cadences that settle the number of trends


@dataclass(frozen=True)
class JointFit:
    """Trends (J, K, N), of unit variance and NaN where a camera has too few stars; and how the fit went."""

    trends: Array
    rounds: int
    converged: bool
    chi2: float  # reduced


def fit_joint(flux: Array, n_trends: int | None, max_rounds: int) -> JointFit:
    """Fit relative flux (I, J, K) with NaN for missing points. Stars come best first."""
    n_trends = n_trends or _choose_number(flux)
    ensemble = _Ensemble(flux, n_trends)
    found = ensemble.fit(n_trends, max_rounds, reweight=True)
    # With few stars, a shared trend can differ between cameras by one star's noise, which a huge weight then fits.
    # That lowers chi-square by the star's share of it, and poses as a measurement of every star's common weight.
    scaled = np.nan_to_num(found.trends) * 100
    start = with_shared_exact(scaled, np.isfinite(found.trends).all(2), _NEARLY_SHARED * 100**2)
    if np.allclose(start, scaled, rtol=0, atol=0.01):
        return found
    exact = ensemble.fit(n_trends, max_rounds, start=start)
    return exact if exact.chi2 < found.chi2 * (1 + 2 / len(flux)) else found


def _choose_number(flux: Array) -> int:
    """Add trends until one more explains no more than it would of pure noise."""
    seen = np.isfinite(flux).any(2)
    stars = np.flatnonzero((seen & (seen.cumsum(0) <= _PILOT[0] // 2)).any(1) | (np.arange(len(flux)) < _PILOT[0]))
    pilot = _Ensemble(flux[stars, :, :: -(-flux.shape[2] // _PILOT[1])], MOST_TRENDS)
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

    def __init__(self, flux: Array, most_trends: int) -> None:
        self.most_trends = most_trends
        self.valid = np.isfinite(flux)
        self.valid &= self.valid.sum(1, keepdims=True) > 1
        self.flux = np.zeros(flux.shape, np.float32)  # differences are small, so this rounds far below the noise
        self.noise = np.zeros(flux.shape[:2])
        for i, (star, valid) in enumerate(zip(flux, self.valid, strict=True)):
            differences = _differences(np.where(valid, star, 0), valid)
            self.flux[i] = differences
            self.noise[i] = point_to_point(np.where(valid, differences, np.nan))
        # This first measure of the noise includes the trends, so only gross differences count.
        self.star_noise, self.pattern = _separate(self.noise, self.valid.any(2), 16)

    def fit(self, n_trends: int, max_rounds: int, reweight: bool = False, start: Array | None = None) -> JointFit:
        valid = self.valid & (self.valid.sum(0, dtype=np.int32) > n_trends)
        known = valid.any(0)
        alike = _groups(row.tobytes() for row in np.packbits(valid.transpose(2, 0, 1).reshape(known.shape[1], -1), 1))
        trends = self._components[..., :n_trends] if start is None else start
        work = self.flux.copy()
        freedom = np.count_nonzero(valid) - valid.any(1).sum() - n_trends * (valid.any(2).sum() + known.sum())
        chi2, rounds = np.inf, 0
        while True:
            weights, offsets, misfit = self._fit_weights(
                work, valid, trends, first=not rounds, measure=reweight and rounds == 1
            )
            converged, chi2 = abs(chi2 - misfit) < _TOLERANCE * max(misfit, 1e-6 * freedom), misfit
            if converged or rounds == max_rounds:
                trends = np.where(known[..., None], trends, np.nan)
                return JointFit(trends, rounds, bool(converged), chi2 / max(freedom, 1))
            if reweight and rounds == 1:
                self.star_noise, self.pattern = _separate(self.noise, self.valid.any(2), 2)
            trends, rounds = self._fit_trends(work, alike, valid, weights, offsets), rounds + 1
            trends = whitened(trends, weights * (np.sqrt(self.pattern) / self.star_noise[:, None])[..., None], known)
            trends = balanced(with_shared_exact(trends, known), known)

    @cached_property
    def _components(self) -> Array:
        """Principal components of each camera less the camera mean."""
        trends = np.zeros((*self.flux.shape[1:], self.most_trends))
        for j in range(len(trends)):
            stars = np.flatnonzero(self.pattern[:, j])[:300]
            rows = self.flux[stars, j] * (np.sqrt(self.pattern[stars, j]) / self.star_noise[stars])[:, None]
            sample = slice(None, None, rows.shape[1] // _SAMPLE + 1)
            limit = 10 * robust_sigma(rows[:, sample], self.valid[stars, j, sample])[:, None]
            rows = rows.clip(-limit, limit)
            leading = np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, : self.most_trends]
            trends[j, :, : leading.shape[1]] = rows.T @ leading
        return trends

    def _fit_weights(
        self, work: Array, valid: Array, trends: Array, first: bool, measure: bool
    ) -> tuple[Array, Array, float]:
        """Each star's weights and offsets. In ``work``, outliers are replaced by what the model expects."""
        n_stars, n_cameras, _ = work.shape
        weights, offsets = np.zeros((n_stars, n_cameras, trends.shape[2])), np.zeros((n_stars, n_cameras))
        keys = (self.pattern[i].tobytes() + np.packbits(valid[i]).tobytes() for i in range(n_stars))
        chi2 = 0.0
        for group in _groups(keys):
            cameras = np.flatnonzero(valid[group[0]].any(1))
            if len(cameras) < 2:
                continue
            design = Factorisation((valid[group[0]] * self.pattern[group[0], :, None])[cameras], trends[cameras])
            shapes = trends[cameras].transpose(0, 2, 1).astype(np.float32, order="C")
            for part in blocks(len(group), max(_FEWEST_AT_ONCE, _CACHED // work[0].size)):
                at, noise = np.ix_(group[part], cameras), self.star_noise[group[part], None] ** 2
                # The prior holds a trend that all cameras share still; without it the fit drifts that way.
                weights[at], offsets[at] = design.fit(work[at], "auto", noise)
                model = (weights[at].astype(np.float32).swapaxes(0, 1) @ shapes).swapaxes(0, 1)
                model += offsets[at][..., None].astype(np.float32)
                work[at], power = _without_outliers(self.flux[at], model, design.ivar, loose=first)
                if measure:
                    residual = work[at] - model
                    residual -= design.merge(residual)[:, None]
                    self.noise[at] = point_to_point(np.where(design.ivar > 0, residual, np.nan))
                chi2 += float(power @ (1 / noise[:, 0]))
        return weights, offsets, chi2

    def _fit_trends(self, work: Array, groups: list[Array], valid: Array, weights: Array, offsets: Array) -> Array:
        """The trends at each cadence. Those of one of the ``groups`` have the same points, and so the same matrix."""
        _, n_cameras, n_cadences = work.shape
        ivar, rhs = self.pattern / self.star_noise[:, None] ** 2, np.zeros((n_cameras, weights.shape[2], n_cadences))
        loadings = (weights * ivar[..., None]).transpose(1, 2, 0).copy()
        for part in blocks(n_cadences, max(16, _CACHED // ivar.size)):
            seen, flux = valid[..., part].astype(float), work[..., part] - offsets[..., None]
            flux *= seen
            flux -= ratio(ivar[:, None] @ flux, ivar[:, None] @ seen)
            flux *= seen
            rhs[..., part] = loadings @ flux.transpose(1, 0, 2)
        flat = rhs.reshape(-1, n_cadences)
        for group in groups:
            factor = _factorised(ivar * valid[..., group[0]], weights)
            flat[:, group] = cho_solve(factor, flat[:, group], check_finite=False)
        return rhs.transpose(0, 2, 1)


def _factorised(ivar: Array, weights: Array) -> tuple[Array, bool]:
    """The normal matrix of the trends at one cadence, with each star eliminated, for weights (I, J, N)."""
    matrix = Factorisation(ivar.T, weights.swapaxes(0, 1), offsets=False).normal_matrix()
    # The prior is wide: it only settles what the data leave open.
    power, width = np.einsum("ij,ijn->jn", ivar, weights**2), 10 * float(np.abs(weights).max()) or 1.0
    ridge = power * np.maximum(ratio(width**-2, ivar.sum(0)), _LEAST_RIDGE)[:, None]
    matrix.flat[:: len(matrix) + 1] += np.where(ridge > 0, ridge, 1).ravel()
    return cho_factor(matrix, check_finite=False)


def _differences(flux: Array, valid: Array) -> Array:
    """One star's cameras less their own levels and their mean, and zero where missing."""
    for _ in range(2):
        flux = (flux - ratio(flux.sum(0), valid.sum(0))) * valid
        flux = (flux - ratio(flux.sum(1), valid.sum(1))[:, None]) * valid
    return flux


def _separate(noise: Array, seen: Array, step: float) -> tuple[Array, Array]:
    """Split noise (I, J) into a level for each star and relative weights, rounded so that many stars share them."""
    noise = np.maximum(noise, 1e-10)
    star = np.where(seen.any(1), masked_median(noise, seen), 1)
    relative = noise / star[:, None]
    camera = np.where(seen.any(0), masked_median(relative.T, seen.T), 1)
    return star, seen / (camera * step ** np.round(np.log(relative / camera) / np.log(step))) ** 2


def _groups(keys: Iterator[bytes]) -> list[Array]:
    members: dict[bytes, list[int]] = {}
    for index, key in enumerate(keys):
        members.setdefault(key, []).append(index)
    return [np.array(group) for group in members.values()]


def _without_outliers(flux: Array, model: Array, ivar: Array, loose: bool) -> tuple[Array, Array]:
    """Flux (I, J, K) with far outliers drawn in towards the other cameras, and each star's chi-square."""
    corrected, root = flux - model, np.sqrt(ivar, dtype=np.float32)
    z = corrected - np.einsum("ijk,jk->ik", corrected, ratio(ivar, ivar.sum(0)).astype(np.float32))[:, None]
    z *= root
    sample = z.reshape(len(z), -1)[:, :: z[0].size // _SAMPLE + 1 | 1]
    limit = _CLIP * (3 if loose else 1) * robust_sigma(sample, sample != 0)
    star, cadence = np.nonzero(np.maximum(z.max(1), -z.min(1)) > limit[:, None])
    if len(star):
        values, present = corrected[star, :, cadence], root.T[cadence] > 0
        away = (values - masked_median(values, present)[:, None]) * root.T[cadence]
        kept = away.clip(-limit[star, None], limit[star, None])
        flux[star, :, cadence] -= ratio(away - kept, root.T[cadence])
        z[star, :, cadence] = kept
    return flux, np.vecdot(z, z).sum(1, dtype=float)
