"""A survey's results in a Zarr store, written chunk by chunk so that any run can be resumed.

Each file is written under a temporary name and renamed. A chunk's ``status`` is written last and is what
marks it as done, and the store's ``complete`` attribute is set only when every chunk is.
"""

import json
import shutil
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...common.errors import RepublicError
from ...common.units import TimeSystem
from ...files.atomic import PathLike, writing
from ...files.encoding import jsonable
from ...files.result_file import slow_part
from ...plugin.fingerprint import digest
from ..axes import Axes
from ..survey_job import Outcome, SurveyJob
from .store import (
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


def _staging(path: Path, attributes: dict[str, Any]) -> Path:
    return path / f".run-{digest(attributes['request'])}"


@dataclass(frozen=True)
class ResultWriter:
    """Writes into a store for as long as that is the one that its run began with.

    Every file goes through a folder in the store that is named after the request, and that only `begin`
    makes. A paused run, or a killed run's worker, finds no such folder in a store that has replaced its own.
    """

    path: Path
    staging: Path
    arrays: list[Stored]  # with the status last

    @classmethod
    def of(cls, path: Path) -> "ResultWriter":
        attributes = read_attributes(path) or {}
        arrays = [Stored(path, name) for name in sorted(attributes["arrays"], key=lambda name: name == "status")]
        return cls(path, _staging(path, attributes), arrays)

    def begin(self, chunks: list[slice]) -> list[slice]:
        """The chunks that are still to do. One that a crash of the machine left damaged is done again."""
        attributes = read_attributes(self.path) or {}

        def whole(stars: slice) -> bool:
            try:
                return all(len(array[stars]) for array in reversed(self.arrays))
            except RepublicError:
                return False

        left = [stars for stars in chunks if not whole(stars)]
        if left or not attributes["complete"]:
            with writing(self.path):
                self.staging.mkdir(exist_ok=True)
            self._set_complete(False)
        return left

    def check(self) -> None:
        """Refuse a store that is not there, or is another run's."""
        if not self.staging.is_dir():
            raise RepublicError(
                f"{self.path} was removed or replaced during this run, or a worker cannot see it. Put the stores "
                "on a file system that all workers share, and run it again."
            )

    def write(self, stars: slice, outcome: Outcome) -> None:
        """Write some stars' results, the status last."""
        for array in self.arrays:
            self._put(array.encoded(outcome[array.folder.name]), array.chunk_file(stars.start // array.rows))

    def finish(self) -> None:
        """Mark the store as complete, and clear away what killed writers left."""
        attributes = read_attributes(self.path) or {}
        if self.staging.is_dir() or not attributes.get("complete") or _staging(self.path, attributes) != self.staging:
            self._set_complete(True)
            shutil.rmtree(self.staging, ignore_errors=True)

    def _set_complete(self, complete: bool) -> None:
        self.check()
        root = json.loads((self.path / "zarr.json").read_bytes())
        root["attributes"]["republic_fw"]["complete"] = complete
        self._put(json.dumps(root, indent=2).encode(), self.path / "zarr.json")

    def _put(self, data: bytes, target: Path) -> None:
        with writing(self.path):
            try:
                (temporary := self.staging / uuid.uuid4().hex).write_bytes(data)
                target.parent.mkdir(parents=True, exist_ok=True)
                temporary.replace(target)
            except FileNotFoundError:
                self.check()
                raise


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
