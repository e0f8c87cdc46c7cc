"""One segment's arrays on their common grid."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array


class Forecast(NamedTuple):
    """What other stars say of the slow terms (P,) that are left in this one."""

    mean: Array
    error: Array  # of the mean
    share: Array  # of the errors that those stars' own fits claimed, at most, that their scatter leaves room for


Forecaster = Callable[[Array, Array], Forecast | None]
"""It is given a segment's times, and the slow terms that the fit removed."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations:
    """The fields of `Segment`, which documents them."""

    cameras: Sequence[str]
    time: Array
    flux: Array
    ivar: Array
    trends: Sequence[Array]
    prior: str | float | None = "auto"
    trend_names: Sequence[Sequence[str]] | None = None
    prior_mu: Sequence[Array] | None = None
    prior_sigma: Sequence[Array] | None = None
    jumps: Sequence[Array] | None = None
    forecaster: Forecaster | None = None
    multiplies: bool = True


def stated_priors(data: Observations, j: int) -> tuple[Array, Array]:
    """The mean and width (N,) of the prior on each of one camera's weights: 0 and infinity where none is stated."""
    size = data.trends[j].shape[1]
    mean = np.zeros(size) if data.prior_mu is None else data.prior_mu[j]
    return mean, np.full(size, np.inf) if data.prior_sigma is None else data.prior_sigma[j]


def trend_kinds(data: Observations, j: int) -> list[str]:
    """The kind of each of one camera's trends. Trends of one name, but for a date, are of one kind."""
    if not data.trend_names:
        return [f"trend {n + 1}" for n in range(data.trends[j].shape[1])]
    return [re.sub(r" (at|from) -?\d+\.\d+$", "", name) for name in data.trend_names[j]]


def trend_sums(trends: Sequence[Array], weights: Sequence[Array]) -> Array:
    """Each camera's trends (K, N) under its weights (N,), as (J, K)."""
    return np.array([vectors @ own for vectors, own in zip(trends, weights, strict=True)])
