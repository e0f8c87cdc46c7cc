"""Find sudden changes of level that one camera saw and the others did not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ...common.arrays import Array, masked_median, ramp, ratio, robust_sigma
from .. import priors
from .scatter import Merged
from .sudden_steps import Steps, events_of_others, sudden_steps

_ROUNDING = 1e-9  # in relative flux; all that is left of the star in residuals


class Jump(NamedTuple):
    """A new level in one camera."""

    camera: int
    cadence: int  # the first of the new level
    sigma: float
    size: float

    @property
    def credence(self) -> float:
        return float(ramp(self.sigma, *priors.JUMP_SIGMA))


def unflagged_jumps(flux: Array, ivar: Array, updates: Sequence[Array], pauses: Array) -> list[Jump]:
    """The jumps of flux (J, K) that the model takes in, besides those at each camera's mask ``updates``.

    Where updates are flagged, any other jump is an accident, and only sudden ones are sought.
    """
    if flux.shape[1] < priors.JUMP_CADENCES:
        return []
    sudden = sudden_steps(flux, ivar, [np.append(own, pauses) for own in updates])
    jumps = [
        Jump(j, k, np.inf, size)
        for j, steps in sudden.items()
        for k, size in zip(steps.after.tolist(), steps.size.tolist(), strict=True)
    ]
    return jumps if any(map(len, updates)) else sorted(jumps + _slighter_jumps(flux, ivar, sudden))


def _slighter_jumps(flux: Array, ivar: Array, sudden: dict[int, Steps]) -> list[Jump]:
    """Those that only show in means, once the sudden steps are out."""
    parts, least, most = priors.JUMP_WINDOW
    window, valid = int(np.clip(flux.shape[1] // parts, least, most)), ivar > 0
    flux = flux.copy() if sudden else flux
    for j, steps in sudden.items():
        flux[j] -= np.bincount(steps.after, steps.size, flux.shape[1]).cumsum()
    found = [
        _discounted(jump, flux, valid, window)
        for jump in find_jumps(flux, valid, window, priors.JUMP_SIGMA[0])
        if jump.camera not in sudden or np.abs(sudden[jump.camera].after - jump.cadence).min() > window
    ]
    if not (found := [jump for jump in found if jump.credence]):
        return []
    theirs = events_of_others(flux, ivar, Merged.of(flux, ivar), *np.transpose([jump[:2] for jump in found]))
    return [jump for jump, event in zip(found, theirs, strict=True) if abs(jump.size) > 2 * event]


def likely_updates(jumps: Sequence[Jump], n_cadences: int) -> list[Jump]:
    """Those that are plain, and take one cadence. Of a camera's jumps that crowd, only the largest is one."""
    camera, cadence, _, size = np.transpose(jumps)
    apart = np.where(camera == camera[:, None], np.abs(cadence - cadence[:, None]), np.inf)
    in_run = ((apart > 0) & (apart < priors.OUTLIER_RUN)).any(1)
    dwarfed = ((apart < priors.CROWDED_JUMPS * n_cadences) & (np.abs(size) > np.abs(size)[:, None])).any(1)
    return [jump for jump, other in zip(jumps, in_run | dwarfed, strict=True) if jump.credence == 1 and not other]


def _discounted(jump: Jump, flux: Array, valid: Array, window: int) -> Jump:
    """The jump against the noise around it, which twilight or cloud may raise, and less sure near an end."""
    both, steps = valid[:, 1:] & valid[:, :-1], np.diff(flux[jump.camera])
    others = both & (np.arange(len(flux)) != jump.camera)[:, None]
    steps -= ratio(np.sum(np.diff(flux) * others, 0), others.sum(0))
    compared = both[jump.camera] & others.any(0)
    distance = np.abs(np.arange(len(steps)) - (jump.cadence - 1))
    near = compared & (distance > 0) & (distance <= 2 * window)
    noisier = ratio(1.25 * np.abs(steps[near]).sum() / max(near.sum(), 1), robust_sigma(steps, compared))
    room = min(np.count_nonzero(side) for side in np.split(compared, [jump.cadence - 1])) / window
    return jump._replace(sigma=float(jump.sigma / max(noisier / priors.JUMP_NOISE, 1) * ramp(room, *priors.JUMP_ROOM)))


def find_jumps(flux: Array, valid: Array, window: int, threshold: float) -> list[Jump]:
    """The jumps of (J, K) flux, in order of camera and time.

    The search is on differences between cameras, where the star cancels. What is left of a transit when
    cameras differ in dilution is vetoed, because the other cameras step at the same moment.
    """
    both = valid[:, 1:] & valid[:, :-1]
    common = np.append(0, np.cumsum(ratio((np.diff(flux) * both).sum(0), both.sum(0))))
    residual, cadences = np.zeros(flux.shape), np.arange(flux.shape[1])
    for j in np.flatnonzero(valid.any(1)).tolist():
        own = (flux[j] - common)[valid[j]]
        smooth = median_filter(own, priors.JUMP_MEDIAN, mode="mirror")  # cosmic rays are no jumps
        residual[j] = np.interp(cadences, cadences[valid[j]], smooth)
    covered = _window_means(valid.astype(float), window)
    testable = (covered[1] > priors.JUMP_COVER) & (covered[2] > priors.JUMP_COVER)
    testable[:, : window // 2] = testable[:, flux.shape[1] - window // 2 :] = False
    testable &= testable.sum(0) > 1
    star = _step_size(median_filter(common, priors.JUMP_MEDIAN, mode="mirror")[None], window)[0]
    sizes = _step_size(residual, window)
    jumps: list[list[Jump]] = [[] for _ in flux]
    calm = testable & (np.abs(star) <= max(np.median(np.abs(star)), _ROUNDING))
    noise = np.maximum(robust_sigma(sizes, calm), _ROUNDING)[:, None]
    noise *= 1 if len(flux) == 2 else np.sqrt(1 + 2 / len(flux))
    while True:
        consensus = masked_median(sizes.T, testable.T)
        excess = sizes - consensus
        # Two cameras split a difference evenly; it belongs to the one whose own flux stepped.
        pair = testable.sum(0) == 2
        others = star + np.where(pair, 2 * consensus - sizes, consensus)
        alone = np.abs(excess) * (1 + pair) > 2 * np.abs(others)
        score = np.abs(excess) / noise * (testable & alone)
        score[[len(found) >= priors.MOST_JUMPS for found in jumps]] = 0
        if score.max() < threshold:
            return sorted(jump for found in jumps for jump in found)
        for k in _peaks(score.max(0), threshold, 3 * window):
            j = int(score[:, k].argmax())
            size = excess[j, k] * (1 + pair[k])
            start = _locate(flux[j] - common, valid[j], k, window, size)
            jumps[j].append(Jump(j, start, float(score[j, k]), float(size)))
            sizes[j] -= size * _step_size((cadences >= start)[None].astype(float), window)[0]
            testable[j, max(k - window // 2, 0) : k + window // 2 + 1] = False


def _peaks(score: Array, threshold: float, spacing: int) -> list[int]:
    """Peaks that are the highest within ``spacing``, so none is the side lobe of another."""
    peaks = np.flatnonzero((score >= threshold) & (score == maximum_filter1d(score, 2 * spacing + 1)))
    return peaks[np.diff(peaks, prepend=-spacing - 1) > spacing].tolist()


def _window_means(values: Array, window: int) -> list[Array]:
    """Means over the two windows before and the two from each cadence on."""
    padded = np.pad(values, ((0, 0), (2 * window, 2 * window)), mode="symmetric")
    total = np.pad(np.cumsum(padded, 1), ((0, 0), (1, 0)))
    means = (total[:, window:] - total[:, :-window]) / window
    return [means[:, n * window : n * window + values.shape[1]] for n in range(4)]


def _step_size(values: Array, window: int) -> Array:
    """The size of a step starting at each cadence, blind to slope and curvature."""
    far_before, before, after, far_after = _window_means(values, window)
    return 1.5 * (after - before) - 0.5 * (far_after - far_before)


def _locate(residual: Array, valid: Array, guess: int, window: int, size: float) -> int:
    """The likeliest first cadence of a step of known size near ``guess``."""
    rows = np.flatnonzero(valid[max(guess - window, 0) : guess + window]) + max(guess - window, 0)
    early, late = residual[rows[rows < guess]], residual[rows[rows >= guess]]
    if not (len(early) and len(late)):
        return guess
    middle = (np.median(early) + np.median(late)) / 2
    evidence = np.cumsum(((residual[rows] - middle) / size).clip(-priors.JUMP_CLIP, priors.JUMP_CLIP))
    return int(rows[evidence[:-1].argmin() + 1])
