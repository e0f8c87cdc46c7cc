"""REPUBLIC with a prior on the star."""

from ..core.posterior import Model
from ..core.segment import Segment
from ..core.star_prior import fit_with_star_prior
from ..plugin.base import Corrector


class RepublicMap(Corrector):
    """REPUBLIC with a learned prior on the star; also removes trends that all cameras share."""

    name = "republic-map"
    min_cameras = 2
    trends_optional = True

    def correct(self, segment: Segment) -> Model:
        return fit_with_star_prior(segment)
