"""The posterior of all cameras' systematics, as a linear function of a few standard normal deviates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...common.arrays import Array, masked_median, ramp, ratio
from .. import priors
from ..terms.knots import Curves, Knots
from ..terms.observations import trend_kinds
from ..terms.trend_equations import Design
from .difference_fit import Estimate
from .trust import plain_trends

_MOST_CADENCES = 500  # enough to compare two variances


@dataclass(frozen=True, eq=False)
class Wander:
    """The cameras' drift at B knots: n terms, each of one camera, and curves that move all cameras alike."""

    knots: Knots
    share: Array  # (J, B): each camera's part in the merged curve
    terms: Array  # (B, n)
    camera: Array  # (n,)
    coefficients: Array  # (n, 1 + R)
    common: Array  # (B, 1 + R)

    @classmethod
    def empty(cls, knots: Knots, n_cameras: int, n_columns: int) -> "Wander":
        """No drift yet."""
        share, common = np.full((n_cameras, len(knots.time)), 1 / n_cameras), np.zeros((len(knots.time), n_columns))
        return cls(knots, share, common[:, :0], np.zeros(0, int), common[:0], common)

    def curves(self, point: Array) -> Array:
        """Each camera's drift (J, K), for a combination (1 + R,) of the columns."""
        own = (self.camera == np.arange(len(self.share))[:, None]) * (self.coefficients @ point)
        return self.knots.curves(own @ self.terms.T + self.common @ point)

    @cached_property
    def merged(self) -> Array:
        """(B, 1 + R): the drift in the merged curve."""
        return (self.terms * self.share[self.camera].T) @ self.coefficients + self.common

    def products(self, rows: Array) -> Array:
        """``rows @ merged``, for a few rows (P, B)."""
        return rows @ (self.terms * self.share[self.camera].T) @ self.coefficients + rows @ self.common


@dataclass(frozen=True, eq=False)
class Systematics:
    """In each array, the first column is the mean, and the other R are the response to each deviate."""

    parameters: Array  # (M + J, 1 + R): the weights of the trends as given, and the offsets
    wander: Wander | None

    @classmethod
    def of(cls, estimate: Estimate) -> "Systematics":
        """What the differences say, with the errors of the offsets, and the drift that they cannot see."""
        equations, design, drift = estimate.equations, estimate.design, estimate.equations.drift
        root = estimate.found.root if drift is None else _reduced_root(estimate)
        unknowns = np.column_stack([estimate.found.mean, root])
        parameters = equations.parameters(unknowns)
        parameters[:, 0] += estimate.centre + np.append(np.zeros(design.size), equations.offsets)
        offsets = design.covariance_root(np.zeros((design.size, 0)))
        if drift is None:
            return cls(parameters, None).with_deviates(parameters=offsets)
        coefficients, common = equations.coefficients(unknowns), np.zeros((len(drift.values), unknowns.shape[1]))
        wander = Wander(drift.knots, drift.share, drift.values, drift.camera, coefficients, common)
        return cls(parameters, wander).with_deviates(parameters=offsets).with_deviates(curves=_shared_drift(estimate))

    @property
    def n_deviates(self) -> int:
        return self.parameters.shape[1] - 1

    def with_deviates(self, *, parameters: Array | None = None, curves: Array | None = None) -> "Systematics":
        """More deviates, that move either the parameters (M + J, r), or all cameras by curves (B, r)."""
        count = next(given.shape[1] for given in (parameters, curves) if given is not None)

        def extended(columns: Array, more: Array | None = None) -> Array:
            return np.hstack([columns, np.zeros((len(columns), count)) if more is None else more])

        old = self.wander
        wander = old and replace(old, coefficients=extended(old.coefficients), common=extended(old.common, curves))
        return Systematics(extended(self.parameters, parameters), wander)

    def mixed(self, left: Array, right: Array) -> "Systematics":
        """The same, with the columns multiplied by ``1 - left @ right.T``."""
        return self._changed(lambda columns: columns - columns @ left @ right.T)

    def widened(self, factor: float) -> "Systematics":
        """The same mean, with all errors multiplied by a factor."""
        return self._changed(lambda columns: columns * np.append(1, np.full(self.n_deviates, factor)))

    def _changed(self, change: Callable[[Array], Array]) -> "Systematics":
        old = self.wander
        wander = old and replace(old, coefficients=change(old.coefficients), common=change(old.common))
        return Systematics(change(self.parameters), wander)

    def roots_at_knots(self, design: Design) -> tuple[Array, Curves | None]:
        """The roots of parameters and curves, with the offsets merged by the cameras' shares at the knots, as drift is.

        Offsets and drift largely cancel. Merged by different shares, they would leave a false flicker wherever cameras
        come and go, and a spectrum would take that for a measurement.
        """
        root = self.parameters[:, 1:]
        if self.wander is None:
            return root, None
        centred = design.centred(root[: design.size].T).T
        offsets = (root - centred)[design.size :]
        return centred, Curves(self.wander.knots, self.wander.merged[:, 1:] + self.wander.share.T @ offsets)

    def curves_root(self) -> Curves | None:
        """How the drift in the merged curve moves with each deviate."""
        return None if self.wander is None else Curves(self.wander.knots, self.wander.merged[:, 1:])


def _reduced_root(estimate: Estimate) -> Array:
    """The posterior's root in fewer columns: those that move the weights, and those that show in the merged curve."""
    equations, design, drift, root = estimate.equations, estimate.design, estimate.equations.drift, estimate.found.root
    assert drift is not None
    of_weights = root[: design.size].any(0)
    rest = root[:, ~of_weights]
    terms, levels = (
        drift.values * drift.share[drift.camera].T,
        equations.levels[: equations.n_systematics - design.size],
    )
    merged = np.hstack([terms, terms @ drift.common.T]) - drift.share.T @ design.offset_covariance @ levels.T
    moved = merged * np.sqrt(drift.weight.sum(0))[:, None] @ rest[design.size : equations.n_systematics]
    values, vectors = np.linalg.eigh(moved @ moved.T)
    seen = values > max(priors.UNSEEN, 1e-12 * values[-1])
    return np.hstack([root[:, of_weights], rest @ (moved.T @ vectors[:, seen] / np.sqrt(values[seen]))])


def _shared_drift(estimate: Estimate) -> Array:
    """Curves (B, s). Differences cannot measure them, so they are assumed to scale with a typical camera's own."""
    drift = estimate.equations.drift
    assert drift is not None
    values, shapes = drift.shared_shapes()
    own, members = estimate.found.variance[estimate.design.size :][: len(drift.shape)], drift.shape == shapes[:, None]
    unfitted = not estimate.found.variance[estimate.design.size + len(own) : estimate.equations.n_systematics].any()
    share = priors.SHARED_SHARE + priors.COMMON_SHARE * unfitted * (shapes < priors.DRIFT_ORDERS)
    curves = values * np.sqrt(share * masked_median(np.broadcast_to(own, members.shape), members))
    return curves[:, drift.weight.sum(0) @ curves**2 > priors.UNSEEN]


def widening(estimate: Estimate) -> float:
    """The factor on the errors for not knowing the size of the drift. A few stretches may agree by chance."""
    drift = estimate.equations.drift
    count = 0 if drift is None else len(np.unique(drift.stretch))
    return float(np.sqrt(count / (count - 1))) if count > 1 else 1.0


def with_plain_shapes(systematics: Systematics, estimate: Estimate) -> tuple[Systematics, list[str]]:
    """A trend's shape that is plain in the star may be the star's or not, so what the errors lack of it is added.

    The names are of the trends that the errors fell far short of.
    """
    design, (names, kinds), shapes = estimate.design, trend_kinds(estimate.data), plain_trends(estimate)
    if not len(shapes):
        return systematics, []
    columns = design.parameters(shapes).T
    both = np.hstack([columns, systematics.parameters[:, 1:]])
    power = np.mean((both.T @ design.sample.at_most(_MOST_CADENCES).basis) ** 2, 1)
    known, credence, named = power[len(shapes) :].sum(), np.zeros(len(shapes)), []
    for n, needed in enumerate(power[: len(shapes)]):
        credence[n] = ramp(ratio(needed, known), *priors.BEYOND_ERRORS)
        if needed > max(priors.BEYOND_ERRORS[1] * known, design.merged_variance.mean() / 2):
            named.append(names[np.bincount(kinds, shapes[n] ** 2).argmax()])
        known += credence[n] ** 2 * needed
    return systematics.with_deviates(parameters=columns * credence), list(dict.fromkeys(named))


def with_steps_credited(systematics: Systematics, estimate: Estimate) -> Systematics:
    """The same sum, with the drift's jumps moved into the weights of the trends that are those steps."""
    if not estimate.steps or (wander := systematics.wander) is None:
        return systematics
    design, parameters = estimate.design, systematics.parameters.copy()
    for m, (cadence, height) in estimate.steps.items():
        j, knot = design.camera[m], wander.knots.cadences.searchsorted(cadence)
        rises = (wander.terms[knot] - wander.terms[knot - 1]) * (wander.camera == j)
        jump = rises @ wander.coefficients + wander.common[knot] - wander.common[knot - 1]
        last = design.trends[j][np.flatnonzero(design.ivar[j])[-1], m - design.columns[j].start]
        wander = replace(
            wander,
            terms=np.column_stack([wander.terms, np.arange(len(wander.terms)) >= knot]),
            camera=np.append(wander.camera, j),
            coefficients=np.vstack([wander.coefficients, -jump]),
        )
        parameters[m] += jump / height
        parameters[design.size + j] += jump - jump / height * last
    return Systematics(parameters, wander)
