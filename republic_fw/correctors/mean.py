"""The corrector that only merges."""

from republic_fw import Corrector, Model, Segment


class Mean(Corrector):
    """The weighted mean of the cameras, with no trends removed."""

    name = "mean"
    needs_trends = False

    def correct(self, segment: Segment) -> Model:
        return Model()
