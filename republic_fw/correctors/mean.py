"""The corrector that only merges."""

from ..core.posterior import Model
from ..core.segment import Segment
from ..plugin.base import Corrector


class Mean(Corrector):
    """The weighted mean of the cameras, with no trends removed."""

    name = "mean"
    needs_trends = False

    def correct(self, segment: Segment) -> Model:
        return Model()
