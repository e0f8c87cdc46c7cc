"""Stream a survey into a hidden store, which can be resumed, and takes its name only when it is whole."""

import json
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...common.arrays import Array
from ...common.errors import RepublicError
from ...common.lazy_imports import progress_bar
from ...files.atomic import PathLike, writing
from ...plugin.fingerprint import IncomparableError, digest
from ..axes import Axes
from ..field import Field
from ..sources import Source, measure_noise
from .holding import beside, held, install
from .request import describe, require_same
from .store import (
    ChunkWriter,
    Stored,
    check_store_target,
    create_array,
    read_attributes,
    save_trends,
    set_attributes,
    store_path,
)
from .survey_store import StoreSource, load_axes, save_axes
from .tasks import map_chunks

_NOTES = "notes.json"

Start = Callable[[], tuple[Field, Any]]
"""Builds a survey, and notes in JSON from which a `Resume` finds its flux again."""
Resume = Callable[[Axes, Any], Source]


def write_survey(field: Field, path: PathLike, overwrite: bool, progress: bool, client: Any) -> None:
    """See `Survey.write`."""
    if field.source.home() == store_path(path):
        raise RepublicError(f"{path} is where this survey is read from. Write it somewhere else.")
    request = describe(input=[field.axes.description(), _known_by(field.source)], trends=field.survey.trends)
    write_resumably(path, request, lambda: (field, None), lambda *_: field.source, overwrite, progress, client)


def _known_by(source: Source) -> str:
    """A digest of a source; or of its first star, if it is a function that cannot be compared."""
    try:
        return digest(source)
    except IncomparableError:
        return digest(source.read(np.zeros(1, int)))


def write_resumably(
    path: PathLike, request: dict[str, str], start: Start, resume: Resume, overwrite: bool, progress: bool, client: Any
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
            _fill(folder, axes, source, attributes or _begin(folder, field, notes, request), progress, client)
        except BaseException:
            if not any(folder.glob("flux/c/*/0/0")):  # nothing to resume
                shutil.rmtree(folder, ignore_errors=True)
            raise
        (folder / _NOTES).unlink()
        install(folder, target)


def _kinds(axes: Axes) -> dict[str, str]:
    """The arrays of shape (I, J, K), with the flux last."""
    own = {f"own{n}": kind for n, kind in enumerate(axes.own_columns.values())}
    return own | {"flux_err": "float64", "flux": "float64"}


def _begin(folder: Path, field: Field, notes: Any, request: dict[str, str]) -> dict[str, Any]:
    axes, group = field.axes, zarr.open_group(folder, mode="w-", zarr_format=3)
    for name, kind in _kinds(axes).items():
        create_array(group, name, axes.shape, kind, axes.chunk)
    create_array(group, "noise", (*axes.shape[:2], len(axes.segments)), np.float32, axes.chunk * 64)
    (folder / _NOTES).write_text(json.dumps(notes))
    attributes = {"kind": "survey", "complete": False, "request": request}
    attributes |= save_axes(group, axes) | {"trends": save_trends(group, field.survey and field.survey.trends)}
    set_attributes(group, attributes)
    return attributes


def _fill(folder: Path, axes: Axes, source: Source, attributes: dict[str, Any], progress: bool, client: Any) -> None:
    """Write the chunks that the store lacks. It keeps its array of errors only if any star has some."""
    writer = ChunkWriter(folder, attributes["request"], list(_kinds(axes)))
    stored = StoreSource(folder, True, tuple(axes.own_columns), None)
    left = {stars.start for stars in _to_write(writer, axes, source, stored)}
    work = (
        (stars, (source.take(np.arange(stars.start, stars.stop)) if stars.start in left else None,))
        for stars in axes.chunks()
    )
    noise = np.empty((*axes.shape[:2], len(axes.segments)), np.float32)
    has_errors = False
    with progress_bar(len(axes.ids), progress) as bar:
        for stars, (own_noise, own_errors) in map_chunks(client, _write_chunk, (writer, stored, axes), work):
            noise[stars] = own_noise
            has_errors |= own_errors
            bar.update(len(own_noise))
    Stored(folder, "noise", "r+")[slice(None)] = noise
    facts = {"has_errors": has_errors, "checksum": replace(stored, has_errors=has_errors).last_bytes()}
    writer.finish({key: value for key, value in attributes.items() if key != "request"} | facts)
    if not has_errors:
        shutil.rmtree(folder / "flux_err")


def _to_write(writer: ChunkWriter, axes: Axes, source: Source, stored: Source) -> list[slice]:
    """The missing chunks; or all, if the last that was written shows a change of the source that no digest saw."""
    missing = writer.missing(axes.chunks())
    starts = {stars.start for stars in missing}
    if done := [stars for stars in axes.chunks() if stars.start not in starts]:
        last = np.arange(done[-1].start, done[-1].stop)
        if not np.array_equal(stored.read(last).flux, source.read(last).flux, equal_nan=True):
            return axes.chunks()
    return missing


def _write_chunk(shared: tuple[ChunkWriter, Source, Axes], stars: slice, source: Source | None) -> tuple[Array, bool]:
    """The stars' noise, and whether they have errors. Stars with no ``source`` are in the store already."""
    writer, stored, axes = shared
    if source is None:
        flux, errors, _ = stored.read(np.arange(stars.start, stars.stop))
    else:
        flux, errors, columns = source.read(np.arange(stars.stop - stars.start))
        errors = _whole_errors(flux, errors)
        own = {f"own{n}": columns[name] for n, name in enumerate(axes.own_columns)}
        writer.write(stars, own | {"flux_err": errors, "flux": flux})
    return measure_noise(flux, axes), errors is not None and not np.isnan(errors).all()


def _whole_errors(flux: Array, errors: Array | None) -> Array:
    """An error for each point, and NaN where there is no flux. A camera's only error is repeated, and compresses."""
    if errors is None:
        return np.full(flux.shape, np.nan)
    present = np.isfinite(flux) if errors.shape[2] > 1 else np.isfinite(flux).any(2, keepdims=True)
    return np.broadcast_to(np.where(present, errors, np.nan), flux.shape)
