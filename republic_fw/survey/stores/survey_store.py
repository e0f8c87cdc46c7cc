"""A survey in a Zarr store."""

import shutil
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...common.lazy_imports import progress_bar
from ...common.units import TimeSystem
from ...files.atomic import PathLike
from ...files.encoding import jsonable
from ...trends.trends import Trends
from ..axes import Axes
from ..field import Field
from ..sources import Block, Source, measure_noise
from .store import (
    Stored,
    check_store_target,
    create_array,
    load_trends,
    new_store,
    open_store,
    save_array,
    save_trends,
    set_attributes,
)


@dataclass(frozen=True)
class StoreSource(Source):
    """Flux on disk. Only the path travels to a worker."""

    path: Path
    has_errors: bool

    def read(self, stars: Array) -> Block:
        return Stored(self.path, "flux")[stars], Stored(self.path, "flux_err")[stars] if self.has_errors else None

    def noise(self, axes: Axes, stars: Array) -> Array:
        return Stored(self.path, "noise")[stars]

    def identity(self) -> str:
        """Every chunk ends in its own checksum, so those four bytes stand for it."""
        digest = sha256()
        for name in ("flux", "flux_err")[: 1 + self.has_errors]:
            array = Stored(self.path, name)
            for chunk in range(-(-len(array) // array.rows)):
                try:
                    with array.chunk_file(chunk).open("rb") as stream:
                        stream.seek(-4, 2)
                        digest.update(stream.read())
                except OSError:
                    array[chunk * array.rows]  # raises the error that names the chunk
        return digest.hexdigest()


def write_survey(field: Field, path: PathLike, overwrite: bool, progress: bool) -> None:
    """See `Survey.write`."""
    axes, target = field.axes, check_store_target(path, overwrite)
    with new_store(target) as (folder, group), progress_bar(len(axes.ids), progress) as bar:
        create_array(group, "flux", axes.shape, np.float64, axes.chunk)
        create_array(group, "noise", (*axes.shape[:2], len(axes.segments)), np.float32, axes.chunk * 64)
        flux, errors, noise = Stored(folder, "flux", "r+"), _ErrorWriter(folder, group, axes), []
        for part in field.chunks():
            values, own = field.source.read(np.arange(part.start, part.stop))
            flux[part] = values
            errors.write(part, values, own)
            noise.append(measure_noise(values, axes))
            bar.update(len(values))
        Stored(folder, "noise", "r+")[slice(None)] = np.concatenate(noise)
        small = {"time": axes.time, "segment": axes.segment, "ids": axes.ids, "lags": axes.lags}
        for name, array in (small | {f"column{n}": v for n, v in enumerate(axes.columns.values())}).items():
            if array is not None:
                save_array(group, name, array)
        attributes = {
            "kind": "survey",
            "complete": True,
            "cameras": axes.cameras,
            "time_format": axes.system.format,
            "time_scale": axes.system.scale,
            "has_errors": errors.array is not None,
            "has_lags": axes.lags is not None,
            "columns": list(axes.columns),
            "trends": save_trends(group, field.survey.trends),
            "meta": jsonable(axes.meta),
        }
        set_attributes(group, attributes)


class _ErrorWriter:
    """Stores one error for each star and camera for as long as that is enough, and no array if there are none."""

    def __init__(self, folder: Path, group: object, axes: Axes) -> None:
        self.folder, self.group, self.axes = folder, group, axes
        self.array: Stored | None = None

    def write(self, part: slice, flux: Array, errors: Array | None) -> None:
        if errors is None and self.array is None:
            return
        errors = np.full((*flux.shape[:2], 1), np.nan) if errors is None else errors
        if self.array is None or self.array.shape[2] < errors.shape[2]:
            self._widen(part.start, errors.shape[2])
        assert self.array is not None
        present = np.isfinite(flux) if self.array.shape[2] > 1 else np.isfinite(flux).any(2, keepdims=True)
        self.array[part] = np.where(present, errors, np.nan)

    def _widen(self, done: int, width: int) -> None:
        earlier = np.full((done, len(self.axes.cameras), 1), np.nan) if self.array is None else self.array[:done]
        shutil.rmtree(self.folder / "flux_err", ignore_errors=True)
        create_array(self.group, "flux_err", (*self.axes.shape[:2], width), np.float64, self.axes.chunk)
        self.array = Stored(self.folder, "flux_err", "r+")
        for start in range(0, done, self.axes.chunk):
            part = slice(start, start + self.axes.chunk)
            self.array[part] = np.repeat(earlier[part], width, 2)


def open_survey(path: PathLike) -> tuple[Axes, Source, Trends | None]:
    """See `Survey.open`."""
    folder, attributes = open_store(path, "survey")
    axes = Axes(
        time=Stored(folder, "time")[:],
        system=TimeSystem(attributes["time_format"], attributes["time_scale"]),
        cameras=attributes["cameras"],
        ids=np.array(Stored(folder, "ids")[:].tolist()),
        segment=Stored(folder, "segment")[:],
        lags=Stored(folder, "lags")[:] if attributes["has_lags"] else None,
        columns={name: Stored(folder, f"column{n}")[:] for n, name in enumerate(attributes["columns"])},
        meta=attributes["meta"],
    )
    return axes, StoreSource(folder, attributes["has_errors"]), load_trends(folder, attributes["trends"])
