"""Each camera's gain on the star: what is left of the signal after dilution by neighbours."""

from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ..solving.difference_fit import Estimate, gain_evidence
from ..solving.observations import Observations
from ..solving.spectrum import without_noise
from .vetting import Vetted, vet

_DETECTION = 12.0  # twice the log likelihood ratio; noise alone passes it about once in 4,000 stars
_MOST_ROUNDS = 8
_LIMITS = (0.05, 20.0)


def without_gains(segment: Observations, gains: Array) -> Observations:
    """The segment as it would be if every camera saw the star with the same amplitude."""
    column = gains[:, None]
    mu, sigma = (
        None if stated is None else [own / gain for own, gain in zip(stated, gains, strict=True)]
        for stated in (segment.prior_mu, segment.prior_sigma)
    )
    flux = 1 + (segment.flux - 1) / column
    return replace(segment, flux=flux, ivar=segment.ivar * column**2, prior_mu=mu, prior_sigma=sigma)


def vet_with_gains(given: Observations, quoted: Array, clip: float | None) -> tuple[Vetted, Array]:
    """`vet` the segment without its gains (J,), whose mean is 1. Unless they are detected, all are exactly 1.

    Unequal gains look like noise and outliers until they are removed, so the two steps alternate.
    """
    plain, ones = vet(given, quoted, clip), np.ones(len(quoted))
    vetted, gains, support = plain, ones, 0.0
    for _ in range(_MOST_ROUNDS if plain.scatter.count.any() else 0):
        change, support = _gain_step(vetted.estimate, gains)
        if support < 2 or np.ptp(change) < 1e-3:
            break
        gains = (gains * change).clip(*_LIMITS)
        gains /= gains.mean()
        vetted = vet(without_gains(given, gains), quoted, clip)
    return (vetted, gains) if support > _DETECTION else (plain, ones)


def gain_errors(estimate: Estimate, gains: Array) -> Array:
    """The error of each gain about their mean, with no prior; infinite where the star does not measure it."""
    seen = estimate.scatter.count > 0
    errors, centring = np.full(len(gains), np.inf), np.eye(seen.sum()) - 1 / max(seen.sum(), 1)
    matrix = _equations(estimate, without_noise(estimate.star, estimate.design.merged_variance))[0][np.ix_(seen, seen)]
    if seen.sum() > 1 and np.linalg.eigvalsh(matrix)[1] > 1e-6:
        errors[seen] = gains[seen] * np.sqrt(
            np.diag(centring @ np.linalg.pinv(matrix, 1e-10, hermitian=True) @ centring)
        )
    return errors


def _equations(estimate: Estimate, star: Array) -> tuple[Array, Array]:
    return estimate.gain_equations(estimate.equations.gains(star))


def _gain_step(estimate: Estimate, gains: Array) -> tuple[Array, float]:
    """A factor on each gain, and the evidence that the gains differ.

    The current star is one more trend in every camera, whose weights are the changes to the gains.
    """
    star = np.where(estimate.design.merged_variance > 0, estimate.star - 1, 0)
    matrix, rhs = _equations(estimate, star)
    rhs = rhs + matrix @ np.log(gains)
    variance, support = gain_evidence(matrix, rhs)
    wanted = variance * np.linalg.solve(np.eye(len(gains)) + variance * matrix, rhs)
    return (1 + wanted - np.log(gains)).clip(0.3, 3), support
