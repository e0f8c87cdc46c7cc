"""A survey in a Zarr store."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import RepublicError
from ...common.units import TimeSystem
from ...files.atomic import PathLike
from ...files.encoding import jsonable
from ..axes import Axes
from ..joining import Part, joined
from ..sources import Block, Source
from .store import Stored, load_trends, open_store, read_attributes, save_array


@dataclass(frozen=True)
class StoreSource(Source):
    """Flux on disk. Only the path travels to a worker."""

    path: Path
    has_errors: bool
    own_columns: tuple[str, ...]
    checksum: str | None  # the `identity` that it was written with
    opened_as: str | None = None  # the digest of the store's description, when it was opened

    def read(self, stars: Array) -> Block:
        with self._unchanged():
            errors = Stored(self.path, "flux_err")[stars] if self.has_errors else None
            columns = {name: Stored(self.path, f"own{n}")[stars] for n, name in enumerate(self.own_columns)}
            return Block(Stored(self.path, "flux")[stars], errors, columns)

    def noise(self, axes: Axes, stars: Array) -> Array:
        with self._unchanged():
            return Stored(self.path, "noise")[stars]

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        """Refuse whatever was read from a replaced store. Its description changes before any chunk does."""
        try:
            yield
        finally:
            if self.opened_as is not None and _description(read_attributes(self.path)) != self.opened_as:
                raise RepublicError(
                    f"{self.path} was replaced or removed after it was opened, or a worker cannot see it. Open it "
                    "again, and start the run afresh with overwrite=True (--overwrite)."
                )

    def home(self) -> Path:
        return self.path

    def identity(self) -> str:
        """A damaged store has none: its run could not be resumed once it was restored."""
        with self._unchanged():
            found = self.last_bytes()
        if found != self.checksum:
            for array in self._arrays():
                for row in range(0, len(array), array.rows):
                    array[row]  # raises the error that names a damaged chunk
        return found

    def last_bytes(self) -> str:
        """Every chunk ends in its own checksum, so those four bytes stand for it."""
        digest = sha256()
        for array in self._arrays():
            for chunk in range(-(-len(array) // array.rows)):
                try:
                    with array.chunk_file(chunk).open("rb") as stream:
                        stream.seek(-4, 2)
                        digest.update(stream.read())
                except OSError:
                    array[chunk * array.rows]
        return digest.hexdigest()

    def _arrays(self) -> list[Stored]:
        names = ["flux", *["flux_err"] * self.has_errors, *(f"own{n}" for n in range(len(self.own_columns)))]
        return [Stored(self.path, name) for name in names]


def _description(attributes: dict[str, Any] | None) -> str:
    """Appending changes nothing that was there, so a survey that is open can still be read."""
    kept = {key: value for key, value in (attributes or {}).items() if key not in ("format_version", "appended")}
    return sha256(repr(kept).encode()).hexdigest()


def save_axes(group: Any, axes: Axes) -> dict[str, Any]:
    """Write the arrays of the axes, and return their attributes."""
    arrays = {name: getattr(axes, name) for name in ("time", "segment", "ids")} | (
        {} if axes.lags is None else {"lags": axes.lags}
    )
    for prefix, named in (("column", axes.columns), ("star", axes.stars)):
        arrays |= {f"{prefix}{n}": values for n, values in enumerate(named.values())}
    for name, values in arrays.items():
        save_array(group, name, values)
    return {
        "cameras": axes.cameras,
        **axes.system.attributes(),
        "has_lags": axes.lags is not None,
        "columns": list(axes.columns),
        "own_columns": list(axes.own_columns.items()),
        "stars": list(axes.stars),
        "found_segments": axes.found_segments,
        "meta": jsonable(axes.meta),
    }


def load_axes(folder: Path, attributes: dict[str, Any]) -> Axes:
    """The inverse of `save_axes`. Format version 1 has no table of stars, and no columns of their own."""

    def array(name: str) -> Array:
        values = Stored(folder, name)[:]
        return values if values.dtype.kind in "biuf" else np.array(values.tolist())

    return Axes(
        time=array("time"),
        segment=array("segment"),
        ids=array("ids"),
        system=TimeSystem.from_attributes(attributes),
        cameras=attributes["cameras"],
        lags=array("lags") if attributes["has_lags"] else None,
        columns={name: array(f"column{n}") for n, name in enumerate(attributes["columns"])},
        own_columns=dict(attributes.get("own_columns", ())),
        stars={name: array(f"star{n}") for n, name in enumerate(attributes.get("stars", ()))},
        found_segments=attributes.get("found_segments", False),
        meta=attributes["meta"],
    )


def open_survey(path: PathLike) -> Part:
    """See `Survey.open`."""
    folder, attributes = open_store(path, "survey")
    later = [folder / f"later{n + 1}" for n in range(attributes.get("appended", 0))]
    if lost := [part for part in later if read_attributes(part) is None]:
        raise RepublicError(f"{lost[0]}, which was appended, is missing or damaged. Restore the store from a copy.")
    return joined([_part(folder, attributes), *(_part(*open_store(part, "survey")) for part in later)])


def _part(folder: Path, attributes: dict[str, Any]) -> Part:
    axes = load_axes(folder, attributes)
    checksum, opened_as = attributes.get("checksum"), _description(attributes)
    source = StoreSource(folder, attributes["has_errors"], tuple(axes.own_columns), checksum, opened_as)
    return Part(axes, source, load_trends(folder, attributes["trends"]))
