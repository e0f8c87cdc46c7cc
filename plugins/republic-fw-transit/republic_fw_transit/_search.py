"""Find the transit, and sample its posterior."""

from typing import NamedTuple

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import Array

from ._model import Posterior, Transit, Values

_DURATIONS, _CANDIDATES = 10, 3
_ROUND = 200  # steps between two looks at the chain
_CONVERGED = 20  # autocorrelation times, in the part that is kept
_ENOUGH = 35
_EVALUATIONS = 50_000  # at most, for each night


class Chain(NamedTuple):
    samples: Array  # (n, parameters)
    best: Array
    length: float  # in autocorrelation times

    @property
    def converged(self) -> bool:
        return self.length >= _CONVERGED


def _usual(posterior: Posterior, radius: float, duration: float) -> dict[str, float]:
    """A plain transit of some size, but for what is fixed."""
    values = {name: radius if name.startswith("radius") else 0.35 for name in posterior.names}
    return values | {"duration": duration} | posterior.fixed


def _scan(posterior: Posterior, n: int, duration: float) -> tuple[float, float, float]:
    """The best gain in log likelihood that a transit of one duration gives in night n; its middle; its radius."""
    transit, night = posterior.transit, posterior.transit.nights[n]
    name, band, found = transit.middles[n], next(iter(night.bands.values())), []
    middles = np.arange(night.time[0] - duration / 4, night.time[-1] + duration / 3, duration / 6)
    if name in posterior.fixed:
        middles = np.array([posterior.fixed[name] - night.zero])
    shape, line = _usual(posterior, 0.1, duration), np.vander(night.time - night.time.mean(), 2)
    for middle in middles:  # least squares picks the few that are worth the full likelihood
        lost = 1 - transit.flux(shape, band, 0.0, night.time - middle)
        design = np.column_stack([-lost, line]) / night.error[:, None]
        solution = np.linalg.lstsq(design, night.flux / night.error)[0]
        misfit = np.sum((night.flux / night.error - design @ solution) ** 2)
        radius = np.clip(transit.mean_radius(shape) * np.sqrt(max(solution[0], 0)), 0.01, 0.6)
        found.append((solution[0] <= 0, misfit, middle + night.zero, radius))
    flat = night.fit.log_likelihood(np.ones_like)
    models = [
        (_usual(posterior, radius, duration) | {name: middle}, radius) for *_, middle, radius in sorted(found)[:4]
    ]
    return max((night.fit.log_likelihood(transit.by_camera(one, n)) - flat, one[name], r) for one, r in models)


def find_transit(posterior: Posterior) -> Array:
    """The highest point of the posterior, from a scan over middles and durations."""
    from scipy.optimize import minimize

    transit, starts = posterior.transit, []
    shortest, longest = transit.limits()["duration"]
    span = max(np.ptp(night.time) for night in transit.nights)
    durations = np.geomspace(max(1.5 * shortest, min(span, longest) / 20), 0.95 * min(longest, span), _DURATIONS)
    for duration in [posterior.fixed["duration"]] if "duration" in posterior.fixed else durations:
        gains, middles, radii = np.array([_scan(posterior, n, duration) for n in range(len(transit.nights))]).T
        values = _usual(posterior, radii[gains.argmax()], duration) | dict(zip(transit.middles, middles, strict=True))
        starts.append(np.array([values[name] for name in posterior.names]).clip(posterior.low, posterior.high))
    starts = sorted((start for start in starts if np.isfinite(posterior(start))), key=posterior)[-_CANDIDATES:]
    if not starts:
        raise rf.RepublicError("No transit is possible under these priors and fixed values. Loosen them.")
    tops = []
    for start in starts:
        scale = _scales(posterior, start)
        simplex = np.vstack([np.zeros(len(start)), np.eye(len(start))])
        options = {
            "initial_simplex": simplex,
            "maxfev": 80 * len(start),
            "adaptive": True,
            "xatol": 0.01,
            "fatol": 0.05,
        }
        found = minimize(
            lambda x, s=start, d=scale: -posterior(s + d * x), simplex[0], method="Nelder-Mead", options=options
        )
        tops.append(start + scale * found.x)
    return max(tops, key=posterior)


def _scales(posterior: Posterior, point: Array) -> Array:
    """A modest step in each parameter."""
    values = posterior.values(point)
    steps = {"middle": values["duration"] / 15, "duration": values["duration"] / 10}
    steps["radius"] = posterior.transit.mean_radius(values) / 10
    return np.array([steps.get(name.partition("_")[0], 0.2) for name in posterior.names])


def sample(posterior: Posterior, top: Array, seed: int | None, steps: int | None, progress: bool) -> Chain:
    """Run emcee until the chain is long beside its autocorrelation time, or for a number of steps."""
    import emcee
    from tqdm.auto import tqdm

    rng, n_walkers, scale = np.random.default_rng(seed), max(20, 2 * len(top) + 4), _scales(posterior, top)
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.DEMove(gamma0=0.15), 0.3)]
    sampler = emcee.EnsembleSampler(n_walkers, len(top), lambda x: posterior(top + scale * x), moves=moves)
    generator = np.random.MT19937(rng.integers(2**32))
    state = emcee.State(_walkers(posterior, top, scale, n_walkers, rng), random_state=_legacy_state(generator))
    most, length = steps or max(_EVALUATIONS // n_walkers, 2 * _ROUND), 0.0
    with tqdm(total=most, desc="Sampling", disable=not progress, leave=False) as bar:
        while sampler.iteration < most and (steps or length < _ENOUGH):
            state = sampler.run_mcmc(
                state, count := min(_ROUND, most - sampler.iteration), skip_initial_state_check=True
            )
            kept = sampler.get_chain(discard=sampler.iteration // 4)
            with np.errstate(all="ignore"):
                length = float(np.nan_to_num(len(kept) / emcee.autocorr.integrated_time(kept, tol=0).clip(10).max()))
            bar.update(count)
    best = sampler.get_chain(flat=True)[sampler.get_log_prob(flat=True).argmax()]
    return Chain(top + scale * kept[:: len(kept) // 200 + 1].reshape(-1, len(top)), top + scale * best, length)


def _legacy_state(generator: np.random.MT19937) -> tuple[object, ...]:
    """The form in which emcee takes a seed."""
    return tuple(np.random.RandomState(generator).get_state())


def _walkers(posterior: Posterior, top: Array, scale: Array, count: int, rng: np.random.Generator) -> Array:
    """Starts about the top, each drawn in until it is nearly as likely."""
    floor, walkers = posterior(top) - 2 * len(top), []
    for _ in range(count):
        trials = (rng.normal(size=len(top)) * size for size in np.geomspace(0.5, 1e-4, 60))
        inside = (_reflected(posterior, top + scale * trial) for trial in trials)
        walkers.append((next((point for point in inside if posterior(point) > floor), top) - top) / scale)
    return np.array(walkers)


def _reflected(posterior: Posterior, point: Array) -> Array:
    return posterior.high - np.abs(posterior.high - posterior.low - np.abs(point - posterior.low))


def gain_over_flat(transit: Transit, values: Values) -> list[float]:
    """For each night, the log likelihood of the transit less that of a constant star."""
    return [
        night.fit.log_likelihood(transit.by_camera(values, n)) - night.fit.log_likelihood(np.ones_like)
        for n, night in enumerate(transit.nights)
    ]
