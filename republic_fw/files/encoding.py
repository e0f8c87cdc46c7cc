"""Times, metadata and text in forms that files can hold without loss."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.arrays import Array, as_float
from ..common.lazy_imports import lightkurve

_FORMULA = r"[=+@\t\r-]"  # how a cell starts that a spreadsheet would run


def split_time(time: Any) -> Array:
    """A ``Time`` as its two Julian-date parts, (K, 2), with NaN where masked."""
    return np.column_stack([as_float(time.jd1), as_float(time.jd2)])


def join_time(parts: Array, form: str, scale: str) -> Any:
    """The inverse of `split_time`."""
    from astropy.time import Time

    if form in ("btjd", "bkjd"):
        lightkurve()  # it defines these formats
    time = Time(*np.nan_to_num(np.asarray(parts, float)).T, format="jd", scale=scale)
    if (missing := np.isnan(parts).any(1)).any():
        time[missing] = np.ma.masked
    time.format = form
    return time


def jsonable(value: Any) -> Any:
    """The value in JSON's types. Anything that has no such form becomes its text."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) and not hasattr(value, "unit"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def inert_cell(cell: Any) -> Any:
    """A cell for a CSV file. Text that a spreadsheet would run, or that starts with ``'``, gets a ``'`` before it."""
    return f"'{cell}" if isinstance(cell, str) and re.match(rf"{_FORMULA}|[' ]|nan$", cell, re.I) else cell


def inert_json(value: Any) -> str:
    """JSON on one line, in which a spreadsheet finds no cell to run."""
    return re.sub(f"(?<=[,;]){_FORMULA}", lambda match: f"\\u{ord(match[0]):04x}", json.dumps(value))


def json_hdu(name: str, value: Any) -> Any:
    """A FITS extension that holds any text, as the bytes of ASCII JSON."""
    from astropy.io import fits

    return fits.ImageHDU(np.frombuffer(json.dumps(value).encode(), np.uint8), name=name)


def read_json_hdu(hdu: Any) -> Any:
    """The inverse of `json_hdu`."""
    return json.loads(hdu.data.tobytes())
