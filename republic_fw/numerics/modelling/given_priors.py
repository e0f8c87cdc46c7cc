"""The priors of the systematics once the star is given: the cameras' own, and those that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from ...common.arrays import Array, ratio
from .. import priors
from ..solving.difference_fit import Estimate
from ..terms.camera_bases import Bases
from ..terms.observations import trend_kinds
from ..terms.size_priors import relative_noise
from ..terms.trend_equations import Design
from .shared_noise import Account


def own_terms(estimate: Estimate, bases: Bases) -> Array:
    """A square root (M + J B, R) of the prior of each camera's weights, offset and drift."""
    equations, size, n_knots = estimate.equations, bases.design.size, len(bases.knots.time)
    curves = priors.OFFSET_WIDTH * np.eye(len(equations.flux)).repeat(n_knots, 0)
    if equations.drift is not None:
        width = np.sqrt(estimate.found.variance[: equations.n_systematics])
        live = size + np.flatnonzero(width[size:])
        drift = equations.drift.by_camera(equations.coefficients(np.diag(width)[:, live]))
        curves = np.hstack([curves, drift.reshape(len(curves), len(live))])
    floor = (priors.OWN_WEIGHT * _unit(estimate.design)) ** 2 * relative_noise(estimate.design)[estimate.design.camera]
    widths = np.sqrt(np.minimum(estimate.found.variance[:size] + floor * estimate.free, 1e4))
    return block_diag(np.diag(widths), curves)


def shared_terms(estimate: Estimate, bases: Bases) -> Array:
    """(M + J B, S): each kind of trend with a weight of 1 in all cameras, and then each knot in all."""
    kinds, free = trend_kinds(estimate.data)[1], estimate.free
    common = (kinds[:, None] == np.unique(kinds[free])) * free[:, None]
    return block_diag(common, np.tile(np.eye(len(bases.knots.time)), (len(estimate.data.flux), 1)))


def red_factors(bases: Bases, account: Account) -> Array:
    """(B,): the factor on the red noise at each knot. What raises the white noise raises it too."""
    variance = bases.design.merged_variance.copy()
    seen = variance > 0
    variance[seen] += account.variance
    local = ratio(*bases.knots.sums(np.array([seen, ratio(1.0, variance)])))
    return ratio(local, np.median(local[local > 0]) if seen.any() else np.zeros(1)).clip(1) ** priors.RED_FOLLOWS


class Grid(NamedTuple):
    """The priors of the shared terms: G shapes, each at some sizes."""

    shapes: Array  # (G, S, S): square roots
    variance: Array  # (sizes,)
    log_prior: Array  # (sizes,)


def shared_grid(bases: Bases, unrest: Array, n_shared: int, time_scales: Sequence[float], learned: bool) -> Grid:
    """All shapes are as likely, and the size follows Student's t in its logarithm."""
    phase, n_kinds = phase_of(bases.knots.time), n_shared - len(bases.knots.time)
    lag, line, shapes = np.abs(phase - phase[:, None]), np.outer(phase - 0.5, phase - 0.5), []
    for scale in time_scales:
        for slope in priors.RED_SLOPES:
            values, vectors = np.linalg.eigh(np.exp(-lag / scale) * np.outer(unrest, unrest) + slope**2 * line)
            red = vectors * np.sqrt(values.clip(0))
            shapes += [
                block_diag(weight * np.eye(n_kinds), red) for weight in (priors.COMMON_WEIGHTS if n_kinds else [0])
            ]
    sizes, (centre, width) = np.geomspace(*priors.RED_SIZES, priors.RED_STEPS), priors.RED_SIZE
    log_prior = -(priors.RED_FREEDOM + 1) / 2 * np.log1p((np.log(sizes / centre) / width) ** 2 / priors.RED_FREEDOM)
    log_prior -= logsumexp(log_prior) + np.log(len(shapes))
    return Grid(np.array(shapes), (sizes * _unit(bases.design) * learned) ** 2, log_prior)


def _unit(design: Design) -> float:
    """The white noise of the merged curve, in the means over one part in `RED_UNIT` of the segment."""
    return float(np.sqrt(ratio(priors.RED_UNIT, design.total.sum())))


def phase_of(time: Array) -> Array:
    return (time - time[0]) / (np.ptp(time) or 1)
