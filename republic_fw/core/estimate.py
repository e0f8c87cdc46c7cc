"""The REPUBLIC estimate for one star or a stack, with allowance for what the trends fail to explain."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .design import Design
from .noise import Standardiser
from .prior import Prior


@dataclass(frozen=True)
class Estimate:
    """Results for I stars. ``z`` is for the design's weights: divide it by the root of a star's ``noise``."""

    parameters: Array
    variance: Array  # of the internal weights, along the design's eigenvectors
    inflation: Array
    signal: Array
    z: Array


def estimate(design: Design, standardiser: Standardiser, flux: Array, noise: Array, prior: Prior) -> Estimate:
    """Fit flux (I, J, K) whose variances are ``noise[:, None, None] / design.ivar``.

    Trends are mostly slow, so slow misfit is the noise that matters to their weights. Judged against white
    noise alone, it passes for evidence about barely measured weights, and can put far more false signal
    into the star than the cameras ever had. Stars that show it are fitted again with that larger noise.
    """
    rhs, offsets = design.project(flux)

    def attempt(stars: Array | slice, level: Array) -> tuple[Array, Array, Array, Array]:
        weights, variance = design.posterior(rhs[stars], prior, level[:, None])
        parameters = design.parameters(weights, offsets[stars])
        z = design.systematics(parameters)
        np.subtract(flux[stars], z, out=z)
        signal = design.merge(z)
        z -= signal[:, None]
        z *= standardiser.factor
        return parameters, variance, signal, z

    parameters, variance, signal, z = attempt(slice(None), noise)
    inflation = standardiser.slow_power(z, noise) if design.size else np.ones(len(flux))
    if len(red := np.flatnonzero(inflation > 1)):
        again = attempt(slice(None) if len(red) == len(flux) else red, (noise * inflation)[red])
        variance = variance.copy()
        parameters[red], variance[red], signal[red], z[red] = again
    return Estimate(parameters, variance, inflation, signal, z)
