"""Loops that numba compiles, for work that would take numpy many passes over a large array."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Loop = TypeVar("_Loop", bound=Callable[..., Any])
_LIBERTIES = {"reassoc", "contract", "nsz"}  # sums may be reordered, but NaN and infinity keep their meaning


def compiled(loop: _Loop) -> _Loop:
    """The loop, compiled at its first call and kept on disk. It may call other compiled loops of the same file.

    Nothing checks its indices. It is compiled anew for each type and layout of its arrays, and is fastest on
    contiguous ones. Let it fill a large result that numpy has allocated, since only numpy asks for huge pages.
    """
    options: dict[str, Any] = {"fastmath": _LIBERTIES, "error_model": "numpy"}
    try:
        return cast(_Loop, numba.njit(cache=True, **options)(loop))
    except RuntimeError:  # no folder can be written to
        return cast(_Loop, numba.njit(**options)(loop))
