"""What several readers need."""

import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from republic_fw import RepublicError
from republic_fw.toolkit import Array, TimeSystem, head, is_fits, lightkurve, limits, natural_order, warn

DAY = 86400.0


def light_curve(
    path: Path, time: Array, columns: Mapping[str, Any], meta: dict[str, Any], system: TimeSystem | None = None
) -> Any:
    """A ``LightCurve`` from days and columns. It cannot hold a row that has no time."""
    timed = np.isfinite(time)
    if not timed.all():
        warn(f"{path}: {np.count_nonzero(~timed)} rows have no time, and are left out.")
        time, columns = time[timed], {name: values[timed] for name, values in columns.items()}
    axis = (system or TimeSystem()).time(time)
    return lightkurve().LightCurve(time=axis, data=dict(columns), meta={"FILENAME": path.name, **meta})


def camera_curves(
    path: Path, labels: Array, time: Array, columns: Mapping[str, Any], meta: Any, system: TimeSystem | None = None
) -> list[Any]:
    """A light curve for each label."""
    return [
        light_curve(path, time[rows], {k: v[rows] for k, v in columns.items()}, meta | {"CAMERA_NAME": name}, system)
        for name, rows in rows_by_camera(path, labels)
    ]


def rows_by_camera(path: Path, labels: Array, in_order: bool = False) -> Iterator[tuple[str, Array]]:
    """Each camera's name and rows, in natural order of the names, or else in that of the rows."""
    import pandas as pd

    codes, values = pd.factorize(labels)
    if values.dtype == object:  # one name can be spelt with composed or separate accents
        merged, values = pd.factorize(np.array([unicodedata.normalize("NFC", str(v)) for v in values], object))
        codes = np.where(codes < 0, codes, merged[codes])
    names = [str(int(v)) if isinstance(v, float) and v.is_integer() else str(v) for v in values.tolist()]
    if (blank := (codes < 0) | (codes == (names.index("") if "" in names else -1))).any():
        raise RepublicError(f"{path}: data row {blank.argmax() + 1} names no camera. Fill it in, or remove the row.")
    limits.CAMERAS.check(len(names), str(path))
    order = np.argsort(codes.astype(np.int16), kind="stable")
    groups = dict(zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))
    return ((name, groups[name]) for name in (names if in_order else sorted(names, key=natural_order)))


def primary_header(path: Path) -> Mapping[str, Any]:
    """A FITS file's first header; empty if the file is not FITS."""
    from astropy.io import fits

    start = head(path)
    return fits.Header.fromstring(start.decode("latin-1")) if is_fits(start) else {}


def hdf5_has(path: Path, *names: str) -> bool:
    """Whether the file is HDF5 and holds any of the names."""
    with path.open("rb") as stream:
        if stream.read(4) != b"\x89HDF":
            return False
    import h5py

    try:
        with h5py.File(path) as file:
            return any(name in file for name in names)
    except OSError as error:
        raise RepublicError(f"{path} is a damaged HDF5 file ({error}). Fetch or write it again.") from None
