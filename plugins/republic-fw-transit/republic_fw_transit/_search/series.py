"""A merged curve as the search sees it, and the Gaussian process that flattens it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, median_filter
from scipy.optimize import minimize

import republic_fw as rf
from republic_fw.toolkit import Array, TimeSystem, as_float, point_to_point, robust_sigma

from .._nights import zero_of
from .._report.points import binned

_FINEST = 0.99 * 10 / 1440  # days: finer data are binned
_GAP = 0.05  # days without data, beyond a cadence, that count as a gap
_BREAK = 0.5  # days without data, after which the flux may have any level
_FAR = 1e4  # days, over which the process forgets everything
_BASELINE = 1.5  # days, of the running median
_FEWEST_POINTS = 100
_OUTLIER = 4.0  # sigma


@dataclass(frozen=True)
class Series:
    """Relative flux, less the median of each unbroken stretch."""

    time: Array  # Julian dates
    flux: Array
    error: Array
    stretch: Array  # counting from 0
    edges: Array  # the Julian dates of mask updates, and of the points on each side of a gap
    cadence: float

    @classmethod
    def of(cls, star: Any) -> "Series":
        """From a merged light curve."""
        time = TimeSystem.of(star.time).values(star.time) + zero_of([star])
        flux = as_float(star["flux"])
        error = as_float(star["flux_err"])
        updates = time[np.asarray(star["mask_updates"]) > 0] if "mask_updates" in star.colnames else []
        good = np.isfinite(flux) & (error > 0)
        time, flux, error = binned(time[good], flux[good], error[good], _FINEST)
        if len(time) < _FEWEST_POINTS:
            raise rf.RepublicError(
                f"A search needs {_FEWEST_POINTS} points at least 10 minutes apart, and there are {len(time)}. Add "
                "data, or fit a transit of known period with fit_transit."
            )
        steps = np.diff(time)
        cadence = float(np.median(steps))
        gaps = np.flatnonzero(steps > 1.5 * cadence + _GAP)
        stretch = np.append(0, np.cumsum(steps > cadence + _BREAK))
        levels = np.array([np.median(flux[stretch == n]) for n in range(stretch[-1] + 1)])
        edges = np.unique(np.concatenate([updates, time[gaps], time[gaps + 1], time[[0, -1]]]))
        return cls(time, flux - levels[stretch], error, stretch, edges, cadence)

    def deep_dips(self) -> Array:
        """The points that lie far under a running median, and their neighbours."""
        rest = self.flux - median_filter(self.flux, 2 * round(_BASELINE / self.cadence / 2) + 1, mode="mirror")
        return binary_dilation(rest < -_OUTLIER * max(scatter(rest), float(np.median(self.error))))

    def __getitem__(self, rows: Array) -> "Series":
        columns = {name: getattr(self, name)[rows] for name in ("time", "flux", "error", "stretch")}
        return replace(self, **columns)


@dataclass(frozen=True)
class Variability:
    """The star as a damped oscillator, beside white noise (Foreman-Mackey et al. 2017)."""

    sigma: float
    period: float  # days
    quality: float
    jitter: float

    @classmethod
    def learned(cls, series: Series) -> "Variability":
        """By maximum likelihood, without deep dips, and without the points that a first guess finds wild."""
        series = series[~series.deep_dips()]
        noise = max(float(point_to_point(series.flux)), float(np.median(series.error)))
        found = cls(float(np.std(series.flux)) + noise, 5.0, 0.7, noise / 2)
        bounds = np.log([(noise / 100, 10), (4 * series.cadence, 300), (0.1, 100), (noise / 100, 10)])
        for _ in range(2):
            calm = series[np.abs(found.deviates(series)) < _OUTLIER]
            start = np.log([found.sigma, found.period, found.quality, found.jitter])
            best = minimize(_cost, start, (calm,), "L-BFGS-B", bounds=bounds, options={"ftol": 1e-5, "eps": 1e-4})
            found = cls(*np.exp(best.x))
        return found

    def process(self, series: Series) -> Any:
        """celerite2's process on these points, in which the stretches are independent."""
        from celerite2 import GaussianProcess, terms

        kernel = terms.SHOTerm(sigma=self.sigma, rho=self.period, Q=self.quality)
        clock = series.time - series.time[0] + _FAR * series.stretch
        return GaussianProcess(kernel, clock, diag=self.white(series) ** 2)

    def white(self, series: Series) -> Array:
        """The noise of each point. Its floor keeps the covariance positive definite."""
        return np.hypot(series.error, max(self.jitter, 1e-6 * self.sigma))

    def flattened(self, series: Series) -> Array:
        """The flux less the process's mean, ``diag(white**2) @ inv(C) @ flux``."""
        return self.white(series) ** 2 * self.process(series).apply_inverse(series.flux)

    def deviates(self, series: Series) -> Array:
        """The flattened flux in units of its scatter."""
        ratios = self.flattened(series) / self.white(series)
        return ratios / max(1.0, scatter(ratios))

    def without_flares(self, series: Series, dips: Array) -> Series:
        """Flares are sought outside some dips, whose shoulders would pass for them."""
        keep = dips.copy()
        keep[~dips] = self.deviates(series[~dips]) < _OUTLIER
        return series[keep]


def _cost(logs: Array, series: Series) -> float:
    """Minus the log likelihood, for each point."""
    return -Variability(*np.exp(logs)).process(series).log_likelihood(series.flux) / len(series.time)


def scatter(values: Array) -> float:
    """A standard deviation that wild values do not raise."""
    return float(robust_sigma(values, np.isfinite(values)))
