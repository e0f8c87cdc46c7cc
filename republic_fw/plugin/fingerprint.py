"""What a plugin was asked to do: its options for the record, and a digest that tells two requests apart.

``dask.base.tokenize`` cannot give that digest. Its token for a class of the user's own script differs in each process,
and its token for a file stays the same when that is edited.
"""

import inspect
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import is_dataclass
from hashlib import file_digest, sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..common.arrays import as_float
from ..common.units import is_time

_MOST_VALUES = 200  # of an array that is written out in a result


class IncomparableError(Exception):
    """A value has state that cannot be seen, so two requests that hold it may differ."""


def options_of(plugin: Any) -> dict[str, Any]:
    """The arguments that a plugin was made with, defaults included, in JSON's types. Large ones become digests."""
    if type(plugin).__init__ is object.__init__:
        return {}
    arguments, keywords = plugin.made_with
    try:
        bound = inspect.signature(type(plugin).__init__).bind(plugin, *arguments, **keywords)
    except (TypeError, ValueError):
        return {}
    bound.apply_defaults()
    return {
        name: _recorded(getattr(plugin, name, value) if is_dataclass(plugin) else value)
        for name, value in list(bound.arguments.items())[1:]
    }


def _recorded(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_time(value) and value.size <= _MOST_VALUES:
        return {"jd": np.asarray(value.jd1 + value.jd2).tolist(), "scale": value.scale}
    if isinstance(value, np.ndarray | np.generic) and value.size <= _MOST_VALUES and value.dtype.kind in "biufU":
        return str(value) if hasattr(value, "unit") else value.tolist()
    if isinstance(value, dict) and len(value) <= _MOST_VALUES:
        return {str(key): _recorded(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) and len(value) <= _MOST_VALUES:
        return [_recorded(item) for item in value]
    name = getattr(value, "__qualname__", type(value).__name__)
    try:
        return f"<{name} {digest(value)[:12]}>"
    except IncomparableError:
        return f"<{name}>"


def digest(value: Any) -> str:
    """The same text in every process for the same value. A file stands for its content, and code for its name."""
    try:
        return sha256(repr(_plain(value)).encode()).hexdigest()[:32]
    except RecursionError:
        raise IncomparableError("an object that refers to itself") from None


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike | str):
        return _content(value)
    if value is None or isinstance(value, bool | bytes | complex):
        return value
    if isinstance(value, int | float | np.integer | np.floating):
        return float(value) if float(value) == value else str(value)
    if is_time(value):
        return _plain([value.scale, as_float(value.jd1), as_float(value.jd2)])
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        content = sha256(np.asarray(getattr(value, "unmasked", value)).tobytes())
        content.update(np.ma.getmask(value).tobytes())
        return [value.shape, str(value.dtype), str(getattr(value, "unit", "")), content.hexdigest()]
    if isinstance(value, type | ModuleType | np.ufunc):
        return value.__name__
    if isinstance(value, set | frozenset):
        return sorted(map(repr, map(_plain, value)))
    if hasattr(value, "keys"):
        return [(str(key), _plain(value[key])) for key in value.keys() if key != "made_with"]  # noqa: SIM118
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(_plain, value))
    return _plain(_state(value))


def _state(value: Any) -> Iterable[Any]:
    """A function's name and the values that it was made with; or what pickle would save of an object."""
    if inspect.isfunction(value):
        if value.__name__ == "<lambda>":
            raise IncomparableError("a lambda, which has no name to know it by")
        return [value.__qualname__, value.__defaults__, value.__kwdefaults__, inspect.getclosurevars(value).nonlocals]
    try:
        parts = value.__reduce_ex__(2)
    except Exception:
        raise IncomparableError(f"a {type(value).__name__}") from None
    return [parts] if isinstance(parts, str) else [list(part) if hasattr(part, "__next__") else part for part in parts]


def _content(name: Any) -> Any:
    with suppress(OSError, ValueError, RuntimeError):
        path = Path(name).expanduser()
        if path.is_file():
            with path.open("rb") as stream:
                return file_digest(stream, "sha256").hexdigest()
        if path.is_dir() and str(name):
            files = (file for file in sorted(path.iterdir()) if file.is_file() and file.name[0] != ".")
            return [(file.name, _content(file)) for file in files]
    return str(name)
