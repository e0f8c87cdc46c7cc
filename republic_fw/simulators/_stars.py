"""The paper's stars: a quasi-periodic Gaussian process, and one transiting planet."""

import numpy as np
from scipy.special import ive

from republic_fw.toolkit import Array, blocks


def quasi_periodic(time: Array, period: float, evolution: float, smoothness: float, rng: np.random.Generator) -> Array:
    """A draw with covariance ``exp(-dt**2 / (2 evolution**2) - sin(pi dt / period)**2 / (2 smoothness**2))``.

    The periodic factor is a cosine series with Bessel coefficients, and the other has a Gaussian spectrum.
    So the process is a short sum of harmonics with slow random envelopes, and its cost is linear in time.
    """
    elapsed = time - time.min()
    power = ive(np.arange(40), 0.25 / smoothness**2) * np.where(np.arange(40), 2, 1)
    power = power[power > 1e-6]
    spacing = 2 * np.pi / (elapsed.max() + 6 * evolution)  # the envelopes repeat only after they have decayed
    half = int(np.ceil(5 / (evolution * spacing)))
    envelope = np.exp(-0.5 * (np.arange(-half, half + 1) * spacing * evolution) ** 2)
    sigma = np.sqrt(np.outer(envelope / envelope.sum(), power))
    amplitudes = sigma * (rng.normal(size=sigma.shape) + 1j * rng.normal(size=sigma.shape))

    step = min(period / (20 * len(power)), evolution / 20)
    dense = len(time) > 2 * elapsed.max() / step + 8
    knots = np.linspace(0, elapsed.max(), int(elapsed.max() / step) + 4) if dense else elapsed
    values = np.empty(len(knots))
    for part in blocks(len(knots), 8192):
        t = knots[part]
        slow = np.vander(np.exp(1j * spacing * t), len(envelope), increasing=True) @ amplitudes
        fast = np.vander(np.exp(2j * np.pi * t / period), len(power), increasing=True)
        values[part] = ((slow * fast).sum(1) * np.exp(-1j * half * spacing * t)).real
    if not dense or not elapsed.max():
        return values if not dense else np.full(len(time), values[0])
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, values)(elapsed)


def spots(time: Array, rng: np.random.Generator) -> Array:
    """The signal, of unit variance, of spots that live for one to four turns of a slowly rotating star."""
    period, turns = rng.uniform([10, 1], [90, 4])
    return quasi_periodic(time, period, turns * period, 0.7, rng)


def transit(time: Array, epoch: float, period: float, impact: float, distance: float, radius: float) -> Array:
    """The share of a uniform disc that a planet on a circular orbit hides. Lengths are in stellar radii."""
    phase = 2 * np.pi * (time - epoch) / period
    cosine = np.cos(phase)
    z = np.where(cosine > 0, np.sqrt(distance**2 * (1 - cosine**2) + (impact * cosine) ** 2), np.inf)
    hidden = np.where(z <= 1 - radius, radius**2, 0.0)
    edge = np.abs(z - 1) < radius
    z = z[edge]
    planet = np.arccos(((radius**2 + z**2 - 1) / (2 * radius * z)).clip(-1, 1))
    star = np.arccos(((1 - radius**2 + z**2) / (2 * z)).clip(-1, 1))
    hidden[edge] = (radius**2 * planet + star - z * np.sin(star)) / np.pi
    return hidden


def draw_star(time: Array, rng: np.random.Generator, variability: float, transits: bool) -> Array:
    """Relative flux at days from the start, with parameters from section 3.1.1 of the paper."""
    amplitude, evolution, smoothness, period = rng.uniform([1e-5, 10, 0.1, 3], [5e-3, 1000, 2, 30])
    orbit = rng.uniform([0, 0.5, 0, 1.5, 0.01], [5, 10, 1, 50, 0.1])
    flux = 1 + variability * amplitude * quasi_periodic(time, period, evolution, smoothness, rng)
    return flux * (1 - transit(time, *orbit)) if transits else flux
