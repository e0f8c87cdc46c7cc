"""The star as a stationary process, whose spectrum is learned: what ``republic-map`` adds within a segment.

The noise of the merged curve is independent of the differences between cameras. So the curve is one more observation
of the deviates that those leave open: ``merged = star + factor @ deviates``, where the star is white noise and a
`ladder` of peaks. Their heights maximise Whittle's likelihood, with the deviates integrated out, times their prior.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from .. import priors
from ..core.climbing import climb
from ..core.gaussian import Gaussian
from ..core.peaks import ladder
from ..terms.observations import Observations
from .spectrum import Bands, in_bands, well_measured, without_events


class Conditioned(NamedTuple):
    """The posterior of the deviates."""

    deviates: Gaussian
    converged: bool


def condition_on_spectrum(data: Observations, star: Array, white_variance: Array, factor: Array) -> Conditioned:
    """For a merged curve (K,) and its factor (K, r). Brief events in the star are left out of a second pass."""
    good, white = well_measured(white_variance)
    curves = np.vstack([factor.T, star])
    taper = _taper(star[good], white, any(vectors.size for vectors in data.trends))
    first = _learned(_bands(data, curves, good, taper), white)
    calm = without_events(star - factor @ first.deviates.mean, good, white)
    if len(good) - len(calm) <= priors.FEWEST_EVENTS * len(good):
        return first
    return _learned(_bands(data, curves, calm, taper), white)


def _taper(star: Array, white: float, has_trends: bool) -> float:
    """The share of each end to taper. A strong star needs more, or it leaks; but what is tapered goes unchecked.

    Trends often start with a sharp recovery, which the leak would mimic, while drift shows best at the ends.
    """
    strength = np.log10(1 + star.var() * len(star) / white)
    least, most = priors.TAPER
    return float(np.interp(strength, priors.STAR_STRENGTH, (least, 0.5 if has_trends else most)))


def _bands(data: Observations, curves: Array, cadences: Array, taper: float) -> Bands:
    """Less the slow ones, which a join will judge with all quarters."""
    slowest = priors.INDEPENDENT_MODES * np.ptp(data.time) / data.join_step if data.join_step else 0
    return in_bands(data.time, curves, cadences, taper).faster_than(slowest)


@dataclass(frozen=True, eq=False)
class _Score:
    """The objective at some ``factors``, which are the logarithms of the peaks' heights over the white level.

    With the power P and the residuals' mean square R in each band, Whittle's log likelihood is
    ``-modes @ (R / P + log(P)) / 2``. The log prior is ``POWER_TILT * sum(factors) / 2``.
    """

    factors: Array
    score: float
    deviates: Gaussian
    bands: Bands
    power: Array  # (bands,)
    shares: Array  # (peaks, bands): each peak's part in that

    @classmethod
    def at(cls, bands: Bands, white: float, profiles: Array, factors: Array) -> "_Score":
        parts = white * np.exp(factors)[:, None] * profiles
        power = white + parts.sum(0)
        normal = np.tensordot(bands.modes / power, bands.products, 1)
        deviates = Gaussian.solve(normal[:-1, :-1], normal[:-1, -1], np.ones(len(normal) - 1))
        likelihood = deviates.log_evidence - (normal[-1, -1] + bands.modes @ np.log(power)) / 2
        return cls(factors, likelihood + priors.POWER_TILT * factors.sum() / 2, deviates, bands, power, parts / power)

    def slopes(self) -> tuple[Array, Array]:
        """The gradient, and the average information. Near the top, the tilt adds as much curvature as slope."""
        products, modes, _ = self.bands
        weight, root = modes / self.power, self.deviates.root
        residual = np.append(-self.deviates.mean, 1)  # as a combination of the curves
        pulls = products @ residual * weight[:, None]
        chi2 = pulls @ residual
        hidden = weight * np.tensordot(products[:, :-1, :-1], root @ root.T)  # by uncertain deviates
        gradient = self.shares @ (chi2 + hidden - modes) + priors.POWER_TILT
        absorbed = self.shares @ pulls[:, :-1] @ root
        information = self.shares * chi2 @ self.shares.T - absorbed @ absorbed.T
        return gradient / 2, (information + priors.POWER_TILT * np.eye(len(gradient))) / 2


def _learned(bands: Bands, white: float) -> Conditioned:
    """The deviates under the star's likeliest spectrum. The climb starts from a star that holds all the variance."""
    profiles = _profiles(bands.edges)
    most = np.trace(bands.products, 0, 1, 2) / white
    heights = np.maximum(profiles @ most / profiles.sum(1) - 1, priors.POWER_TILT)
    at = partial(_Score.at, bands, white, profiles)
    top, converged = climb(at, at(np.log(heights)))
    return Conditioned(top.deviates, converged)


def _profiles(edges: Array) -> Array:
    """(peaks, bands): the mean of each peak over evenly spread frequencies in each band. The first spans one band."""
    if len(edges) < 2:
        return np.zeros((0, 0))
    along = (np.arange(priors.FEWEST_MODES) + 0.5) / priors.FEWEST_MODES
    frequency = edges[:-1] + along[:, None] * np.diff(edges)
    return np.mean([peak.profile(frequency) for peak in ladder(edges[1], edges[-1])], 1)
