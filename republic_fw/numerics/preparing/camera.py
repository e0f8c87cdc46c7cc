"""One camera as plain arrays, with the reasons why some of its rows cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np

from ...common.arrays import Array


class Flag(IntFlag):
    """Bits of the ``flags`` column. The values are documented, so they never change."""

    MISSING = 1
    QUALITY = 2
    NO_TREND = 4
    OUTLIER = 8
    TOO_FEW = 16
    MASKED = 32  # merged and corrected, but left out of the fit


UNUSED = np.uint8(Flag.MISSING | Flag.QUALITY | Flag.NO_TREND | Flag.OUTLIER | Flag.TOO_FEW)


def mark(flags: Array, rows: Array, flag: Flag) -> None:
    """Set one bit on the rows of a mask."""
    flags |= rows.view(np.uint8) * np.uint8(flag.value)


@dataclass(frozen=True, kw_only=True, eq=False)
class Camera:
    """Rows in any order, with NaN for missing values. Only ``flags`` may be written to."""

    name: str
    time: Array
    flux: Array
    flux_err: Array | None
    flags: Array
    trends: Array
    trend_names: Sequence[str] = ()
    prior_mu: Array | None = None
    prior_sigma: Array | None = None
    jumps: Array | None = None  # the times of the first exposures after mask updates
    saturated: Array | None = None  # rows, until `screened` flags them
    untrended: Array | None = None  # rows whose trends are unknown though they are not NaN, likewise
    unitless: bool = True
    zero_point: float = np.nan  # if it came as magnitudes, the logarithm of the flux that magnitude 0 would have
    quoted: bool = True  # false once `screened` has estimated its errors
    segment: Array | None = None
    keeps_level: bool = False  # the segments were found, not declared, so they are not normalised apart
    survey_time: Array | None = None  # the survey's grid, when the rows are that grid

    def take(self, rows: Array | slice) -> "Camera":
        """The same camera with some of its rows."""
        if isinstance(rows, slice) and rows == slice(0, len(self.time)):
            return self
        names = ("time", "flux", "flux_err", "flags", "trends", "segment", "survey_time", "saturated", "untrended")
        return replace(self, **{n: getattr(self, n)[rows] for n in names if getattr(self, n) is not None})

    def copy(self) -> "Camera":
        """The same camera, safe from changes that the caller makes to their arrays."""
        return self.take(np.arange(len(self.time)))

    @property
    def usable(self) -> Array:
        """Which rows have not been ruled out."""
        return (self.flags & UNUSED) == 0


def jump_times(time: Array, updates: Array) -> Array:
    """When a column of mask updates starts a new level: where it turns from zero, or to another value."""
    order = slice(None) if (time[1:] >= time[:-1]).all() else np.argsort(time, kind="stable")
    updates = updates[order]
    changed = 1 + np.flatnonzero(updates[1:] != updates[:-1])
    return time[order][changed[np.abs(updates[changed]) > 0]]  # NaN counts as zero
