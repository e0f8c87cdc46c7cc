"""One routine for noise, its changes, outliers and misfits.

The median of the neighbouring cadences votes as one more camera, with a noise of its own. So two cameras can tell
whose an outlier is, and a flare that all cameras see outvotes it.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from ...common.arrays import Array, masked_median, ratio, robust_sigma
from ...common.compiled import compiled
from ..filters import running_mean, running_median
from ..priors import PRIORS
from ..robust import excess, median_across, median_or_default, merged, taper
from .noise import first_scale, measured_scale, own_scores, plainly_raised, unsteadiness


class Weights(NamedTuple):
    """The weights of J cameras at K cadences."""

    scale: Array  # (J,): the factor on each camera's variances
    noise: Array  # inverse variances of the white noise, which may change with time
    kept: Array  # the share of that which each point keeps: next to none for an outlier, or where its camera misfits
    wild: Array  # the outliers
    astray: bool  # whether any stretch misfits

    @property
    def ivar(self) -> Array:
        return self.noise * self.kept

    @property
    def rejected(self) -> Array:
        """The points that count for nothing beside the best of their cadence."""
        return (self.noise > 0) & (self.kept < PRIORS.negligible * self.kept.max(0))


def weigh(flux: Array, ivar: Array, quoted: Array, clip: float | None) -> Weights:
    """Weigh cameras (J, K) whose known systematics have been removed.

    Parameters
    ----------
    flux, ivar : (J, K) arrays
        The inverse variances are as quoted, and zero where there is no point.
    quoted : (J,) booleans
        Whether each camera came with errors. Those stand unless the scatter contradicts them.
    clip : float or None
        The sigma at which a point has lost all its weight; None keeps all.
    """
    seen = ivar > 0
    compared = seen & (seen.sum(0) > 1)
    scale, own_scale = first_scale(flux, ivar)
    first = ivar / scale[:, None]
    allowance, leeway = _event_variances(flux, compared)
    misfit = _misfit(flux, first, compared, leeway) if clip else np.zeros(flux.shape)
    trusted = first / (1 + first * misfit)
    fast = flux - running_median(flux - merged(flux, trusted), compared)
    change, local, kept, freedom = _vote(fast, np.where(compared, first, 0), allowance, clip)
    scale = _settled(scale * change, own_scale, freedom, ivar, quoted)
    if (alone := seen & ~compared).any():
        local = np.where(alone, unsteadiness(own_scores(flux, ivar / scale[:, None]), seen), local)
    noise = ivar / scale[:, None] / local
    wild = compared & (kept < PRIORS.negligible * np.where(compared, kept, 0).max(0))
    kept = np.where(compared, kept / (1 + noise * kept * misfit), seen)
    event = allowance > 0
    noise[:, event] /= _discord(flux[:, event], noise[:, event] * kept[:, event])
    return Weights(scale, noise, kept, wild, bool(misfit.any()))


def _misfit(flux: Array, ivar: Array, compared: Array, leeway: Array) -> Array:
    """The variance (J, K) of a stretch that lies far from the other cameras. A whole window counts as one point.

    Between two cameras, the level over a long time decides.
    """
    middle = median_across(flux, compared)
    if (pair := compared.sum(0) == 2).any():
        usual = running_median(middle, np.any(compared, axis=0), PRIORS.long_window)
        middle = median_across(np.vstack([flux, usual]), np.vstack([compared, pair]))
    apart = running_median(flux - middle, compared)
    usual = robust_sigma(apart.ravel(), apart.ravel() != 0) ** 2
    return PRIORS.window * excess(apart**2, usual + ratio(1.0, ivar) + leeway / PRIORS.clip**2)


def _discord(flux: Array, ivar: Array) -> Array:
    """The reduced chi-square (K,) of the cameras about their mean; but 1, where chance gives one as large."""
    freedom = np.maximum(np.count_nonzero(ivar, axis=0) - 1, 1)
    reduced = (ivar * (flux - merged(flux, ivar)) ** 2).sum(0) / freedom
    return np.maximum(reduced, 1) ** (1 - taper((reduced - 1) / np.sqrt(2 / freedom)))


def _vote(flux: Array, ivar: Array, allowance: Array, clip: float | None) -> tuple[Array, Array, Array, Array]:
    """Hold each point against the other cameras and the neighbouring cadences.

    Returns the factor (J,) on each camera's variances, the further factor (J, K) around each point, the share (J, K)
    that each point keeps, and the degrees of freedom (J,) that measured the first.
    """
    flux, ivar = _with_neighbours(flux, ivar)
    seen = ivar > 0
    quiet = seen & (allowance == 0)
    scale = np.ones((len(flux), 1))
    local = np.ones(flux.shape)
    kept = _kept((flux - median_across(flux, seen)) ** 2 * ivar / (2 + ivar * allowance), clip)
    chance = np.empty(flux.shape)
    free = np.empty(flux.shape)
    for _ in range(PRIORS.sweeps // 2):
        _against_the_others(flux, ivar / (scale * local), kept, allowance, chance, free)
        kept = _kept(chance, clip)
        calm = kept * free * quiet
        scale = scale * ((np.vecdot(calm, chance) + PRIORS.prior_count) / (calm.sum(1) + PRIORS.prior_count))[:, None]
        local = plainly_raised(local * running_mean(np.minimum(chance, PRIORS.clip**2 / 2), seen))
    freedom = np.vecdot(calm, free)
    return scale[:-1, 0], local[:-1], kept[:-1], freedom[:-1]


@compiled
def _against_the_others(flux: Array, ivar: Array, kept: Array, allowance: Array, square: Array, free: Array) -> None:
    """Fill in each point's ``square`` distance (J, K) from the weighted mean of the other cameras, over its variance.

    That variance is greater by an ``allowance`` (K,). ``free`` is the share of the point's noise that the mean of all
    cameras does not follow.
    """
    total = np.zeros(flux.shape[1])
    moment = np.zeros(flux.shape[1])
    for j in range(len(flux)):
        for k in range(len(total)):
            total[k] += ivar[j, k] * kept[j, k]
            moment[k] += ivar[j, k] * kept[j, k] * flux[j, k]
    for j in range(len(flux)):
        for k in range(len(total)):
            others = total[k] - ivar[j, k] * kept[j, k]
            # The distance is (flux * total - moment) / others, and its variance 1 / ivar + 1 / others.
            apart = flux[j, k] * total[k] - moment[k]
            z2 = apart**2 * ivar[j, k] / (others * (others + ivar[j, k]) * (1 + ivar[j, k] * allowance[k]))
            share = others / total[k]
            compared = others > 0
            square[j, k] = z2 if compared else 0.0
            free[j, k] = share if compared else 0.0


def _kept(square: Array, clip: float | None) -> Array:
    """Never quite zero, so that a cadence keeps its mean if all its cameras disagree."""
    kept = np.ones(square.shape)
    if clip:
        far = square > (clip * (1 - PRIORS.softness)) ** 2
        kept[far] = np.maximum(taper(np.sqrt(square[far]), clip), PRIORS.negligible**3)
    return kept


def _with_neighbours(flux: Array, ivar: Array) -> tuple[Array, Array]:
    """The cameras, and below them the median of the two cadences on each side."""
    live = np.any(ivar, axis=0)
    predicted, precision = np.zeros((2, len(live)))
    if np.count_nonzero(live) >= PRIORS.fewest_points:
        middle = median_across(flux, ivar > 0)[live]
        neighbours = sliding_window_view(np.pad(middle, 2, "reflect"), len(middle))[[0, 1, 3, 4]]
        predicted[live] = median_across(neighbours, np.ones(neighbours.shape, bool))
        precision[live] = 1 / measured_scale(middle - predicted[live], np.ones(len(middle), bool))
    return np.vstack([flux, predicted]), np.vstack([ivar, precision])


def _event_variances(flux: Array, seen: Array) -> tuple[Array, Array]:
    """How far (K,) the cameras may differ around a brief event that most of them saw, as in a flare of any colour.

    Also how much (J, K) of that each does differ by in the event itself. An eclipse excuses no longer lapse.
    Of two cameras, one may have saturated and show no peak. So there any brightening that both saw is an event.
    """
    brief, moves = (flux - running_median(flux, seen, window) for window in (PRIORS.brief_window, PRIORS.window))
    largest = np.maximum(np.abs(_seen_by_most(brief, seen)), np.abs(_seen_by_most(moves, seen)))
    if (pair := seen.sum(0) == 2).any():
        raised = _seen_by_most(flux - running_median(flux, seen, PRIORS.long_window), seen)
        largest = np.where(pair, np.maximum(largest, raised), largest)
    allowance = (PRIORS.colour * maximum_filter1d(largest, PRIORS.window)) ** 2
    near = allowance > 0
    own = np.where(seen, moves, 0)[:, near]
    leeway = np.zeros(flux.shape)
    leeway[:, near] = maximum_filter1d((own - median_across(own, seen[:, near])) ** 2, PRIORS.window)
    return allowance, np.where(seen.sum(0) > 2, np.minimum(leeway, allowance), allowance)


def _seen_by_most(moves: Array, seen: Array) -> Array:
    """The part (K,) of the cameras' moves (J, K) that is beyond chance in over half of them."""
    beyond = np.sign(moves) * np.sqrt(excess(moves**2, robust_sigma(moves, moves != 0)[:, None] ** 2))
    return median_or_default(beyond, seen, np.zeros(seen.shape[1]))


def _settled(scale: Array, own_scale: Array, freedom: Array, ivar: Array, quoted: Array) -> Array:
    """The factors (J,) on the variances, of which those that could be 1 by chance become 1.

    Errors shrink no further than a camera's ``own_scale`` allows, since they may hold noise that the cameras share.
    One that scatters less than both its errors and the other cameras, as a saturated one does, gains nothing.
    """
    live = np.any(ivar, axis=1)
    variance = ratio(1.0, masked_median(ivar, ivar > 0))
    least = np.minimum(_upper_median(scale[live]), ratio(_upper_median((scale * variance)[live]), variance))
    # Errors that were quoted no larger than the others' stay, and much larger ones may shrink to below the others'.
    of_quoted = np.maximum(least * least.clip(1 / 2, 1), own_scale).clip(max=1)
    least = np.where(quoted, of_quoted, least / 2)
    scale = np.where(live, np.maximum(scale, least), 1)
    error = np.sqrt(2 / (freedom + PRIORS.prior_count) + PRIORS.error_tolerance**2)
    return scale ** np.where(quoted, 1 - taper(np.abs(np.log(scale)) / error), 1)


def _upper_median(values: Array) -> float:
    """Of two middle values, the greater; zero if there are none."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0


def redness(flux: Array, ivar: Array) -> float:
    """The variance of the means of the cameras' differences over a window, over that of white noise; at least 1."""
    total = ivar.sum(0)
    compared = (ivar > 0) & (ivar < total)
    z = (flux - merged(flux, ivar)) * np.sqrt(ratio(ivar, 1 - ratio(ivar, total)))
    means = running_mean(z, compared)
    return max(float(ratio(PRIORS.window * np.vdot(means, means), compared.sum())), 1.0)
