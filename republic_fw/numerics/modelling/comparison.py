"""Each camera's size and lag of a signal, from the differences between cameras, where the star's own noise cancels.

The signal s and its slope are two more trends in every camera, with weights that are free:

    flux[j] = star + excess[j] * (s - 1) - lag[j] * ds/dt + systematics[j]
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...common.arrays import Array, ratio
from ..paper.design import Design
from ..priors import PRIORS
from ..robust import merged, plain_amplitude
from ..solving.estimate import Estimate
from ..solving.gains import Spread
from ..solving.posterior import observed
from ..solving.rounds import alternate
from ..terms.observations import Observations, stated_priors, trend_kinds


def compare(
    given: Observations, quoted: Array, clip: float | None, star: Array, signal: Array, slope: Array
) -> tuple[Spread, Spread]:
    """The excess sizes and the lags, for a signal about 1 and its slope, as each camera (J, K) would have seen them.

    The points are weighed afresh from their quoted errors, beside those terms. So a camera that differs from the others
    in just this signal is not set aside for it. ``star`` (K,) is the merged curve.
    """
    seen = given.ivar.any(axis=0)
    size = plain_amplitude(star[seen], merged(signal, given.ivar)[seen]) or 1.0
    shape = np.where(given.ivar > 0, size * (signal - 1), 0)
    rise = np.where(given.ivar > 0, size * slope, 0)
    time_scale = float(ratio(np.ptp(shape), np.abs(rise).max()))
    units = np.array([1, time_scale])
    data = _with_trends(
        replace(given, flux=given.flux - shape), np.stack([shape, -rise], -1), PRIORS.free_width * units
    )
    power = shape**2 + (rise * time_scale) ** 2
    inside = maximum_filter1d(power.max(0), PRIORS.brief_window) > PRIORS.negligible * power.max()
    found = alternate(data, np.zeros(data.flux.shape, bool), quoted, clip, judged=False, believed=inside)
    estimate = Estimate.of(replace(data, ivar=found.guess.merging), found.guess)

    rows = np.flatnonzero(estimate.terms.role == "trend")[np.cumsum([own.shape[1] for own in data.trends]) - [[2], [1]]]
    mean = estimate.solution.mean[rows] / estimate.terms.spread[rows]
    root = estimate.solution.root[rows] / estimate.terms.spread[rows][..., None]
    compared = np.vecdot(given.ivar * power, np.count_nonzero(given.ivar, axis=0) > 1) > 0
    weight = np.where(compared, np.vecdot(found.guess.merging, shape**2), 0)
    mean, root = _with_common_part_known(mean, root, ratio(weight, weight.sum()), PRIORS.model_error * units)
    return (
        Spread.of(mean[0], root[0], PRIORS.free_width, PRIORS.dilution),
        Spread.of(mean[1], root[1], PRIORS.free_width * time_scale, PRIORS.clock_error),
    )


def _with_trends(data: Observations, vectors: Array, widths: Array) -> Observations:
    """The same data with some more trends (J, K, n), under stated widths."""
    means, stated = zip(*(stated_priors(data, j) for j in range(len(vectors))), strict=True)
    return replace(
        data,
        trends=list(map(np.hstack, zip(data.trends, vectors, strict=True))),
        trend_names=[[*trend_kinds(data, j), *[""] * len(widths)] for j in range(len(vectors))],
        prior_mu=[np.append(own, 0 * widths) for own in means],
        prior_sigma=[np.append(own, widths) for own in stated],
        prior=data.prior or "auto",
    )


def _with_common_part_known(mean: Array, root: Array, share: Array, errors: Array) -> tuple[Array, Array]:
    """Sizes and lags (2, J) and their root (2, J, R), given that their means under a ``share`` (J,) are about 0.

    The merged curve says so. Where the cameras' signals differ, as late or coloured ones do, the differences alone
    would trade a common size for a lag or for a colour.
    """
    along, response = np.linalg.qr((share @ root / errors[:, None]).T)
    deviates, narrowed = observed(-mean @ share / errors, response.T)
    moves = root @ along
    return mean + moves @ deviates, root + moves @ (narrowed - np.eye(len(narrowed))) @ along.T


def plain_misfit(data: Observations, signal: Array) -> Array:
    """Each camera's own chi-square (J,) about a line and a signal (J, K) of any positive size."""
    line = np.vander(data.time - data.time.mean(), 2)
    chi2 = []
    for flux, own, root in zip(data.flux, signal, np.sqrt(data.ivar), strict=True):
        both = np.column_stack([flux, own]) * root[:, None]
        left, shape = (both - line * root[:, None] @ np.linalg.lstsq(line * root[:, None], both)[0]).T
        chi2.append(left @ left - max(left @ shape, 0) ** 2 / (shape @ shape + PRIORS.negligible))
    return np.array(chi2)


def disagreement(data: Observations, signal: Array) -> float:
    """The chi-square of the differences between cameras, once a signal (J, K) and a line in each are taken out."""
    design = Design(data.ivar, [data.time[:, None] - data.time[0]] * len(signal))
    left = data.flux - signal - design.systematics(design.solve(data.flux - signal, None)[0])
    return float(np.vdot((left - design.merge(left)) ** 2, data.ivar))
