"""Times and metadata in forms that files can hold without loss."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.arrays import Array, as_float
from ..common.lazy_imports import lightkurve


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


def json_hdu(name: str, value: Any) -> Any:
    """A FITS extension that holds any text, as the bytes of ASCII JSON."""
    from astropy.io import fits

    return fits.ImageHDU(np.frombuffer(json.dumps(value).encode(), np.uint8), name=name)


def read_json_hdu(hdu: Any) -> Any:
    """The inverse of `json_hdu`."""
    return json.loads(hdu.data.tobytes())
