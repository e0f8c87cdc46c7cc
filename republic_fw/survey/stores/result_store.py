"""A survey's results in a Zarr store, written chunk by chunk so that any run can be resumed.

Each file is written under a temporary name and renamed. A chunk's ``status`` is written last and is what
marks it as done, and the store's ``complete`` attribute is set only when every chunk is.
"""

from pathlib import Path
from typing import Any

import zarr

from ...common.errors import RepublicError
from ...common.units import TimeSystem
from ...files.atomic import PathLike, writing
from ...files.encoding import jsonable
from ..axes import Axes
from ..survey_job import Outcome, SurveyJob
from .store import Stored, create_array, load_trends, new_store, open_store, save_array, save_trends, set_attributes


def create_result(target: Path, axes: Axes, job: SurveyJob, request: dict[str, str]) -> None:
    """An unfinished store that holds the trends and no star."""
    with new_store(target) as (_, group):
        for name, values in job.blank(1).items():
            create_array(group, name, (len(axes.ids), *values.shape[1:]), values.dtype, axes.chunk)
        for name, values in {"time": job.time, "segment": job.segment, "ids": axes.ids}.items():
            save_array(group, name, values)
        attributes = {
            "kind": "result",
            "complete": False,
            "request": request,
            "arrays": list(job.blank(0)),
            "time_format": axes.system.format,
            "time_scale": axes.system.scale,
            "trends": save_trends(group, job.trends(axes)),
            "meta": jsonable(job.meta),
        }
        set_attributes(group, attributes)


def write_chunk(path: Path, stars: slice, outcome: Outcome) -> None:
    """Write some stars' results, the status last."""
    for name in sorted(outcome, key=lambda name: name == "status"):
        Stored(path, name, "r+")[stars] = outcome[name]


def unfinished(path: Path, attributes: dict[str, Any], chunks: list[slice]) -> list[slice]:
    """The chunks that are still to do. One that a crash of the machine left damaged is done again."""
    arrays = [Stored(path, name) for name in sorted(attributes["arrays"], key=lambda name: name != "status")]

    def whole(stars: slice) -> bool:
        try:
            return all(len(array[stars]) for array in arrays)
        except RepublicError:
            return False

    return [stars for stars in chunks if not whole(stars)]


def set_complete(path: Path, attributes: dict[str, Any], complete: bool) -> None:
    """Mark the store, and clear away what killed writers left."""
    with writing(path):
        for leftover in path.rglob("*.partial") if complete else ():
            leftover.unlink(missing_ok=True)
        set_attributes(zarr.open_group(path, mode="r+"), attributes | {"complete": complete})


def open_result(path: PathLike) -> tuple[Any, ...]:
    """The arguments of a `SurveyResult`."""
    folder, attributes = open_store(path, "result")
    return (
        {name: Stored(folder, name) for name in attributes["arrays"]},
        Stored(folder, "time")[:],
        Stored(folder, "segment")[:],
        TimeSystem(attributes["time_format"], attributes["time_scale"]),
        Stored(folder, "ids")[:].tolist(),
        load_trends(folder, attributes["trends"]),
        attributes["meta"],
    )
