"""What a corrector is given."""

from dataclasses import dataclass, fields
from functools import cached_property

from .difference_fit import Estimate, learn
from .observations import Observations
from .posterior import Model, Posterior
from .trend_equations import Design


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
    join_step : days, or None
        If quarters will be joined, the width of the join's bins. It judges all that is slower than those.
    """

    def solve(self) -> Model:
        """REPUBLIC's model of this segment."""
        return self.posterior.model()

    @cached_property
    def posterior(self) -> Posterior:
        """REPUBLIC's merged curve and what is unknown about it, for a corrector that refines it."""
        # A reference back to the segment would make a cycle, which keeps all its arrays in memory long after use.
        data = Observations(**{field.name: getattr(self, field.name) for field in fields(Observations)})
        return Posterior(learn(data, self._design))

    @cached_property
    def _design(self) -> Design:
        return Design(self.ivar, self.trends)


def design_of(segment: Segment) -> Design:
    """The segment's normal equations, which are no part of what a corrector is promised."""
    return segment._design  # noqa: SLF001


def estimate_of(segment: Segment) -> Estimate | None:
    """REPUBLIC's estimate, if the corrector asked for it."""
    return segment.posterior._estimate if "posterior" in vars(segment) else None  # noqa: SLF001
