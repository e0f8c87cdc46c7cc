"""The dense model of ``republic``: the fit of `dense`, with its trends held against the merged curve."""

from dataclasses import dataclass, replace

import numpy as np
from dense import Fit, from_differences, independence, inflated, support
from dense_shapes import ramp, spectral_modes

from republic_fw.numerics import priors


def well_measured(white):
    return np.flatnonzero(white < 5 * np.median(white))


def log_odds(points, star, other):
    """That the first curve is the star rather than the second, each under the spectrum that suits it best."""
    modes, band = spectral_modes(points.time, well_measured(points.white))
    count = np.bincount(band)
    first, second = (np.bincount(band, (modes @ curve) ** 2) / count for curve in (star, other))
    floor = np.median(points.white) / 2
    return priors.INDEPENDENT_MODES * count @ np.log(np.maximum(second, floor) / np.maximum(first, floor)) / 2


def trust(fit):
    """From 0 to 1 for each trend. Its kind, and all trends together, must be independent or make a likelier star."""
    points, weights = fit.points, fit.mean[: fit.n_trends] * fit.points.is_learned
    needed = np.interp(support(fit), (0, 1), priors.TRUST_ODDS)

    def likelier(star, other):
        return ramp(log_odds(points, star, other) - needed, -priors.ODDS_RAMP, priors.ODDS_RAMP)

    def left_in(some):
        return fit.star + points.merge @ points.trends @ some

    kinds = [weights * (points.kind == kind) for kind in points.kind]
    each = np.array([max(independence(points, own), likelier(fit.star, left_in(own))) for own in kinds])
    no_trends = replace(fit, variance=fit.block.centre * ~np.pad(points.is_learned, (0, len(fit.mean) - fit.n_trends)))
    vouched = support(fit) * independence(points, weights * each)
    overall = max(vouched, likelier(left_in(weights * (1 - each)), no_trends.star))
    return np.where(points.is_learned, each * overall, 1)  # a stated width is not doubted


def with_trust(fit, trusted):
    """Each doubted weight is given the variance that shrinks it by its trust, and all other sizes are learned again."""
    share = np.append(trusted, np.ones(len(fit.variance) - len(trusted)))
    shrunk = fit.variance * share * (1 - fit.measured) / (1 - share * fit.measured)
    centre, loadings = np.where(share < 1, shrunk, fit.block.centre), fit.block.loadings * (share == 1)[:, None]
    return fit.learned(block=replace(fit.block, centre=centre, loadings=loadings))


def trend_error(alone, fit):
    """From 0 to 1: how far the drift is only the trends' own error, so that the trends alone give the better star."""
    points = fit.points
    nothing, trends, everything = (
        points.chi2(points.flux - model) for model in (0, points.trends @ alone.mean, fit.block.columns @ fit.mean)
    )
    nearly_all = ramp((nothing - trends) / max(trends - everything, 1), *priors.TREND_ERROR)
    return max(nearly_all, ramp(log_odds(points, alone.star, fit.star), *priors.PLAIN_ODDS))


@dataclass(frozen=True)
class Merged:
    """The answer of ``republic``, and how it came about."""

    star: np.ndarray
    fit: Fit
    trust: np.ndarray
    trend_error: float = 0.0


def republic(points):
    alone, fit = from_differences(points)
    trusted = trust(fit)
    if (trusted < 1).any():
        fit = with_trust(fit, trusted)
        fit = inflated(fit)
        return Merged(fit.star, fit, trusted)
    share = trend_error(alone, fit) if fit.terms and fit.n_trends else 0.0
    return Merged(fit.star + share * (alone.star - fit.star), fit, trusted, share)
