"""Any table file as named columns."""

import csv
import io
import os
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import RepublicError, listing
from .aavso import aavso_header, translate_aavso
from .atomic import local_path
from .columns import Columns, from_table
from .content import as_utf8, check_size, content, head, is_fits, text_head
from .delimited import read_delimited, sniff
from .encoding import read_json_hdu

_OUR_LINES = re.compile(r'^# (TIME_FORMAT|TIME_SCALE|TIME_KIND|CREATOR|CONTENT): "([\w -]+)"$', re.M)
_OF_THE_STAR = re.compile(
    r"(?!sky|bkg|back).*(flux|quality|cadenceno|timecorr|segment|mask_update|white_err|n_cameras).*"
)


def is_table(path: Path) -> bool:
    """Whether the file's content is of a kind that `read_tables` reads."""
    return _binary_kind(path) is not None or bool(text_head(path).strip())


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
        raise RepublicError(f"{source} holds several tables ({listing(t.part for t in tables)}). Save one to a file.")
    return first


def read_tables(path: Path) -> list[Columns]:
    """A file's table, or one for each band: text, ECSV, IPAC, CDS, FITS, VOTable, Parquet or xlsx, by content."""
    if kind := _binary_kind(path):
        return _through_library(path, kind)
    start = text_head(path)
    if not start.strip():
        raise RepublicError(f"{path} is empty, or is not a table. If a plugin reads it, name that with format=.")
    lines = [line for line in start.split("\n") if line.strip()]
    bars = [n for n, line in enumerate(lines) if line.startswith("|")]
    if "<VOTABLE" in start[:5000].upper():
        return _through_library(path, "VOTable")
    if any(line.startswith("# %ECSV") for line in lines[:5]):
        return _through_library(path, "ECSV")
    if bars and bars[-1] - bars[0] < 4 and bars[-1] < len(lines) - 1:
        return _through_library(path, "IPAC")
    if any(line.startswith("Byte-by-byte Description") for line in lines):
        return _through_library(path, "CDS")
    sniff(path, start.split("\n")[:-1] if len(start) > 2**16 else start.split("\n"))  # before loading it all
    return [_from_text(path, as_utf8(content(path)), start)]


def _from_text(path: Path, data: bytes, start: str) -> Columns:
    header, columns = read_delimited(path, data)
    header = header or aavso_header(start, len(columns))
    table = Columns(path, meta=dict(_OUR_LINES.findall(start)), named=header is not None)
    for name, values in zip(header or [""] * len(columns), columns, strict=True):
        if name or not (header and values.dtype.kind == "f" and np.isnan(values).all()):
            table.add(name, values)
    translate_aavso(table, start)
    return table


def _binary_kind(path: Path) -> str | None:
    start = head(path)
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "xlsx" if "xl/workbook.xml" in archive.namelist() else None
    return "FITS" if is_fits(start) else "Parquet" if start.startswith(b"PAR1") else None


def _through_library(path: Path, kind: str) -> list[Columns]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # archives use units that the standard lacks
            tables = _sheets(path) if kind == "xlsx" else _parsed(path, kind, content(path))
    except RepublicError:
        raise
    except Exception as error:
        raise RepublicError(f"{path} cannot be read as {kind} ({error}). Is it whole?") from error
    if not tables:
        raise RepublicError(f"{path} holds no table.")
    # Other tables than the largest one's twins are of something else, such as good time intervals.
    model = tables[0] if kind == "FITS" else max(tables, key=lambda t: len(next(iter(t.values.values()), ())))
    alike = [table for table in tables if list(table.values) == list(model.values)]
    parts = [table.part for table in alike]
    for n, table in enumerate(alike):
        distinct = all(parts) and len(set(parts)) == len(parts)
        table.part = None if len(alike) == 1 else table.part if distinct else f"{path.stem} {n + 1}"
    return alike if kind != "xlsx" or len(alike) == len(tables) else _refuse_sheets(path, tables)


def _refuse_sheets(path: Path, tables: list[Columns]) -> list[Columns]:
    raise RepublicError(f"{path} has {len(tables)} sheets of numbers with different columns. Save one to a file.")


def _parsed(path: Path, kind: str, data: bytes) -> list[Columns]:
    from astropy.table import Table

    if kind == "FITS":
        return _extensions(path, data)
    if kind == "Parquet":
        from pyarrow import parquet

        frame = parquet.read_table(io.BytesIO(data)).to_pandas()
        return [from_table(frame.reset_index() if any(frame.index.names) else frame, path)]
    if kind == "VOTable":
        from astropy.io import votable

        found = votable.parse(io.BytesIO(data)).iter_tables()
        return [_named(from_table(one.to_table(use_names_over_ids=True), path), one.name) for one in found]
    text = as_utf8(data).decode(errors="replace")
    if opening := {"ECSV": r"^# %ECSV", "IPAC": r"^[\\|]"}.get(kind):
        text = text[re.search(opening, text, re.M).start() :]  # type: ignore[union-attr]
    lines = [line for line in text.split("\n") if line.strip()]
    return [from_table(Table.read(lines, format=f"ascii.{kind.lower()}", guess=False), path)]


def _named(table: Columns, part: object) -> Columns:
    table.part = str(part).strip() if part else None
    return table


def _extensions(path: Path, data: bytes) -> list[Columns]:
    from astropy.io import fits
    from astropy.table import Table

    with fits.open(io.BytesIO(data)) as hdus:
        ours = hdus[0].header.get("CREATOR") == "republic-fw" and "PROVENANCE" in hdus
        tables = []
        for hdu in hdus:
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                table = from_table(Table.read(hdu), path)
                table.meta = {**dict(hdus[0].header), **dict(hdu.header)}
                table.meta |= read_json_hdu(hdus["PROVENANCE"]) if ours else {}  # a header holds only ASCII
                tables.append(_named(table, hdu.header.get("FILTER") or hdu.header.get("BAND") or hdu.name.lower()))
    return tables


def _sheets(path: Path) -> list[Columns]:
    """Each sheet that has rows of numbers, by way of text, so that titles and units are found as in any table."""
    import openpyxl

    check_size(path, sum(member.file_size for member in zipfile.ZipFile(path).infolist()))
    tables = []
    for sheet in openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True):
        rows = list(sheet.iter_rows(values_only=True))
        if sum(sum(isinstance(cell, int | float) for cell in row) >= 2 for row in rows) >= 2:
            width = max(map(len, rows))
            csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(
                [*row, *[None] * (width - len(row))] for row in rows
            )
            tables.append(_named(_from_text(path, text.getvalue().encode(), text.getvalue()[:9999]), sheet.title))
    return tables
