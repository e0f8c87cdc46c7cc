"""The corrector that only merges."""

from ..core.segment import Model, Segment
from ..plugin.base import Corrector


class Mean(Corrector):
    """The weighted mean of the cameras, with no trends removed."""

    name = "mean"
    needs_trends = False

    def correct(self, segment: Segment) -> Model:
        return Model()
