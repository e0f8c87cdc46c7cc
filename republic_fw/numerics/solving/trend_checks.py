"""Hold the trends against the merged curve.

Trends that the cameras nearly share are the danger. Their differences are noise or a by-product, yet those
set the common weight, and the fit multiplies the error. Only the merged curve can show whether what the fit
would remove is really there. It is asked for a verdict alone, and only where the differences leave a doubt.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, ratio
from .difference_fit import Estimate
from .learned_widths import Gaussian
from .spectrum import band_products, well_measured, without_events
from .trend_equations import Design

LOOSE = 2.5  # flux_err over white_err; distinct Kepler and TESS trends stay below it
_LOOSE_FROM = 4  # cameras: with fewer, distinct trends are often as alike by chance, and flux_err is right
_HARMLESS = 3.0  # chi-square of a change to the merged curve
_AMPLIFIED = 10.0  # times what the merged curve would lose if the cameras' systematics were independent
_OVERWHELMING = 300.0  # chi-square that the trends explain in the differences
_SUPPORTED = 6.0  # twice the log likelihood ratio, in the differences, of trends and drift to drift alone
_BORNE_OUT, _REFUTED = 6.0, -10.0  # log odds in the merged curve: needed with little support, and with overwhelming
_TREND_ERROR = 3e-4  # what drift adds to the evidence, as a share of the trends' own
_WIDEST_SWING = 2.0  # of the result, over that of the plain mean and of any camera
_MOST_KINDS = 12  # that are tried one by one
_MOST_CADENCES = 1500  # in the search for a shape that is plain
_PLAIN = 32.0  # twice the log likelihood ratio


def trusted_fit(estimate: Estimate) -> tuple[Gaussian, list[str]]:
    """The fit with the trends that can be trusted, and the names of the others."""
    found, distrusted = _best_fit(estimate)
    if estimate.equations.drift is None:
        return found, distrusted
    # A few wild points in a short segment can be fitted by huge terms that cancel only where cameras overlap.
    # No star swings much further than all that the cameras saw.
    design = estimate.design
    seen = design.merged_variance > 0
    star = estimate.star if found is estimate.found else design.merge(estimate.corrected(found))
    swing, plain = np.ptp(star[seen]), np.ptp(estimate.plain_mean()[seen])
    if swing <= _WIDEST_SWING * plain:
        return found, distrusted
    most = max(np.ptp(flux[ivar > 0]) for flux, ivar in zip(estimate.flux, design.ivar, strict=True) if ivar.any())
    if swing <= _WIDEST_SWING * most:
        return found, distrusted
    return replace(found, mean=0 * found.mean, root=found.root * plain / swing), [*estimate.kind_names, "drift"]


def _best_fit(estimate: Estimate) -> tuple[Gaussian, list[str]]:
    found, distrusted = _borne_out(estimate)
    design = estimate.design
    if estimate.equations.drift is None or not found.mean[: design.size].any() or estimate.steps:
        return found, distrusted
    # Noise in a trend shrinks its weight at fast scales, and drift can take its place at slow ones. What the
    # cameras share of it then stays, though the trends alone would have removed it.
    alone, more = estimate.trends_alone, len(found.mean) - design.size
    # What is left of trends that explain nearly all is their own error. As drift, it would only unsettle the weights.
    slight = found.evidence * estimate.inflation - alone.evidence < _TREND_ERROR * alone.evidence
    root = found.root if slight else np.pad(alone.root, ((0, more), (0, 0)))
    alone = replace(found, mean=np.pad(alone.mean, (0, more)), root=root)
    stars = (design.merge(estimate.corrected(one)) for one in (alone, found))
    odds = log_odds(estimate.data.time, design.merged_variance, *stars)
    if not distrusted and odds > (_REFUTED if slight else _PLAIN):
        return alone, []
    return found, distrusted


def _borne_out(estimate: Estimate) -> tuple[Gaussian, list[str]]:
    found, design = estimate.found, estimate.design
    doubtful = found.prior.learned[: design.size] & (found.mean[: design.size] != 0)
    if not doubtful.any():
        return found, []
    seen, unseen = design.seen_and_unseen(found.mean[: design.size] * doubtful)
    modest = unseen * (np.count_nonzero(estimate.scatter.count) - 1) < _AMPLIFIED * seen
    complete = estimate.equations.drift is None
    if unseen < _HARMLESS or (complete and modest and seen > _OVERWHELMING):
        return found, []
    star = estimate.star
    if complete:
        estimate.allow_drift()
        estimate.forget_residuals()

    def using(kinds: list[int]) -> Gaussian:
        variance = estimate.start.variance.copy()
        variance[: design.size] *= ~doubtful | np.isin(estimate.kinds, kinds)
        return estimate.refit(replace(estimate.start, variance=variance))

    bare = using([])
    plain = design.merge(estimate.corrected(bare))

    def is_borne_out(trial: Gaussian, star: Array | None = None) -> bool:
        star = design.merge(estimate.corrected(trial)) if star is None else star
        gain = trial.evidence - bare.evidence
        needed = _BORNE_OUT + (_REFUTED - _BORNE_OUT) * np.clip(gain / _OVERWHELMING - 0.5, 0, 1)
        return gain > _SUPPORTED and log_odds(estimate.data.time, design.merged_variance, star, plain) > needed

    change = ratio((star - plain) ** 2, design.merged_variance).sum()
    if change < _HARMLESS or is_borne_out(estimate.found, star):
        return estimate.found, []
    kinds = np.unique(estimate.kinds[doubtful]).tolist()
    trials = {kind: using([kind]) for kind in kinds} if 1 < len(kinds) <= _MOST_KINDS else {}
    kept = [kind for kind, trial in trials.items() if is_borne_out(trial)]
    found = trials[kept[0]] if kept else bare
    if len(kept) > 1 and is_borne_out(together := using(kept)):
        found = together
    else:
        kept = kept[:1]
    return found, [estimate.kind_names[kind] for kind in kinds if kind not in kept]


def log_odds(time: Array, variance: Array, star: Array, other: Array) -> float:
    """How much likelier the first merged curve is to be a star than the second, each under its own spectrum."""
    good, white = well_measured(variance)
    products, modes = band_products(time, np.array([star, other]), good)
    power = np.maximum(products.diagonal(0, 1, 2), white / 2)
    return float(modes @ np.log(power[:, 1] / power[:, 0])) / 2


def plain_trends(estimate: Estimate, star: Array) -> dict[int, float]:
    """The kinds of trend whose shape is plain in the merged curve, and the weight that each would need."""
    design = estimate.design
    rows = slice(None, None, len(star) // _MOST_CADENCES + 1)
    if not (design.size and design.merged_variance[rows].any()):
        return {}
    good, white = well_measured(design.merged_variance[rows])
    good = without_events(star[rows], good, white)
    shapes = design.merged_trends(estimate.kinds, rows)
    products, modes = band_products(estimate.data.time[rows], np.vstack([shapes, star[rows]]), good)
    own, cross = products.diagonal(0, 1, 2)[:, :-1], products[:, -1, :-1]
    power = before = np.maximum(products[:, -1, -1:], white)
    weights = np.zeros(len(shapes))
    for _ in range(4):
        weights = ratio(modes @ (cross / power), modes @ (own / power))
        power = np.maximum(products[:, -1, -1:] - 2 * weights * cross + weights**2 * own, white)
    gain, variance = modes[:, None] * np.log(before / power), modes[:, None] * own
    # A trend's noise may be in the star while the rest of it is not, so the bands that hold its bulk must agree.
    bulk = variance.cumsum(0) - variance < 0.9 * variance.sum(0)
    plain = (gain.sum(0) > _PLAIN) & ((gain * bulk).sum(0) > 0) & (weights**2 * shapes[:, good].var(1) > white / 2)
    return {kind: float(weights[kind]) for kind in np.flatnonzero(plain).tolist()}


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
