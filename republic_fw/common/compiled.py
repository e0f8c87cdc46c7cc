"""Loops that numba compiles, for work that would take numpy many passes over a large array.

A loop is compiled when it is first called, and kept on disk. Its annotations give the types of its arguments.
Nothing checks its indices, so a caller must give arrays whose shapes agree.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, wraps
from hashlib import sha256
from pathlib import Path
from types import FunctionType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, cast, get_type_hints

import numpy as np


class _Kind(NamedTuple):
    """An array argument. What is None may vary, and the loop is compiled anew for each value."""

    dtype: str | None
    dimensions: int
    written: bool = False
    layout: Literal["C", "A"] | None = "C"


Vector = Annotated[np.ndarray, _Kind("float64", 1)]
Matrix = Annotated[np.ndarray, _Kind("float64", 2)]
Cube = Annotated[np.ndarray, _Kind("float64", 3)]
Singles = Annotated[np.ndarray, _Kind("float32", 3)]
Strided = Annotated[np.ndarray, _Kind("float64", 2, layout=None)]  # too large to copy
Indices = Annotated[np.ndarray, _Kind("int64", 1)]
Flags = Annotated[np.ndarray, _Kind("bool", 1)]
Mask = Annotated[np.ndarray, _Kind("bool", 2)]
Marks = Annotated[np.ndarray, _Kind("bool", 3)]
OutVector = Annotated[np.ndarray, _Kind("float64", 1, written=True)]
OutMask = Annotated[np.ndarray, _Kind("bool", 2, written=True)]
OutIndices = Annotated[np.ndarray, _Kind("int64", 1, written=True)]
OutMatrix = Annotated[np.ndarray, _Kind("float64", 2, written=True)]
OutCube = Annotated[np.ndarray, _Kind("float64", 3, written=True)]
OutSingles = Annotated[np.ndarray, _Kind("float32", 3, written=True)]
OutReals = Annotated[np.ndarray, _Kind(None, 2, written=True)]  # of single or double precision

_Loop = TypeVar("_Loop", bound=Callable[..., Any])
_LIBERTIES = {"reassoc", "contract", "nsz"}  # sums may be reordered, but NaN and infinity keep their meaning


def compiled(loop: _Loop) -> _Loop:
    """The loop at the speed of C. Its inputs are converted as needed; arrays that it writes to must be contiguous."""
    hints = [hint for name, hint in get_type_hints(loop, include_extras=True).items() if name != "return"]
    kinds = [getattr(hint, "__metadata__", [hint])[0] for hint in hints]
    arrays = [(n, kind) for n, kind in enumerate(kinds) if isinstance(kind, _Kind)]
    inputs = [(n, np.dtype(kind.dtype), kind.layout) for n, kind in arrays if not kind.written]
    varying = [n for n, kind in arrays if None in kind]

    @cache
    def version(*forms: tuple[str, bool]) -> Callable[..., Any]:
        settled = list(kinds)
        for n, (dtype, contiguous) in zip(varying, forms, strict=True):
            settled[n] = kinds[n]._replace(dtype=dtype, layout=kinds[n].layout or ("C" if contiguous else "A"))
        return _machine_code(loop, settled, "".join(f"_{settled[n].dtype}{settled[n].layout}" for n in varying))

    @wraps(loop)
    def call(*given: Any) -> Any:
        values = list(given)
        for n, dtype, layout in inputs:
            values[n] = np.asarray(values[n], dtype, layout)
        return version(*[(values[n].dtype.char, values[n].flags.c_contiguous) for n in varying])(*values)

    return cast(_Loop, call)


def inlined(step: _Loop) -> _Loop:
    """Mark a function that compiled loops of the same file may call."""
    step.__dict__["inlined"] = True
    return step


def _machine_code(loop: Callable[..., Any], kinds: list[Any], suffix: str) -> Callable[..., Any]:
    import numba

    signature = tuple(
        numba.types.Array(numba.from_dtype(np.dtype(kind.dtype)), kind.dimensions, kind.layout or "A", not kind.written)
        if isinstance(kind, _Kind)
        else numba.typeof(kind())
        for kind in kinds
    )
    options: dict[str, Any] = {"fastmath": _LIBERTIES, "error_model": "numpy"}
    steps = {name: loop.__globals__.get(name) for name in loop.__code__.co_names}
    steps = {name: numba.njit(**options)(step) for name, step in steps.items() if hasattr(step, "inlined")}
    twin = FunctionType(loop.__code__, loop.__globals__ | steps)
    # Each version has files of its own, since workers that compile at once would mix up the entries of a shared one.
    twin.__qualname__ = loop.__qualname__ + suffix
    try:
        folder = Path(cast(str, numba.njit(cache=True)(twin).stats.cache_path))
        pattern = f"*.{twin.__qualname__}-{loop.__code__.co_firstlineno}.*.nb[ic]"
        _discard_damaged(folder.glob(pattern))
        code = numba.njit(signature, cache=True, **options)(twin)
        if code.stats.cache_misses:
            _record_checksums(folder.glob(pattern))
        return code
    except Exception:  # the cache cannot be used; a fault of the loop itself is raised again
        return numba.njit(signature, **options)(twin)


def _discard_damaged(files: Iterable[Path]) -> None:
    """numba checks nothing that it loads, and damaged machine code could crash, or give wrong numbers."""
    for file in files:
        record = _record_of(file)
        with suppress(FileNotFoundError):  # another process has just discarded it
            if not record.exists() or record.read_bytes() != _checksum(file):
                file.unlink()


def _record_checksums(files: Iterable[Path]) -> None:
    for file in files:
        with suppress(OSError):  # a file without a record is only compiled again
            _record_of(file).write_bytes(_checksum(file))


def _record_of(file: Path) -> Path:
    return file.with_name(f"{file.name}.sha256")


def _checksum(file: Path) -> bytes:
    return sha256(file.read_bytes()).hexdigest().encode()
