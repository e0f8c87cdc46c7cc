"""The paper's method."""

from republic_fw import Corrector, Model, Segment


class Republic(Corrector):
    """Fit the star and all cameras' trends together; keeps whatever all cameras see."""

    name = "republic"
    min_cameras = 2
    keeps_shared = True
    trends_optional = True

    def correct(self, segment: Segment) -> Model:
        return segment.solve()
