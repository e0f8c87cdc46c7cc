"""The posterior of all cameras' systematics, as a linear function of a few standard normal deviates."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array, masked_median, ramp, ratio
from .. import priors
from .difference_fit import Estimate
from .knots import Curves, Knots
from .merged_errors import covariance_factor_at
from .observations import trend_kinds
from .trust import plain_trends

_UNSEEN = 1e-2  # chi-square; a way of drifting that moves the merged curve by less is dropped from the errors
_MOST_CADENCES = 500  # enough to compare two variances
_BEYOND_ERRORS = (4.0, 9.0)  # times the variance that the errors already allow


@dataclass(frozen=True, eq=False)
class Systematics:
    """In each array, the first column is the mean, and the other R are the response to each deviate."""

    parameters: Array  # (M + J, 1 + R): the weights of the trends as given, and the offsets
    drift: Array  # (J, B, 1 + R), at the knots
    share: Array  # (J, B): each camera's part in the merged curve there
    knots: Knots | None  # None if B is zero

    @classmethod
    def of(cls, estimate: Estimate) -> "Systematics":
        """What the differences say, with the errors of the offsets, and the drift that they cannot see."""
        equations, design, drift = estimate.equations, estimate.design, estimate.equations.drift
        root = estimate.found.root if drift is None else _reduced_root(estimate)
        offsets = design.covariance_root(np.zeros((design.size, 0)))
        shared = np.zeros((0, 0)) if drift is None else _shared_drift(estimate)
        unknowns = np.column_stack([estimate.found.mean, root])
        of_offsets = slice(unknowns.shape[1], unknowns.shape[1] + offsets.shape[1])
        unknowns = np.pad(unknowns, ((0, 0), (0, offsets.shape[1] + shared.shape[1])))
        parameters = equations.parameters(unknowns)
        parameters[:, 0] += estimate.centre + np.append(np.zeros(design.size), equations.offsets)
        parameters[:, of_offsets] = offsets
        if drift is None:
            nothing = np.zeros((len(design.total), 0, unknowns.shape[1]))
            return cls(parameters, nothing, nothing[..., 0], None)
        curves = drift.by_camera(equations.coefficients(unknowns))
        curves[..., of_offsets.stop :] = shared
        return cls(parameters, curves, drift.share, drift.knots)

    @property
    def n_deviates(self) -> int:
        return self.parameters.shape[1] - 1

    def with_deviates(self, *, parameters: Array | None = None, curves: Array | None = None) -> "Systematics":
        """More deviates, that move either the parameters (M + J, r), or all cameras by curves (B, r)."""
        count = next(given.shape[1] for given in (parameters, curves) if given is not None)
        parameters = np.zeros((len(self.parameters), count)) if parameters is None else parameters
        drift = np.broadcast_to(0.0 if curves is None else curves, (*self.share.shape, count))
        return replace(
            self, parameters=np.hstack([self.parameters, parameters]), drift=np.concatenate([self.drift, drift], 2)
        )

    def curves_root(self) -> Curves | None:
        """How the drift in the merged curve moves with each deviate."""
        if self.knots is None:
            return None
        return Curves(self.knots, (self.share.T[:, None] @ self.drift.swapaxes(0, 1))[:, 0, 1:])


def _reduced_root(estimate: Estimate) -> Array:
    """The posterior's root in fewer columns: those that move the weights, and those that show in the merged curve."""
    equations, design, drift, root = estimate.equations, estimate.design, estimate.equations.drift, estimate.found.root
    assert drift is not None
    of_weights = root[: design.size].any(0)
    rest = root[:, ~of_weights]
    moved = (drift.values * drift.share[drift.camera].T) @ equations.coefficients(rest)
    moved += drift.share.T @ equations.parameters(rest)[design.size :]
    moved *= np.sqrt(drift.weight.sum(0))[:, None]
    values, vectors = np.linalg.eigh(moved @ moved.T)
    seen = values > max(_UNSEEN, 1e-12 * values[-1])
    return np.hstack([root[:, of_weights], rest @ (moved.T @ vectors[:, seen] / np.sqrt(values[seen]))])


def _shared_drift(estimate: Estimate) -> Array:
    """Curves (B, s). Differences cannot measure them, so they are assumed to scale with a typical camera's own."""
    drift = estimate.equations.drift
    assert drift is not None
    values, shapes = drift.shared_shapes()
    own, members = estimate.found.variance[estimate.design.size :][: len(drift.shape)], drift.shape == shapes[:, None]
    curves = values * np.sqrt(priors.SHARED_SHARE * masked_median(np.broadcast_to(own, members.shape), members))
    return curves[:, drift.weight.sum(0) @ curves**2 > _UNSEEN]


def with_plain_shapes(systematics: Systematics, estimate: Estimate) -> tuple[Systematics, list[str]]:
    """A trend's shape that is plain in the star may be the star's or not, so what the errors lack of it is added.

    The names are of the trends that the errors fell far short of.
    """
    design, (names, kinds), shapes = estimate.design, trend_kinds(estimate.data), plain_trends(estimate)
    if not len(shapes):
        return systematics, []
    columns = np.transpose([design.centred(weights * design.inverse_scale) for weights in shapes])
    both, stride = np.hstack([columns, systematics.parameters[:, 1:]]), len(estimate.star) // _MOST_CADENCES + 1
    power = np.mean(covariance_factor_at(design.ivar, design.trends, both, None, stride) ** 2, 0)
    known, credence, named = power[len(shapes) :].sum(), np.zeros(len(shapes)), []
    for n, needed in enumerate(power[: len(shapes)]):
        credence[n] = ramp(ratio(needed, known), *_BEYOND_ERRORS)
        if needed > max(_BEYOND_ERRORS[1] * known, design.merged_variance.mean() / 2):
            named.append(names[np.bincount(kinds, shapes[n] ** 2).argmax()])
        known += credence[n] ** 2 * needed
    return systematics.with_deviates(parameters=columns * credence), list(dict.fromkeys(named))


def with_steps_credited(systematics: Systematics, estimate: Estimate) -> Systematics:
    """The same sum, with the drift's jumps moved into the weights of the trends that are those steps."""
    if not estimate.steps or systematics.knots is None:
        return systematics
    design, parameters, drift = estimate.design, systematics.parameters.copy(), systematics.drift.copy()
    for m, (cadence, height) in estimate.steps.items():
        j, knot = design.camera[m], systematics.knots.cadences.searchsorted(cadence)
        jump = drift[j, knot] - drift[j, knot - 1]
        last = design.trends[j][np.flatnonzero(design.ivar[j])[-1], m - design.columns[j].start]
        drift[j, knot:] -= jump
        parameters[m] += jump / height
        parameters[design.size + j] += jump - jump / height * last
    return replace(systematics, parameters=parameters, drift=drift)
