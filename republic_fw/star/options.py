"""The options of a fit, as users give them."""

from collections.abc import Callable
from dataclasses import fields
from inspect import Parameter, cleandoc, signature
from typing import Any, TypeVar

import numpy as np

from ..common import limits
from ..common.errors import RepublicError, listing
from ..common.units import TimeSystem, days
from ..numerics.fitting.options import Options

F = TypeVar("F", bound=Callable[..., Any])
_DEFAULTS = {option.name: option.default for option in fields(Options)} | {"cadence_mask": None}


def takes_options(method: F) -> F:
    """Show the options, which `Options` declares, in the signature and the help of a method with ``**options``."""
    own = signature(method)
    options = [Parameter(name, Parameter.KEYWORD_ONLY, default=value) for name, value in _DEFAULTS.items()]
    method.__signature__ = own.replace(parameters=[*list(own.parameters.values())[:-1], *options])  # type: ignore[attr-defined]
    described = cleandoc(Options.__doc__ or "").partition("----------\n")[2]
    method.__doc__ = f"{cleandoc(method.__doc__ or '')}\n\nOther Parameters\n----------------\n{described}"
    return method


def make_options(
    system: TimeSystem, *, cadence: Any = None, clip: Any = 5.0, segments: Any = "auto", **rest: Any
) -> Options:
    """`Options` from what users pass: quantities, ``Time`` and booleans."""
    if cadence is not None:
        if (cadence := days(cadence, "cadence")).ndim:
            raise RepublicError("cadence must be one time, in days or as a Quantity.")
        cadence = float(cadence)
    if not isinstance(segments, str):
        segments = () if segments is None else tuple(np.atleast_1d(system.values(segments)).tolist())
        limits.SEGMENTS.check(len(segments) + 1, "The option segments=")
    if unknown := sorted(set(rest) - set(_DEFAULTS)):
        raise RepublicError(
            f"There is no option {listing(unknown)}. The options are {listing(_DEFAULTS)}. A corrector's own go with "
            'its name, as in rf.corrector("mine", share=0.5).'
        )
    clip = Options.clip if clip is True else None if clip is False else clip
    return Options(cadence=cadence, clip=clip, segments=segments, **rest)
