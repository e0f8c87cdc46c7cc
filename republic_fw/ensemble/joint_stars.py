"""Stars of an ensemble whose weights are in proportion, so that one set of equations serves them all."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.arrays import Array, robust_sigma
from ..numerics.paper.design import Design

_SAMPLE = 2000  # values that measure a scatter well enough


@dataclass(frozen=True, eq=False)
class Group:
    """i stars and j cameras of an ensemble (I, J, K). Their *weights* (i, j, N + 1) end with the offsets."""

    stars: Array
    cameras: Array
    design: Design

    @cached_property
    def _trends(self) -> Array:
        """(j, N, K)"""
        return np.ascontiguousarray(np.swapaxes(self.design.trends, 1, 2))

    @property
    def _arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.stars, self.cameras, np.ascontiguousarray(self.design.ivar), self.design.merged_variance

    def fit(self, flux: Array, noise: Array) -> Array:
        """The weights, for stars whose variances are ``noise / ivar``."""
        from .joint_passes import project

        design, sums = self.design, np.zeros((len(self.stars), len(self.cameras), self._trends.shape[1] + 1))
        project(flux, *self._arrays, self._trends, sums)
        rhs, offsets = design.reduced(sums[..., :-1].reshape(len(sums), -1), sums[..., -1])
        # The prior holds a trend that all cameras share still; without it the fit drifts that way.
        found = design.parameters(design.posterior(rhs, "auto", noise[:, None])[0], offsets)
        return np.dstack([found[:, : design.size].reshape(*sums.shape[:2], -1), found[:, design.size :]])

    def draw_in(self, flux: Array, weights: Array, clip: float, out: Array) -> Array:
        """Each star's chi-square. ``out`` is given its flux, with far outliers drawn in towards the other cameras."""
        from .joint_passes import score

        sample = np.arange(0, flux.shape[2], self.design.ivar.size // _SAMPLE + 1 | 1)
        z = (self._residuals(flux, weights, sample) * np.sqrt(self.design.ivar[:, sample])).reshape(len(weights), -1)
        limit = clip * robust_sigma(z, z != 0)
        chi2 = np.zeros(len(self.stars))
        score(flux, *self._arrays, self._trends.astype(np.float32), weights.astype(np.float32), limit, out, chi2)
        return chi2

    def noise(self, flux: Array, weights: Array, pairs: Array) -> Array:
        """(i, j): the white noise of the residuals, from some ``pairs`` (2, n) of neighbouring cadences."""
        residuals = self._residuals(flux, weights, pairs.ravel()).reshape(*weights.shape[:2], *pairs.shape)
        return np.array([white_noise(star, self.design.ivar[:, pairs] > 0) for star in residuals])

    def _residuals(self, flux: Array, weights: Array, cadences: Array) -> Array:
        """(i, j, k): each camera less its model and the merged curve, at some cadences."""
        model = (weights[..., :-1].swapaxes(0, 1) @ self._trends[..., cadences]).swapaxes(0, 1) + weights[..., -1:]
        residuals = np.array([flux[star].take(cadences, 1)[self.cameras] for star in self.stars]) - model
        share = self.design.ivar[:, cadences] * self.design.merged_variance[cadences]
        return residuals - np.einsum("ijk,jk->ik", residuals, share)[:, None]


def white_noise(pairs: Array, valid: Array) -> Array:
    """The noise (J,) of each camera, from ``pairs`` (J, 2, n) of neighbouring points."""
    return robust_sigma(pairs[:, 1] - pairs[:, 0], valid[:, 0] & valid[:, 1]) / np.sqrt(2)
