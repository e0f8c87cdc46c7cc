"""Any table file as named columns."""

import csv
import io
import json
import os
import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import RepublicError, listing, warn
from ...common.limits import COLUMNS
from ...files.atomic import local_path
from ...files.content import check_size, content, decoded, head, is_fits, text_head
from ...files.encoding import read_json_hdu
from ...files.finding import file_stem
from ...files.result_file import check_written_version, slow_part
from .aavso import aavso_header, declarations, translate_aavso, with_usual_delimiter
from .columns import Columns, from_table
from .delimited import read_delimited
from .headers import usual_names
from .lines import NUMBER, ruled_as_tabs
from .statements import flattened, preamble, text_statements

_OUR_KEYS = ("TIME_FORMAT", "TIME_SCALE", "TIME_KIND", "CREATOR", "CONTENT", "CAMERAS", "FORMAT_VERSION")
_OUR_LINES = re.compile(rf'^# ({"|".join(_OUR_KEYS)}): ("[\w -]+"|\d+|\[".*"\])$', re.M)  # which hold JSON
_COLUMN_CARDS = {"TIMESYS": "TCTYP", "TREFPOS": "TRPOS", "TIMEUNIT": "TCUNI"}
_OF_THE_STAR = re.compile(
    r"(?!sky|bkg|back).*(flux|quality|cadenceno|timecorr|segment|mask_update|(slow|white)_err|n_cameras).*"
)


def is_table(path: Path) -> bool:
    """Whether the file's content is of a kind that `read_tables` reads."""
    return _kind(path) is not None


def read_table(source: Any) -> Columns:
    """The one table of a file, or a table in memory. A ``LightCurve`` gives all but its flux and flags."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "keys"):
            raise RepublicError(f"Give a file, or a table with a time column, not {type(source).__name__}.")
        table = from_table(source, "The table")
        if hasattr(source, "to_periodogram"):
            table.values = {key: values for key, values in table.values.items() if not _OF_THE_STAR.fullmatch(key)}
        return table
    first, *others = tables = read_tables(local_path(source))
    if others:
        raise RepublicError(f"{source} holds several tables ({_parts(tables)}). Save one to a file.")
    return first


def read_tables(path: Path, part: str | int | None = None) -> list[Columns]:
    """A file's table, or one for each band: text, ECSV, IPAC, CDS, FITS, VOTable, Parquet or xlsx, by content.

    ``part`` chooses one of several tables or sheets, by name or by number from 0.
    """
    kind = _kind(path)
    if kind is None:
        raise RepublicError(f"{path} is empty, or is not a table. If a plugin reads it, name that with format=.")
    tables = _text_tables(path) if kind == "text" else _through_library(path, kind)
    if not tables:
        raise RepublicError(f"{path} holds no table.")
    check_written_version(path, tables[0].meta)
    _upgrade(tables[0])
    return _alike(path, tables, kind) if part is None else [_chosen(path, tables, part)]


def _kind(path: Path) -> str | None:
    start = head(path)
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "xlsx" if "xl/workbook.xml" in archive.namelist() else None
    if is_fits(start) or start.startswith(b"PAR1"):
        return "FITS" if is_fits(start) else "Parquet"
    lines = [line for line in text_head(path).split("\n") if line.strip()]
    return "VOTable" if "<VOTABLE" in "".join(lines)[:5000].upper() else "text" if lines else None


def _text_tables(path: Path) -> list[Columns]:
    text = decoded(content(path))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise RepublicError(
            f"{path}: line {line} holds a NUL byte, so it is not text, or part of it is lost. Fetch the file again, "
            "or remove the damaged lines."
        )
    lines = [line for line in text[: 2**18].split("\n") if line.strip()]
    bars = [n for n, line in enumerate(lines) if line.startswith("|")]
    if ecsv := re.search(r"^# %ECSV", text[:1000], re.M):
        return _through_library(path, "ECSV", text[ecsv.start() :])
    if bars and bars[-1] - bars[0] < 4 and bars[-1] < len(lines) - 1:
        return _through_library(path, "IPAC", re.sub(r"\A(?:(?![\\|]).*\n)*", "", text))
    if any(line.startswith("Byte-by-byte Description") for line in lines):
        return _through_library(path, "CDS", text)
    return [_from_text(path, text)]


def _upgrade(table: Columns) -> None:
    """Split the error of a corrected star of format version 1 or 2, whose ``flux_err`` held both parts."""
    if table.meta.get("CREATOR") == "republic-fw" and {"flux_err", "white_err"} <= table.values.keys():
        white = table.numbers("white_err")
        table.add("slow_err", slow_part(table.numbers("flux_err"), white))
        table.values["flux_err"] = white
        del table.values["white_err"]


def _from_text(path: Path, text: str) -> Columns:
    start = text[: 2**18]
    ours = {key: json.loads(value) for key, value in _OUR_LINES.findall(start)}
    stated = {} if "republic-fw" in str(ours) else text_statements(start)
    meta: dict[str, Any] = {key: value for key, value in stated.items() if key not in _OUR_KEYS} | ours
    report = declarations(path, text)
    plain = ruled_as_tabs(with_usual_delimiter(text, report))
    header, columns, lines = read_delimited(path, plain, ["camera"] * ("CONTENT" in meta))
    header = header if usual_names(header or []) > 1 else aavso_header(report, len(columns)) or header
    table = Columns(path, meta=meta, named=header is not None, lines=lines)
    names = [name.partition(" [")[0] for name in header or ["\n"]]
    table.remarks = [line for line in preamble(start).split("\n") if not (ours or all(name in line for name in names))]
    for name, values in zip(header or [""] * len(columns), columns, strict=True):
        if name or not (header and values.dtype.kind == "f" and np.isnan(values).all()):
            table.add(name, values)
    if report:
        translate_aavso(table, report)
    return table


def _through_library(path: Path, kind: str, text: str = "") -> list[Columns]:
    from astropy.table import Table

    try:
        with warnings.catch_warnings(action="ignore"):  # archives use units that the standard lacks
            if not text:
                return {"FITS": _extensions, "Parquet": _parquet, "VOTable": _votables, "xlsx": _sheets}[kind](path)
            lines = [line for line in text.split("\n") if line.strip()]
            COLUMNS.check(len(re.findall(r"^#\s*- .?name:", text, re.M)), str(path))  # ECSV's header is slow to parse
            table = from_table(Table.read(lines, format=f"ascii.{kind.lower()}", guess=False), path)
    except RepublicError:
        raise
    except Exception as error:
        raise RepublicError(f"{path} cannot be read as {kind} ({error}). Is it whole?") from error
    return [replace(table, meta=flattened(table.meta))]


def _alike(path: Path, tables: list[Columns], kind: str) -> list[Columns]:
    """The first or the largest table, and its twins. Others are of something else, such as good time intervals."""
    model = tables[0] if kind == "FITS" else max(tables, key=_length)
    alike = [table for table in tables if list(table.values) == list(model.values)]
    if unused := [one.part or n for n, one in enumerate(tables) if one not in alike and not _joined(one, alike)]:
        if kind == "xlsx":
            raise RepublicError(f"{path} has sheets with different columns. Choose with table=: {_parts(tables)}.")
        warn(f"{path} also holds tables that were not used: {listing(unused)}. To read one, name it with table=.")
    distinct = len({table.part for table in alike} - {None}) == len(alike)
    names = [table.part if distinct else f"{file_stem(path)} {n}" for n, table in enumerate(alike, 1)]
    return [_named(table, len(alike) > 1 and name) for table, name in zip(alike, names, strict=True)]


def _chosen(path: Path, tables: list[Columns], part: str | int) -> Columns:
    named = [table for table in tables if str(table.part).casefold() == str(part).casefold()]
    numbered = [table for n, table in enumerate(tables) if str(part) in (str(n), f"{file_stem(path)} {n + 1}")]
    if len(found := named or numbered) != 1:
        raise RepublicError(f"{path} has no single table {part!r}. Its tables, numbered from 0, are {_parts(tables)}.")
    for extra in tables:
        _joined(extra, found)
    return _named(found[0], None)


def _parts(tables: list[Columns]) -> str:
    return listing(table.part or n for n, table in enumerate(tables))


def _length(table: Columns) -> int:
    return len(next(iter(table.values.values()), ()))


def _joined(extra: Columns, tables: list[Columns]) -> bool:
    """Add a table such as ``aux_g`` to the one, such as ``flux_g``, whose rows it describes. False if there is none."""
    for table in tables:
        if extra.part == f"aux_{str(table.part).removeprefix('flux_')}" and _length(table) == _length(extra):
            for key in (key for key in extra.values if key not in table.values):
                table.add(key, extra.values[key], extra.cased_units[key])
            return True
    return False


def _parquet(path: Path) -> list[Columns]:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content(path)))
    COLUMNS.check(file.metadata.num_columns, str(path))
    check_size(path, 8 * file.metadata.num_rows * file.metadata.num_columns, unpacked=True)
    frame = file.read().to_pandas()
    return [from_table(frame.reset_index() if any(frame.index.names) else frame, path)]


def _named(table: Columns, part: object) -> Columns:
    table.part = str(part).strip() if part else None
    return table


def _votables(path: Path) -> list[Columns]:
    """A column's TIMESYS is put in the terms of FITS."""
    from astropy.io import votable

    document, tables = votable.parse(io.BytesIO(content(path))), []
    clocks = {system.ID: system for system in document.iter_timesys()}
    for one in document.iter_tables():
        tables.append(table := _named(from_table(one.to_table(use_names_over_ids=True), path), one.name))
        table.meta = flattened({param.name: param.value for param in [*document.params, *one.params]} | table.meta)
        for key, column in zip(table.values, one.fields, strict=True):
            if (clock := clocks.get(column.ref)) is not None:
                origin = {"MJD-origin": 2400000.5, "JD-origin": 0.0}.get(clock.timeorigin, clock.timeorigin)
                table.clocks[key] = {"TREFPOS": clock.refposition, "TIMEUNIT": "d", "TIMESYS": clock.timescale}
                table.clocks[key] |= {} if origin is None else {"JDREF": float(origin)}
    return tables


def _fits_columns(path: Path, hdu: Any) -> Columns:
    """A table, with the time keywords of each column (FITS 4.0, section 9), and astropy's times of two parts."""
    from astropy.table import Table

    table = from_table(Table.read(hdu), path)
    for n, (key, values) in enumerate(list(table.values.items()), 1):
        stated = {name: hdu.header.get(f"{card}{n}") for name, card in _COLUMN_CARDS.items()}
        table.clocks[key] = {name: value for name, value in stated.items() if value and value != "TIME"}
        if values.shape[1:] == (2,) and values.dtype.kind == "f" and (table.clocks[key] or key == "time"):
            table.values[key] = values.sum(1)
            position = table.clocks[key].get("TREFPOS") or hdu.header.get("TREFPOS")
            if hdu.header.get("JDREF") == 0 and position == "TOPOCENTER":  # astropy says so of any date
                table.clocks[key]["TREFPOS"] = hdu.header.get("TIMEREF", "UNKNOWN")
        if f"TCRVL{n}" in hdu.header and "-" not in (stated["TIMESYS"] or "") and values.dtype.kind == "f":
            steps = table.values[key] - hdu.header.get(f"TCRPX{n}", 0)
            table.values[key] = hdu.header[f"TCRVL{n}"] + hdu.header.get(f"TCDLT{n}", 1) * steps
    return table


def _extensions(path: Path) -> list[Columns]:
    from astropy.io import fits

    with fits.open(io.BytesIO(content(path))) as hdus:
        ours = hdus[0].header.get("CREATOR") == "republic-fw" and "PROVENANCE" in hdus
        tables = []
        for hdu in hdus:
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                table = _fits_columns(path, hdu)
                table.meta = {**dict(hdus[0].header), **dict(hdu.header)}
                if "lightkurve" in str(table.meta.get("CREATOR")) and table.units.get("time") in ("jd", "mjd"):
                    # It writes the format of its times as their unit, whatever their kind and scale.
                    table.values["time"] = table.values["time"] + 2400000.5 * (table.units["time"] == "mjd")
                    table.units["time"] = "d"
                table.meta |= read_json_hdu(hdus["PROVENANCE"]) if ours else {}  # a header holds only ASCII
                tables.append(_named(table, hdu.header.get("FILTER") or hdu.header.get("BAND") or hdu.name.lower()))
    return tables


def _sheets(path: Path) -> list[Columns]:
    """Each sheet that has rows of numbers, by way of text, so that titles and units are found as in any table."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()), unpacked=True)
    tables = []
    for sheet in openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True):
        rows = list(sheet.iter_rows(values_only=True))
        if sum(sum(bool(NUMBER.fullmatch(str(cell).strip())) for cell in row) >= 2 for row in rows) >= 2:
            width = max(map(len, rows))
            csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(
                [*row, *[None] * (width - len(row))] for row in rows
            )
            tables.append(_named(_from_text(path, text.getvalue()), sheet.title))
    return tables
