"""The prior on the sizes of each group of unknowns: trends, drift and gains."""

from dataclasses import replace

import numpy as np

from ...common.arrays import Array, ramp, ratio
from .. import priors
from ..core.sizes import SizePrior, indicators
from .drift_terms import PAUSE, STEP, WAVE, Drift
from .equations import Equations
from .observations import Observations, stated_priors, trend_kinds
from .trend_equations import Design


def relative_noise(design: Design) -> Array:
    """Each camera's white variance over a typical camera's, to which its systematics are expected to be in proportion.

    Where the differences cannot say whose a systematic is, as between two cameras, the result is then the mean.
    """
    noise = ratio(design.n_points, design.total)
    return noise / np.exp(np.log(noise[noise > 0]).mean()) if noise.any() else noise


def _moment_estimate(family: Array, base: Array, rhs: Array, diagonal: Array) -> Array:
    """Variances in proportion to ``base``, at which each family would explain its right-hand side alone."""
    return base * ratio(np.bincount(family, base * rhs**2), np.bincount(family, (base * diagonal) ** 2))[family]


def significance(family: Array, power: Array, expected: Array, n_cameras: int) -> Array:
    """For each family, its power over the most that noise gives by chance. Noise would give ``expected``."""
    total = np.bincount(family, expected)
    modes = ratio(total**2, np.bincount(family, expected**2)) * (1 - 1 / max(n_cameras, 2))
    return ratio(np.bincount(family, power), total * (1 + priors.DETECTION * np.sqrt(2 / np.maximum(modes, 1))))


def trend_prior(data: Observations, equations: Equations) -> SizePrior:
    """One factor for all trends, and one for each kind. A width that the user stated is kept."""
    design, stated = equations.design, stated_priors(data)[1]
    learned = np.isinf(stated) & (data.prior == "auto")
    family, base = np.zeros(design.size, int), relative_noise(design)[design.camera] * learned
    diagonal = design.matrix.diagonal() + 1e-6 * equations.precision
    usual = 0 if isinstance(data.prior, str) else data.prior or 0
    fixed = np.where(np.isinf(stated), usual, ratio(np.nan_to_num(stated, posinf=0), design.inverse_scale)) ** 2
    groups = [(indicators(family), priors.FAMILY_WIDTH), (indicators(trend_kinds(data)[1]), priors.KIND_WIDTH)]
    return SizePrior.of(_moment_estimate(family, base, equations.rhs, diagonal), groups).fixed(~learned, fixed)


def drift_significance(drift: Drift, design: Design, sums: Array) -> Array:
    """The `significance` of each family of drift, from the differences' sums with each knot (J, B)."""
    base = relative_noise(design)[drift.camera]
    expected = base * np.vecdot((drift.weight * (1 - drift.share))[drift.camera], drift.values.T**2)
    return significance(drift.family, base * drift.project(sums) ** 2, expected * (expected > 1e-9), design.n_cameras)


def with_sharp_terms_seen(drift: Drift, design: Design, sums: Array) -> Drift:
    """The drift, less the families of recoveries that the differences do not show beyond a local parabola."""
    recovery = (drift.shape > PAUSE) & (drift.shape < WAVE)
    sharp, phase = drift.taking(recovery), (drift.knots.time - drift.knots.time[0]) / (np.ptp(drift.knots.time) or 1)
    since = phase - phase[sharp.values.argmax(0), None]
    near = (since >= 0) & (since < priors.RECOVERY_REACH * priors.RECOVERY_TIMES[-1])
    smooth, weight = (100 * since[..., None]) ** np.arange(3) * near[..., None], drift.weight[sharp.camera] * near
    weighted = smooth.swapaxes(1, 2) * weight[:, None]
    fitted = np.linalg.pinv(weighted @ smooth, hermitian=True) @ (weighted @ sharp.values.T[..., None])
    sharp = replace(sharp, values=(sharp.values.T * near - (smooth @ fitted)[..., 0]).T)
    return drift if drift_significance(sharp, design, sums).max(initial=0) > 1 else drift.taking(~recovery)


def drift_prior(equations: Equations, sure: Array, sums: Array, strength: float, common: bool) -> SizePrior:
    """Factors for each family and each stretch, and one for the power to which drift follows a camera's noise.

    Its centre comes from what the ``sure`` weights (M,) of the trends leave, and its ceiling from the ``sums`` (J, B)
    of that. It fades to nothing as the ``strength``, which is the greatest `drift_significance`, falls to 1.
    Without ``common``, the parts that all stretches have in common are held at zero.
    """
    drift, design = equations.drift, equations.design
    assert drift is not None
    rest, orders = slice(design.size, None), np.arange(1, priors.DRIFT_ORDERS)
    family, none = np.append(drift.family, orders), np.full(len(orders), -1)
    own = np.arange(len(family)) < len(drift.family)
    noise = np.append(relative_noise(design)[drift.camera], np.ones(len(orders)))
    diagonal = equations.matrix.diagonal()[rest].clip(0) + priors.LEAST_SEEN * equations.precision[rest]
    rhs = equations.rhs[rest] - equations.matrix[rest, : design.size] @ sure
    rhs = _without_steps(equations.matrix[rest, rest], rhs, np.flatnonzero(family == STEP))
    base = noise * np.where(own, 1, priors.COMMON_SHARE * common)
    centre = _moment_estimate(family, base, rhs * own, diagonal * own)
    centre *= np.where((family >= PAUSE) & (family < WAVE), priors.RESTART_SHARE, 1)
    many = ramp(design.n_cameras, *priors.MANY_CAMERAS)
    groups = [
        (indicators(family), priors.FAMILY_WIDTH),
        (indicators(np.append(drift.stretch, none)), float(np.interp(many, (0, 1), priors.STRETCH_WIDTH))),
        (np.log(noise)[:, None], priors.NOISE_POWER_WIDTH),
    ]
    return SizePrior.of(
        priors.DRIFT_CENTRE * centre * ramp(strength, *priors.ONSET) ** 2, groups, _ceiling(drift, sums)
    )


def _without_steps(matrix: Array, rhs: Array, steps: Array) -> Array:
    """The right-hand sides of all terms but the ``steps``, in what those leave. An accident is no measure of drift."""
    if not len(steps):
        return rhs
    heights = np.linalg.lstsq(matrix[np.ix_(steps, steps)], rhs[steps], 1e-9)[0]
    left = rhs - heights @ matrix[steps]
    left[steps] = rhs[steps]
    return left


def _ceiling(drift: Drift, sums: Array) -> Array:
    """No term is much larger than the cameras disagree. Huge ones that cancel could fit anything, and bend the star."""
    weight = (
        drift.weight
        * (1 - drift.share).clip(priors.LEAST_SEEN)
        * (drift.weight > priors.LEAST_KNOT * drift.weight.max(1, keepdims=True))
    )
    differences, seen = ratio(sums, weight), weight > 0
    ranges = differences.max(1, where=seen, initial=-np.inf) - differences.min(1, where=seen, initial=np.inf)
    heights = np.append(np.abs(drift.values).max(0, initial=0), np.ones(len(drift.common)))
    return (priors.WIDEST_DRIFT * (ranges.max(initial=0) + 1e-12) / heights) ** 2


def gain_prior(n_cameras: int) -> SizePrior:
    """One factor."""
    return SizePrior.of(np.full(n_cameras, priors.GAIN_WIDTH**2), [(np.ones((n_cameras, 1)), priors.FAMILY_WIDTH)])
