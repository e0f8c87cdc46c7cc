"""What a check finds, and words that several checks need."""

from typing import NamedTuple

from .._solution import Solution


class Finding(NamedTuple):
    text: str
    warning: bool = False


def p_is(p_value: float) -> str:
    """``p = 0.03``. A very small one is only an upper limit."""
    return f"p = {p_value:.2g}" if p_value > 1e-9 else "p < 1e-9"


def where(solution: Solution, middle: str) -> str:
    """Such as `` in night 2``; nothing if there is one middle."""
    names = list(solution.assumed.transit.timed_by)
    return f" in night {names.index(middle) + 1}" * (len(names) > 1)


def interval(days: float) -> str:
    """Its size, in a fitting unit."""
    minutes = 1440 * abs(days)
    if minutes < 1:
        return f"{60 * minutes:.2g} s"
    return f"{minutes:.1f} min" if minutes < 100 else f"{minutes / 60:.1f} h"


def share(*values: float) -> str:
    """A relative flux, with or without its error, in a fitting unit."""
    factor, digits, unit = (1e6, 0, "ppm") if abs(values[0]) < 1e-3 else (1e3, 1 + (min(values) < 1e-4), "ppt")
    return " ± ".join(f"{factor * value:.{digits}f}" for value in values) + f" {unit}"
