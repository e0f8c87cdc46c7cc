"""Tables of trends, given once for all cameras or once for each."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from republic_fw import RepublicError
from republic_fw.toolkit import Columns, TimeSystem, listing, read_table, read_time, time_column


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
    table = read_table(source)
    key = time_column(table, time)
    column = table.values[key]
    if hasattr(column, "jd1"):
        axis = TimeSystem().values(column) if hasattr(column, "to") else column  # a TimeDelta, or a Time
    else:
        values, system, bare = read_time(table, key, time_format)
        axis = values if bare else system.time(values)
    return axis, table.without(key)
