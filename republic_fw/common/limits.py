"""The limits on input. Each is checked before the work that it bounds, and has a row in the manual's table."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .errors import RepublicError


class Limit(NamedTuple):
    """The most of something that is accepted, and what to do about more."""

    most: int
    unit: str
    remedy: str

    def check(self, count: float, where: str) -> None:
        """Refuse a count that is past the limit. ``where`` is the subject of the message, such as "The survey"."""
        if count > self.most:
            raise RepublicError(f"{where} has {count:,.0f} {self.unit}, and the limit is {self.most:,}. {self.remedy}")


COLUMNS = Limit(20_000, "columns", "Save only the columns of one star.")
CAMERAS = Limit(1_000, "cameras", "Check the column that names them, and that the flux has a row for each camera.")
CAMERAS_AT_ONCE = Limit(
    200, "cameras in one segment", "Choose some of them, as in lc[:100], or average them in groups."
)
TRENDS = Limit(4_000, "trends", "All cameras' trends count together. Give fewer, such as their principal components.")
MASK_UPDATES = Limit(
    2_000, "mask updates in one segment", "The mask_update column must be 0 except where a camera changes its mask."
)
SEGMENTS = Limit(5_000, "segments", "Give fewer break times or segment labels, or correct the data in parts.")
SPAN = Limit(365_250, "days between its first and last time", "Remove any stray time, and check that all are in days.")


def check_span(times: Mapping[str, Array]) -> None:
    """Refuse the sorted times of some cameras if they span too long, and name the cameras at both ends."""
    ends = [(float(time[end]), name) for name, time in times.items() if len(time) for end in (0, -1)]
    if ends:
        first, early = min(ends)
        last, late = max(ends)
        SPAN.check(
            np.ceil(last - first), f'The star, from {first:.10g} in camera "{early}" to {last:.10g} in "{late}",'
        )
