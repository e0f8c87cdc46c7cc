"""A merged light curve as FITS, ECSV, CSV or plain text."""

import json
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, as_float
from ..common.errors import RepublicError
from ..common.units import TimeSystem
from .atomic import PathLike, atomic_path, check_version
from .encoding import inert_cell, inert_json, json_hdu, jsonable, read_json_hdu

STAR_VERSION = 3
TABLE_VERSION = 1  # of cameras as ECSV or CSV
_EPOCH_CARDS: dict[str, dict[str, float]] = {  # lightkurve knows BTJD and BKJD by BJDREFI, which the standard lacks
    "jd": {"JDREF": 0.0},
    "mjd": {"MJDREF": 0.0},
    "btjd": {"JDREF": 2457000.0, "BJDREFI": 2457000},
    "bkjd": {"JDREF": 2454833.0, "BJDREFI": 2454833},
}
_SHORT_KEYS = {"FORMAT_VERSION": "FMTVERS", "RA": "RA_OBJ", "DEC": "DEC_OBJ"}


def result_kind(path: PathLike) -> str:
    """Which of the formats a name asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".fits", ".fit", ".ecsv", ".csv", ".txt", ".dat"):
        raise RepublicError(f"Cannot tell what to write to {path}. End the name in .fits, .ecsv, .csv or .txt.")
    return {".fit": "fits", ".dat": "txt"}.get(suffix, suffix[1:])


def write_result(star: Any, path: PathLike, overwrite: bool) -> None:
    """Write the light curve with its metadata."""
    from astropy.table import Table

    system = replace(TimeSystem.of(star.time), kind=star.meta.get("TIME_KIND", ""))
    table = Table({"time": system.values(star.time)})
    for name in star.colnames[1:]:
        table[name] = as_float(star[name]) if star[name].dtype.kind == "f" else star[name]
    write_table(table, jsonable(star.meta) | {"FORMAT_VERSION": STAR_VERSION}, system, path, overwrite)


def check_written_version(path: Path, meta: dict[str, Any]) -> None:
    """Refuse a corrected star, or a table of cameras, that a later release wrote. Any other table passes."""
    if meta.get("CONTENT") in ("republic-fw cameras", "cameras"):
        check_version(path, meta.get("FORMAT_VERSION", 1), TABLE_VERSION)
    elif meta.get("CREATOR") == "republic-fw":
        check_version(path, meta.get("FORMAT_VERSION", 1), STAR_VERSION)


def slow_part(whole: Array, white: Array) -> Array:
    """``slow_err``, from the ``flux_err`` and ``white_err`` that older files and stores hold."""
    return np.sqrt(np.maximum(whole**2 - white**2, 0))


def read_provenance(path: Path, columns: Mapping[str, Array]) -> dict[str, Any]:
    """The notes of a FITS file that `write_result` wrote; empty unless it is whole, and still has these columns."""
    from astropy.io import fits

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as stream,
            fits.open(stream, memmap=False) as hdus,
        ):
            whole, table = all(hdu.verify_datasum() == 1 for hdu in hdus), hdus["LIGHTCURVE"].data
            same = all(_is_same(name, table[name], values) for name, values in columns.items())
            return dict(read_json_hdu(hdus["PROVENANCE"])) if whole and same else {}
    except (OSError, KeyError, TypeError, ValueError, fits.VerifyError):
        return {}


def _is_same(name: str, written: Array, values: Array) -> bool:
    tolerance = 1e-9 if name == "time" else 0  # times pass through astropy's two floats
    return written.shape == values.shape and np.allclose(written, values, 0, tolerance, equal_nan=True)


def write_table(table: Any, notes: dict[str, Any], system: TimeSystem, path: PathLike, overwrite: bool) -> None:
    """Write a table whose first column is days in ``system``, with notes that say so."""
    kind = result_kind(path)
    meta = {"FORMAT_VERSION": TABLE_VERSION, "TIME_FORMAT": system.day_format, "TIME_SCALE": system.scale}
    meta |= ({"TIME_KIND": system.kind} if system.kind else {}) | notes
    with atomic_path(path, overwrite) as temporary:
        if kind == "fits":
            _write_fits(table, meta, system, temporary)
            return
        with temporary.open("w", encoding="utf-8", newline="") as stream:
            if kind == "ecsv":  # its header would fold a line break into a space, so that is spelt out
                table["time"].unit = "d"
                table.meta = json.loads(re.sub(r"(?<!\\)((?:\\\\)*)\\n", r"\1\\\\n", json.dumps(meta)))
            else:
                stream.writelines(f"# {inert_json(key)[1:-1]}: {inert_json(value)}\n" for key, value in meta.items())
                _make_inert(table)
            table.write(stream, format="ascii.commented_header" if kind == "txt" else f"ascii.{kind}")


def _make_inert(table: Any) -> None:
    for name in table.colnames:
        if table[name].dtype.kind in "UO":
            table[name] = [inert_cell(re.sub("[\r\n]", " ", str(text))) for text in np.ma.filled(table[name], "")]
    table.rename_columns(table.colnames, list(map(inert_cell, table.colnames)))


def _write_fits(table: Any, meta: dict[str, Any], system: TimeSystem, path: Path) -> None:
    from astropy.io import fits

    # lightkurve.read refuses an unknown TELESCOP, and needs a reference time.
    primary = fits.PrimaryHDU()
    for key, value in meta.items():
        card = _SHORT_KEYS.get(key, key)
        if re.fullmatch(r"[A-Z][A-Z0-9_]{0,7}", card) and card not in ("TELESCOP", "MISSION", "SIMPLE", "END"):
            plain = isinstance(value, int) or (isinstance(value, float) and abs(value) < float("inf"))
            plain |= isinstance(value, str) and value.isascii() and value.isprintable()
            primary.header[card] = value if plain else json.dumps(value)
    table.rename_columns(table.colnames, [name.upper() for name in table.colnames])
    curve = fits.table_to_hdu(table)
    curve.name, curve.columns["TIME"].unit = "LIGHTCURVE", "d"
    curve.header.update(_EPOCH_CARDS[system.day_format], TIMESYS=system.scale.upper(), TIMEUNIT="d")
    if system.kind:
        curve.header["TREFPOS"] = {"jd": "TOPOCENTER", "hjd": "HELIOCENTER", "bjd": "BARYCENTER"}[system.kind]
    fits.HDUList([primary, curve, json_hdu("PROVENANCE", meta)]).writeto(path, checksum=True)
