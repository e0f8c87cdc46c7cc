"""Any table file as named columns."""

import io
import os
import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, as_float
from ..common.errors import RepublicError, listing
from .atomic import local_path
from .content import as_utf8, content, head, is_fits, text_head
from .delimited import parse_numbers, read_delimited, sniff

_BRACKETS = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]\s*$")


def column_key(name: str) -> str:
    """A column's name without case, unit or punctuation: ``"DX(pix)"`` is ``"dx"``."""
    return re.sub(r"\W+", "_", _BRACKETS.sub("", str(name)).casefold()).strip("_")


@dataclass
class Columns:
    """A table's columns by key, with their units as written. ``named`` is false if it had no header."""

    source: Path | str
    values: dict[str, Array] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)
    named: bool = True
    taken: str | None = None

    def add(self, name: str, values: Any, unit: object = None) -> None:
        """Append a column. A repeated name gets a number, so that nothing is lost."""
        key = base = column_key(name) or f"col{len(self.values)}"
        while key in self.values:
            key = f"{base}_{int(key[len(base) + 1 :] or 1) + 1}"
        written = _BRACKETS.search(name)
        self.values[key] = values
        self.units[key] = str(unit or (written[1] if written else "")).strip().lower()

    def find(self, choice: str | int, option: str) -> str:
        """The key of the column that the user chose by name, or by number from zero."""
        keys = list(self.values)
        if isinstance(choice, int | np.integer) and -len(keys) <= choice < len(keys):
            return keys[choice]
        if isinstance(choice, str) and column_key(choice) in keys:
            return column_key(choice)
        raise RepublicError(
            f"{self.source} has no column {choice!r} for {option}=. Its columns, numbered from 0, are "
            f"{listing(keys, 40)}."
        )

    def without(self, key: str) -> "Columns":
        """The table with one column, which is then passed over, kept only for the numbering."""
        return replace(self, taken=key)

    def numbers(self, key: str) -> Array:
        """A column as float64."""
        values = self.values[key]
        if values.ndim != 1:
            raise RepublicError(f'{self.source}: column "{key}" has several values a row. Choose another.')
        return values if values.dtype.kind == "f" else parse_numbers(self.source, key, values)

    def numeric(self) -> dict[str, Array]:
        """All the columns that hold one number a row."""
        found = {}
        for key, values in self.values.items():
            try:
                if key != self.taken and not hasattr(values, "jd1"):
                    found[key] = self.numbers(key)
            except RepublicError:
                continue
        return found


def read_table(source: Any) -> Columns:
    """Read delimited text, ECSV, IPAC or FITS, compressed or not, by its content; or a table in memory."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "keys"):
            raise RepublicError(f"Give a file, or a table with a time column, not {type(source).__name__}.")
        return from_table(source, "The table")
    path = local_path(source)
    if is_fits(head(path)):
        return _through_astropy(path, io.BytesIO(content(path)), "fits")
    start = text_head(path)
    if not start.strip():
        raise RepublicError(f"{path} is empty, or is not a table. If a plugin reads it, name that with format=.")
    lines = [line for line in start.split("\n") if line.strip()]
    bars = [n for n, line in enumerate(lines) if line.startswith("|")]
    ecsv = any(line.startswith("# %ECSV") for line in lines[:5])
    if ecsv or (bars and bars[-1] - bars[0] < 4 and bars[-1] < len(lines) - 1):
        text = as_utf8(content(path)).decode(errors="replace")
        text = text[re.search(r"^# %ECSV" if ecsv else r"^[\\|]", text, re.M).start() :]  # type: ignore[union-attr]
        return _through_astropy(path, [line for line in text.split("\n") if line.strip()], "ecsv" if ecsv else "ipac")
    sniff(path, start.split("\n")[:-1] if len(start) > 2**16 else start.split("\n"))  # before loading it all
    header, columns = read_delimited(path, as_utf8(content(path)))
    stated = dict(re.findall(r'^# (TIME_FORMAT|TIME_SCALE|CREATOR): "([\w-]+)"$', start, re.M))  # as our own results do
    table = Columns(path, meta=stated, named=header is not None)
    for name, values in zip(header or [""] * len(columns), columns, strict=True):
        if name or not (header and values.dtype.kind == "f" and np.isnan(values).all()):
            table.add(name, values)
    return table


def _through_astropy(path: Path, source: Any, kind: str) -> Columns:
    from astropy.io import fits
    from astropy.table import Table

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # archives use units that the standard lacks
            if kind != "fits":
                return from_table(Table.read(source, format=f"ascii.{kind}", guess=False), path)
            with fits.open(source) as hdus:
                tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
                if not tables:
                    raise ValueError("it has no table")
                alike = sum(hdu.columns.names == tables[0].columns.names for hdu in tables)
                if alike > 1:
                    raise ValueError(f"it has {alike} tables alike; save each camera's to a file of its own")
                table = Table.read(tables[0])
                table.meta = {**dict(hdus[0].header), **dict(tables[0].header)}
                return from_table(table, path)
    except Exception as error:
        raise RepublicError(f"{path} cannot be read as {kind.upper()} ({error}). Is it whole?") from error


def from_table(table: Any, source: Path | str) -> Columns:
    """Columns from an astropy table, a data frame or a mapping. A ``Time`` column stays one."""
    columns = Columns(source, meta=dict(getattr(table, "meta", {})))
    for name in getattr(table, "colnames", None) or list(table.keys()):
        values = table[name]
        if hasattr(values, "jd1"):
            columns.add(str(name), values)
        elif np.asarray(values).dtype.kind in "SUO":
            columns.add(str(name), np.char.strip(np.ma.filled(values, "").astype(str)).astype(object))
        elif np.asarray(values).dtype.kind in "iu" and np.abs(np.asarray(values)).max(initial=0) > 2**53:
            columns.add(str(name), np.asarray(values).astype(str).astype(object))
        else:
            columns.add(str(name), as_float(values, f'Column "{name}"'), getattr(values, "unit", None))
    return columns
