"""Trends solved together with the stars."""

from __future__ import annotations

from typing import Any

import numpy as np

from republic_fw import RepublicError, TrendProvider, Trends
from republic_fw.toolkit import Array, fit_joint, warn, whole_number


class Joint(TrendProvider):
    """Trends and stars solved together from camera differences; variability cannot leak in.

    ``trends.meta`` reports ``converged``, and for each segment ``rounds`` and ``n_trends``.

    Parameters
    ----------
    n_trends : int, optional
        By default, trends are added until one more explains nothing but noise, up to ten.
    max_rounds : int
    max_stars : int
        The most stars to learn from.
    """

    name = "joint"
    ensemble = True

    def __init__(self, n_trends: int | None = None, *, max_rounds: int = 20, max_stars: int = 200) -> None:
        self.n_trends = None if n_trends is None else whole_number("n_trends", n_trends)
        self.max_rounds, self.max_stars = whole_number("max_rounds", max_rounds), max_stars

    def trends(self, data: Any) -> Trends:
        fits = []

        def learn(flux: Array) -> Array:
            seen = np.isfinite(flux).any(2)
            if seen.sum(1).max() < 3:
                raise RepublicError('"joint" needs three cameras on a star to tell whose trend is whose. Use "pca".')
            if np.median(seen.sum(0)) < 2 * (self.n_trends or 1) + 1:
                raise RepublicError(
                    f"{np.median(seen.sum(0)):.0f} stars a camera are too few for {self.n_trends} trends. Add "
                    "stars, or lower n_trends."
                )
            fits.append(fit_joint(flux, self.n_trends, self.max_rounds))
            return fits[-1].trends

        trends = data.learn_trends(learn, max_stars=self.max_stars)
        trends.meta.update(
            converged=all(fit.converged for fit in fits),
            rounds=[fit.rounds for fit in fits],
            n_trends=[fit.trends.shape[2] for fit in fits],
        )
        if not trends.meta["converged"]:
            warn(
                f"The joint trends were still changing after {self.max_rounds} rounds. Raise max_rounds, or "
                "set n_trends."
            )
        return trends
