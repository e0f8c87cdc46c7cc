"""The cameras' vote on outliers. It compares each point with its neighbours in time, so it needs no fit of drift."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from ...common.arrays import Array, blocks, count_rows, masked_median, ramp, ratio, robust_sigma
from ...common.compiled import Mask, Matrix, OutMask, Vector, compiled, inlined
from .. import priors
from .lapses import find_lapses
from .scatter import Merged, comparable

_WINDOW = np.arange(-priors.OUTLIER_RUN, priors.OUTLIER_RUN + 1)
_MEDIAN_VARIANCE = 1.5  # over that of a mean
_BLOCK = 24  # cadences that share a level, in the search for suspects
_SPREAD = np.arange(1, 65) * (5**0.5 - 1) / 2 % 1  # shares of a segment, in step with no period


class _Ballot(NamedTuple):
    """For each of n suspect points, what all J cameras saw at its cadence."""

    camera: Array  # (n,) the suspect's
    weight: Array  # (n, J)
    excess: Array  # (n, J): each camera less the star, against its neighbours in time
    event: Array  # (n, J): each camera's own flux, against those; or against what they foretell

    def own(self, values: Array) -> Array:
        return values[np.arange(len(self.camera)), self.camera]

    @property
    def others(self) -> Array:
        return (self.weight > 0) & (np.arange(self.weight.shape[1]) != self.camera[:, None])


class _Predictor(NamedTuple):
    """How the middle of one of the `_windows` follows from the points before it, on a star that pulsates."""

    taps: Array  # whose product with a window is what was not foretold
    scatter: float  # of that, over the noise of a point

    @classmethod
    def of(cls, weights: Array, windows: Array) -> "_Predictor | None":
        """From a sample. None if a median foretells the star about as well."""
        middle = priors.OUTLIER_RUN
        whole = weights[..., : middle + 1].min(2) > 0
        root = np.sqrt(weights[..., middle])
        plain = float(robust_sigma((windows[..., middle] * root).ravel(), whole.ravel()))
        if plain * priors.FORETOLD < 1 or np.count_nonzero(whole.any(0)) < 4 * middle:
            return None
        rises = np.array([masked_median(own, whole.T) for own in np.diff(windows[..., : middle + 1]).T])
        of_rises = np.append(-np.linalg.lstsq(rises[:-1].T, rises[-1], 1e-6)[0], 1)
        taps = -np.diff(of_rises, prepend=0, append=np.zeros(middle + 1))
        scatter = max(float(robust_sigma((windows @ taps * root).ravel(), whole.ravel())), 1)
        return cls(taps, scatter) if scatter < priors.FORETOLD * plain else None

    def surprise(self, windows: Array) -> Array:
        """What was not foretold, scaled to have the noise of a point."""
        return windows @ self.taps / self.scatter


def find_outliers(flux: Array, ivar: Array, merged: Merged, clip: float) -> tuple[Array, Array]:
    """The points (J, K) that one camera saw alone; and the cadences (K,) of events that differ by camera.

    A point is rejected when it stands ``clip`` sigma clear of both its neighbours in time and the other
    cameras. It is kept if most of those moved the same way at that moment, as they do in a flare, whose height
    depends on the passband; or if it follows such a point closely, when the flare has faded from the red.
    At most half the cameras of a cadence are ever rejected, so the vote never empties one.
    """
    compared = comparable(ivar)
    suspects, outliers = np.zeros((2, *ivar.shape), bool)
    events = np.zeros(ivar.shape[1], bool)
    _find_suspects(flux, ivar, compared, *merged, priors.SUSPECT * clip, suspects)
    cadences = np.flatnonzero(suspects.any(0))
    seen = np.flatnonzero(merged.variance)
    predictor = _Predictor.of(*_windows(flux, ivar, seen[(_SPREAD * len(seen)).astype(int)])) if len(cadences) else None
    for part in blocks(len(cadences), 512):
        at = cadences[part]
        row, camera = np.nonzero(compared[:, at].T)  # one wild point can hide another from the search for suspects
        weights, windows = _windows(flux, ivar, at)
        weight, excess, event = _excursions(weights, windows)
        far = _distance_from_others(excess, weight > 0, row, camera) ** 2 * weight[row, camera] > clip**2
        row, camera = row[far], camera[far]  # the vote on the others is a foregone conclusion
        if predictor is not None:  # where any camera is surprising, a pulsation is no event
            surprise = predictor.surprise(windows).T
            event = np.where((surprise**2 * weight > clip**2).any(1, keepdims=True), surprise, event)
        reject, together = _vote(_Ballot(camera, weight[row], excess[row], event[row]), clip)
        together &= at[row] > 0  # no rise can be seen at the first cadence
        reject &= ~together
        reject &= (2 * np.bincount(row, reject, len(at)) <= np.count_nonzero(ivar[:, at], axis=0))[row]
        outliers[camera[reject], at[row[reject]]] = True
        events[at[row[together]]] = True
    runs = (suspects[:, 1:] & suspects[:, :-1]).any(1) | (2 * count_rows(compared) < ivar.shape[1])
    if runs.any():
        outliers |= find_lapses(flux, ivar, compared & ~outliers, merged, np.flatnonzero(runs))
    if not events.any():
        return outliers, events
    events = binary_dilation(events, iterations=priors.LONGEST_FLARE, mask=suspects.any(0))
    outliers[:, events] = False
    # What is left of an event below the threshold would still pass for systematics.
    return outliers, binary_dilation(events, iterations=priors.FLARE_MARGIN) & (events.mean() < priors.MOST_IN_EVENTS)


@compiled
def _find_suspects(
    flux: Matrix, ivar: Matrix, compared: Mask, merged: Vector, white: Vector, limit: float, suspects: OutMask
) -> None:
    """Mark the points that are ``limit`` sigma from the merged curve, once each camera's local level is taken out.

    That level is the median of a block. It is within an rms of the mean, so most blocks need no sorting.
    """
    size = len(merged)
    away, allowed, used, values = np.empty(size), np.empty(size), np.empty(size), np.empty(_BLOCK)
    for j in range(len(flux)):
        for k in range(size):
            used[k] = compared[j, k]
            away[k] = flux[j, k] - merged[k]
            allowed[k] = limit * np.sqrt(max(1 / ivar[j, k] - white[k], 1e-15 * white[k]))
        for first in range(0, size, _BLOCK):
            start, stop = np.uint64(max(min(first, size - _BLOCK), 0)), np.uint64(min(first + _BLOCK, size))
            count = total = squares = near = 0.0
            for k in range(start, stop):
                count += used[k]
                total += used[k] * away[k]
                squares += used[k] * away[k] ** 2
            mean = total / count
            rms = np.sqrt(abs(squares / count - mean**2))
            for k in range(start, stop):
                near += used[k] * (abs(away[k] - mean) + rms > allowed[k])
            if near:
                level = _median_of_used(away[start:stop], used[start:stop], values)
                for k in range(np.uint64(first), stop):
                    suspects[j, k] = used[k] and abs(away[k] - level) > allowed[k]


@inlined
def _median_of_used(values: Array, used: Array, ordered: Array) -> float:
    """Each value's place among the ``ordered`` is found by counting, which has no branch to mispredict."""
    count = 0
    for n in range(len(values)):
        if used[n]:
            rank = 0.0
            for m in range(len(values)):
                rank += used[m] * ((values[m] < values[n]) | ((values[m] == values[n]) & (m < n)))
            ordered[int(rank)] = values[n]
            count += 1
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2


def _windows(flux: Array, ivar: Array, cadences: Array) -> tuple[Array, Array]:
    """The weights (J, n, window) around some cadences, and the flux there less its median."""
    around = cadences[:, None] + _WINDOW
    inside, around = (around >= 0) & (around < ivar.shape[1]), around.clip(0, ivar.shape[1] - 1)
    weights, values = ivar.take(around, 1) * inside, flux.take(around, 1)
    return weights, values - masked_median(values, weights > 0)[..., None]


def _excursions(weights: Array, event: Array) -> tuple[Array, Array, Array]:
    """The weight, excess and event (n, J) of a `_Ballot`, for each of some `_windows`."""
    valid, centre = weights > 0, priors.OUTLIER_RUN
    residual = event - ratio((event * weights).sum(0), weights.sum(0))
    excess = event[..., centre] - masked_median(residual, valid & (valid.sum(0) > 1))
    excess -= masked_median(excess.T, valid[..., centre].T)
    # Beside a jump, the median is the extreme of the point's own side.
    rise = np.abs(residual[..., centre + 2] - residual[..., centre - 2]) * np.sqrt(weights[..., centre])
    excess /= 1 + ramp(rise, *priors.BESIDE_JUMP) * valid[..., centre + 2] * valid[..., centre - 2] / 2
    return weights[..., centre].T, excess.T, event[..., centre].T


def _distance_from_others(values: Array, valid: Array, row: Array, camera: Array) -> Array:
    """That of some valid ``values[row, camera]`` from the median of the other valid ones in their row."""
    ordered, own, n_others = np.sort(np.where(valid, values, np.inf)), values[row, camera], valid.sum(1)[row] - 1
    ranks = np.array([n_others - 1, n_others]) // 2
    return own - ordered[row, ranks + (ordered[row, ranks] >= own)].mean(0)


def _vote(ballot: _Ballot, clip: float) -> tuple[Array, Array]:
    """Whether each suspect is clear of the others; and whether it is rather of an event that they saw too."""
    others, variance = ballot.others, ratio(1.0, ballot.weight)
    n_others, their_variance = others.sum(1), masked_median(variance, others)
    away = ballot.excess - masked_median(ballot.excess, others)[:, None]
    disagreement = np.abs(ballot.own(away))
    expected = np.sqrt(ballot.own(variance) + ratio(their_variance, n_others))
    # Where a sharp systematic scatters all the cameras, none of them is an outlier for being far out.
    spread = robust_sigma(away, others)
    scattered = (n_others >= priors.QUORUM) & (spread > priors.VOTE_SIGMA[0] * np.sqrt(their_variance))
    clear = disagreement > clip * np.where(scattered, np.maximum(spread, expected), expected)
    # Of three cameras, one that agrees with another is not the odd one.
    nearest = np.abs(ballot.excess - ballot.own(ballot.excess)[:, None]).min(1, where=others, initial=np.inf)
    odd = (n_others != 2) | (2 * nearest > disagreement)
    dissenting = np.count_nonzero(others & (away**2 > priors.VOTE_SIGMA[1] ** 2 * variance), axis=1)
    unanimous = (n_others >= priors.QUORUM) & (dissenting <= n_others // priors.DISSENT)
    own, theirs = np.abs(ballot.own(ballot.event)), np.abs(masked_median(ballot.event, others))
    # Of two cameras that disagree, the one that left its own neighbours is at fault.
    alone = (disagreement > 2 * theirs) & ((own > theirs) | (n_others > 1))
    coloured = (disagreement > clip * expected) & (own > theirs) & (own < priors.MOST_CONTRAST * theirs)
    together = coloured & _others_followed(ballot) & ~(unanimous & (n_others >= priors.ONE_PASSBAND))
    return odd & clear & (alone | unanimous), odd & together


def _others_followed(ballot: _Ballot) -> Array:
    """Whether most other cameras moved the same way as the suspect, by more than their noise."""
    others = ballot.others
    seen = np.sign(ballot.own(ballot.event)) * masked_median(ballot.event * np.sqrt(ballot.weight), others)
    independent = np.maximum(others.sum(1) / _MEDIAN_VARIANCE, 1)
    return (seen * np.sqrt(independent) > priors.EVENT_SEEN) & (seen > priors.EVENT_SEEN_EACH)
