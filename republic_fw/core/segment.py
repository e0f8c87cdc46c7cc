"""What a corrector is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array
from .design import Design
from .estimate import Estimate, estimate
from .noise import Standardiser
from .prior import Prior


@dataclass(frozen=True, kw_only=True)
class Model:
    """A corrector's account of the systematics. Whatever is left out counts as zero.

    Attributes
    ----------
    weights : one (N_j,) array for each camera, optional
        Weights of the trends. They are applied at each camera's own time stamps.
    curves : (J, K) array, optional
        Systematics that are not sums of trends. They are interpolated to each camera's time stamps.
    offsets : (J,) array, optional
        Each camera's constant. By default the cameras are brought to their common mean level.
    covariance_root : (M + J, R) array, optional
        L, such that ``L @ L.T`` is the covariance of all weights followed by all offsets.
        Without it, ``flux_err`` holds white noise alone.
    """

    weights: Sequence[Array] | None = None
    curves: Array | None = None
    offsets: Array | None = None
    covariance_root: Array | None = None

    @classmethod
    def _from_parameters(cls, design: Design, parameters: Array, root: Array) -> "Model":
        weights = [parameters[columns] for columns in design.columns]
        offsets = parameters[design.size :]
        return cls(weights=weights, offsets=offsets, covariance_root=design.covariance_root(root))


@dataclass(frozen=True, kw_only=True, eq=False)
class Segment:
    """One quarter or night of one star, on a common grid. All arrays are finite; do not change them.

    Attributes
    ----------
    cameras : J names
    time : (K,) array
        Days, increasing.
    flux : (J, K) array
        Relative flux, about 1; with ``multiplicative=True``, one plus its logarithm.
    ivar : (J, K) array
        Inverse variances, already rescaled. Zero where a point is missing, rejected or masked.
    trends : one (K, N_j) array for each camera
    prior : "auto", None or a number
        The user's ``prior`` option.
    """

    cameras: Sequence[str]
    time: Array
    flux: Array
    ivar: Array
    trends: Sequence[Array]
    prior: Prior = "auto"

    def solve(self) -> Model:
        """REPUBLIC's model of this segment. It is free: the search for outliers has already made it."""
        return Model._from_parameters(self._design, self._estimate.parameters[0], self._root)

    @cached_property
    def _design(self) -> Design:
        return Design(self.ivar, self.trends)

    @cached_property
    def _standardiser(self) -> Standardiser:
        return Standardiser(self.ivar)

    @cached_property
    def _estimate(self) -> Estimate:
        return estimate(self._design, self._standardiser, self.flux[None], np.ones(1), self.prior)

    @property
    def _root(self) -> Array:
        """A square root of the covariance of the design's internal weights."""
        return self._design.eigen[1] * np.sqrt(self._estimate.variance[0])

    def _corrected(self) -> Array:
        systematics = self._design.systematics(self._estimate.parameters[0])
        return np.subtract(self.flux, systematics, out=systematics)
