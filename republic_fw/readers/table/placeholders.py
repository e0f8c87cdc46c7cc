"""Numbers that stand for no measurement: 99.99 and its like, zeros, and limits."""

import numpy as np

from ...common.arrays import Array, finite_median
from .columns import Columns

_NINES = np.unique(
    [round(10.0**digits - 10.0**-places, places) for digits in range(1, 7) for places in range(7 - digits)]
)
_NINES = _NINES[_NINES > 9.95]
_FAR = 8.0  # sigma
_RUN = 3  # zeros in a row
_UNMEASURED = (29.99, 29.999, 30.0, 39.999, 40.0, 49.999)  # magnitudes, if far fainter than the star
_FAINTEST = 50.0  # magnitudes


def measured(table: Columns, key: str) -> tuple[Array, Array]:
    """A column as numbers, and which of them are written as limits, with < or >."""
    values = table.values[key]
    if values.dtype != object or not (limits := np.array([str(cell)[:1] in ("<", ">") for cell in values], bool)).any():
        return table.numbers(key), np.zeros(len(values), bool)
    plain = Columns(table.source, {key: np.array([str(cell).lstrip("<>=") for cell in values], object)})
    return plain.numbers(key), limits


def nines(values: Array) -> Array:
    """Which values are all nines, and too far from the others to be one of them."""
    sample = values[:: len(values) // 5000 + 1]
    sample = sample[np.isfinite(sample) & ~_all_nines(sample)]
    if not len(sample):
        return _all_nines(values) & (np.abs(values) > 90)
    middle = np.median(sample)
    reach = max(_FAR * 1.48 * np.median(np.abs(sample - middle)), 0.02 * abs(middle))
    found = (values > middle + reach) | (values < middle - reach)
    found[found] = _all_nines(values[found])
    return found


def _all_nines(values: Array) -> Array:
    size = np.abs(values)
    above = _NINES.searchsorted(size * (1 - 1e-7)).clip(max=len(_NINES) - 1)
    return np.abs(_NINES[above] - size) <= 1e-7 * size  # single precision rounds them


def placeholders(flux: Array, errors: Array | None, magnitudes: bool) -> Array:
    """Which rows of one camera hold no measurement."""
    found = nines(flux) if errors is None else nines(flux) | nines(errors)
    if magnitudes:
        found |= np.abs(flux) > _FAINTEST
        found |= np.isin(flux.round(3), _UNMEASURED) & (flux > finite_median(flux[flux < min(_UNMEASURED)]) + 3)
    if (zero := flux == 0).any() and len(rest := flux[~(zero | found) & np.isfinite(flux)]) > 1:
        middle = finite_median(rest)
        if abs(middle) > _FAR * 1.48 * np.median(np.abs(rest - middle)):
            found |= zero
        elif len(np.unique(rest[:2000])) > len(rest[:2000]) / 2:  # zero is a likely value, but not time after time
            runs = np.convolve(zero, np.ones(_RUN), "valid") == _RUN
            found |= np.convolve(runs, np.ones(_RUN))[: len(zero)] > 0
    return found
