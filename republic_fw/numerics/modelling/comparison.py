"""Each camera's size and lag of a signal, from the differences between cameras, where the star's own noise cancels.

The signal s and its slope are two more trends in every camera, with weights that are free:
``flux[j] = star + excess[j] * (s - 1) - lag[j] * ds/dt + systematics``. The rest of the star is a third, as in a gain.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, count_columns, ratio
from .. import priors
from ..core.gaussian import Gaussian
from ..solving.difference_fit import learn
from ..solving.spectrum import band_products, well_measured, without_noise
from ..terms.observations import Observations, stated_priors
from ..terms.trend_equations import Design

_ROUNDS = 8


class Spread(NamedTuple):
    """Each camera's weight on one trend. Only the differences between those that are ``measured`` are known."""

    mean: Array  # (J,)
    measured: Array  # (n,) indices
    covariance: Array  # (n, n)
    tolerance: float  # by which the weights may differ in any case

    def shifted(self, amounts: Array) -> "Spread":
        return self._replace(mean=self.mean + amounts)

    @property
    def freedom(self) -> int:
        return max(len(self.measured) - 1, 0)

    @property
    def values(self) -> Array:
        """(J,): the weights about their weighted mean; NaN where unmeasured."""
        return self._placed(self._centring() @ self.mean[self.measured])

    @property
    def errors(self) -> Array:
        centring = self._centring()
        return self._placed(np.sqrt(np.diag(centring @ self.covariance @ centring.T).clip(0)))

    @property
    def chi2(self) -> float:
        """That of all weights being alike."""
        precision = np.linalg.inv(self.covariance + self.tolerance**2 * np.eye(len(self.measured)))
        values, total = self.values[self.measured], precision.sum(0)
        return float(values @ precision @ values - ratio((total @ values) ** 2, total.sum()))

    def _centring(self) -> Array:
        """Takes out a mean in which each camera counts by how well it is measured."""
        identity = np.eye(len(self.measured))
        plain = identity - 1 / max(len(identity), 1)
        weights = 1 / (np.diag(plain @ self.covariance @ plain) + self.tolerance**2)
        return identity - ratio(weights, weights.sum())

    def _placed(self, values: Array) -> Array:
        placed = np.full(len(self.mean), np.nan)
        placed[self.measured] = values
        return placed


def compare(data: Observations, signal: Array, slope: Array) -> tuple[Spread, Spread]:
    """The excess sizes and the lags, for a signal about 1 and its slope, as each camera (J, K) would have seen them."""
    plain = Design(data.ivar, [own[:, :0] for own in data.trends])
    merged = plain.merge(data.flux - plain.plain_offsets(data.flux)[:, None])
    size = _common_size(data.time, merged, plain.merge(signal), plain.merged_variance)
    shape, rise = size * (signal - 1) * (data.ivar > 0), size * slope
    flux = data.flux - shape
    rest = without_noise(plain.merge(flux - plain.plain_offsets(flux)[:, None]), plain.merged_variance)
    time_scale = float(ratio(np.ptp(shape), np.abs(rise).max()))
    widths = np.array([priors.FREE_SCALE, priors.FREE_SCALE * time_scale, priors.GAIN_WIDTH])
    extended = _with_trends(replace(data, flux=flux), np.stack(np.broadcast_arrays(shape, -rise, rest), -1), widths)
    estimate = learn(extended, Design(extended.ivar, extended.trends), colour=False)
    design = estimate.design
    rows = np.array([own.stop for own in design.columns]) - np.array([[3], [2]])
    scale = design.inverse_scale[rows]
    found = np.dstack([estimate.found.mean[rows], estimate.found.root[rows]]) * scale[..., None]
    weight = np.vecdot(data.ivar, shape**2) * _overlapping(data.ivar * (shape**2 + (rise * time_scale) ** 2))
    sizes, lags = _with_common_part_known(found, weight, np.multiply(priors.MODEL_ERROR, [1, time_scale]))
    return _spread(sizes, widths[0], priors.DILUTION), _spread(lags, widths[1], priors.CLOCK_ERROR)


def _overlapping(weight: Array) -> Array:
    """Which cameras (J,) have any weight (J, K) where another has."""
    return np.count_nonzero((weight > 0) & (count_columns(weight) > 1), axis=1) > 0


def _with_common_part_known(found: Array, weight: Array, errors: Array) -> Array:
    """Sizes and lags (2, J, 1 + R), as a mean and a root, given that their means under a ``weight`` (J,) are about 0.

    The merged curve says so. Where the cameras' signals differ, as late or coloured ones do, the differences alone
    would trade a common size for a lag or for a colour.
    """
    common = ratio(weight, weight.sum()) @ found / errors[:, None]
    along, response = np.linalg.qr(common[:, 1:].T)
    known = Gaussian.solve(response @ response.T, -response @ common[:, 0], np.ones(len(response)))
    mean, root = found[..., 0], found[..., 1:]
    moves = root @ along
    return np.dstack([mean + moves @ known.mean, root + moves @ (known.root - np.eye(len(response))) @ along.T])


def _common_size(time: Array, merged: Array, signal: Array, variance: Array) -> float:
    """The factor on a signal in the merged curve, under the spectrum of what it leaves; 1 if that is unsure."""
    good, white = well_measured(variance)
    products, modes = band_products(time, np.array([signal, merged]), good, priors.TAPER[0])
    own, cross, whole, size, precision = products[:, 0, 0], products[:, 0, 1], products[:, 1, 1], 1.0, 0.0
    for _ in range(_ROUNDS):
        weight = modes / np.maximum(whole - 2 * size * cross + size**2 * own, white)
        size, precision = float(ratio(weight @ cross, weight @ own)), weight @ own
    return size if size**2 * precision > priors.SURE_CHANGE**2 else 1.0


def plain_misfit(data: Observations, signal: Array) -> Array:
    """Each camera's own chi-square (J,) about a line and a signal (J, K) of any positive size."""
    line, chi2 = np.vander(data.time - data.time.mean(), 2), []
    for flux, own, root in zip(data.flux, signal, np.sqrt(data.ivar), strict=True):
        both = np.column_stack([flux, own]) * root[:, None]
        left, shape = (both - line * root[:, None] @ np.linalg.lstsq(line * root[:, None], both)[0]).T
        chi2.append(left @ left - max(left @ shape, 0) ** 2 / (shape @ shape + 1e-6))
    return np.array(chi2)


def disagreement(data: Observations, signal: Array) -> float:
    """The chi-square of the differences between cameras, once a signal (J, K) and a line in each are taken out."""
    design = Design(data.ivar, [data.time[:, None] - data.time[0]] * len(signal))
    left = design.corrected(data.flux - signal, design.fit(data.flux - signal, None))
    return float(np.sum((left - design.merge(left)) ** 2 * data.ivar))


def _with_trends(data: Observations, vectors: Array, widths: Array) -> Observations:
    """The same data, with some more trends (J, K, n), under stated widths."""
    ends = np.cumsum([own.shape[1] for own in data.trends])[:-1]
    means, stated = (np.split(one, ends) for one in stated_priors(data))
    return replace(
        data,
        trends=list(map(np.hstack, zip(data.trends, vectors, strict=True))),
        trend_names=data.trend_names and [[*own, *[""] * len(widths)] for own in data.trend_names],
        prior_mu=[np.append(own, 0 * widths) for own in means],
        prior_sigma=[np.append(own, widths) for own in stated],
        prior=data.prior or "auto",
    )


def _spread(found: Array, width: float, tolerance: float) -> Spread:
    """From the mean and the root (J, 1 + R) of some weights."""
    mean, covariance = found[:, 0], found[:, 1:] @ found[:, 1:].T
    apart = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
    live = covariance.diagonal() > 0
    measured = np.flatnonzero(((apart < (priors.MEASURED_SCALE * width) ** 2) & live & live[:, None]).sum(1) > 1)
    return Spread(mean, measured, covariance[np.ix_(measured, measured)], tolerance)
