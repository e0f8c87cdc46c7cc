"""White noise that changes with time, as a hidden Markov model.

    variance[k] = quoted[k] * level * 2**state[k]

Blocks of third differences share a state. From one block to the next it mostly stays, may move by one, or may leap.
"""

import numpy as np
from dense_shapes import ramp
from scipy.linalg import null_space
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from dense_parts.basics import robust_sigma
from republic_fw.numerics import priors


def contrasts(time, order):
    """(K - order, K): the combinations of neighbouring points that are zero for all polynomials of a lower order."""
    matrix = np.zeros((len(time) - order, len(time)))
    for k, row in enumerate(matrix):
        near = time[k : k + order + 1]
        row[k : k + order + 1] = null_space(np.vander((near - near[0]) / np.ptp(near), order).T)[:, 0]
    return matrix


def changing_variance(time, values, variance):
    """The level, and each point's ``2**state``. The states count only as far as the odds are against steady noise."""
    third, states = contrasts(time, 3), np.arange(priors.NOISE_STATES[0], priors.NOISE_STATES[1] + 1)
    scores = third @ values / np.sqrt(third**2 @ variance)
    block = np.arange(len(scores)) // priors.NOISE_BLOCK
    members = block == np.unique(block)[:, None]
    log_emission = priors.ROUGHNESS_FREEDOM * members @ np.log(_density(scores / robust_sigma(scores), states))
    posterior, log_evidence = forward_backward(log_emission, _transition(states, len(members)))
    log_odds = log_evidence - log_emission.sum(0).max()  # against the best single state
    middles = priors.NOISE_BLOCK * np.unique(block) + (priors.NOISE_BLOCK + 2) / 2  # of the points that a block spans
    state = np.interp(np.arange(len(time)), middles, posterior @ states)
    return robust_sigma(scores) ** 2, 2 ** (state * ramp(log_odds, *priors.UNSTEADY_ODDS))


def _density(scores, states):
    """Of each score in each state: Gaussian, with a tail that is the same in all."""
    tail = priors.OUTLIER_CHANCE / (1 + np.abs(scores) / priors.OUTLIER_WIDTH[0])
    return norm.pdf(scores[:, None], scale=2 ** (states / 2)) + tail[:, None]


def _transition(states, n_blocks):
    moves, leaps = np.divide(priors.NOISE_CHANGES, max(n_blocks, priors.FEWEST_BLOCKS))
    distance = np.abs(states - states[:, None])
    matrix = np.select([distance == 1, distance > 1], [moves / 2, leaps / len(states)])
    return matrix + np.diag(1 - matrix.sum(1))


def forward_backward(log_emission, transition):
    """Each block's posterior over the states, and the log evidence. All states are as likely at the start."""
    forward, backward = np.zeros((2, *log_emission.shape))
    forward[0] = log_emission[0] - np.log(len(transition))
    for n in range(1, len(forward)):
        forward[n] = log_emission[n] + _log_product(transition.T, forward[n - 1])
        backward[-n - 1] = _log_product(transition, log_emission[-n] + backward[-n])
    return softmax(forward + backward, 1), logsumexp(forward[-1])


def _log_product(matrix, logs):
    return np.log(matrix @ np.exp(logs - logs.max())) + logs.max()


def noise_factors(time, flux, ivar):
    """(J, K): the factors on the cameras' variances.

    A camera's difference from the others gives one upper limit, if all the excess is its own. Its own flux, which holds
    the star, gives another. Noise is lowered only if the differences show that too.
    """
    factors = np.ones(ivar.shape)
    for j, seen in enumerate(ivar > 0):
        level, alone = changing_variance(time[seen], flux[j, seen], 1 / ivar[j, seen])
        others = ivar * (np.arange(len(ivar)) != j)[:, None]
        both = seen & others.any(0)
        difference = flux[j, both] - np.average(flux[:, both], 0, others[:, both])
        own, theirs = 1 / ivar[j, both], 1 / others[:, both].sum(0)
        apart = changing_variance(time[both], difference, own + theirs)[1]
        from_differences = np.where(apart > 1, (apart * (own + theirs) - theirs) / own, apart)
        from_flux = np.maximum(max(level, 1) * alone[both[seen]], np.minimum(apart, 1))
        factors[j, seen] = alone
        factors[j, both] = np.minimum(from_differences, from_flux)
    return factors
