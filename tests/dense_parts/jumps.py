"""Jumps that nobody flagged: steps in one camera's difference from the others.

The statistic at each cadence is a contrast of the means in four windows, which is blind to slope and curvature. The
most significant jump is taken out, and the search goes on.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from dense_shapes import ramp

from dense_parts.basics import robust_sigma, running_median
from republic_fw.numerics import priors


class Jump(NamedTuple):
    """A new level in one camera."""

    camera: int
    cadence: int  # the first of the new level
    credence: float


def unflagged_jumps(flux, seen):
    """Those in flux (J, K) that have any credence."""
    if flux.shape[1] < priors.JUMP_CADENCES:
        return []
    window = int(np.clip(flux.shape[1] // priors.JUMP_WINDOW[0], *priors.JUMP_WINDOW[1:]))
    rises = np.ma.masked_array(np.diff(flux), ~(seen[:, 1:] & seen[:, :-1]))
    star = np.append(0, rises.mean(0).filled(0).cumsum())
    found = [
        Jump(j, k, ramp(sigma * _discount(rises, j, k, window), *priors.JUMP_SIGMA))
        for j, k, sigma in _search(flux - star, star, seen, window)
    ]
    return [jump for jump in found if jump.credence]


def accidents(flux, ivar, updates):
    """The runs of steep steps that one of three or more cameras took alone. No point may be missing."""
    rises, away = np.diff(flux), flux - np.average(flux, 0, ivar)
    theirs, found = np.median(rises, 0), []
    for j, own in enumerate(away):
        error, sigma = np.sqrt(1 / ivar[j, 1:] + 1 / ivar[j, :-1]), np.zeros(len(theirs))
        steep = np.minimum(np.abs(rises[j]), np.abs(np.diff(own))) > priors.STEEP_SIGMA * error
        for k in np.setdiff1d(1 + np.flatnonzero(steep & (np.abs(rises[j] - theirs) > 2 * np.abs(theirs))), updates[j]):
            early, late = own[max(k - priors.STEP_NEIGHBOURS, 0) : k], own[k : k + priors.STEP_NEIGHBOURS]
            if (np.median(late) - np.median(early)) / (own[k] - own[k - 1]) > 0.5:
                scatter = robust_sigma(np.diff(np.append(early, late)))
                sigma[k - 1] = (rises[j] - theirs)[k - 1] / max(error[k - 1], scatter)
        for _, run in groupby(range(len(sigma)), lambda k, sigma=sigma: np.sign(sigma[k])):
            if abs(sigma[run := list(run)].sum()) > priors.ACCIDENT_SIGMA:
                found += [Jump(j, k + 1, 1.0) for k in run]
    return found


def window_means(size, window):
    """(4, K, K): the means over two windows before each cadence, and two from it on. The ends are mirrored."""
    mirrored = np.vstack([np.eye(size), np.eye(size)[::-1]])
    starts = np.arange(size) + window * np.arange(-2, 2)[:, None]
    return mirrored.take(starts[..., None] + np.arange(window), 0, mode="wrap").mean(2)


def _search(residual, star, seen, window):
    """The camera, cadence and significance of each step that is over twice what the other cameras did just then."""
    cadence, means = np.arange(len(star)), window_means(len(star), window)
    contrast = np.tensordot([0.5, -1.5, 1.5, -0.5], means, 1)
    testable = (seen @ means[1].T > priors.JUMP_COVER) & (seen @ means[2].T > priors.JUMP_COVER)
    testable &= (cadence >= window // 2) & (cadence < len(star) - window // 2)
    testable &= testable.sum(0) > 1
    steps = np.array([contrast @ _without_spikes(*own) for own in zip(residual, seen, strict=True)])
    shared = contrast @ running_median(star, priors.JUMP_MEDIAN)
    calm = testable & (np.abs(shared) <= np.median(np.abs(shared)))
    noise = np.array([robust_sigma(own[chosen]) for own, chosen in zip(steps, calm, strict=True)])
    noise *= np.sqrt(1 + 2 / len(steps) * (len(steps) > 2))  # a median of the cameras is noisier than their mean
    while True:
        consensus = np.ma.median(np.ma.masked_array(steps, ~testable), 0).filled(0)
        excess = (steps - consensus) * testable
        height = excess * np.where(testable.sum(0) == 2, 2, 1)  # the median of two cameras is halfway between them
        sigma = np.abs(excess) / noise[:, None] * (np.abs(height) > 2 * np.abs(shared + steps - height))
        j, k = np.unravel_index(sigma.argmax(), sigma.shape)
        if sigma[j, k] < priors.JUMP_SIGMA[0]:
            return
        near = cadence[seen[j] & (cadence >= k - window) & (cadence < k + window)]
        start = _change_point(residual[j], near, k, height[j, k])
        yield j, start, sigma[j, k]
        steps[j] -= height[j, k] * contrast @ (cadence >= start)
        testable[j, np.abs(cadence - k) <= window // 2] = False


def _without_spikes(values, seen):
    return np.interp(np.arange(len(seen)), np.flatnonzero(seen), running_median(values[seen], priors.JUMP_MEDIAN))


def _change_point(values, near, guess, height):
    """The cadence among those ``near`` that best parts the points below the middle of a step from those above it."""
    middle = (np.median(values[near[near < guess]]) + np.median(values[near[near >= guess]])) / 2
    above = np.clip((values[near] - middle) / height, -priors.JUMP_CLIP, priors.JUMP_CLIP)
    return max(near[1:], key=lambda start: above[near >= start].sum())


def _discount(rises, camera, cadence, window):
    """The factor on a jump's significance, for noise that is raised around it and for being near an end."""
    own = rises[camera] - rises[np.arange(len(rises)) != camera].mean(0)
    offset = np.flatnonzero(~np.ma.getmaskarray(own)) - (cadence - 1)
    near = own.compressed()[(offset != 0) & (np.abs(offset) <= 2 * window)]
    raised = 1.25 * np.abs(near).mean() / robust_sigma(own.compressed())  # a Gaussian's mean size is sigma / 1.25
    room = min(np.sum(offset < 0), np.sum(offset >= 0)) / window
    return ramp(room, *priors.JUMP_ROOM) / max(raised / priors.JUMP_NOISE, 1)
