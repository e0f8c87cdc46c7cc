"""The options of a fit, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

from .errors import RepublicError
from .posterior import Model
from .prior import Prior
from .segment import Segment
from .solver import check_prior


class Method(Protocol):
    """What the core needs of a corrector."""

    name: str
    min_cameras: int
    keeps_shared: bool

    def correct(self, segment: Segment) -> Model: ...


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `MultiCameraLightCurve.fit`. Times are in days."""

    cadence: float | None = None
    clip: float | None = 5.0
    prior: Prior = "auto"
    multiplicative: bool = False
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
