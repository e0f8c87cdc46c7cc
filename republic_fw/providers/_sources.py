"""Tables of trends, given once for all cameras or once for each."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.errors import RepublicError, listing
from ..data.units import TimeSystem, days, is_time
from ..files.tables import Columns, from_table, read_table
from ..files.time_columns import read_time, time_column


def by_camera(source: Any, cameras: Sequence[str], option: str) -> dict[str, Any]:
    """One source for each camera, from a mapping by camera or from one source for all."""
    if not isinstance(source, Mapping) or not _names_cameras(source, cameras):
        return dict.fromkeys(cameras, source)
    named = {str(key): value for key, value in source.items()}
    if missing := [camera for camera in cameras if camera not in named]:
        raise RepublicError(f"{option}= has nothing for camera {listing(missing)}. It has {listing(named)}.")
    return {camera: named[camera] for camera in cameras}


def _names_cameras(source: Mapping[Any, Any], cameras: Sequence[str]) -> bool:
    """As opposed to being one table, which maps column names to arrays."""
    nested = any(
        isinstance(value, str | os.PathLike | Mapping) or hasattr(value, "columns") for value in source.values()
    )
    return nested or any(str(key) in cameras for key in source)


def timed_table(source: Any, time: str | int | None, time_format: str | None) -> tuple[Any, Columns]:
    """A file or table as its time axis and its other columns."""
    if isinstance(source, str | os.PathLike):
        table = read_table(Path(source).expanduser())
    elif hasattr(source, "keys"):
        table = from_table(source, "The table of trends")
    else:
        raise RepublicError(f"Give a file, or a table with a time column, not {type(source).__name__}.")
    key = time_column(table, time)
    column = table.values[key]
    if is_time(column) or hasattr(column, "jd1"):
        axis = column if is_time(column) else days(column)
    else:
        values, form, scale, _ = read_time(table, key, time_format)
        axis = values if form is None else TimeSystem(form, scale).time(values)
    return axis, table.without(key)
