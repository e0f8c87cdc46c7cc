"""Hold the trends against the merged curve.

Trends that the cameras nearly share are the danger. Their differences are noise or a by-product, yet those set the
common weight, and the fit multiplies the error. Only the merged curve can show whether what the fit would remove
is really there. It is asked only as far as the differences leave a doubt.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, ramp, ratio
from .. import priors
from ..core.gaussian import Gaussian
from ..terms.observations import trend_kinds
from ..terms.support import independence, support
from ..terms.trend_equations import Design
from .difference_fit import Estimate, inflated
from .spectrum import band_products, well_measured, without_events


def trusted(estimate: Estimate) -> tuple[Estimate, list[str]]:
    """The estimate under the widths that `trust` allows, and the kinds of trend that get none.

    A weight that the data measure to a share g comes out as t times what it was, under the variance
    ``v t (1 - g) / (1 - t g)``. What the trends then leave counts as noise, or drift would bend the star to fit it.
    """
    (names, kinds), found = trend_kinds(estimate.data), estimate.found
    by_kind = trust(estimate)
    share = np.ones(len(found.mean))
    share[: len(kinds)] = np.where(estimate.free, by_kind[kinds], 1)
    if (share == 1).all():
        return _with_trend_error(estimate), []
    variance = found.variance * share * ratio(1 - found.measured, 1 - share * found.measured)
    lost = (by_kind == 0) & (np.bincount(kinds, estimate.free) > 0)
    final = estimate.continued(estimate.equations, estimate.sizes.prior.fixed(share < 1, variance))
    return inflated(final), [name for name, gone in zip(names, lost, strict=True) if gone]


def trust(estimate: Estimate) -> Array:
    """From 0 to 1 for each kind of trend c, with its weights w_c among all weights w:

    trust_c = max(independence(w_c), likelier(star + w_c)) * max(support * independence(w), likelier(no trends))
    """
    (names, kinds), design = trend_kinds(estimate.data), estimate.design
    weights, each = estimate.found.mean[: design.size] * estimate.free, np.ones(len(names))
    if not weights.any():
        return each
    supported = support(estimate.equations, estimate.found.mean)
    for kind in np.flatnonzero(np.bincount(kinds, weights**2)).tolist():
        own = weights * (kinds == kind)
        each[kind] = independence(design, own)
        if each[kind] < 1:
            each[kind] = max(each[kind], _likelier(estimate, estimate.star, _left_in(estimate, own), supported))
    overall = supported * independence(design, weights * each[kinds])
    if overall < 1 and each.any():
        kept = _left_in(estimate, weights * (1 - each[kinds]))
        overall = max(overall, _likelier(estimate, kept, _without_trends(estimate), supported))
    return each * overall


def _with_trend_error(estimate: Estimate) -> Estimate:
    """The mean drawn towards that of the trends alone, as far as the drift is only their own error.

    Noise in a trend lets drift take its place in the differences, and what the cameras share of it then stays.
    That shows in the merged curve, and is to be expected where trends explain nearly all. The errors stay as wide.
    """
    if estimate.alone is None or not estimate.alone.any() or estimate.steps:
        return estimate
    equations, design, mean = estimate.equations, estimate.design, estimate.found.mean
    alone = np.pad(estimate.alone, (0, len(mean) - design.size))
    before, after = (one @ (2 * equations.rhs - equations.matrix @ one) for one in (alone, mean))
    share = ramp(before / max(after - before, 1), *priors.TREND_ERROR)
    if share < 1:
        star = design.merge(equations.corrected(alone))
        odds = log_odds(estimate.data.time, design.merged_variance, star, estimate.star)
        share = np.maximum(share, ramp(odds, *priors.PLAIN_ODDS))
    posterior = replace(estimate.found, mean=mean + share * (alone - mean))
    return replace(estimate, sizes=replace(estimate.sizes, posterior=posterior)) if share else estimate


def _likelier(estimate: Estimate, star: Array, other: Array, supported: float) -> float:
    """From 0 to 1: how far one merged curve is enough more like a star than another."""
    odds = log_odds(estimate.data.time, estimate.design.merged_variance, star, other)
    needed = np.interp(supported, (0, 1), priors.TRUST_ODDS)
    return float(ramp(odds, needed - priors.ODDS_RAMP, needed + priors.ODDS_RAMP))


def _left_in(estimate: Estimate, weights: Array) -> Array:
    """The merged curve, with the trends of some internal weights not removed."""
    design = estimate.design
    return estimate.star + design.merge(design.systematics(design.parameters(weights)))


def _without_trends(estimate: Estimate) -> Array:
    """The merged curve with the free weights held at zero, and all other sizes at the centre of their prior."""
    equations, variance = estimate.equations, estimate.sizes.prior.centre.copy()
    variance[np.flatnonzero(estimate.free)] = 0
    mean = Gaussian.solve(equations.matrix, equations.rhs, variance, estimate.inflation).mean
    return estimate.design.merge(equations.corrected(mean))


def log_odds(time: Array, variance: Array, star: Array, other: Array) -> float:
    """How much likelier the first merged curve is to be a star than the second, each under its own spectrum."""
    good, white = well_measured(variance)
    products, modes = band_products(time, np.array([star, other]), good)
    power = np.maximum(products.diagonal(0, 1, 2), white / 2)
    return float(modes @ np.log(power[:, 1] / power[:, 0])) / 2


def plain_trends(estimate: Estimate) -> Array:
    """Internal weights (n, M) of the shapes that are still plain in the merged curve, times how surely they are.

    The shapes tried are each kind of trend with one weight in all cameras, and the most nearly shared mixture.
    """
    design, (names, kinds) = estimate.design, trend_kinds(estimate.data)
    if not (design.size and design.merged_variance[rows := design.sample.rows].any()):
        return np.zeros((0, design.size))
    tried = np.vstack([kinds == np.arange(len(names))[:, None], design.least_seen()])
    star, shapes = estimate.star[rows], design.parameters(tried) @ design.sample.basis
    good, white = well_measured(design.merged_variance[rows])
    good = without_events(star, good, white)
    products, modes = band_products(estimate.data.time[rows], np.vstack([shapes, star]), good)
    own, cross = products.diagonal(0, 1, 2)[:, :-1], products[:, -1, :-1]
    power = before = np.maximum(products[:, -1, -1:], white)
    weights = np.zeros(len(shapes))
    for _ in range(4):
        weights = ratio(modes @ (cross / power), modes @ (own / power))
        power = np.maximum(products[:, -1, -1:] - 2 * weights * cross + weights**2 * own, white)
    odds, variance = modes[:, None] * np.log(before / power) / 2, modes[:, None] * own
    # A trend's noise may be in the star while the rest of it is not, so the bands that hold its bulk must agree.
    bulk = variance.cumsum(0) - variance < priors.TREND_BULK * variance.sum(0)
    weights *= ramp(odds.sum(0), *priors.PLAIN_ODDS) * ramp((odds * bulk).sum(0), 0, 1)
    return (tried * weights[:, None])[weights != 0]


def shared_trends(design: Design, names: Sequence[Sequence[str]], compared: Array) -> list[str]:
    """The names of the trends that the cameras' differences cannot tell from the star."""
    parts: Counter[str] = Counter()
    for name, part in zip((name for own in names for name in own), design.shared(compared), strict=True):
        parts[name] += part
    return [name for name, part in parts.items() if part > 0.05 * max(parts.values()) and part > 0]


def is_loose(variance: Array, white_variance: Array, n_cameras: int) -> bool:
    """Whether the uncertainty of the weights swamps the white noise of a merged curve.

    Learned trends differ between cameras by their own errors, so a shared one can pass `shared_trends`.
    """
    return bool(np.nansum(variance) > priors.LOOSE**2 * np.nansum(white_variance) and n_cameras >= priors.LOOSE_FROM)
