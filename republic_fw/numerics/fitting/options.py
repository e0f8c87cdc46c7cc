"""The options of a fit, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

from ...common.errors import RepublicError
from ..paper.design import Prior
from ..paper.solve import check_prior
from ..solving.model import Model
from ..solving.segment import Segment


class Method(Protocol):
    """What the core needs of a corrector."""

    name: str
    min_cameras: int
    keeps_shared: bool
    joins_segments: bool

    def correct(self, segment: Segment) -> Model: ...


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that every fit takes, of one star or of a survey.

    Parameters
    ----------
    cadence : days or Quantity, optional
        Of the common grid. By default, the slowest camera's.
    cadence_mask : function or boolean array, optional
        True for the cadences to fit; the rest are still corrected. Best a function of time in days. An array
        is for the merged cadences, or for rows that all cameras share. A list or a mapping gives one a camera.
    clip : float or None
        Reject a point that is this many sigma from the other cameras and from its neighbours.
    prior : "auto", None or float
        The width of the prior on the weights. None gives the paper's estimator.
    multiplicative : None, True or False
        By default REPUBLIC's systematics multiply the star. True fits in log flux, with any method, which suits deep
        extinction and cloud. False adds them to the star, as ``prior=None`` does unless this is True.
    fit_gain : bool
        Fit each camera's dilution of the star.
    segments : "auto", None or times
        Where the weights may change: at ``segment`` labels or else at gaps, nowhere, or at
        the times given.
    """

    cadence: float | None = None
    clip: float | None = 5.0
    prior: Prior = "auto"
    multiplicative: bool | None = None
    fit_gain: bool = False
    segments: str | Sequence[float] = "auto"

    def __post_init__(self) -> None:
        check_prior(self.prior)
        if self.cadence is not None and not 1e-9 < self.cadence < float("inf"):
            raise RepublicError(f"cadence must be a positive time, in days or as a Quantity, not {self.cadence}.")
        if self.clip is not None and not (isinstance(self.clip, Real) and self.clip >= 2):
            raise RepublicError(f"clip must be at least 2 (sigma), or None to keep all points, not {self.clip!r}.")
        if isinstance(self.segments, str) and self.segments != "auto":
            raise RepublicError(f'segments must be "auto", None or a list of break times, not "{self.segments}".')
