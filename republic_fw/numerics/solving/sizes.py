"""Learn the sizes of the model's terms, by MacKay's fixed point for the marginal likelihood times their prior.

References
----------
MacKay (1992), Bayesian interpolation, Neural Computation 4, 415.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ...common.arrays import Array, ratio
from .. import priors
from .blocks import Blocks, Marginals
from .gaussian import Gaussian, posterior_mean

_MOST_ROUNDS = 25
_SETTLED = 0.04  # the mean square change of the log variances, over the unknowns that are measured
_NEGLIGIBLE = 0.05  # an unknown whose prior variance is this share of its noise is held at zero
_WIDEST = 1e11  # prior variance over noise; beyond it, rounding error would pass for a measurement
_COSTLY = 300  # unknowns; with more, a round is so dear that the families are hurried
_FIRST_HURRY, _HURRY = 0.5, 1.5  # the share of a family's step that is added to it
_MOST_HURRY = 2.0  # in the logarithm of its variance
HELD = 1e12  # a freedom that holds a factor where it is

_Found = TypeVar("_Found", Gaussian, Marginals)


@dataclass(frozen=True, eq=False)
class Sizes:
    """The prior variances of n unknowns. Each that is ``learned`` is a product of three factors.

    The factor of a ``family`` is free, but each of its unknowns that the data measure costs ``doubt`` in chi-square.
    Those of a ``kind`` and a ``unit`` are drawn towards 1, as the scales of Student's t with their ``freedom``
    would be, so one wild camera neither sets nor suffers the others' size.
    """

    variance: Array
    precision: Array  # the data's weight on each unknown, had the star been known
    learned: Array
    widest: Array
    family: Array
    doubt: Array
    kind: Array
    kind_freedom: Array
    kind_factor: Array
    unit: Array
    unit_freedom: Array
    unit_factor: Array

    @classmethod
    def of(cls, variance: Array, precision: Array, **given: Array | float) -> "Sizes":
        """By default one family of one kind and one unit, all learned."""
        plain = {"learned": True, "widest": np.inf, "family": 0, "doubt": 0.0}
        plain |= {"kind": 0, "kind_freedom": HELD, "kind_factor": 1.0}
        plain |= {"unit": 0, "unit_freedom": HELD, "unit_factor": 1.0}
        arrays = {name: np.full(len(variance), value) for name, value in (plain | given).items()}
        return cls(variance=variance, precision=precision, **arrays)

    def __add__(self, other: "Sizes") -> "Sizes":
        """Both sets of unknowns, with no factor in common."""
        joined = {}
        for name, mine in vars(self).items():
            shift = mine.max(initial=-1) + 1 if name in ("family", "kind", "unit") else False
            joined[name] = np.concatenate([mine, getattr(other, name) + shift])
        return Sizes(**joined)

    def in_use(self) -> Array:
        """The variances, within their limits, and zero where they could make no difference."""
        variance = np.minimum(self.variance, np.minimum(self.widest, ratio(_WIDEST, self.precision)))
        return variance * (variance * self.precision > _NEGLIGIBLE * self.learned)


def doubt(family: Array, expected: Array, n_cameras: int) -> Array:
    """The share by which chance may raise each unknown's family above the power ``expected`` of noise."""
    modes = ratio(np.bincount(family, expected) ** 2, np.bincount(family, expected**2))
    return priors.DOUBT * np.sqrt(2 / np.maximum(modes * (1 - 1 / max(n_cameras, 2)), 1))[family]


def learn_sizes(matrix: Array, rhs: Array, sizes: Sizes) -> tuple[Sizes, Gaussian]:
    """The likeliest sizes near the given ones, and the posterior under them."""
    return _settled(partial(Gaussian.solve, matrix, rhs), sizes)


def rough_sizes(matrix: Array, rhs: Array, sizes: Sizes, camera: Array, main: Array) -> Sizes:
    """A nearer start for `learn_sizes`, where that is dear: each ``camera`` is learned with the others held still.

    They are held first at the fit of the ``main`` unknowns, since wide priors on all would leave the star too free.
    """
    if np.count_nonzero(sizes.in_use()) <= _COSTLY or camera.max() < priors.MANY_CAMERAS[1]:
        return sizes
    for fitted, fewest in ((main, 0), (True, 1)):
        held = posterior_mean(matrix, rhs, sizes.in_use() * fitted)
        sizes = _settled(Blocks.of(matrix, rhs, held, camera).solve, sizes, fewest)[0]
    return sizes


def _settled(solve: Callable[[Array], _Found], sizes: Sizes, fewest_rounds: int = 0) -> tuple[Sizes, _Found]:
    found, before = solve(sizes.in_use()), None
    costly = np.count_nonzero(found.variance) > _COSTLY
    for rounds in range(_MOST_ROUNDS):
        better = _improved(sizes, found)
        change = np.log(np.where(found.variance > 0, ratio(better.variance, sizes.variance), 1))
        if rounds >= fewest_rounds and found.measured @ change**2 < _SETTLED * max(found.measured.sum(), 1):
            break
        if costly:
            step = ratio(_total(sizes.family, found.measured * change), _total(sizes.family, found.measured))
            better, before = _hurried(better, step, before), step
        sizes, found = better, solve(better.in_use())
    return sizes, found


def _hurried(sizes: Sizes, step: Array, before: Array | None) -> Sizes:
    """Carry each family on in the direction of its step, unless it has turned. The fixed point stays the same.

    Sizes start too large, so at first only a step down is carried on.
    """
    if before is None:
        extra = _FIRST_HURRY * np.minimum(step, 0)
    else:
        extra = (_HURRY * step * (step * before > 0)).clip(-_MOST_HURRY, _MOST_HURRY)
    return replace(sizes, variance=np.minimum(sizes.variance * np.exp(extra * sizes.learned), sizes.widest))


def _improved(sizes: Sizes, found: Gaussian | Marginals) -> Sizes:
    """Each factor becomes its unknowns' power, over the number of them that the data measure."""
    power = ratio(found.mean**2, found.variance) * sizes.learned
    measured = found.measured * sizes.learned
    cost = measured * (1 + sizes.doubt * (1 - measured))
    change = (_total(sizes.family, power) + 1e-12) / (_total(sizes.family, cost) + 1e-12)
    kinds = _drawn(sizes.kind, sizes.kind_freedom, sizes.kind_factor * power / change, cost)
    change *= kinds / sizes.kind_factor
    units = _drawn(sizes.unit, sizes.unit_freedom, sizes.unit_factor * power / change, cost)
    units = np.where(sizes.unit_freedom < HELD, units, sizes.unit_factor)
    change *= units / sizes.unit_factor
    variance = np.minimum(np.where(sizes.learned, sizes.variance * change, sizes.variance), sizes.widest)
    return replace(sizes, variance=variance, kind_factor=kinds, unit_factor=units)


def _drawn(labels: Array, freedom: Array, power: Array, measured: Array) -> Array:
    return (freedom + _total(labels, power)) / (freedom + _total(labels, measured))


def _total(labels: Array, values: Array) -> Array:
    return np.bincount(labels, values)[labels]
