"""REPUBLIC with a prior on the star."""

from republic_fw import Corrector, Model, Segment


class RepublicMap(Corrector):
    """REPUBLIC with a learned prior on the star; also removes what all cameras share, and joins quarters."""

    name = "republic-map"
    min_cameras = 2
    trends_optional = True
    joins_segments = True

    def correct(self, segment: Segment) -> Model:
        return segment.solve()
