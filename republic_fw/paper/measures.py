"""Correct a simulated scene, and compare the result with its truth."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Array, point_to_point
from ..common.errors import RepublicError, RepublicWarning
from ..survey.survey import Survey
from ..trends.trends import Trends

SLOW_PERIOD = 70.0  # days
_SLOW_AMPLITUDE = 1e-3
STARS_FOR_KEPT = 20


@dataclass(frozen=True)
class Run:
    """One method on one scene. Figures are medians over stars, in relative flux."""

    flux: Array
    residual: Array  # recovered less true, means removed
    scatter: float  # point to point, of the corrected light curve itself
    white: float  # point to point, of the residual
    rms: float
    excess: float
    kept: float
    z: float


def measure(survey: Survey, method: str, trends: Trends, **options: Any) -> Run:
    """Correct every star. The slow sinusoid is added after the trends have been found."""
    assert survey.truth is not None and survey.flux_err is not None
    result = _correct(survey, method, trends, options)
    # The mean dilution cannot be known, so the truth is the star as the mean camera sees it.
    residual = result.flux - (survey.truth.flux - 1) * survey.truth.gains.mean(1, keepdims=True)
    residual -= residual.mean(1, keepdims=True)
    rms = float(np.median(residual.std(1)))

    some = survey[:STARS_FOR_KEPT]
    phases = np.linspace(0, 2 * np.pi, len(some), endpoint=False)[:, None]
    slow = _SLOW_AMPLITUDE * np.sin(2 * np.pi * survey.time / SLOW_PERIOD + phases)
    slow -= slow.mean(1, keepdims=True)
    flux = some.flux + some.truth.gains[..., None] * slow[:, None] / some.truth.gains.mean(1)[:, None, None]
    added = Survey.from_arrays(some.time, flux, some.flux_err[..., :1], cameras=some.cameras)
    change = _correct(added, method, trends, options).flux - result.flux[: len(some)]
    return Run(
        flux=result.flux,
        residual=residual,
        scatter=_point_to_point(result.flux),
        white=_point_to_point(residual),
        rms=rms,
        excess=rms * np.sqrt(len(survey.cameras)) / float(survey.flux_err[0, 0, 0]),
        kept=float(np.median(np.vecdot(change, slow) / np.vecdot(slow, slow))),
        z=float(np.sqrt(np.mean((residual / np.hypot(result.flux_err, result.slow_err)) ** 2))),
    )


def _point_to_point(flux: Array) -> float:
    return float(np.median(point_to_point(flux)))


def _correct(survey: Survey, method: str, trends: Trends, options: dict[str, Any]) -> Any:
    with warnings.catch_warnings(action="ignore", category=RepublicWarning):  # some scenes are bad on purpose
        result = survey.correct(method, trends, progress=False, **options)
    if (result.status == "failed").any():
        raise RepublicError(result.summary())
    return result


def example_star(survey: Survey) -> int:
    """A star to draw, chosen from the truth alone: the first with slow variability and visible transits."""
    assert survey.truth is not None
    flux = survey.truth.flux[:100]
    slow = np.polynomial.polynomial.polyvander(np.linspace(-1, 1, flux.shape[1]), 3)
    drift = (slow @ np.linalg.lstsq(slow, flux.T)[0]).std(0)
    dips = (np.diff(flux, 2) > 2e-3).sum(1)
    return int(np.argmax((drift > 4e-4) * 2 + ((dips > 5) & (dips < 40) & (flux.std(1) < 4e-3))))
