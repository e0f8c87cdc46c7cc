"""The cameras' vote on outliers."""

import numpy as np
from scipy.ndimage import binary_dilation

from ...common.arrays import Array, blocks, masked_median, ratio, robust_sigma

_WINDOW = np.array([0, -5, -4, -3, -2, -1, 1, 2, 3, 4, 5])  # runs of up to five points stand out
_LONGEST_FLARE = 30  # cadences
_MOST_IN_EVENTS = 0.1  # of the cadences; more are no events, but a poor fit
_SEEN = 3.0  # sigma: the other cameras saw an event too
_MOST_CONTRAST = 50  # between a flare's heights in two passbands
_ONE_PASSBAND = 5  # other cameras; so many that agree leave no room for colour


def find_outliers(
    corrected: Array, ivar: Array, suspects: Array, clip: float, scale: Array, without: Array
) -> tuple[Array, Array]:
    """Which of the suspect points (J, K) one camera saw alone; and the points of events that differ by camera.

    A point is rejected when it stands ``clip`` sigma clear of both its neighbours in time and the other
    cameras. It is kept if most of those moved the same way at that moment, as they do in a flare, whose height
    depends on the passband; or if it follows such a point closely, when the flare has faded from the red.
    Errors are multiplied by ``scale`` (J,), and the points ``without`` (J, K) have no vote.
    At most half the cameras of a cadence are ever rejected at once, so the vote never empties one.
    """
    outliers, kept = np.zeros((2, *ivar.shape), bool)
    cadences = np.flatnonzero(suspects.any(0))
    for part in blocks(len(cadences), 2048):
        at = cadences[part]
        around = at[:, None] + _WINDOW
        inside, around = (around >= 0) & (around < ivar.shape[1]), around.clip(0, ivar.shape[1] - 1)
        weights = ivar[:, around] * (inside & ~without[:, around]) / scale[:, None, None] ** 2
        excess, event = _excursions(corrected[:, around], weights)
        here = weights[..., 0].T
        present = here > 0
        row, camera = np.nonzero(suspects[:, at].T)
        others = present[row] & (np.arange(len(ivar)) != camera[:, None])
        variance = ratio(1.0, here)[row]
        n_others = others.sum(1)
        their_variance, theirs = masked_median(variance, others), masked_median(event[row], others)
        own_event, their_event = event[row, camera], np.abs(theirs)
        consensus = masked_median(excess[row], others)
        away = excess[row] - consensus[:, None]
        disagreement = np.abs(excess[row, camera] - consensus)
        mine = variance[np.arange(len(row)), camera]
        expected = np.sqrt(mine + ratio(their_variance, n_others))
        # Where a sharp systematic scatters all the cameras, none of them is an outlier for being far out.
        spread = robust_sigma(away, others)
        scattered = (n_others >= 3) & (spread > 3 * np.sqrt(their_variance))
        clear = disagreement > clip * np.where(scattered, np.maximum(spread, expected), expected)
        alone = disagreement > 2 * their_event
        calm = away**2 <= 16 * variance
        unanimous = (n_others >= 3) & (calm | ~others).all(1)
        # Of two cameras that disagree, the one that left its own neighbours is at fault.
        moved = np.abs(own_event) > their_event
        reject = clear & ((alone & (moved | (n_others > 1))) | unanimous)
        seen = np.sign(own_event) * masked_median(event[row] * np.sqrt(here[row]), others)
        together = (seen * np.sqrt(np.maximum(n_others / 1.5, 1)) > _SEEN) & (seen > 1.5)
        together &= (np.abs(own_event) > their_event) & (np.abs(own_event) < _MOST_CONTRAST * their_event)
        together &= ~(unanimous & (n_others >= _ONE_PASSBAND))
        together &= (disagreement > clip * expected) & (at[row] > 0)  # no rise can be seen at the first cadence
        kept[camera[together], at[row[together]]] = True
        reject &= ~together
        minority = 2 * np.bincount(row, reject, len(at)) <= present.sum(1)
        reject &= minority[row]
        outliers[camera[reject], at[row[reject]]] = True
    event = kept.any(0)
    if suspects.any() and (earlier := without.any(0) & (without | (ivar == 0)).all(0)).any():
        event |= binary_dilation(earlier, iterations=2) & suspects.any(0)
    if event.any():
        event = binary_dilation(event, iterations=_LONGEST_FLARE, mask=suspects.any(0))
        outliers[:, event] = False
        # What is left of it below the threshold would still pass for systematics.
        event = binary_dilation(event, iterations=3) if event.mean() < _MOST_IN_EVENTS else np.zeros_like(event)
        event &= event.mean() < 2 * _MOST_IN_EVENTS
    kept = event & (ivar > 0) & ~(outliers | without)
    return outliers, kept


def _excursions(flux: Array, weights: Array) -> tuple[Array, Array]:
    """Departures (n, J) of windows (J, n, W) from their medians: of each camera less the star, and of each camera."""
    here, flux, weights = flux[..., 0], flux[..., 1:], weights[..., 1:]
    valid = weights > 0
    residual = flux - ratio((flux * weights).sum(0), weights.sum(0))
    excess = here - masked_median(residual, valid & (valid.sum(0) > 1))
    event = np.where(valid.any(-1), here - masked_median(flux, valid), 0)
    return excess.T, event.T


def find_spikes(flux: Array, ivar: Array, scale: Array, clip: float) -> Array:
    """A guess, before any fit, at the outliers: single points far off both neighbours, in one camera alone."""
    spikes = np.zeros(ivar.shape, bool)
    for part in blocks(ivar.shape[1] - 2, 4096):
        before, here, after = (np.s_[:, part.start + n : part.stop + n] for n in range(3))
        weight = ivar[here] * ((ivar[before] > 0) & (ivar[after] > 0))
        if (scale != 1).any():
            weight /= scale[:, None] ** 2
        bend = flux[before] + flux[after]
        bend *= -0.5
        bend += flux[here]
        common = ratio(np.einsum("jk,jk->k", bend, weight), weight.sum(0))
        bend -= common
        power = np.square(bend)
        power *= weight
        highest = np.concatenate([[0], power.max(0), [0]])
        if len(at := np.flatnonzero(highest[1:-1] > 1.5 * (clip + 1) ** 2)):
            pair = np.count_nonzero(weight[:, at], axis=0) == 2  # they share the blame, so the one that moved takes it
            camera = np.where(pair, np.abs(bend[:, at] + common[at]) * (weight[:, at] > 0), power[:, at]).argmax(0)
            peak = (highest[at + 1] > 2 * highest[at]) & (highest[at + 1] > 2 * highest[at + 2])  # unlike a jump
            spikes[camera[peak], at[peak] + part.start + 1] = True
    return spikes & (np.count_nonzero(spikes) < ivar.shape[1] / 10)  # if not, the errors are wrong
