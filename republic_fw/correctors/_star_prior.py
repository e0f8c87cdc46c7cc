"""A prior on the star, learned from its own power spectrum: the fit behind ``republic-map``.

The noise of the merged curve is independent of the differences between cameras. So asking that it look like
a stationary process is one more generalised least-squares problem, for the deviates that those leave open.
"""

import numpy as np

from republic_fw import Model, Segment
from republic_fw.toolkit import Array, band_products, well_measured, without_events

_ROUNDS = 8
_PASSES = 2
_LEAST_POWER = 0.3  # chi-square; no spectrum can measure a deviate that moves the star by less
_MODES = 0.7  # that `band_products` counts for each bin of a segment
_LEAST_FADED, _FADED = 0.03, 0.25
_STRENGTHS = (2.0, 5.0)  # log10 of the chi-square of the whole curve


def fit_with_star_prior(segment: Segment) -> Model:
    """Fit the systematics to the camera differences and to the star's spectrum together."""
    posterior = segment.posterior
    good, white = well_measured(posterior.white_variance)
    directions, factor = posterior.leading(_LEAST_POWER)
    curves = np.vstack([factor.T, posterior.star])
    deviates, root, calm = np.zeros(len(curves) - 1), np.eye(len(curves) - 1), good
    faded = _faded(posterior.star[good], white, any(vectors.size for vectors in segment.trends))
    for _ in range(_PASSES):
        products, modes = band_products(segment.time, curves, calm, faded)
        if segment.join_step:  # the slower bands are the join's to judge, with all quarters
            fast = np.cumsum(modes) > _MODES * np.ptp(segment.time) / segment.join_step
            products, modes = products[fast], modes[fast]
        if not len(modes):
            break
        for _ in range(_ROUNDS):
            deviates, root = _improved(deviates, root, products, modes, white)
        previous, calm = calm, without_events(np.append(-deviates, 1) @ curves, good, white)
        if np.count_nonzero(np.bincount(np.append(previous, calm)) == 1) <= len(good) // 1000:
            break
    return posterior.model(deviates, root, directions)


def _faded(star: Array, white: float, has_trends: bool) -> float:
    """The share of each end to taper. A strong star needs more, or it leaks; but what is tapered goes unchecked.

    Trends often start with a sharp recovery, which the leak would mimic, while drift shows best at the ends.
    """
    strength = np.log10(1 + star.var() * len(star) / white)
    return float(np.interp(strength, _STRENGTHS, (_LEAST_FADED, 0.5 if has_trends else _FADED)))


def _improved(deviates: Array, root: Array, products: Array, modes: Array, white: float) -> tuple[Array, Array]:
    """One round of expectation maximisation: the star's spectrum, and then the deviates under it."""
    # The expected power counts what uncertain deviates could hide. Without that, each round would find
    # less of the star and remove more of it.
    point = np.append(-deviates, 1)
    moment = np.outer(point, point)
    moment[:-1, :-1] += root @ root.T
    power = np.maximum(products.reshape(len(modes), -1) @ moment.ravel(), white)
    normal = np.tensordot(modes / power, products, 1)
    values, vectors = np.linalg.eigh(normal[:-1, :-1])
    root = vectors / np.sqrt(1 + np.abs(values))
    return root @ (normal[:-1, -1] @ root), root
