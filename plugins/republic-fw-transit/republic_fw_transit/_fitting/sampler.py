"""Sample a posterior with few calls of the likelihood.

Most of emcee's moves are drawn afresh from a mixture of Student's t that is fitted to the chain so far. The others
are those of differential evolution, which explore where the mixture is still wrong.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from republic_fw.toolkit import Array

LogDensity = Callable[[Array], Array]  # of several points at once
_ROUND = 30  # steps between two fits of the mixture
_CONVERGED = 10  # autocorrelation times in the part that is kept; at 10, R-hat is about 1.05
_DEGREES = 6  # of freedom of the mixture's parts
_MOST_PARTS = 6
_MOST_SAMPLES = 3000


class Chain(NamedTuple):
    samples: Array  # (n, parameters)
    best: Array
    length: float  # in autocorrelation times
    steps: int

    @property
    def converged(self) -> bool:
        return self.length >= _CONVERGED


@dataclass(frozen=True)
class _Mixture:
    weights: Array  # (parts,)
    means: Array  # (parts, parameters)
    roots: Array  # (parts, parameters, parameters): Cholesky factors

    @classmethod
    def of(cls, points: Array) -> "_Mixture":
        """As many parts as the points can determine, and a broad one that covers them all."""
        from sklearn.mixture import GaussianMixture

        points = points[:: len(points) // 1500 + 1]
        size = points.shape[1]
        mean = points.mean(0)
        covariance = np.atleast_2d(np.cov(points.T))
        root = np.linalg.cholesky(covariance + np.diag(1e-6 * covariance.diagonal() + 1e-12))
        parts = int(np.clip(len(np.unique(points[:, 0])) // (size * (size + 10) * 3 // 2), 1, _MOST_PARTS))
        with warnings.catch_warnings(action="ignore"):  # a rough fit only costs speed
            fit = GaussianMixture(parts, reg_covar=0.05, max_iter=25, init_params="k-means++", random_state=0)
            fit.fit(np.linalg.solve(root, (points - mean).T).T)
        roots = root @ np.linalg.cholesky(fit.covariances_)
        means = np.vstack([mean + fit.means_ @ root.T, mean])
        return cls(np.append(0.9 * fit.weights_, 0.1), means, np.vstack([roots, [1.5 * root]]))

    def log_density(self, points: Array) -> Array:
        """Up to a constant."""
        deviates = np.linalg.solve(self.roots, (points - self.means[:, None]).transpose(0, 2, 1))
        logs = -(_DEGREES + points.shape[1]) / 2 * np.log1p((deviates**2).sum(1) / _DEGREES)
        heights = np.log(self.weights) - np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(1)
        return logsumexp(logs + heights[:, None], axis=0)

    def propose(self, points: Array, random: Any) -> tuple[Array, Array]:
        """New points, and the logarithm of Hastings's factor."""
        parts = random.choice(len(self.weights), len(points), p=self.weights)
        deviates = random.normal(size=points.shape) / np.sqrt(random.chisquare(_DEGREES, (len(points), 1)) / _DEGREES)
        new = self.means[parts] + np.einsum("nij,nj->ni", self.roots[parts], deviates)
        return new, self.log_density(points) - self.log_density(new)


def sample(density: LogDensity, size: int, *, most: int, enough: float, seed: int | None, progress: bool) -> Chain:
    """Take ``most`` steps from a top that is near zero; or stop when the chain has ``enough`` autocorrelation times."""
    import emcee
    from tqdm.auto import tqdm

    rng = np.random.default_rng(seed)
    count = walkers(size)
    legacy = np.random.RandomState(np.random.MT19937(rng.integers(2**32))).get_state()
    state = emcee.State(_starts(density, size, count, rng), random_state=legacy)
    chain = np.empty((0, count, size))
    heights = np.empty((0, count))
    length = 0.0
    with tqdm(total=most, desc="Sampling", disable=not progress, leave=False) as bar:
        while len(chain) < most and length < enough:
            sampler = emcee.EnsembleSampler(count, size, density, moves=_moves(chain), vectorize=True)
            state = sampler.run_mcmc(state, min(_ROUND, most - len(chain)), skip_initial_state_check=True)
            chain = np.vstack([chain, sampler.get_chain()])
            heights = np.vstack([heights, sampler.get_log_prob()])
            length = _length(_kept(chain))
            bar.update(sampler.iteration)
    thinned = _kept(chain)[:: len(_kept(chain)) * count // _MOST_SAMPLES + 1]
    return Chain(thinned.reshape(-1, size), chain.reshape(-1, size)[heights.argmax()], length, len(chain))


def _kept(chain: Array) -> Array:
    return chain[len(chain) // 4 :]


def walkers(parameters: int) -> int:
    return max(16, 2 * parameters + 4)


def _moves(chain: Array) -> list[tuple[Any, float]]:
    from emcee import moves

    exploring = [(moves.DEMove(), 0.15), (moves.DEMove(gamma0=0.15), 0.1)]
    if not len(chain):
        return exploring
    return [(moves.MHMove(_Mixture.of(_kept(chain).reshape(-1, chain.shape[2])).propose), 0.75), *exploring]


def _length(chain: Array) -> float:
    """In autocorrelation times of the slowest parameter, about the mean of all walkers: one that is stuck counts."""
    deviations = chain - chain.mean((0, 1))
    power = np.abs(np.fft.rfft(deviations, 2 * len(chain), axis=0)) ** 2
    covariance = np.fft.irfft(power.sum(1), axis=0)[: len(chain)]
    if not (covariance[0] > 0).all():
        return 0.0
    until_zero = np.cumprod(covariance > 0.05 * covariance[0], axis=0)
    times = 2 * (covariance * until_zero).sum(0) / covariance[0] - 1
    return len(chain) / max(float(times.max()), 4.0)


def _starts(density: LogDensity, size: int, count: int, rng: np.random.Generator) -> Array:
    """Draws from the Gaussian that fits the top, each drawn in until it is nearly as likely."""
    root = _covariance_root(density, size)
    floor = density(np.zeros((1, size)))[0] - size - 2
    found = np.zeros((count, size))
    wanted = np.arange(count)
    for shrunk in np.geomspace(1, 1e-4, 120):
        trials = shrunk * rng.normal(size=(len(wanted), size)) @ root.T
        likely = density(trials) > floor
        found[wanted[likely]] = trials[likely]
        if not len(wanted := wanted[~likely]):
            break
    return found


def _covariance_root(density: LogDensity, size: int) -> Array:
    """From second differences, taken on the side that is within bounds. It is never wider than two steps."""
    sides = np.where(np.isfinite(density(0.04 * np.eye(size))), 0.02, -0.02)
    steps = np.diag(sides)
    (i, j) = np.triu_indices(size)
    heights = density(np.vstack([np.zeros(size), steps, steps[i] + steps[j]]))
    centre, single, both = np.split(np.where(np.isfinite(heights), heights, np.nan), [1, size + 1])
    curvature = np.zeros((size, size))
    curvature[i, j] = curvature[j, i] = np.nan_to_num(single[i] + single[j] - both - centre) / (sides[i] * sides[j])
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.abs(values) + 0.25)
