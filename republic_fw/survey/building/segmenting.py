"""The segments of a survey that is being built."""

from dataclasses import replace

from ..axes import Axes
from ..field import Field
from ..sources import Source


def segmented(axes: Axes, source: Source, unlabelled: bool) -> Axes:
    """Unlabelled data are marked so even if they are one segment, because more may be appended."""
    return replace(Field(None, axes, source).with_found_segments(), found_segments=True) if unlabelled else axes
