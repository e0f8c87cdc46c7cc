"""SysRem (Tamuz, Mazeh & Zucker 2005, MNRAS 356, 1466) for republic-fw."""

from __future__ import annotations

from typing import Any

import numpy as np

import republic_fw as rf

__all__ = ["SysRemCorrector", "SysRemTrends"]


def _slope(residual: np.ndarray, ivar: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The paper's equations 2 and 4: each row's best coefficient for one factor."""
    norm = ivar @ factor**2
    return np.divide((residual * ivar) @ factor, norm, out=np.zeros_like(norm), where=norm > 0)


class SysRemTrends(rf.TrendProvider):
    """SysRem's effects, found one after another in each camera's stars.

    Parameters
    ----------
    n_trends : int
        The number of effects.
    max_rounds : int
        The most alternations for each effect.
    max_stars : int
        The most stars to learn from.
    """

    name = "sysrem"
    ensemble = True

    def __init__(self, n_trends: int = 4, *, max_rounds: int = 100, max_stars: int = 1000) -> None:
        if n_trends < 1 or max_rounds < 1:
            raise rf.RepublicError(f"n_trends and max_rounds must be at least 1, not {n_trends} and {max_rounds}.")
        self.n_trends, self.max_rounds, self.max_stars = n_trends, max_rounds, max_stars

    def trends(self, data: Any) -> rf.Trends:
        return data.learn_trends(self._learn, max_stars=self.max_stars)

    def _learn(self, flux: np.ndarray) -> list[np.ndarray]:
        return [self._effects(camera) for camera in flux.swapaxes(0, 1)]

    def _effects(self, flux: np.ndarray) -> np.ndarray:
        """Effects (K, N) from one camera's stars (I, K). Each star's error is its point-to-point scatter."""
        flux = flux[np.isfinite(np.diff(flux)).sum(1) > 1]
        if len(flux) <= self.n_trends:
            raise rf.RepublicError(
                f"A camera has {len(flux)} stars, too few for {self.n_trends} effects. Ask for fewer."
            )
        valid = np.isfinite(flux)
        ivar = valid / np.maximum(np.nanmedian(np.abs(np.diff(flux)), 1, keepdims=True), 1e-10) ** 2
        residual = np.where(valid, flux - np.nanmean(flux, 1, keepdims=True), 0)
        effects = []
        for _ in range(self.n_trends):
            effect = residual[np.argmax((residual**2 * ivar).sum(1))]
            for _ in range(self.max_rounds):
                previous, effect = effect, _slope(residual.T, ivar.T, _slope(residual, ivar, effect))
                effect /= effect.std() or 1
                if np.abs(effect - previous).max() < 1e-4:
                    break
            residual = residual - np.outer(_slope(residual, ivar, effect), effect) * valid
            effects.append(np.where(valid.any(0), effect, np.nan))
        return np.column_stack(effects)


class SysRemCorrector(rf.Corrector):
    """Subtract the trends one after another from each camera alone, as SysRem does."""

    name = "sysrem"
    default_trends = "sysrem"

    def correct(self, segment: rf.Segment) -> rf.Model:
        weights = []
        for flux, ivar, trends in zip(segment.flux, segment.ivar, segment.trends, strict=True):
            share = ivar / (ivar.sum() or 1)
            residual, own = flux - share @ flux, []
            for trend in (trends - share @ trends).T:
                own.append(_slope(residual[None], ivar[None], trend)[0])
                residual = residual - own[-1] * trend
            weights.append(np.array(own))
        return rf.Model(weights=weights)


@rf.hookimpl
def register_trend_providers() -> list[type[rf.TrendProvider]]:
    return [SysRemTrends]


@rf.hookimpl
def register_correctors() -> list[type[rf.Corrector]]:
    return [SysRemCorrector]
