"""Trends and stars of an ensemble, solved together from the differences between cameras.

Weights given trends is the solver. Trends given weights is the same problem with stars and cadences
swapped. Both see only differences, in which every star cancels, so variability cannot leak into a trend.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from ..common.arrays import Array, masked_median, ratio, robust_sigma
from ..numerics.paper.design import Design
from .joint_basis import balanced, whitened, with_shared_exact
from .joint_stars import Group, white_noise

MOST_TRENDS = 10
_TOLERANCE = 1e-3  # on the relative fall of chi-square in a round
_CLIP = 6.0
_SAMPLE = 2000  # values that measure a scatter well enough
_PAIRS = 700  # of neighbouring points, that measure a camera's noise to 5%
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


class _Points(NamedTuple):
    """The points (I, J, K) that are fitted."""

    valid: Array
    known: Array  # (J, K): where a camera has enough stars
    stars: list[Array]  # groups that have the same points
    cadences: list[Array]  # likewise
    n_differences: int
    n_unknowns: int  # for each trend

    @classmethod
    def of(cls, valid: Array) -> "_Points":
        stars = _groups(np.packbits(star).tobytes() for star in valid)
        kinds, counts = valid[[group[0] for group in stars]], np.array([len(group) for group in stars])
        cadences = _groups(row.tobytes() for row in np.packbits(kinds.reshape(-1, valid.shape[2]).T, 1))
        n_differences = counts @ [np.count_nonzero(kind) - np.count_nonzero(kind.any(0)) for kind in kinds]
        known = np.asarray(kinds.any(0))
        return cls(valid, known, stars, cadences, int(n_differences), int(counts @ kinds.any(2).sum(1) + known.sum()))


def fit_joint(flux: Array, n_trends: int | None, max_rounds: int) -> JointFit:
    """The fit behind the ``joint`` provider, of relative flux (I, J, K) with NaN for missing points.

    Stars come best first. With ``n_trends=None``, trends are added until one more explains only noise.
    """
    weights = None if n_trends else _pilot_weights(flux)
    n_trends = n_trends if weights is None else weights.shape[2] - 1
    assert n_trends
    ensemble = _Ensemble(flux, n_trends)
    warm = None if weights is None or flux.shape[2] <= _PILOT[1] else ensemble.trends_for(weights)
    found = ensemble.fit(n_trends, max_rounds, reweight=True, start=warm)[0]
    # With few stars, a shared trend can differ between cameras by one star's noise, which a huge weight then fits.
    # That lowers chi-square by the star's share of it, and poses as a measurement of every star's common weight.
    scaled = np.nan_to_num(found.trends) * 100
    start = with_shared_exact(scaled, np.isfinite(found.trends).all(2), _NEARLY_SHARED * 100**2)
    if np.allclose(start, scaled, rtol=0, atol=0.01):
        return found
    exact = ensemble.fit(n_trends, max_rounds, start=start)[0]
    return exact if exact.chi2 < found.chi2 * (1 + 2 / len(flux)) else found


def _pilot_weights(flux: Array) -> Array:
    """Add trends to a sample until one more explains no more than it would of pure noise.

    The weights (I, J, N + 1) of that fit end with the offsets, and are zero for the stars that it left out.
    """
    seen = np.isfinite(flux).any(2)
    stars = np.flatnonzero((seen & (seen.cumsum(0) <= _PILOT[0] // 2)).any(1) | (np.arange(len(flux)) < _PILOT[0]))
    pilot = _Ensemble(flux[stars, :, :: -(-flux.shape[2] // _PILOT[1])], MOST_TRENDS)
    per_camera = np.median(pilot.valid.any(2).sum(0))
    chance = 0.01 + 4 / np.sqrt(per_camera * pilot.valid.shape[2])
    best, weights = pilot.fit(1, 4)
    for number in range(2, int(min(MOST_TRENDS, per_camera // 3, pilot.valid.shape[2] // 3)) + 1):
        found, more = pilot.fit(number, 4)
        if found.chi2 > best.chi2 * (1 - chance) or best.chi2 < 1e-6:
            break
        best, weights = found, more
    all_weights = np.zeros((len(flux), *weights.shape[1:]))
    all_weights[stars] = weights
    return all_weights


class _Ensemble:
    """The data, with one weight for each star in each camera."""

    def __init__(self, flux: Array, most_trends: int) -> None:
        from .joint_passes import differences

        flux = np.ascontiguousarray(flux, np.float64)
        self.most_trends = most_trends
        self.valid = np.isfinite(flux)
        self.valid &= self.valid.sum(1, keepdims=True) > 1
        self.flux = np.zeros(flux.shape, np.float32)  # differences are small, so this rounds far below the noise
        self.noise = np.zeros(flux.shape[:2])
        self._pairs = np.arange(0, flux.shape[2] - 1, flux.shape[2] // _PAIRS + 1) + np.arange(2)[:, None]
        for i, (star, valid) in enumerate(zip(flux, self.valid, strict=True)):
            differences(star, valid, self.flux[i])
            self.noise[i] = white_noise(self.flux[i][:, self._pairs], valid[:, self._pairs])
        # This first measure of the noise includes the trends, so only gross differences count.
        self.star_noise, self.pattern = _separate(self.noise, self.valid.any(2), 16)

    def fit(
        self, n_trends: int, max_rounds: int, reweight: bool = False, start: Array | None = None
    ) -> tuple[JointFit, Array]:
        """The fit, and the stars' weights. To ``reweight`` is to measure the noise again once the trends are near."""
        points, work = self._points(n_trends), self.flux.copy()
        trends = self._components[..., :n_trends] if start is None else start
        freedom, chi2, rounds = points.n_differences - n_trends * points.n_unknowns, np.inf, 0
        while True:
            measure = reweight and rounds == (start is None)
            weights, misfit = self._fit_weights(work, points, trends, _CLIP if rounds else 3 * _CLIP, measure)
            converged, chi2 = abs(chi2 - misfit) < _TOLERANCE * max(misfit, 1e-6 * freedom), misfit
            if converged or rounds == max_rounds:
                trends = np.where(points.known[..., None], trends, np.nan)
                return JointFit(trends, rounds, bool(converged), chi2 / max(freedom, 1)), weights
            if measure:
                self.star_noise, self.pattern = _separate(self.noise, self.valid.any(2), 2)
                chi2 = np.inf  # under other weights, the next could equal it by chance
            trends, rounds = self._fit_trends(work, points, weights), rounds + 1

    def trends_for(self, weights: Array) -> Array:
        """The trends that go with a pilot's weights."""
        return self._fit_trends(self.flux, self._points(weights.shape[2] - 1), weights)

    def _points(self, n_trends: int) -> _Points:
        """Those at which a camera has more stars than trends."""
        known = self._counts > n_trends
        return self._all_points if (known == self._all_points.known).all() else _Points.of(self.valid & known)

    @cached_property
    def _counts(self) -> Array:
        return self.valid.sum(0, dtype=np.int32)

    @cached_property
    def _all_points(self) -> _Points:
        return _Points.of(self.valid)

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
        self, work: Array, points: _Points, trends: Array, clip: float, measure: bool
    ) -> tuple[Array, float]:
        """The weights (I, J, N + 1) and the chi-square. In ``work``, outliers are drawn in towards the model."""
        weights, chi2 = np.zeros((*work.shape[:2], trends.shape[2] + 1)), 0.0
        for group in self._star_groups(points, trends):
            at, variance = np.ix_(group.stars, group.cameras), self.star_noise[group.stars] ** 2
            weights[at] = group.fit(work, variance)
            chi2 += float(group.draw_in(self.flux, weights[at], clip, work) @ (1 / variance))
            if measure:
                self.noise[at] = group.noise(work, weights[at], self._pairs)
        return weights, chi2

    def _star_groups(self, points: _Points, trends: Array) -> Iterator[Group]:
        rows = np.ascontiguousarray(trends.swapaxes(1, 2))
        for alike in points.stars:
            valid = points.valid[alike[0]]
            if len(cameras := np.flatnonzero(valid.any(1))) < 2:
                continue
            own = rows if len(cameras) == len(rows) else rows[cameras]
            for part in _groups(row.tobytes() for row in self.pattern[alike]):
                ivar = valid[cameras] * self.pattern[alike[part[0]], cameras, None]
                yield Group(alike[part], cameras, Design(ivar, own.swapaxes(1, 2)))

    def _fit_trends(self, work: Array, points: _Points, found: Array) -> Array:
        """The trends at each cadence, for weights that end with the offsets. Cadences that are alike share a matrix."""
        from .joint_passes import load

        weights, offsets, ivar = found[..., :-1].copy(), found[..., -1], self.pattern / self.star_noise[:, None] ** 2
        ivar[~found.any((1, 2))] = 0
        rows = np.zeros((*weights.shape[1:], work.shape[2]))
        load(work, points.valid, offsets, ivar, weights * ivar[..., None], rows)
        flat = rows.reshape(-1, work.shape[2])
        for group in points.cadences:
            factor = _factorised(ivar * points.valid[..., group[0]], weights)
            flat[:, group] = lapack.dpotrs(factor, flat.take(group, 1))[0]
        trends = whitened(rows.swapaxes(1, 2), weights * np.sqrt(ivar)[..., None], points.known)
        return balanced(with_shared_exact(trends, points.known), points.known)


def _factorised(ivar: Array, weights: Array) -> Array:
    """The factor of the trends' normal matrix at one cadence, with the stars eliminated. Weights are (I, J, N)."""
    (n_stars, n_cameras, _), loadings = weights.shape, weights * ivar[..., None]
    shared = loadings.reshape(n_stars, -1) * np.sqrt(ratio(1.0, ivar.sum(1)))[:, None]
    matrix, own, j = -(shared.T @ shared), loadings.transpose(1, 2, 0) @ weights.swapaxes(0, 1), np.arange(n_cameras)
    matrix.reshape(own.shape[:2] * 2)[j, :, j] += own
    # The prior is wide: it only settles what the data leave open.
    power, width = own.diagonal(0, 1, 2), 10 * float(np.abs(weights).max()) or 1.0
    ridge = power * np.maximum(ratio(width**-2, ivar.sum(0)), _LEAST_RIDGE)[:, None]
    matrix.flat[:: len(matrix) + 1] += np.where(ridge > 0, ridge, 1).ravel()
    return cholesky(matrix.T, overwrite_a=True, check_finite=False)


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
