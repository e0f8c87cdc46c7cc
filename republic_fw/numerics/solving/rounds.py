"""Weights and terms in turn. A misfit counts as noise, so what no term describes cannot bend the star."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, masked_median, ratio, robust_sigma
from ..filters import running_median
from ..paper.design import Design
from ..priors import PRIORS
from ..robust import median_across, merged, taper
from ..terms.learning import Factors
from ..terms.observations import Observations
from ..weighing.first_look import without_plain_gains, without_stretch_levels
from ..weighing.jumps import Jump, find_jumps
from ..weighing.weights import Weights, redness, weigh
from .estimate import Estimate, Guess, first_variance


class Weighed(NamedTuple):
    """All but the last solution for the terms, which is the corrector's to make."""

    weights: Weights
    guess: Guess


def alternate(
    given: Observations, masked: Array, quoted: Array, clip: float | None, judged: bool, believed: Array | None = None
) -> Weighed:
    """Settle the weights of a segment whose ``ivar`` is as quoted.

    Parameters
    ----------
    given : Observations
    masked : (J, K) booleans
        The points that are merged, but not fitted.
    quoted, clip
        As for `weigh`.
    judged : bool
        Whether a camera that hardly sees the star loses its weight.
    believed : (K,) booleans, optional
        The cadences at which no point loses weight, and no jump is sought, until the terms have been fitted once.
    """
    if given.prior is None:
        return _as_in_the_paper(given, masked, quoted, clip)
    seen = given.ivar > 0
    weights, guess = _first_look(given, masked, quoted, clip, believed)
    responsive = np.ones(len(quoted))
    for _ in range(PRIORS.rounds - 1 if weights.ivar[~masked].any() else 0):
        estimate = Estimate.of(replace(given, ivar=np.where(masked, 0, weights.ivar)), guess, PRIORS.sweeps // 2)
        corrected = _within_reason(given.flux, estimate.corrected, guess.star)
        rough = corrected + estimate.wander  # the cosines would hide a step
        jumps = _new_jumps(rough, weights, masked, guess.jumps)
        starts = [sorted(jump.cadence for jump in jumps if jump.camera == j) for j in range(len(seen))]
        corrected = _within_reason(given.flux, without_stretch_levels(corrected, seen, starts), guess.star)
        if clip and judged:
            responsive = np.minimum(responsive, _responsiveness(estimate.gains, guess))
        kept = weights.kept
        weights = weigh(corrected, given.ivar, quoted, clip)
        weights = weights._replace(kept=weights.kept * responsive[:, None])
        red = redness(corrected, np.where(masked, 0, weights.ivar))
        guess = Guess(
            star=denoised(merged(corrected, weights.ivar), weights.ivar),
            merging=weights.ivar,
            variance=guess.variance,
            jumps=[*guess.jumps, *jumps],
            factors=_carried(estimate.solution.factors, red / guess.redness),
            redness=red,
            followed=estimate.followed,
        )
        # A stretch that had lost its weight was not fitted, so it may misfit for that reason alone.
        unsettled = weights.astray and np.abs(weights.kept - kept).sum(1).max() > PRIORS.window / 2
        if not (jumps or unsettled):
            break
    return Weighed(weights, replace(guess, merging=np.where(weights.rejected, 0, weights.ivar)))


def _first_look(
    given: Observations, masked: Array, quoted: Array, clip: float | None, believed: Array | None
) -> Weighed:
    """Before any terms. A plain jump is taken in at once, or a gain on the star that it has bent would stand for it."""
    seen = given.ivar > 0
    alike = without_plain_gains(given.flux, seen)
    levelled = without_stretch_levels(alike, seen, given.jumps or ())
    weights = weigh(levelled, given.ivar, quoted, clip)
    if believed is not None:
        noise = np.where(believed, given.ivar / weights.scale[:, None], weights.noise)
        weights = weights._replace(noise=noise, kept=np.where(believed, 1, weights.kept))
        return Weighed(weights, _first_guess(alike, weights))
    jumps = _new_jumps(levelled, weights, masked, ())
    if given.jumps:
        jumps = [one for one in jumps if (np.abs(given.jumps[one.camera] - one.cadence) > PRIORS.window).all()]
    return Weighed(weights, replace(_first_guess(alike, weights), jumps=jumps))


def _new_jumps(flux: Array, weights: Weights, masked: Array, known: Sequence[Jump]) -> list[Jump]:
    found = find_jumps(flux, np.where(masked, 0, weights.noise), merged(flux, weights.ivar))
    places = {(jump.camera, jump.cadence) for jump in known}
    return [jump for jump in found if (jump.camera, jump.cadence) not in places][: PRIORS.most_jumps]


def _carried(factors: Factors, reddening: float) -> Factors:
    """The start of the next turn. Factors that grew while red noise passed for precise data fall back as far."""
    return {name: float(np.clip(1, factor / max(reddening, 1), factor)) for name, factor in factors.items()}


def _as_in_the_paper(given: Observations, masked: Array, quoted: Array, clip: float | None) -> Weighed:
    """Without a prior there is no drift. A camera's errors keep their proportions, and a point is in or out."""
    weights = weigh(given.flux, given.ivar, quoted, clip)
    for _ in range(PRIORS.rounds - 1):
        design = Design(np.where(masked, 0, weights.ivar), given.trends)
        weights = weigh(given.flux - design.systematics(design.solve(given.flux, None)[0]), given.ivar, quoted, clip)
    kept = ~weights.wild & (given.ivar > 0)
    weights = weights._replace(noise=given.ivar / weights.scale[:, None], kept=1.0 * kept)
    return Weighed(weights, _first_guess(given.flux, weights))


def _first_guess(flux: Array, weights: Weights) -> Guess:
    star = denoised(median_across(flux, (weights.ivar > 0) & ~weights.wild), weights.ivar)
    return Guess(star, weights.ivar, first_variance(flux, weights.noise, weights.ivar))


def denoised(star: Array, ivar: Array) -> Array:
    """A merged curve (K,), moved towards its running median by no more than its noise under the weights (J, K)."""
    seen = np.any(ivar, axis=0)
    reach = PRIORS.clip / 2 * np.sqrt(ratio(1.0, ivar.sum(0)))
    move = np.clip(running_median(star, seen, PRIORS.brief_window) - star, -reach, reach)
    return np.where(seen, star + move, 1)


def _within_reason(flux: Array, corrected: Array, star: Array) -> Array:
    """No term excuses a camera that has lost most of the star's light."""
    most = PRIORS.largest_term * np.maximum(np.abs(star), 1)
    return flux - np.clip(flux - corrected, -most, most)


def _responsiveness(gains: Array, guess: Guess) -> Array:
    """The share (J,) of its weight that each camera keeps: next to none if it is too saturated to see the star.

    Gains count only as far as the star varies beyond its noise. A camera seems to follow the noise that is its own.
    """
    total = guess.merging.sum(0)
    live = np.any(guess.merging, axis=1)
    signal_share = max(1 - ratio(np.mean(1 / total[total > 0]), np.var(guess.star[total > 0])), 0)
    deficit = signal_share * (masked_median(gains, live) - gains)
    spread = max(float(robust_sigma(deficit, live)), PRIORS.gain_width)
    return np.maximum(taper(deficit / spread), PRIORS.negligible**3)
