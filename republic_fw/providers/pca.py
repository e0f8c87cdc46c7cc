"""Principal components of each camera's quiet, mutually correlated stars."""

from __future__ import annotations

from typing import Any

import numpy as np

from republic_fw import RepublicError, TrendProvider, Trends
from republic_fw.toolkit import Array, point_to_point, ratio, robust_sigma, whole_number

_MOST_TRENDS = 8
_ROUNDS = 4


class Pca(TrendProvider):
    """Principal components of each camera's quiet, mutually correlated stars.

    Parameters
    ----------
    n_trends : int, optional
        By default, as many as explain ``variance`` of what the chosen stars have in common, up to eight.
    variance : float, optional
        By default 0.99, and weaker components too if they stand ten times above the next.
    keep : float
        The share of the stars to choose: those that the other stars predict best.
    max_stars : int
        The most stars to consider.
    """

    name = "pca"
    ensemble = True

    def __init__(
        self, n_trends: int | None = None, *, variance: float | None = None, keep: float = 0.8, max_stars: int = 1000
    ) -> None:
        if not ((variance is None or 0 < variance <= 1) and 0 < keep <= 1):
            raise RepublicError(f"variance and keep are shares between 0 and 1, not {variance} and {keep}.")
        self.n_trends = None if n_trends is None else whole_number("n_trends", n_trends)
        self.variance, self.keep, self.max_stars = variance, keep, max_stars

    def trends(self, data: Any) -> Trends:
        return data.learn_trends(
            lambda flux: [self._camera(one) for one in flux.swapaxes(0, 1)], max_stars=self.max_stars
        )

    def _camera(self, flux: Array) -> Array:
        """Trends (K, N) of unit variance from one camera's stars (I, K)."""
        count = np.isfinite(flux).sum(1)
        flux = flux[count > max(count.max() / 2, 2)]
        cadences = np.isfinite(flux).sum(0) >= max(3, len(flux) / 10)
        most = min(len(flux) - 1, cadences.sum() - 1)
        if most < (self.n_trends or 1):
            raise RepublicError(
                f"A camera has {len(flux)} stars and {cadences.sum()} cadences, too few for {self.n_trends or 1} "
                "trends. Add stars, or lower n_trends."
            )
        number = self.n_trends or max(1, min(_MOST_TRENDS, most // 3))
        components, strengths = self._components(flux[:, cadences], number)
        if self.n_trends is None and (wanted := self._enough(strengths)) < number:
            components = self._components(flux[:, cadences], wanted)[0]
        trends = np.full((len(cadences), len(components)), np.nan)
        trends[cadences] = components.T * np.sqrt(cadences.sum())
        return trends

    def _enough(self, strengths: Array) -> int:
        number = int(np.searchsorted(np.cumsum(strengths), (self.variance or 0.99) * strengths.sum())) + 1
        cliffs = np.flatnonzero(strengths[:-1] > 10 * np.maximum(strengths[1:], 1e-5 * strengths[0])) + 1
        return min(max(number, *([] if self.variance else cliffs), 1), len(strengths))

    def _components(self, flux: Array, number: int) -> tuple[Array, Array]:
        """Orthonormal components, and the variance that each explains above the noise.

        All stars start at unit variance. Then each is weighted by how little of it the *other* stars fail to
        predict, which favours quiet, precise stars and removes any that has a component to itself. The better
        half all get the same weight, or the very quietest would find their own signal in the trends.
        """
        from sklearn.utils.extmath import randomized_svd

        valid = np.isfinite(flux)
        centred = np.where(valid, flux - np.nanmean(flux, 1, keepdims=True), 0)
        spread = np.maximum(np.sqrt(np.vecdot(centred, centred) / valid.sum(1)), 1e-12)
        noise = np.maximum(point_to_point(flux), 1e-12)
        weights, work = 1 / spread, centred
        for round_ in range(_ROUNDS if valid.all() else 3 * _ROUNDS):
            chosen = weights > 0
            scaled = work[chosen] * weights[chosen, None]
            left, singular, components = randomized_svd(scaled, number, n_iter=2, random_state=0)
            model = work @ components.T @ components
            residual = (centred - model) * valid
            # Gaps and cosmic rays take the model's values, and the mean follows them.
            limit = (
                6
                * robust_sigma(residual[:, :: flux.shape[1] // 200 + 1], valid[:, :: flux.shape[1] // 200 + 1])[:, None]
            )
            work = model + (residual.clip(-limit, limit) if round_ else residual)
            shift = work.mean(1, keepdims=True)
            work, centred = work - shift, centred - shift
            leverage = np.zeros(len(flux))
            leverage[chosen] = np.vecdot(left, left)
            own = np.sqrt(np.vecdot(residual, residual) / valid.sum(1))
            unexplained = np.maximum(own, noise) / np.maximum(1 - leverage, 0.01)
            share = ratio(unexplained, spread)
            weights = (share <= np.quantile(share, max(self.keep, min(1, 3 * number / len(flux))))) / np.maximum(
                unexplained, np.median(unexplained)
            )
        floor = (
            np.mean((scaled - left * singular @ components) ** 2)
            * (np.sqrt(scaled.shape[0]) + np.sqrt(scaled.shape[1])) ** 2
        )
        return components, np.maximum(singular**2 - floor, 0)
