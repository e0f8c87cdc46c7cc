"""What the user knows beforehand, as plain numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import republic_fw as rf
from republic_fw.toolkit import listing

from ._nights import Night

_CENTURY = 36525.0


class Known(NamedTuple):
    """A value and its error, which is zero if none was given."""

    value: float
    error: float = 0.0


def known(name: str, given: Any, unit: str) -> Known:
    """A positive value, or (value, error). Each may be a ``Quantity``."""
    found = _pair(name, given, unit)
    if found.value <= 0:
        raise rf.RepublicError(f"{name} must be positive, not {given!r}.")
    return found


def known_epoch(given: Any, night: Night, what: str = "The epoch") -> Known:
    """A Julian date or a ``Time``, with or without an error."""
    value, *error = given if isinstance(given, list | tuple) and given else [given]
    if hasattr(value, "jd1"):
        given = [night.system.values(value) + night.zero, *error]
    found = _pair("epoch", given, "d")
    if abs(found.value - night.start) > _CENTURY:
        raise rf.RepublicError(
            f"{what}, {found.value:.5f}, is over a century from the data, which start at {night.start:.5f}. Count "
            "it from the same zero as that."
        )
    return found


def ephemeris_of(row: Any) -> tuple[Known, Known]:
    """The period and epoch of a row from `search`. They come from the same data, so their errors are generous."""
    try:
        period, epoch, duration, count = (float(row[key]) for key in ("period", "epoch", "duration", "n_transits"))
    except (KeyError, TypeError, ValueError):
        raise rf.RepublicError("Give a period, or one row of the table that search returns, as in table[0].") from None
    return Known(period, duration / max(count, 1) / 2), Known(epoch, duration / 4)


def as_numbers(given: Mapping[str, Any] | None, night: Night) -> dict[str, Any]:
    """Priors or fixed values by parameter, with each ``Quantity`` and ``Time`` as a number in the parameter's unit."""

    def number(name: str, value: Any) -> Any:
        if hasattr(value, "jd1"):
            return night.system.values(value) + night.zero
        if isinstance(value, list | tuple):
            return [number(name, part) for part in value]
        unit = "d" if name.startswith(("middle", "duration", "period")) else ""
        try:
            return value.to_value(unit) if hasattr(value, "to_value") else value
        except ValueError:
            raise rf.RepublicError(f'"{name}" cannot be {value}. Give {"a time" if unit else "a number"}.') from None

    return {name: number(name, value) for name, value in (given or {}).items()}


def _pair(name: str, given: Any, unit: str) -> Known:
    parts = list(given) if isinstance(given, list | tuple) or np.ndim(given) == 1 else [given]
    try:
        numbers = [float(part.to_value(unit) if hasattr(part, "to_value") else part) for part in parts]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (1, 2) or not np.isfinite(numbers).all() or min(numbers[1:], default=0) < 0:
        raise rf.RepublicError(
            f"{name} must be a positive value, or (value, error), in {unit} or as a Quantity, not {given!r}."
        )
    return Known(*numbers)


def darkening_by_band(given: Any, nights: Sequence[Night]) -> dict[str, Sequence[float]]:
    """u1 and u2 of the bands for which they were given."""
    bands = dict.fromkeys(band for night in nights for band in night.bands.values())
    found = {} if given is None else dict(given) if isinstance(given, Mapping) else dict.fromkeys(bands, given)
    if set(found) - set(bands) or any(np.shape(pair) != (2,) for pair in found.values()):
        raise rf.RepublicError(f"limb_darkening must be (u1, u2), or map some of {listing(bands, 30)} to such pairs.")
    return found
