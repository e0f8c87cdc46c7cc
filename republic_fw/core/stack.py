"""REPUBLIC for many stars that share their trends and, up to a factor, their weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import doubts
from .arrays import Array, count_rows
from .design import Design, covariance_factor
from .estimate import estimate
from .noise import Scatter, Standardiser
from .options import Options
from .outliers import find_outliers


@dataclass(frozen=True)
class StackFit:
    """Results for I stars. They hold only where ``settled``; the other stars need weights of their own."""

    settled: Array
    flux: Array
    flux_err: Array
    parameters: Array
    poor_fit: dict[int, str]


class Stack:
    """One factorisation, applied to star after star.

    This is the first round of `vetting.vet` for all stars at once. A star whose errors agree with its
    scatter and which has no outlier would stop there too, so it gets the same answer as it would alone.
    """

    def __init__(
        self, ivar: Array, trends: Sequence[Array], cameras: Sequence[str], names: Sequence[Sequence[str]]
    ) -> None:
        self.design = design = Design(ivar, trends)
        self._cameras = cameras
        self._standardiser = Standardiser(ivar)
        compared = count_rows(self._standardiser.compared) > 0
        enough = np.count_nonzero(ivar, axis=1) > [vectors.shape[1] + 1 for vectors in trends]
        self.applies = bool(compared.all() and enough.all())
        self.shared = doubts.shared_trends(design, names, compared)
        self.n_cameras = np.count_nonzero(ivar, axis=0)
        self.white_err = np.where(self.n_cameras, np.sqrt(design.merged_variance), np.nan)
        self.position = np.concatenate([np.arange(vectors.shape[1]) for vectors in trends])  # within its camera
        power = covariance_factor(ivar, trends, design.covariance_root(design.eigen[1])) ** 2
        self._weight_power = np.ascontiguousarray(power[:, : design.size].T)
        self._fixed_variance = self.white_err**2 + power[:, design.size :].sum(1)

    def fit(self, flux: Array, noise: Array, options: Options) -> StackFit:
        """Fit finite flux (I, J, K) whose variances are ``noise[:, None, None] / ivar``."""
        design = self.design
        found = estimate(design, self._standardiser, flux, noise, options.prior)
        parameters, signal, z = found.parameters, found.signal, found.z
        raw = self._standardiser.scatter(z)
        scatter = Scatter(raw.count, raw.chi2 / noise[:, None], raw.red / noise[:, None])
        settled = scatter.agrees()
        if options.clip:
            limit = options.clip * np.sqrt(noise)
            flat = z.reshape(len(z), -1)
            for i in np.flatnonzero(settled & (np.maximum(flat.max(1), -flat.min(1)) > limit)):
                corrected = flux[i] - design.systematics(parameters[i])
                suspects = np.abs(z[i]) > limit[i]
                settled[i] = not find_outliers(corrected, design.ivar / noise[i], suspects, options.clip).any()
        poor_fit = {
            int(i): doubts.poor_fit_note(self._cameras, Scatter(raw.count, scatter.chi2[i], scatter.red[i]))
            for i in np.flatnonzero(settled & scatter.is_red() & (design.size > 0))
        }
        signal[:, self.n_cameras == 0] = np.nan
        errors = np.sqrt(noise[:, None] * self._fixed_variance + found.variance @ self._weight_power)
        return StackFit(settled, signal, errors, parameters, poor_fit)
