"""The prior of each group of unknowns, and the sizes from which learning starts."""

from dataclasses import replace

import numpy as np

from ...common.arrays import Array, ramp, ratio
from .. import priors
from .drift_terms import STEP, Drift
from .equations import Equations
from .knots import at_knots
from .observations import Observations, stated_priors, trend_kinds
from .sizes import HELD, Sizes, doubt
from .trend_equations import Design

_WANDER = STEP + 1  # the family of all cosines; the others are the shapes


def relative_noise(design: Design) -> Array:
    """Each camera's white variance over a typical camera's, to which its systematics are expected to be in proportion.

    Where the differences cannot say whose a systematic is, as between two cameras, the result is then the mean.
    """
    noise = ratio(design.n_points, design.total)
    return noise / np.exp(np.log(noise[noise > 0]).mean()) if noise.any() else noise


def _guessed(family: Array, base: Array, rhs: Array, diagonal: Array) -> Array:
    """Variances in proportion to ``base``, at which each family would explain its right-hand side alone."""
    return base * ratio(np.bincount(family, base * rhs**2), np.bincount(family, (base * diagonal) ** 2))[family]


def trend_sizes(data: Observations, equations: Equations) -> Sizes:
    """One family, in which each kind of trend has a factor. A width that the user stated is kept."""
    design, stated = equations.design, stated_priors(data)[1]
    family, base = np.zeros(design.size, int), relative_noise(design)[design.camera]
    learned = np.isinf(stated) & (data.prior == "auto")
    diagonal = design.matrix.diagonal() + 1e-6 * equations.precision
    guess = _guessed(family, base * learned, equations.rhs, diagonal)
    usual = 0 if isinstance(data.prior, str) else data.prior or 0
    fixed = np.where(np.isinf(stated), usual, ratio(np.nan_to_num(stated, posinf=0), design.inverse_scale)) ** 2
    return Sizes.of(
        np.where(learned, guess, fixed),
        equations.precision,
        learned=learned,
        doubt=doubt(family, base * diagonal * learned, design.n_cameras),
        kind=trend_kinds(data)[1],
        kind_freedom=priors.KIND_FREEDOM,
    )


def drift_sizes(equations: Equations, evidence: float) -> Sizes:
    """A family for each Legendre order, for the steps and for the cosines; a factor for each stretch."""
    drift, rest = equations.drift, slice(equations.design.size, None)
    assert drift is not None and equations.differences is not None
    orders = np.arange(1, STEP)
    family = np.append(np.minimum(drift.shape, _WANDER), orders)
    base = np.append(relative_noise(equations.design)[drift.camera], np.full(len(orders), priors.COMMON_SHARE))
    own = np.arange(len(family)) < len(drift.shape)
    diagonal = equations.matrix.diagonal()[rest].clip(0) + 1e-6 * equations.precision[rest]
    unsure = 1 - ramp(evidence, *priors.CERTAINTY)
    heights = np.append(np.abs(drift.values).max(0, initial=0), np.ones(len(orders)))
    disagreement = np.abs(equations.differences).max()
    widest = (priors.WIDEST_DRIFT * disagreement / heights) ** 2 * base / base.min(initial=1, where=own)
    return Sizes.of(
        np.minimum(_guessed(family, base, equations.rhs[rest] * own, diagonal * own), widest),
        equations.precision[rest],
        widest=widest,
        family=family,
        doubt=doubt(family, base * diagonal * own, equations.design.n_cameras) * unsure,
        unit=np.append(drift.stretch, drift.stretch.max(initial=0) + orders),
        unit_freedom=np.where(own, priors.CAMERA_FREEDOM, HELD),
    )


def drift_evidence(drift: Drift, design: Design, corrected: Array) -> float:
    """The greatest power of any family of the drift, over what chance allows. Below 1, none would grow from zero."""
    family, base = np.minimum(drift.shape, _WANDER), relative_noise(design)[drift.camera]
    rhs = drift.project(at_knots(design.difference_sums(corrected, drift.knots.hats, drift.knots.cadences)))
    expected = base * np.vecdot((drift.weight * (1 - drift.share))[drift.camera], drift.values.T**2)
    allowed = expected * (1 + doubt(family, expected, design.n_cameras)) * (expected > 1e-9)
    return float(ratio(np.bincount(family, base * rhs**2), np.bincount(family, allowed)).max(initial=0))


def held_alike(sizes: Sizes, equations: Equations) -> Sizes | None:
    """The sizes with each stretch held at the median one's, unless it is far above; None for many cameras.

    A slow drift has few degrees of freedom. Among a few cameras, some then agree by chance, and look better.
    """
    drift = equations.drift
    many = float(ramp(equations.design.n_cameras, *priors.MANY_CAMERAS))
    if drift is None or many == 1:
        return None
    own = equations.design.size + np.arange(len(drift.stretch))
    factors = np.sort(sizes.unit_factor[own][np.unique(drift.stretch, return_index=True)[1]])
    contrast = np.log(sizes.unit_factor[own] / factors[len(factors) // 2])
    change, freedom = np.ones(len(sizes.variance)), sizes.unit_freedom.copy()
    change[own] = np.exp(contrast * (np.maximum(ramp(contrast, *np.log(priors.CONTRAST)), many) - 1))
    freedom[own] = HELD
    return replace(
        sizes, variance=sizes.variance * change, unit_factor=sizes.unit_factor * change, unit_freedom=freedom
    )


def gain_sizes(matrix: Array, precision: Array) -> Sizes:
    """One family."""
    family = np.zeros(len(matrix), int)
    return Sizes.of(
        np.full(len(matrix), priors.GAIN_WIDTH**2),
        precision,
        widest=priors.WIDEST_GAIN**2,
        doubt=doubt(family, matrix.diagonal().clip(0), int(np.count_nonzero(precision))),
    )
