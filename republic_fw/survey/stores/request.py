"""Digests of what a run was asked to do, so that it is resumed only by the same request."""

import os
from collections.abc import Mapping
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...common.units import is_time
from ...files.encoding import split_time
from ...plugin.base import Corrector
from ...star.options import make_options
from ..field import Field


def describe_request(field: Field, corrector: Corrector, trends: object, settings: dict[str, Any]) -> dict[str, str]:
    """A digest for each part of the request, named as the user would name it."""
    axes, settings = field.axes, dict(settings)
    described = [axes.time, axes.system, np.array(axes.cameras), axes.ids, axes.segment, axes.lags, axes.columns]
    content = field.source.identity() or [
        _digest(field.source.read(np.arange(p.start, p.stop))) for p in field.chunks()
    ]
    mask = settings.pop("cadence_mask", None)
    return {
        "input": _digest([described, content]),
        "method": _digest(corrector),
        "trends": _digest(field.survey.trends if trends is None else trends),
        "options": _digest([make_options(axes.system, **settings), mask]),
        "version of republic-fw": __version__,
    }


def _digest(value: Any) -> str:
    return sha256(repr(_plain(value, 0)).encode()).hexdigest()[:32]


def _plain(value: Any, depth: int) -> Any:
    """A form whose text is the same in every process. A file stands for its content."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and "." in value):
        try:
            with Path(value).expanduser().open("rb") as stream:
                return file_digest(stream, "sha256").hexdigest()
        except (OSError, ValueError):
            return str(value)
    if value is None or isinstance(value, bool | str) or depth > 8:
        return value if depth <= 8 else type(value).__name__
    if isinstance(value, int | float | np.number):
        return float(value)
    if is_time(value):
        return [value.scale, _plain(split_time(value.ravel()), depth)]
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [value.shape, str(getattr(value, "unit", "")), sha256(np.ascontiguousarray(value).tobytes()).hexdigest()]
    if isinstance(value, Mapping) or hasattr(value, "keys"):
        return [(str(key), _plain(value[key], depth + 1)) for key in value.keys()]  # noqa: SIM118
    if isinstance(value, list | tuple | np.ndarray) or hasattr(value, "to_numpy"):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset | range):
        return sorted(map(str, value))
    named = value if hasattr(value, "__qualname__") else type(value)
    state = {} if named is value else getattr(value, "__dict__", {})
    return [named.__qualname__, _plain(state, depth + 1)]
