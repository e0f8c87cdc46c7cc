"""What the two kinds of Zarr store share: checked chunks, and folders that appear whole."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from ...common.arrays import Array
from ...common.errors import RepublicError
from ...files.atomic import PathLike, check_version, local_path, writing
from ...trends.trends import Trends, decode_trends, encode_trends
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


class Stored:
    """An array on disk. Zarr would fill in a lost chunk without a word; this refuses to."""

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
            return Stored.__getitem__(self, slice(None))[key]
        if self.rows == len(self) and isinstance(first, slice):
            return self._chunk(0)[key]
        rows = np.arange(len(self))[first]
        wanted = np.atleast_1d(rows)
        chunks = np.unique(wanted // self.rows)
        if len(chunks) == 1:
            out = self._chunk(int(chunks[0]))
            out = out if np.array_equal(wanted % self.rows, np.arange(len(out))) else out[wanted % self.rows]
        else:
            out = np.empty((len(wanted), *self.shape[1:]), self.dtype)
            for chunk in chunks.tolist():
                mine = wanted // self.rows == chunk
                out[mine] = self._chunk(chunk)[wanted[mine] % self.rows]
        return out[(slice(None) if np.ndim(rows) else 0, *rest)]

    def _chunk(self, chunk: int) -> Array:
        try:
            if all(self.shape):
                self.chunk_file(chunk).stat()
            return np.asarray(self._array[chunk * self.rows : (chunk + 1) * self.rows])
        except (OSError, ValueError, RuntimeError) as error:
            raise RepublicError(
                f"The chunk {self.chunk_file(chunk)} (from row {chunk * self.rows}) is corrupt or missing ({error}). "
                "Restore it from a copy, or write the store again."
            ) from error

    def encoded(self, values: Array) -> bytes:
        """The bytes of a chunk that starts with these rows."""
        files: dict[str, Any] = {}
        metadata: Any = self._array.metadata
        memory = zarr.storage.StorePath(zarr.storage.MemoryStore(files))
        zarr.Array(zarr.AsyncArray(metadata, memory, _CONFIG))[: len(values)] = values
        return files["c" + "/0" * self.ndim].to_bytes()

    def __setitem__(self, rows: slice, values: Array) -> None:
        with writing(self.folder):
            self._array[rows] = values

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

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
