"""The one loop that maximises a score: Newton's steps, shortened until they rise."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from ...common.arrays import Array
from .. import priors

_MOST_STEPS = 80
LONGEST_STEP = 5.0  # of any one factor


class Point(Protocol):
    """A score at some factors."""

    @property
    def factors(self) -> Array: ...

    @property
    def score(self) -> float: ...

    def slopes(self) -> tuple[Array, Array]:
        """The gradient of the score, and a positive definite matrix that is about minus its second derivatives."""


_P = TypeVar("_P", bound=Point)


def climb(at: Callable[[Array], _P], start: _P, stride: Callable[[_P, Array], Array] | None = None) -> tuple[_P, bool]:
    """The top of a score, and whether it was reached: a further step would then gain less than the tolerance.

    ``stride`` turns Newton's step into the one that is tried first.
    """
    current, count = start, len(start.factors)
    if not count:
        return current, True
    tolerance = priors.TOLERANCE * count * min((count / priors.MANY_FACTORS) ** 3, priors.LOOSEST)
    for _ in range(_MOST_STEPS):
        gradient, information = current.slopes()
        step = newton_step(gradient, information)
        if gradient @ step / 2 <= tolerance:
            return current, True
        first = tempered(step) if stride is None else stride(current, step)
        within = step * min(LONGEST_STEP / np.abs(step).max(), 1)
        for change in (first, 0.4 * within, 0.1 * within, 0.02 * within):
            if (trial := at(current.factors + change)).score > current.score:
                break
        else:  # the score is flat to rounding error
            return current, True
        current = trial
    return current, False


def newton_step(gradient: Array, information: Array) -> Array:
    """To the top of the parabola that has these slopes."""
    _, step, failed = lapack.dposv(information, gradient)
    return np.linalg.solve(information, gradient) if failed else step


def tempered(step: Array) -> Array:
    """A step in log variances, shortened where it falls: for one variance that is far too large, that is exact."""
    return np.where(step < 0, -np.log1p(np.abs(step)), step).clip(-LONGEST_STEP, LONGEST_STEP)
