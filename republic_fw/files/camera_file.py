"""A `MultiCameraLightCurve` in a FITS file, without loss."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.table import Column, MaskedColumn, Table
from astropy.utils.masked import Masked

from ..common.errors import RepublicError
from ..common.lazy_imports import lightkurve
from ..common.units import is_time
from .atomic import PathLike, atomic_path, check_version
from .encoding import join_time, json_hdu, jsonable, read_json_hdu, split_time

CONTENT = "republic-fw cameras"
_FORMAT_VERSION = 1

Encoded = tuple[dict[str, Any], dict[str, Any]]  # a header and the arrays of some trends


def write_cameras(curves: Sequence[Any], attached: Sequence[Encoded], path: PathLike, overwrite: bool) -> None:
    """A table for each camera, an image for each array of trends, and JSON for what FITS cannot say."""
    primary = fits.PrimaryHDU()
    primary.header.update(CONTENT=CONTENT, FMTVERS=_FORMAT_VERSION)
    hdus, cameras, trends = [primary], [], []
    for j, curve in enumerate(curves):
        table = Table()
        columns = [_store(table, f"C{n}", name, curve[name]) for n, name in enumerate(curve.colnames)]
        cameras.append(
            {"columns": columns, "meta": jsonable({k: v for k, v in curve.meta.items() if k != "QUALITY_MASK"})}
        )
        hdus.append(fits.BinTableHDU(table.as_array(), name=f"CAMERA{j}"))
    for t, (header, arrays) in enumerate(attached):
        trends.append(header | {"shapes": {key: values.shape for key, values in arrays.items()}})
        hdus += [fits.ImageHDU(values, name=f"T{t}_{key}") for key, values in arrays.items() if values.size]
    hdus.append(json_hdu("DESCRIPTION", {"cameras": cameras, "trends": trends}))
    with atomic_path(path, overwrite) as temporary:
        fits.HDUList(hdus).writeto(temporary, checksum=True)


def _store(table: Table, key: str, name: str, column: Any) -> dict[str, Any]:
    """Add a column to the table under a safe key, and return what restores it."""
    if is_time(column):
        table[key] = split_time(column)
        return {"name": name, "key": key, "time": [column.format, column.scale]}
    values = np.asarray(getattr(column, "unmasked", column))
    if values.dtype.kind not in "biufSUO" or hasattr(column, "jd1"):
        raise RepublicError(f'Column "{name}" is of a type that cannot be written. Remove it, or make it numbers.')
    if values.dtype.kind in "SUO":
        labels, codes = np.unique(values.astype(str), return_inverse=True)
        table[key], extra = codes.reshape(values.shape), {"labels": labels.tolist()}
    else:
        table[key], extra = values.astype(np.int16) if values.dtype == np.int8 else values, {}
    if hasattr(column, "mask"):
        table[f"{key}_MASK"] = np.asarray(column.mask)
    unit = None if column.unit is None else str(column.unit)
    return {"name": name, "key": key, "unit": unit, "dtype": values.dtype.str, **extra}


def read_cameras(path: Path) -> tuple[list[Any], list[Encoded]]:
    """The inverse of `write_cameras`."""
    with fits.open(path, memmap=False) as hdus:
        check_version(path, hdus[0].header.get("FMTVERS"), _FORMAT_VERSION)
        if hdus[-1].name != "DESCRIPTION" or not all(hdu.verify_datasum() for hdu in hdus):
            raise RepublicError(f"{path} is cut short or damaged. Fetch or write it again.")
        description = read_json_hdu(hdus[-1])
        curves = []
        for j, camera in enumerate(description["cameras"]):
            data = {spec["name"]: _restore(hdus[f"CAMERA{j}"].data, spec) for spec in camera["columns"]}
            curves.append(lightkurve().LightCurve(data, meta=camera["meta"]))
        trends = []
        for t, header in enumerate(description["trends"]):
            shapes = header["shapes"].items()
            arrays = {key: hdus[f"T{t}_{key}"].data if all(shape) else np.empty(shape) for key, shape in shapes}
            trends.append((header, arrays))
    return curves, trends


def _restore(data: Any, spec: dict[str, Any]) -> Any:
    stored = np.asarray(data[spec["key"]])
    if "time" in spec:
        return join_time(stored.reshape(-1, 2), *spec["time"])
    values = (np.array(spec["labels"])[stored] if "labels" in spec else stored).astype(spec["dtype"])
    mask = np.asarray(data[key]) if (key := f"{spec['key']}_MASK") in data.names else None
    if spec["unit"] is None:
        return Column(values) if mask is None else MaskedColumn(values, mask=mask)
    with units.add_enabled_units([lightkurve().units.ppm, lightkurve().units.ppt]):
        quantity = units.Quantity(
            values, units.Unit(spec["unit"], parse_strict="silent"), dtype=values.dtype, subok=True
        )
    return quantity if mask is None else Masked(quantity, mask=mask)
