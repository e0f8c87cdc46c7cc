"""Stream a survey into a hidden store, which can be resumed, and takes its name only when it is whole."""

import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...common.arrays import Array
from ...common.errors import RepublicError
from ...common.lazy_imports import progress_bar
from ...files.atomic import PathLike, writing
from ..axes import Axes
from ..field import Field
from ..sources import Block, Source, measure_noise
from .holding import beside, held, install
from .request import describe, require_same
from .store import Stored, check_store_target, create_array, read_attributes, save_trends, set_attributes, store_path
from .survey_store import StoreSource, load_axes, save_axes

_NOTES = "notes.json"

Start = Callable[[], tuple[Field, Any]]
"""Builds a survey, and notes in JSON from which a `Resume` finds its flux again."""
Resume = Callable[[Axes, Any], Source]


def write_survey(field: Field, path: PathLike, overwrite: bool, progress: bool) -> None:
    """See `Survey.write`."""
    if field.source.home() == store_path(path):
        raise RepublicError(f"{path} is where this survey is read from. Write it somewhere else.")
    request = describe(input=[field.axes.description(), field.source], trends=field.survey.trends)
    write_resumably(path, request, lambda: (field, None), lambda *_: field.source, overwrite, progress)


def write_resumably(
    path: PathLike, request: dict[str, str], start: Start, resume: Resume, overwrite: bool, progress: bool
) -> None:
    """Write a survey, or go on with an unfinished one of the same request."""
    target = store_path(path)
    folder = beside(target, "partial")
    with held(target), writing(target):
        check_store_target(target, overwrite)
        attributes = read_attributes(folder)
        if attributes and "request" in attributes and not (overwrite and attributes["request"] != request):
            require_same(f"The unfinished {path}", attributes["request"], request)
            axes = load_axes(folder, attributes)
            source = resume(axes, json.loads((folder / _NOTES).read_bytes()))
        else:
            shutil.rmtree(folder, ignore_errors=True)
            field, notes = start()
            axes, source, attributes = field.axes, field.source, None
        try:
            writer = _Writer(folder, axes, attributes or _begin(folder, field, notes, request))
            writer.write(source, progress)
        except BaseException:
            if not (folder / "flux/c/0").exists() or not any((folder / "flux/c/0").rglob("0/0")):  # nothing to resume
                shutil.rmtree(folder, ignore_errors=True)
            raise
        (folder / _NOTES).unlink()
        install(folder, target)


def _begin(folder: Path, field: Field, notes: Any, request: dict[str, str]) -> dict[str, Any]:
    axes, group = field.axes, zarr.open_group(folder, mode="w-", zarr_format=3)
    for name, kind in {"flux": "float64", **{f"own{n}": k for n, k in enumerate(axes.own_columns.values())}}.items():
        create_array(group, name, axes.shape, kind, axes.chunk)
    create_array(group, "noise", (*axes.shape[:2], len(axes.segments)), np.float32, axes.chunk * 64)
    (folder / _NOTES).write_text(json.dumps(notes))
    attributes = {"kind": "survey", "complete": False, "request": request, "has_errors": False}
    attributes |= save_axes(group, axes) | {"trends": save_trends(group, field.survey and field.survey.trends)}
    set_attributes(group, attributes)
    return attributes


class _Writer:
    """Keeps one error for each star and camera for as long as that is enough, and no array if there are none."""

    def __init__(self, folder: Path, axes: Axes, attributes: dict[str, Any]) -> None:
        self.folder, self.axes, self.attributes = folder, axes, attributes
        self.group = zarr.open_group(folder, mode="r+")

    @property
    def stored(self) -> StoreSource:
        return StoreSource(self.folder, self.attributes["has_errors"], tuple(self.axes.own_columns), None)

    def write(self, source: Source, progress: bool) -> None:
        chunks, noise = [np.arange(part.start, part.stop) for part in self.axes.chunks()], []
        with suppress(RepublicError):  # as far as the first chunk that is missing
            for stars in chunks:
                noise.append(measure_noise(self.stored.read(stars).flux, self.axes))
        # The last chunk may lack errors that came just as the run stopped, so it is written again. That it
        # comes out the same also shows that the source has not changed in a way that no digest sees.
        if noise:
            last = chunks[len(noise) - 1]
            if not np.array_equal(self.stored.read(last).flux, source.read(last).flux, equal_nan=True):
                noise = []
        del noise[-1:]
        with progress_bar(len(self.axes.ids), progress, len(noise) * self.axes.chunk) as bar:
            for stars in chunks[len(noise) :]:
                self._write_chunk(slice(stars[0], stars[-1] + 1), block := source.read(stars))
                noise.append(measure_noise(block.flux, self.axes))
                bar.update(len(stars))
        Stored(self.folder, "noise", "r+")[slice(None)] = np.concatenate(noise)
        for leftover in self.folder.rglob("*.partial"):
            leftover.unlink()
        del self.attributes["request"]
        set_attributes(self.group, self.attributes | {"complete": True, "checksum": self.stored.last_bytes()})

    def _write_chunk(self, part: slice, block: Block) -> None:
        if block.errors is not None or self.attributes["has_errors"]:
            errors = np.full((*block.flux.shape[:2], 1), np.nan) if block.errors is None else block.errors
            array, present = self._errors(part.start, errors.shape[2]), np.isfinite(block.flux)
            array[part] = np.where(present if array.shape[2] > 1 else present.any(2, keepdims=True), errors, np.nan)
        for n, name in enumerate(self.axes.own_columns):
            Stored(self.folder, f"own{n}", "r+")[part] = block.columns[name]
        Stored(self.folder, "flux", "r+")[part] = block.flux

    def _errors(self, done: int, width: int) -> Stored:
        """The array of errors, made or widened if need be."""
        earlier: Array = np.full((done, len(self.axes.cameras), 1), np.nan)
        if self.attributes["has_errors"] and (self.folder / "flux_err/zarr.json").exists():
            if (array := Stored(self.folder, "flux_err", "r+")).shape[2] >= width:
                return array
            earlier = array[:done]
        self.attributes["has_errors"] = True
        set_attributes(self.group, self.attributes)
        shutil.rmtree(self.folder / "flux_err", ignore_errors=True)
        create_array(self.group, "flux_err", (*self.axes.shape[:2], width), np.float64, self.axes.chunk)
        array = Stored(self.folder, "flux_err", "r+")
        for part in self.axes.chunks()[: -(-done // self.axes.chunk)]:
            array[part] = np.repeat(earlier[part], width, 2)
        return array
