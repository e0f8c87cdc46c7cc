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
from .difference_fit import Estimate, learn
from .observations import trend_kinds, with_widths
from .spectrum import band_products, well_measured, without_events
from .trend_equations import Design

LOOSE = 2.5  # flux_err over white_err; distinct Kepler and TESS trends stay below it
_LOOSE_FROM = 4  # cameras: with fewer, distinct trends are often as alike by chance, and flux_err is right
_ODDS_RAMP = 3.0  # log odds on each side of those needed, over which trust goes from none to full


def trusted(estimate: Estimate) -> tuple[Estimate, list[str]]:
    """The estimate with each kind of trend shrunk by how far it is trusted, and the kinds that get no trust.

    Each kind is held against the fit that leaves it in the star, and what is kept against the fit of drift alone.
    """
    (names, kinds), design = trend_kinds(estimate.data), estimate.design
    weights = estimate.found.mean[: design.size] * estimate.sizes.learned[: design.size]
    if not weights.any():
        return estimate, []
    support, trust = _support(estimate), np.ones(len(names))
    for kind in np.flatnonzero(np.bincount(kinds, weights**2)).tolist():
        own = weights * (kinds == kind)
        trust[kind] = _vouched(design, own)
        if trust[kind] < 1:
            trust[kind] = max(trust[kind], _borne_out(estimate, estimate.star + _merged(design, own), support))
    kept = _shrunk(estimate, trust[kinds])
    overall = support * _vouched(design, kept.found.mean[: design.size] * (weights != 0))
    if overall < 1 and trust[kinds][weights != 0].any():
        bare = _shrunk(estimate, np.zeros(design.size))
        overall = max(overall, _borne_out(kept, bare.star, support))
        trust *= overall
        kept = kept if overall == 1 else bare if overall == 0 else _shrunk(estimate, trust[kinds])
    doubted = np.bincount(kinds, estimate.sizes.learned[: design.size]) > 0
    return _tempered(kept), [name for name, lost in zip(names, doubted & (trust == 0), strict=True) if lost]


def _shrunk(estimate: Estimate, share: Array) -> Estimate:
    """The fit under the widths at which each learned weight comes out as a share (M,) of what it was."""
    if (share == 1).all():
        return estimate
    found, design = estimate.found, estimate.design
    measured = found.measured[: design.size]
    variance = found.variance[: design.size] * share * ratio(1 - measured, 1 - share * measured)
    width = np.where(share < 1, np.sqrt(variance) * design.inverse_scale, np.inf)
    return learn(with_widths(estimate.data, width), design)


def _merged(design: Design, weights: Array) -> Array:
    return design.merge(design.systematics(design.parameters(weights)))


def _support(estimate: Estimate) -> float:
    """From 0 to 1: how plainly the differences call for the trends, and not for drift."""
    mean, matrix = estimate.found.mean, estimate.equations.matrix
    parts = slice(estimate.design.size), slice(estimate.design.size, estimate.equations.n_systematics)
    trends, drift = (mean[part] @ matrix[part, part] @ mean[part] for part in parts)
    return float(ramp(np.log(max(trends - drift, 1)), *np.log(priors.SUPPORT)))


def _vouched(design: Design, weights: Array) -> float:
    """From 0 to 1: how far some internal weights change the merged curve no more than independent trends would.

    Those would change it by 1 / (J - 1) of what they change the differences.
    """
    seen, unseen = design.seen_and_unseen(weights)
    amplification = unseen * (design.n_cameras - 1) / max(seen, 1e-12)
    return 1 - float(ramp(amplification, *priors.AMPLIFICATION))


def _borne_out(estimate: Estimate, other: Array, support: float) -> float:
    """From 0 to 1: how far the estimate's merged curve is enough more like a star than another."""
    odds = log_odds(estimate.data.time, estimate.design.merged_variance, estimate.star, other)
    needed = np.interp(support, (0, 1), priors.TRUST_ODDS)
    return float(ramp(odds, needed - _ODDS_RAMP, needed + _ODDS_RAMP))


def _tempered(estimate: Estimate) -> Estimate:
    """The estimate drawn towards that of the trends alone, as far as what those leave is their own error.

    Noise in a trend lets drift take its place in the differences, and what the cameras share of it then stays.
    That shows in the merged curve, and is to be expected where trends explain nearly all. The errors stay as wide.
    """
    if (alone := estimate.alone) is None or not alone.weights.any() or estimate.steps:
        return estimate
    equations, design, mean = estimate.equations, estimate.design, estimate.found.mean
    plain = np.pad(alone.weights, (0, len(mean) - design.size))
    before, after = (one @ (2 * equations.rhs - equations.matrix @ one) for one in (plain, mean))
    share = ramp(before / max(after - before, 1), *priors.TREND_ERROR)
    if share < 1:
        odds = log_odds(estimate.data.time, design.merged_variance, alone.star, estimate.star)
        share = np.maximum(share, ramp(odds, *priors.PLAIN_ODDS))
    tempered = replace(estimate.found, mean=mean + share * (plain - mean))
    return replace(estimate, found=tempered, untempered=estimate, tempering=float(share)) if share else estimate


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
    star, shapes = estimate.star[rows], design.centred(tried * design.inverse_scale) @ design.sample.basis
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
    bulk = variance.cumsum(0) - variance < 0.9 * variance.sum(0)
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
    return bool(np.nansum(variance) > LOOSE**2 * np.nansum(white_variance) and n_cameras >= _LOOSE_FROM)
