"""The one error and the one warning, and help with wording them."""

import warnings
from collections.abc import Iterable
from inspect import currentframe


class RepublicError(ValueError):
    """The input cannot be used. The message names the place, the cause and the remedy."""


class RepublicWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Warn, and point at the caller's own line."""
    level, frame = 1, currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("republic_fw."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RepublicWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, and cut a long list short."""
    quoted = [f'"{name}"' for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more if quoted else "none"


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Check an option that counts something."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise RepublicError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return value.__index__()
