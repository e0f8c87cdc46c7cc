"""What a corrector is given."""

from dataclasses import dataclass, field, fields
from functools import cached_property

from ...common.arrays import read_only
from ..terms.observations import Observations
from .continuity import without_steps
from .estimate import Estimate, Guess
from .forecast import with_forecast
from .model import Model
from .posterior import Posterior, of_estimate, of_the_paper


@dataclass(frozen=True, kw_only=True, eq=False)
class Segment(Observations):
    """One quarter or night of one star, on a common grid. Its arrays are read-only.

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
    multiplies : bool
        Whether REPUBLIC's systematics are in proportion to the star. A `Model` is subtracted in any case.
    forecaster : function, or None
        In a survey, what the other stars predict of this one's slow error. `solve` and `posterior` use it.
    """

    _guess: Guess = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("time", "flux", "ivar"):
            object.__setattr__(self, name, read_only(getattr(self, name)))
        for name in ("trends", "prior_mu", "prior_sigma", "jumps"):
            if (arrays := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(map(read_only, arrays)))

    def solve(self) -> Model:
        """REPUBLIC's model of this segment."""
        return self.posterior.model()

    @cached_property
    def posterior(self) -> Posterior:
        """REPUBLIC's merged curve and what is unknown about it, for a corrector that refines it."""
        if self.prior is None:
            return of_the_paper(self, self._guess.merging)
        estimate = estimate_of(self)
        posterior = without_steps(of_estimate(estimate), estimate.shapes)
        return with_forecast(posterior, self, estimate.shapes.multiplier)


def estimate_of(segment: Segment) -> Estimate:
    """The last solution for a segment's terms."""
    # A reference back to the segment would make a cycle, which keeps all its arrays in memory long after use.
    data = Observations(**{one.name: getattr(segment, one.name) for one in fields(Observations)})
    return Estimate.of(data, segment._guess)  # noqa: SLF001
