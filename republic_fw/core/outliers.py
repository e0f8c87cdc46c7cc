"""The cameras' vote on outliers."""

import numpy as np

from .arrays import Array, blocks, masked_median, ratio, robust_sigma

_WINDOW = np.array([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])  # runs of up to five points stand out


def find_outliers(corrected: Array, ivar: Array, suspects: Array, clip: float) -> Array:
    """Which of the suspect points (J, K) one camera saw and the others did not.

    A point is rejected when it stands ``clip`` sigma clear of both its neighbours in time and the other
    cameras, unless those saw an event of at least half the disagreement: a flare can differ by passband.
    At most half the cameras of a cadence are ever rejected at once, so the vote never empties one.
    """
    outliers = np.zeros(ivar.shape, bool)
    cadences = np.flatnonzero(suspects.any(0))
    for part in blocks(len(cadences), 2048):
        at = cadences[part]
        present = ivar[:, at].T > 0
        excess, event = _excursions(corrected, ivar, at)
        row, camera = np.nonzero(suspects[:, at].T)
        others = present[row] & (np.arange(len(ivar)) != camera[:, None])
        variance = ratio(1.0, ivar[:, at].T)[row]
        n_others = others.sum(1)
        their_variance, their_event = masked_median(variance, others), np.abs(masked_median(event[row], others))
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
        moved = np.abs(event[row, camera]) > their_event
        reject = clear & ((alone & (moved | (n_others > 1))) | unanimous)
        minority = 2 * np.bincount(row, reject, len(at)) <= present.sum(1)
        reject &= minority[row]
        outliers[camera[reject], at[row[reject]]] = True
    return outliers


def _excursions(corrected: Array, ivar: Array, at: Array) -> tuple[Array, Array]:
    """Departures (len(at), J) from the local median: of each camera less the star, and of each camera."""
    around = at[:, None] + _WINDOW
    inside = (around >= 0) & (around < ivar.shape[1])
    around = around.clip(0, ivar.shape[1] - 1)
    flux, weights = corrected[:, around], ivar[:, around] * inside
    valid = weights > 0
    residual = flux - ratio((flux * weights).sum(0), weights.sum(0))
    here = corrected[:, at]
    excess = here - masked_median(residual, valid & (valid.sum(0) > 1))
    event = np.where(valid.any(-1), here - masked_median(flux, valid), 0)
    return excess.T, event.T
