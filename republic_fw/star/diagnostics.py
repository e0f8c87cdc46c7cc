"""`Diagnostics`: how well a fit went, camera by camera."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array, finite_median
from ..common.errors import listing
from ..common.notebook import html_table
from ..numerics.fitting.camera_rows import CameraRows
from ..numerics.fitting.facts import total
from ..numerics.fitting.star_fit import StarFit
from ..numerics.preparing.camera import UNUSED, Flag

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """Print it for a report. ``diagnostics["chi2"]`` is short for a column of `cameras`.

    Attributes
    ----------
    cameras : astropy.table.Table
        A row for each camera: ``n_points``, ``n_used``, ``n_rejected``; ``share``, its part in the merged curve;
        ``scatter_before`` and ``scatter_after``, its rms about the merged curve in relative flux; ``chi2``, reduced;
        ``error_scale``, the factor applied to its errors (NaN if they were estimated); ``noise``, its median
        error as used; and ``gain``, with ``gain_err`` if it was fitted. Those three are medians over segments.
    shared_trends : list of str
        The trends that the cameras cannot tell from the star.
    converged : bool
        False if the corrector said that its optimiser did not converge, in any segment.
    warnings : list of str
    """

    cameras: Table
    shared_trends: list[str]
    warnings: list[str]
    converged: bool = True

    def __getitem__(self, column: str) -> Array:
        return np.asarray(self.cameras[column])

    def _repr_html_(self) -> str:
        return html_table("Diagnostics", self.cameras.colnames, self.cameras.iterrows(), self.warnings)

    def __repr__(self) -> str:
        lines = self.cameras.pformat(max_lines=-1, max_width=-1)
        if self.shared_trends:
            lines.append(f"Trends that the cameras cannot tell from the star: {listing(self.shared_trends)}")
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


def diagnose(
    names: Sequence[str], fit: StarFit, details: Sequence[CameraRows], scales: Sequence[float | None]
) -> Diagnostics:
    """Tabulate a fit."""
    from astropy.table import Table

    rows = []
    gains = fit.by_camera("gains")
    sums = total(fit.segments, "sums", len(names))
    for j, (name, flags, camera) in enumerate(zip(names, fit.flags, details, strict=True)):
        used = (flags & UNUSED) == 0
        before, after, chi2 = sums[j, 1:4] / (sums[j, 0] or np.nan)
        rows.append(
            {
                "camera": name,
                "n_points": len(flags),
                "n_used": int(used.sum()),
                "n_rejected": int(np.count_nonzero(flags & np.uint8(Flag.OUTLIER))),
                "share": fit.shares[j],
                "scatter_before": np.sqrt(before),
                "scatter_after": np.sqrt(after),
                "chi2": chi2,
                "error_scale": scales[j] or np.nan,
                "noise": finite_median(camera.errors[used]),
                "gain": finite_median(gains[:, j]),
                "gain_err": finite_median(fit.by_camera("gains_err")[:, j]),
            }
        )
    table = Table(rows)
    for column in table.colnames[4:]:
        table[column].format = ".3g"
    return Diagnostics(table, fit.shared, fit.notes, fit.converged)
