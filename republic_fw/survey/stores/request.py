"""Digests of what a run was asked to do, so that it is resumed only by the same request."""

import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._version import __version__
from ...common.errors import RepublicError
from ...plugin.base import Corrector
from ...plugin.discovery import installed_versions
from ...plugin.fingerprint import IncomparableError, digest
from ...star.options import make_options
from ..field import Field
from .store import FORMAT_VERSIONS

_UNKNOWN = "cannot be compared: it holds "


def describe(**parts: Any) -> dict[str, str]:
    """A digest for each part of a request, named as the user would name it."""
    request = {}
    for name, part in parts.items():
        try:
            request[name] = digest(part)
        except IncomparableError as error:
            request[name] = f"{_UNKNOWN}{error} ({uuid.uuid4().hex[:8]})"
    versions = {"version of republic-fw": f"{__version__}, formats {FORMAT_VERSIONS}"}
    return request | versions | {"versions of plugins": str(installed_versions())}


def describe_run(field: Field, corrector: Corrector, trends: object, settings: dict[str, Any]) -> dict[str, str]:
    """The request of `Survey.correct`."""
    source, settings = field.source, dict(settings)
    content = source.identity() or [digest(source.read(np.arange(p.start, p.stop))) for p in field.axes.chunks()]
    mask = settings.pop("cadence_mask", None)
    mask = mask(field.axes.time.copy()) if callable(mask) else mask
    return describe(
        input=[field.axes.description(), content],
        method=corrector,
        trends=field.survey.trends if trends is None else trends,
        options=[make_options(field.axes.system, **settings), mask],
    )


def require_same(output: object, stored: Mapping[str, str], request: Mapping[str, str]) -> None:
    """Refuse to resume another request's work."""
    again = "choose another output, or start again with overwrite=True (--overwrite)."
    for name, value in request.items():
        if value.startswith(_UNKNOWN):
            raise RepublicError(f"{output} cannot be resumed, as this run's {name} {value[:-11]}. Either {again}")
    if changed := [name for name, value in request.items() if stored.get(name) != value]:
        raise RepublicError(
            f"{output} holds a run with different {' and '.join(changed)}, so it cannot be resumed. Repeat that "
            f"run's request, {again}"
        )
