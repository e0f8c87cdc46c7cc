"""How white noise changes with time.

A series' variance is its quoted one times a factor ``2**s``. The state s is a Markov chain, which mostly stays,
sometimes moves by one, and seldom leaps. It is seen through third differences, which no smooth signal enters.
"""

import numpy as np

from ...common.arrays import Array, count_rows, ramp, ratio, robust_sigma
from ...common.compiled import Matrix, OutMatrix, Vector, compiled
from .. import priors
from .scatter import Merged

_FACTORS = 2.0 ** np.arange(priors.NOISE_STATES[0], priors.NOISE_STATES[1] + 1)
_SCREENED = 16  # points in the shortest span that is screened for a change


def noise_factors(time: Array, flux: Array, ivar: Array, merged: Merged) -> Array | None:
    """Factors (J, K) on the cameras' variances; None if all are steady.

    The differences between cameras hold no star, but cannot say whose the noise is. A camera's own flux can, but holds
    the star. Each is an upper limit, so the lower one is taken.
    """
    factors = None
    for j in _unsteady(flux, ivar, merged).tolist():
        seen = ivar[j] > 0
        level, own = changing_variance(time[seen], flux[j, seen], 1 / ivar[j, seen])
        found = np.ones(len(time))
        found[seen] = own
        others = ivar.sum(0) - ivar[j]
        if (both := seen & (np.count_nonzero(ivar, axis=0) > 1)).sum() >= priors.FEWEST_POINTS:
            mean = (np.einsum("jk,jk->k", flux, ivar) - flux[j] * ivar[j])[both] / others[both]
            apart = changing_variance(time[both], flux[j, both] - mean, 1 / ivar[j, both] + 1 / others[both])[1]
            if_own = np.maximum(apart, 1 + (apart - 1) * (1 + ivar[j, both] / others[both]))
            found[both] = np.minimum(if_own, np.maximum(max(level, 1) * found[both], np.minimum(apart, 1)))
        if (found != 1).any():
            factors = np.ones(ivar.shape) if factors is None else factors
            factors[j] = found
    return factors


def changing_variance(time: Array, values: Array, variance: Array) -> tuple[float, Array]:
    """A series' usual white variance over the quoted one; and for each point, a further factor, 1 if it is steady."""
    if len(time) < priors.FEWEST_POINTS:
        return 1.0, np.ones(len(time))
    z = roughness(time, values, variance)
    level = float(robust_sigma(z, z != 0)) ** 2
    if not level:
        return 1.0, np.ones(len(time))
    starts = np.arange(0, len(z), priors.NOISE_BLOCK)
    evidence = priors.ROUGHNESS_FREEDOM * np.add.reduceat(_log_density(z**2 / level), starts)
    chances = np.empty(evidence.shape)
    log_odds = _smooth(evidence, _transitions(len(starts)), chances) - evidence.sum(0).max()
    logs = np.interp(np.arange(len(time)), starts + (priors.NOISE_BLOCK + 2) / 2, chances @ np.log(_FACTORS))
    return level, np.exp(logs * ramp(log_odds, *priors.UNSTEADY_ODDS))


def roughness(time: Array, values: Array, variance: Array) -> Array:
    """(K - 3,): the third divided differences, over their errors. They are zero for any parabola."""
    windows = [slice(n, len(time) - 3 + n) for n in range(4)]
    total, spread = np.zeros((2, len(time) - 3))
    for own in windows:
        weight = ratio(1.0, np.prod([time[own] - time[other] for other in windows if other is not own], 0))
        total += weight * (values[own] - values[windows[0]])
        spread += weight**2 * variance[own]
    return ratio(total, np.sqrt(spread))


def _log_density(power: Array) -> Array:
    """(k, states): Gaussian noise, or by a small chance an outlier or a corner of the star, of any size."""
    noise = np.exp(-power[:, None] / _FACTORS / 2) / np.sqrt(2 * np.pi * _FACTORS)
    return np.log(noise + priors.OUTLIER_CHANCE / (1 + np.sqrt(power[:, None]) / priors.OUTLIER_WIDTH[0]))


def _transitions(n_blocks: int) -> Array:
    """The chances of going from each state to each other, for so many changes to be expected in all."""
    distance = np.abs(np.subtract.outer(*[np.arange(len(_FACTORS))] * 2))
    moves, leaps = priors.NOISE_CHANGES
    expected = moves / 2 * (distance == 1) + leaps / len(_FACTORS) * (distance > 1)
    chances = expected / max(n_blocks, priors.FEWEST_BLOCKS)
    return chances + np.diag(1 - chances.sum(1))


@compiled
def _smooth(evidence: Matrix, transitions: Matrix, chances: OutMatrix) -> float:
    """The forward-backward algorithm: fill in each block's chances of each state, and return the log evidence."""
    n_blocks, n_states = evidence.shape
    total, expected = 0.0, np.full(n_states, 1 / n_states)
    for b in range(n_blocks):
        best = evidence[b].max()
        chances[b] = expected * np.exp(evidence[b] - best)
        total += best + np.log(chances[b].sum())
        chances[b] /= chances[b].sum()
        for s in range(n_states):
            expected[s] = (transitions[s] * chances[b]).sum()
    for b in range(n_blocks - 2, -1, -1):
        for s in range(n_states):
            expected[s] = chances[b + 1, s] / (transitions[s] * chances[b]).sum()
        for s in range(n_states):
            chances[b, s] *= (transitions[s] * expected).sum()
    return total


def _unsteady(flux: Array, ivar: Array, merged: Merged) -> Array:
    """The cameras whose steps from point to point vary in power by more than chance. It only saves time."""
    power, count = np.zeros((2, len(flux), -(-flux.shape[1] // _SCREENED)))
    _sum_steps(flux, ivar, *merged, power, count)
    sparse = count.sum(1) < count_rows(ivar > 0) / 2  # a camera that is sparser than the grid has too few steps
    limit = np.sqrt(2 * np.log(power.size + 1)) + 0.5
    return np.flatnonzero(sparse | [_varies(*one, limit) for one in zip(power, count, strict=True)])


@compiled
def _varies(power: Vector, count: Vector, limit: float) -> bool:
    """Whether any span, or group of 3, 9, ... of them, is ``limit`` sigma from the usual power.

    Wilson and Hilferty's cube root makes a mean of squares Gaussian.
    """
    usual, length = power.sum() / count.sum(), 1
    while length < len(power):
        for first in range(0, len(power), length):
            total = number = 0.0
            for b in range(first, min(first + length, len(power))):
                total, number = total + power[b], number + count[b]
            reach = limit * np.sqrt(2 / 9 / 0.6 / number)
            if total < usual * number * (1 - reach) ** 3 or total > usual * number * (1 + reach) ** 3:
                return True
        length *= 3
    return False


@compiled
def _sum_steps(flux: Matrix, ivar: Matrix, merged: Vector, white: Vector, power: OutMatrix, count: OutMatrix) -> None:
    """In each span, the clipped squares of each camera's steps: from the merged curve, or its own if it is alone."""
    squares, used = np.zeros(power.shape[1] * _SCREENED), np.zeros(power.shape[1] * _SCREENED)
    for j in range(len(flux)):
        for k in range(len(merged) - 1):
            early, late, rise = ivar[j, k], ivar[j, k + 1], merged[k + 1] - merged[k]
            left = late * (1 - early * white[k]) + early * (1 - late * white[k + 1])
            alone = left < 1e-9 * early
            step = flux[j, k + 1] - flux[j, k] - (0.0 if alone else rise)
            squared = step * step * early * late / (early + late if alone else left)
            squares[k], used[k] = (squared if squared < 9 else 9.0) * (early * late > 0), early * late > 0
        for b in range(power.shape[1]):
            total = number = 0.0
            for k in range(_SCREENED):
                total, number = total + squares[b * _SCREENED + k], number + used[b * _SCREENED + k]
            power[j, b], count[j, b] = total, number
