"""What the two kinds of Zarr store share: checked chunks, and folders that appear whole."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.lib.mixins import NDArrayOperatorsMixin
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from ...common.arrays import Array
from ...common.errors import RepublicError
from ...files.atomic import PathLike, check_version, local_path, writing
from ...trends.trends import Trends, decode_trends, encode_trends
from ..sources import as_slice
from .holding import beside, install

FORMAT_VERSIONS = {"survey": 3, "result": 5}
_MARK = "republic_fw"
_CONFIG: Any = {"write_empty_chunks": True}  # so that an absent chunk is always a lost or unwritten one


def create_array(group: Any, name: str, shape: tuple[int, ...], dtype: Any, rows: int | None = None) -> Any:
    """An array that is chunked along its first axis only, with a checksum on every chunk."""
    text = np.dtype(dtype).kind in "OU"
    packer = ZstdCodec(level=1) if np.dtype(dtype) == bool else BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
    return group.create_array(
        name,
        shape=shape,
        dtype=str if text else dtype,
        chunks=tuple(max(n, 1) for n in (rows or shape[0], *shape[1:])),
        compressors=[packer, Crc32cCodec()],
        fill_value="" if text else np.nan if np.dtype(dtype).kind == "f" else 0,
        config=_CONFIG,
    )


def save_array(group: Any, name: str, values: Array) -> None:
    """Write a small array whole."""
    create_array(group, name, values.shape, values.dtype)[...] = (
        values.astype(object) if values.dtype.kind == "U" else values
    )


class Stored(NDArrayOperatorsMixin):
    """An array on disk. Zarr would fill in a lost chunk without a word; this refuses to.

    An index reads only its rows. Arithmetic, and the methods of a numpy array, read all.
    """

    def __init__(self, path: Path, name: str, mode: Any = "r") -> None:
        self.folder = path / name
        try:
            self._array = zarr.open_array(self.folder, mode=mode).with_config(_CONFIG)
        except (OSError, ValueError, KeyError) as error:
            raise RepublicError(
                f"{self.folder} is missing or damaged ({error}). Restore the store, or write it again."
            ) from error
        self.shape, self.dtype, self.ndim = self._array.shape, self._array.dtype, self._array.ndim
        self.rows: int = self._array.chunks[0]

    def chunk_file(self, chunk: int) -> Path:
        return self.folder.joinpath("c", str(chunk), *"0" * (self.ndim - 1))

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first is Ellipsis:
            return self.read_rows(np.arange(len(self)))[key]
        rows = np.arange(len(self))[first]
        return self.read_rows(np.atleast_1d(rows))[(slice(None) if np.ndim(rows) else 0, *rest)]

    def read_rows(self, rows: Array) -> Array:
        if not (len(rows) and all(self.shape)):
            return np.empty((len(rows), *self.shape[1:]), self.dtype)
        chunks = np.unique(rows // self.rows)
        try:
            for chunk in chunks:
                self.chunk_file(chunk).stat()
            return np.asarray(self._array.oindex[as_slice(rows)])
        except (OSError, ValueError, RuntimeError) as error:
            for chunk in chunks[:-1]:  # the first of them that fails names itself
                self.read_rows(np.array([chunk * self.rows]))
            raise RepublicError(
                f"The chunk {self.chunk_file(chunks[-1])} (from row {chunks[-1] * self.rows}) is corrupt or missing "
                f"({error}). Restore it from a copy, or write the store again."
            ) from error

    def __setitem__(self, rows: slice, values: Array) -> None:
        with writing(self.folder):
            self._array[rows] = values

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(one, Stored) for one in options.get("out", ())):
            raise RepublicError("An array in a store cannot be changed. Take a copy first, as with result.flux[:].")
        return getattr(ufunc, method)(*(one[:] if isinstance(one, Stored) else one for one in inputs), **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"An array has no attribute {name!r}.")
        values = self[:]
        values.flags.writeable = False  # a change to this copy would be lost
        return getattr(values, name)

    def __repr__(self) -> str:
        return f"<array {self.shape} in {self.folder}>"


def read_attributes(path: Path) -> dict[str, Any] | None:
    """A store's attributes; None if there is no store of ours."""
    try:
        return json.loads((path / "zarr.json").read_bytes())["attributes"][_MARK]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def store_path(path: PathLike) -> Path:
    """The one name of a store's folder, whatever links lead to it."""
    return local_path(path).resolve()


def open_store(path: PathLike, kind: str) -> tuple[Path, dict[str, Any]]:
    """The folder and attributes of a complete store of the given kind."""
    folder = store_path(path)
    attributes = read_attributes(folder) or read_attributes(beside(folder, "partial"))
    if attributes is None:
        raise RepublicError(f"{path} is not a republic-fw store. Check the name.")
    check_version(path, attributes.get("format_version"), FORMAT_VERSIONS.get(attributes.get("kind", ""), 0))
    if attributes["kind"] != kind:
        opener = {"survey": "rf.Survey.open", "result": "rf.SurveyResult.open"}[attributes["kind"]]
        raise RepublicError(f"{path} holds a {attributes['kind']}, not a {kind}. Open it with {opener}.")
    if not (attributes["complete"] and read_attributes(folder)):
        raise RepublicError(f"{path} is unfinished. Run the command that made it again, and it will resume.")
    return folder, attributes


def set_attributes(group: Any, attributes: dict[str, Any]) -> None:
    group.attrs[_MARK] = {"format_version": FORMAT_VERSIONS[attributes["kind"]], **attributes}


@dataclass(frozen=True)
class ChunkWriter:
    """Writes a run's arrays, from any process. Zarr gives each file its name only when it is whole."""

    path: Path
    request: dict[str, str]
    names: list[str]  # of the arrays, in the order in which they are written

    def missing(self, chunks: list[slice]) -> list[slice]:
        """The chunks that are still to do. One that a crash of the machine left damaged is done again."""
        arrays = [Stored(self.path, name) for name in reversed(self.names)]

        def whole(stars: slice) -> bool:
            try:
                return all(len(array[stars]) for array in arrays)
            except RepublicError:
                return False

        return [stars for stars in chunks if not whole(stars)]

    def check(self) -> None:
        """Refuse a store that is not there, or is another run's, as a killed run's worker may find it."""
        if (read_attributes(self.path) or {}).get("request") != self.request:
            raise RepublicError(
                f"{self.path} was removed or replaced during this run, or a worker cannot see it. Put the stores "
                "on a file system that all workers share, and run it again."
            )

    def write(self, stars: slice, values: Mapping[str, Array]) -> None:
        for name in self.names:
            self.check()
            Stored(self.path, name, "r+")[stars] = values[name]

    def finish(self, attributes: dict[str, Any]) -> None:
        """Clear away what killed writers left, and mark the store as complete, with these attributes."""
        self.check()
        with writing(self.path):
            for name in self.names:
                for leftover in (self.path / name).rglob("*.partial"):
                    leftover.unlink()
            set_attributes(zarr.open_group(self.path, mode="r+"), attributes | {"complete": True})


def check_store_target(path: PathLike, overwrite: bool) -> Path:
    """Refuse to replace anything unasked, and ever to replace what is not one of our stores."""
    target = store_path(path)
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        if (attributes := read_attributes(target)) is None:
            raise RepublicError(
                f"{path} exists and is not a republic-fw store, so it is never replaced. Choose another name."
            )
        if not (overwrite or attributes.get("replacing")):
            raise RepublicError(f"{path} exists. Choose another name, or pass overwrite=True (--overwrite).")
    return target


@contextmanager
def new_store(target: Path) -> Iterator[Any]:
    """A hidden group, which takes the target's place if the block succeeds."""
    folder = beside(target, "new")
    with writing(target):
        try:
            shutil.rmtree(folder, ignore_errors=True)
            yield zarr.open_group(folder, mode="w-", zarr_format=3)
            install(folder, target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def save_trends(group: Any, trends: Trends | None) -> dict[str, Any] | None:
    """Write the arrays of some trends, and return their header."""
    if trends is None:
        return None
    header, arrays = encode_trends(trends)
    folder = group.create_group("trends")
    for name, values in arrays.items():
        save_array(folder, name, values)
    return header | {"arrays": list(arrays)}


def load_trends(path: Path, header: dict[str, Any] | None) -> Trends | None:
    """The inverse of `save_trends`."""
    if header is None:
        return None
    return decode_trends(header, {name: Stored(path, f"trends/{name}")[:] for name in header["arrays"]}, path)
