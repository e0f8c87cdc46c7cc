"""Search several cameras' light curves for transits, and fit them with errors that allow for red noise."""

from collections.abc import Callable

import republic_fw as rf

from ._command import transit
from ._fit import fit_transit
from ._result import TransitResult
from ._search import command
from ._search.run import search
from ._solution import Measurement

__all__ = ["Measurement", "TransitResult", "fit_transit", "search"]


@rf.hookimpl
def register_commands() -> list[Callable[..., None]]:
    return [transit, command.search]
