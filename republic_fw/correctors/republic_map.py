"""REPUBLIC with a prior on the star."""

from ..core.segment import Model, Segment
from ..core.star_prior import fit_with_star_prior
from ..plugin.base import Corrector


class RepublicMap(Corrector):
    """REPUBLIC with a learned prior on the star; also removes trends that all cameras share."""

    name = "republic-map"
    min_cameras = 2

    def correct(self, segment: Segment) -> Model:
        return fit_with_star_prior(segment)
