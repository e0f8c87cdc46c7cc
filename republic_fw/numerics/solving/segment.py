"""What a corrector is given."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from ...common.arrays import Array
from .difference_fit import Estimate
from .observations import Observations
from .posterior import Model, Posterior


@dataclass(frozen=True, kw_only=True, eq=False)
class Segment(Observations):
    """One quarter or night of one star, on a common grid. Do not change its arrays.

    Attributes
    ----------
    cameras : J names
    time : (K,) array
        Days, increasing.
    flux : (J, K) array
        Relative flux, about 1 and always finite; with ``multiplicative=True``, one plus its logarithm.
    ivar : (J, K) array
        Inverse variances, already rescaled. Zero where a point is missing, rejected or masked.
    trends : one finite (K, N_j) array for each camera
    trend_names : N_j names for each camera
    prior_mu, prior_sigma : one (N_j,) array for each camera, or None
        The priors that came with the trends. An infinite width states nothing.
    jumps : for each camera, the cadences at which a mask update starts a new level; or None
    prior : "auto", None or a number
        The user's ``prior`` option.
    """

    _estimate: Estimate | None = field(default=None, init=False, repr=False)

    def solve(self) -> Model:
        """REPUBLIC's model of this segment. It is cheap: the search for outliers has done most of the work."""
        return self.posterior.model()

    @cached_property
    def posterior(self) -> Posterior:
        """REPUBLIC's merged curve and what is unknown about it, for a corrector that refines it."""
        return Posterior(self._estimate or Estimate(self))


def fitted_segment(estimate: Estimate, ivar: Array) -> Segment:
    """The segment that an estimate was made of, which need not make it again."""
    segment = Segment(**vars(replace(estimate.data, ivar=ivar)))
    object.__setattr__(segment, "_estimate", estimate)
    return segment
