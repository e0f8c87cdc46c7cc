"""A survey's results in a Zarr store, written chunk by chunk so that any run can be resumed.

A chunk's ``status`` is written last, and the store's ``complete`` attribute is set only when every chunk is whole.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import zarr

from ...common.errors import RepublicError
from ...common.units import TimeSystem
from ...files.atomic import PathLike, writing
from ...files.encoding import jsonable
from ...files.result_file import slow_part
from ..axes import Axes
from ..survey_job import SurveyJob
from .store import (
    ChunkWriter,
    Stored,
    create_array,
    load_trends,
    new_store,
    open_store,
    read_attributes,
    save_array,
    save_trends,
    set_attributes,
)


def create_result(target: Path, axes: Axes, job: SurveyJob, request: dict[str, str]) -> None:
    """An unfinished store that holds the trends and no star."""
    with new_store(target) as group:
        for name, values in job.blank(1).items():
            create_array(group, name, (len(axes.ids), *values.shape[1:]), values.dtype, axes.chunk)
        for name, values in {"time": job.time, "segment": job.segment, "ids": axes.ids}.items():
            save_array(group, name, values)
        attributes = {
            "kind": "result",
            "complete": False,
            "request": request,
            "arrays": list(job.blank(0)),
            **axes.system.attributes(),
            "trends": save_trends(group, job.trends(axes)),
            "meta": jsonable(job.meta),
        }
        set_attributes(group, attributes)


def fill_result(target: Path, chunks: list[slice], work: Callable[[ChunkWriter, list[slice]], None]) -> None:
    """Have ``work`` write those of the chunks that the store lacks."""
    attributes = read_attributes(target) or {}
    writer = ChunkWriter(target, attributes["request"], sorted(attributes["arrays"], key=lambda name: name == "status"))
    if left := writer.missing(chunks):
        with writing(target):
            set_attributes(zarr.open_group(target, mode="r+"), attributes | {"complete": False})
        work(writer, left)
    if left or not attributes["complete"]:
        writer.finish(attributes)


class _OfOneRun(Stored):
    """An array that refuses to be read once another run has taken its store's place."""

    def __init__(self, path: Path, name: str, attributes: dict[str, Any]) -> None:
        super().__init__(path, name)
        self._request = attributes["request"]

    def __getitem__(self, key: Any) -> Any:
        try:
            return super().__getitem__(key)
        finally:
            if (read_attributes(self.folder.parent) or {}).get("request") != self._request:
                raise RepublicError(
                    f"{self.folder.parent} was replaced or removed after this result was opened. Open it again with "
                    "rf.SurveyResult.open."
                )


class _SlowPart(_OfOneRun):
    """``slow_err`` of a store of format version 4 or less, whose ``flux_err`` holds both parts of the error."""

    def __init__(self, path: Path, attributes: dict[str, Any]) -> None:
        super().__init__(path, "flux_err", attributes)
        self._white = _OfOneRun(path, "white_err", attributes)

    def __getitem__(self, key: Any) -> Any:
        return slow_part(super().__getitem__(key), self._white[key])


def open_result(path: PathLike) -> tuple[Any, ...]:
    """The arguments of a `SurveyResult`."""
    folder, attributes = open_store(path, "result")
    arrays = {name: _OfOneRun(folder, name, attributes) for name in attributes["arrays"]}
    if "white_err" in arrays:  # format version 4 or less, when only one method kept what the cameras share
        attributes["meta"]["KEEPS_SHARED"] = attributes["meta"]["METHOD"] == "republic"
        arrays["flux_err"] = arrays.pop("white_err")
        arrays["slow_err"] = _SlowPart(folder, attributes)
    return (
        arrays,
        Stored(folder, "time")[:],
        Stored(folder, "segment")[:],
        TimeSystem.from_attributes(attributes),
        Stored(folder, "ids")[:].tolist(),
        load_trends(folder, attributes["trends"]),
        attributes["meta"],
    )
