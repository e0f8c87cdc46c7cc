"""The figures by which a user judges a corrected star. Sizes are in relative flux."""

import re
from collections.abc import Mapping
from textwrap import shorten

import numpy as np

from ..common.arrays import Array

MEASURES = ("white_noise", "slow_error", "amplitude", "n_cameras", "scatter")
_NORMAL_95 = 1.645  # the 95th percentile of a unit Gaussian
_LONGEST_REASON = 100  # characters


def measure_star(columns: Mapping[str, Array]) -> Array:
    """The `MEASURES` of a merged curve."""
    merged = np.isfinite(columns["flux"])
    if not merged.any():
        return np.full(len(MEASURES), np.nan)
    flux = columns["flux"][merged]
    white = np.median(columns["flux_err"][merged])
    half_range = np.ptp(np.percentile(flux, [5, 95])) / 2
    amplitude = np.sqrt(max(half_range**2 - (_NORMAL_95 * white) ** 2, 0))
    slow = np.sqrt(np.mean(columns["slow_err"][merged] ** 2))
    return np.array([white, slow, amplitude, np.median(columns["n_cameras"][merged]), flux.std()])


def movement(flux: Array, earlier: Array) -> tuple[float, float]:
    """The rms and the largest change between two corrections of the same cadences, apart from their overall scale."""
    both = np.isfinite(flux) & np.isfinite(earlier)
    if not both.any():
        return np.nan, np.nan
    change = flux[both] * (earlier[both].mean() / flux[both].mean()) - earlier[both]
    return float(change.std()), float(np.abs(change).max())


def short_reason(warnings: str) -> str:
    """The first sentence of each line, which names the cause, with a long list of names cut to its first two."""
    warnings = re.sub(r'("[^"]*", "[^"]*")(, "[^"]*")+( and \d+ more)?', r"\1 and others", warnings)
    causes = (re.split(r"\.(?:\s|$)", line)[0] for line in warnings.splitlines())
    return "; ".join(shorten(cause, _LONGEST_REASON, placeholder="...") for cause in causes)
