"""`CameraComparison`: whether every camera sees a signal alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from ..common.arrays import Array, ratio, typical_step
from ..common.errors import RepublicError
from ..common.notebook import html_table
from ..numerics.fitting.star_model import Compared, StarModel
from ..numerics.priors import PRIORS
from ..numerics.solving.gains import Spread

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True, repr=False)
class CameraComparison:
    """What `Correction.compare_cameras` returns.

    Attributes
    ----------
    table : astropy.table.Table
        A row for each ``camera`` in each ``segment`` that holds the signal. ``scale`` is its amplitude of the signal,
        over the average camera's. ``lag`` is how late it sees the signal, in days after the average camera.
        Their errors are ``scale_err`` and ``lag_err``. All four are NaN where a camera did not measure them.
    scale_chance, lag_chance : float
        The p-values of the spreads in scale and in lag, if the signal is the target's and the clocks are right.
    """

    table: Table
    scale_chance: float
    lag_chance: float

    def plot(self, ax: Any = None) -> Any:
        """Draw the scales and the lags on a pair of axes, and return those."""
        from ..plots.comparison import plot_comparison

        return plot_comparison(self.table, self.scale_chance, self.lag_chance, ax)

    def _chances(self) -> str:
        return (
            f"The cameras' spread has p = {self.scale_chance:.2g} in amplitude, and p = {self.lag_chance:.2g} in time."
        )

    def _repr_html_(self) -> str:
        return html_table(self._chances(), self.table.colnames, self.table.iterrows(), [])

    def __repr__(self) -> str:
        return "\n".join([*self.table.pformat(max_lines=-1, max_width=-1), self._chances()])


def compare_cameras(names: Sequence[str], star: StarModel, evaluate: Callable[[Array], Array]) -> CameraComparison:
    """``evaluate(lags)`` gives the model at all stamps, when each camera sees it late by its lag (J,)."""
    step = float(np.median([typical_step(time) for time in star.times if len(time)])) / 2
    shifts = _rough_lags(star, evaluate, step)
    for _ in range(PRIORS.sweeps):  # a slope stands only for a short lag, so a long one is taken out and measured again
        slopes = (evaluate(shifts - step) - evaluate(shifts + step)) / (2 * step)
        values = evaluate(shifts)
        found = star.compared(values, slopes)
        if not any(one.sizes.freedom for one in found):
            raise RepublicError(
                "No two cameras saw this signal together, so they cannot be compared. Check that the model varies "
                "within the data, in days of the first camera's times, and that cadence_mask does not hide it."
            )
        used, change = shifts, _plain_lags(found, len(names))
        if np.ptp(change) < step / 2:
            break
        shifts = shifts + change
    lags = [one.lags._replace(mean=one.lags.mean + used[one.cameras]) for one in found]
    return CameraComparison(_table(names, found, lags), _chance([one.sizes for one in found]), _chance(lags))


def _rough_lags(star: StarModel, evaluate: Callable[[Array], Array], step: float) -> Array:
    """Where the search starts: at no lag, unless others take away much of the cameras' misfit and differences."""
    tried = np.geomspace(step, max(PRIORS.longest_lag, step), 2 * PRIORS.sweeps)
    tried = np.concatenate([[0], tried, -tried])
    misfit = np.array([star.misfit(evaluate(np.full(len(star.times), lag))) for lag in tried])
    misfit[0] *= 1 - PRIORS.softness
    lags, none = tried[misfit.argmin(0)], np.zeros(len(star.times))
    if lags.any() and star.disagreement(evaluate(lags)) < (1 - PRIORS.softness) * star.disagreement(evaluate(none)):
        return lags
    return none


def _plain_lags(found: Sequence[Compared], n_cameras: int) -> Array:
    """Each camera's mean lag over the segments; all zero unless one is beyond chance."""
    total, weight = np.zeros((2, n_cameras))
    for one in found:
        own = np.nan_to_num(ratio(1.0, one.lags.errors**2))
        total[one.cameras] += own * np.nan_to_num(one.lags.values)
        weight[one.cameras] += own
    return ratio(total, weight) * (ratio(total**2, weight) > PRIORS.clip**2).any()


def _chance(spreads: Sequence[Spread]) -> float:
    freedom = sum(one.freedom for one in spreads)
    return float(chdtrc(freedom, sum(one.chi2 for one in spreads))) if freedom else np.nan


def _table(names: Sequence[str], found: Sequence[Compared], lags: Sequence[Spread]) -> Table:
    from astropy.table import Table

    rows = [
        (names[j], one.segment, 1 + one.sizes.values[n], one.sizes.errors[n], lag.values[n], lag.errors[n])
        for one, lag in zip(found, lags, strict=True)
        if one.sizes.freedom
        for n, j in enumerate(one.cameras)
    ]
    table = Table(rows=rows, names=("camera", "segment", "scale", "scale_err", "lag", "lag_err"))
    for column in table.colnames[2:]:
        table[column].format = ".3g"
    return table
