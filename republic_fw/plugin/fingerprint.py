"""What a plugin was asked to do: its options for the record, and a digest that tells two requests apart.

``dask.base.tokenize`` cannot give that digest. Its token for a class of the user's own script differs in each process,
and its token for an imported function, or a file, stays the same when that is edited.
"""

import inspect
import os
from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import partial
from hashlib import file_digest, sha256
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..common.arrays import as_float
from ..common.units import is_time

_DEEPEST = 40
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
    """The same text in every process for the same value. A file or a folder stands for its content."""
    return sha256(repr(_plain(value, ())).encode()).hexdigest()[:32]


def _plain(value: Any, within: tuple[int, ...]) -> Any:
    if isinstance(value, os.PathLike | str):
        return _content(value)
    if value is None or isinstance(value, bool | bytes | complex | slice | range) or value is Ellipsis:
        return value
    if isinstance(value, int | float | np.integer | np.floating):
        return float(value) if float(value) == value else str(value)
    if id(value) in within:
        return within.index(id(value))
    if len(within) > _DEEPEST:
        raise IncomparableError(f"a {type(value).__name__} that is nested too deeply")
    if is_time(value):
        value = [value.scale, as_float(value.jd1), as_float(value.jd2)]
    elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        content = sha256(np.asarray(getattr(value, "unmasked", value)).tobytes())
        content.update(np.ma.getmask(value).tobytes())
        return [value.shape, str(value.dtype), str(getattr(value, "unit", "")), content.hexdigest()]
    elif isinstance(value, set | frozenset):
        return sorted(repr(_plain(item, within)) for item in value)
    within = (*within, id(value))
    if isinstance(value, Mapping) or (hasattr(value, "keys") and not isinstance(value, type | ModuleType)):
        return [(str(key), _plain(value[key], within)) for key in value.keys()]  # noqa: SIM118
    if isinstance(value, list | tuple | np.ndarray) or hasattr(value, "to_numpy"):
        return [_plain(item, within) for item in value]
    label, parts = _parts(value)
    return [label, _plain(parts, within)]


def _content(name: Any) -> Any:
    try:
        path = Path(name).expanduser()
        if path.is_file():
            with path.open("rb") as stream:
                return file_digest(stream, "sha256").hexdigest()
        if path.is_dir() and str(name):
            return [
                (file.name, _content(file)) for file in sorted(path.iterdir()) if file.is_file() and file.name[0] != "."
            ]
    except (OSError, ValueError, RuntimeError):
        pass
    return str(name)


def _parts(value: Any) -> tuple[str, Any]:
    """A name for code or an object, and all else that decides what it does."""
    if isinstance(value, ModuleType):
        return value.__name__, None
    if isinstance(value, np.ufunc):
        return value.__name__, None
    if isinstance(value, partial):
        return "partial", [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return "method", [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return repr((value.co_code, value.co_names)), [repr(c) if isinstance(c, str) else c for c in value.co_consts]
    if isinstance(value, FunctionType | type):
        return value.__qualname__, None if _is_installed(value) else _definition(value)
    if isinstance(value, np.random.Generator):
        return "Generator", value.bit_generator.state
    try:  # what pickle would save is an object's whole state
        reduced = value.__reduce_ex__(2)
    except Exception:
        raise IncomparableError(f"a {type(value).__name__}") from None
    if isinstance(reduced, str):
        return reduced, None
    state = [list(part) if hasattr(part, "__next__") else part for part in reduced[1:]]
    state = [{k: v for k, v in part.items() if k != "made_with"} if isinstance(part, dict) else part for part in state]
    return "object", [reduced[0], state]


def _is_installed(code: Any) -> bool:
    """Whether a function or class is a library's, and so known by its name."""
    module = inspect.getmodule(code)
    file = getattr(module, "__file__", None)
    library = file is None or "site-packages" in file or Path(file).is_relative_to(Path(os.__file__).parent)
    named = module is not None and module.__name__ != "__main__" and "<" not in code.__qualname__
    return named and (library or code.__module__.partition(".")[0] == "republic_fw")


def _definition(code: Any) -> Any:
    if isinstance(code, type):
        members = {name: getattr(m, "__func__", getattr(m, "fget", m)) for name, m in vars(code).items()}
        return [code.__bases__, {k: m for k, m in members.items() if isinstance(m, FunctionType) or k[0] != "_"}]
    names, codes = set(), [code.__code__]
    for one in codes:
        names.update(one.co_names)
        codes += [inner for inner in one.co_consts if isinstance(inner, CodeType)]
    used = {name: code.__globals__[name] for name in sorted(names) if name in code.__globals__}
    cells = [cell.cell_contents for cell in code.__closure__ or ()]
    return [code.__code__, code.__defaults__, code.__kwdefaults__, cells, used]
