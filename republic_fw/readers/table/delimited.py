"""Delimited text as people save it: any separator, decimal commas, titles, comments and blank rows."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from functools import cache
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import RepublicError
from ...common.limits import COLUMNS
from .columns import BLANKS
from .headers import find_header, refuse_second_header, usual_names
from .lines import MEASUREMENT, NOT_DATA, NUMBER, is_content, records, refuse_open_quote, without_cut_line

_GROUPED = re.compile(r"[-+]?\d{1,3}([,. ']\d{3})+([.,]\d+)?")
_ANY_NUMBER = re.compile(f"{NUMBER.pattern}|{_GROUPED.pattern}|nan|inf", re.I)
_PADDED = re.compile(r"0\d+|\d{16,}")  # "02" and long identifiers stay as written
_SNIFFED = 40  # rows

_Rows = dict[int, list[str]]  # by the index of their line


class _Layout(NamedTuple):
    separator: str
    width: int
    first_row: int  # index of the first line of data
    header: list[str] | None
    decimal: str
    texts: set[int]  # the columns that are not to be read as numbers


def read_delimited(
    path: Path, text: str, labels: Collection[str] = ()
) -> tuple[list[str] | None, list[Array], Callable[[], Array]]:
    """The header, if any; the columns; and a function that gives each row's line, from 1.

    Columns are float64 where all cells are numbers. The others, and those named in ``labels``, are text.
    """
    layout = _sniff(path, text.split("\n", 10_000)[:10_000], labels)
    *above, body = without_cut_line(path, text, layout.separator).split("\n", layout.first_row)
    body = "\n" * len(above) + body  # each row keeps its line
    if layout.header:  # files joined with cat repeat their header
        refuse_second_header(path, body, layout.header, layout.separator)
        for line in (line for line in above if layout.separator in line.strip() and is_content(line)):
            body = body.replace(f"\n{line}\n", "\n\n")
    data = NOT_DATA.sub("\n", body).encode()
    lines = cache(lambda: np.fromiter(_checked_lines(path, data, layout), int))
    return layout.header, _columns(path, data, layout, lines), lines


def _columns(path: Path, data: bytes, layout: _Layout, check_lines: Callable[[], Array]) -> list[Array]:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if layout.separator == " " else layout.separator,
                header=None,
                decimal=layout.decimal,
                skipinitialspace=True,
                float_precision="round_trip",
                dtype=dict.fromkeys(layout.texts, str),
                keep_default_na=False,
                na_values=["", "nan", "NaN"],
            )
    except pd.errors.ParserError as error:
        check_lines()
        raise RepublicError(f"{path} cannot be read ({error}). Close or remove any lone quotation mark.") from None
    if b'"' in data or frame.shape[1] != layout.width or frame[layout.width - 1].isna().any():
        check_lines()
    columns = []
    for _, column in frame.items():
        if column.dtype.kind in "fiu":
            columns.append(column.to_numpy(np.float64))
        else:
            codes, labels = pd.factorize(column.fillna(""))
            texts = [str(label).strip() for label in labels]
            texts = [text.replace(layout.decimal, ".") if NUMBER.fullmatch(text) else text for text in texts]
            columns.append(np.array(texts, object)[codes])
    return columns


def _checked_lines(path: Path, data: bytes, layout: _Layout) -> Iterator[int]:
    """Each row's line. A row of another width would shift or cut off values in silence."""
    index = layout.first_row
    try:
        for index, row in records(io.TextIOWrapper(io.BytesIO(data), "utf-8"), layout.separator):
            if "\n" in "".join(row):
                refuse_open_quote(path, index, row, layout.separator)
            if len(row) != layout.width:
                _refuse_row(path, index, len(row), layout.width)
            yield index + 1
    except csv.Error as error:
        raise RepublicError(f"{path}: {error} after line {index + 1}. Remove any lone quotation mark.") from None


def _refuse_row(path: Path, index: int, found: int, width: int) -> None:
    raise RepublicError(
        f"{path}: line {index + 1} has {found} values where the others have {width}. Complete or remove it, "
        "or start it with # if it is a remark."
    )


def _numeric(row: list[str]) -> int:
    return len(row) - list(map(_ANY_NUMBER.fullmatch, row)).count(None)


def _sniff(path: Path, lines: list[str], labels: Collection[str]) -> _Layout:
    """Work out the layout from the first lines of a file."""
    separator, rows, numeric = _best_split(path, lines)
    for index, row in rows.items():
        refuse_open_quote(path, index, row, separator)
    width = mode(map(len, numeric.values()))
    typical = mode(map(_numeric, numeric.values()))
    whole = [n for n, row in numeric.items() if len(row) == width]
    first = next((n for n in whole if _looks_like_data(numeric[n], typical)), whole[0])
    data = {n: row for n, row in numeric.items() if n >= first}
    decimal = _decimal_mark(path, data)
    for n, row in numeric.items():
        if n < first and (_numeric(row) == len(row) or MEASUREMENT.fullmatch(row[0])):
            _refuse_row(path, n, len(row), width)
    filled = max(n + 1 for row in data.values() for n, cell in enumerate(row[:width]) if cell)
    above = [separator.join(rows[n]) if "\n" in "".join(rows.get(n, ())) else lines[n] for n in range(first)]
    header, at = find_header(path, above, separator, width, filled)
    model = numeric[first]
    first = _first_row(path, rows, first, at if usual_names(header or []) else -1)
    header = header if at < first else None
    if header and header[0] and not header[filled - 1] and not MEASUREMENT.fullmatch(model[0]):
        raise RepublicError(
            f'{path}: column {filled} has no name, and the first, "{header[0]}", may hold row labels. Every name '
            "could be one column out. Give each column one name."
        )
    texts = {n for row in data.values() for n, cell in enumerate(row) if _PADDED.fullmatch(cell)}
    texts |= {n for n, name in enumerate(header or ()) if name in labels}
    return _Layout(separator, width, first, header, decimal, texts)


def _best_split(path: Path, lines: list[str]) -> tuple[str, _Rows, _Rows]:
    """The separator that makes the most rows numbers; the first rows; and those of them that hold numbers."""
    content = [n for n, line in enumerate(lines) if is_content(line)][:400]
    digits = [n for n in content if lines[n].lstrip()[:1].isdigit()]
    last = digits[_SNIFFED - 1] if len(digits) >= _SNIFFED else max(content, default=-1)
    sample = [f"{line}\n" if is_content(line) else "\n" for line in lines[: last + 1]]
    options = []
    for separator in (one for one in "\t;|, " if one == "\t" or any(one in line for line in sample)):
        try:
            rows = {n: [cell.strip() for cell in row] for n, row in records(sample, separator)}
        except csv.Error:  # a wide line is one huge cell
            continue
        COLUMNS.check(max(map(len, rows.values()), default=0), str(path))
        if numeric := {n: row for n, row in rows.items() if _numeric(row) >= min(2, len(row))}:
            score = len(numeric) / len(rows) * (1 if mode(map(len, numeric.values())) > 1 else 0.1)
            options.append((score, separator, rows, numeric))
    if not options:
        raise RepublicError(f"{path} has no rows of numbers. If it is not a table, name its reader with format=.")
    # Decimal commas make a row look split by commas too, so every other separator takes precedence.
    best = [option[1:] for option in options if option[0] >= 0.9 * max(score for score, *_ in options)]
    return next((one for one in best if one[0] != "," or not _splits_numbers(one[2])), best[0])


def _splits_numbers(rows: _Rows) -> bool:
    """Whether splitting at commas cut numbers like ``1,5 2,5`` in half."""
    return any(re.fullmatch(r"\d+ +[-+]?\d+", cell) for row in rows.values() for cell in row)


def _decimal_mark(path: Path, rows: _Rows) -> str:
    cells: list[str] = []
    for n, row in rows.items():
        cells += filter(NUMBER.fullmatch, row)
        if grouped := [cell for cell in row if _GROUPED.fullmatch(cell) and not NUMBER.fullmatch(cell)]:
            raise RepublicError(f'{path}: "{grouped[0]}" on line {n + 1} has thousands separators. Remove them.')
    commas = [cell for cell in cells if "," in cell]
    if commas and ("." in "".join(cells) or all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for cell in commas)):
        raise RepublicError(
            f'{path}: the comma in "{commas[0]}" could mark decimals or thousands. Save the file with one '
            "decimal mark and no thousands separators."
        )
    return "," if commas else "."


def _first_row(path: Path, rows: _Rows, whole: int, header: int) -> int:
    """Where the data start, given the first ``whole`` row. A faulty row may come before it.

    Below the header, such a line has a number, or a cell of the whole row's pattern. With no header, it must have one
    of that row's measurements in all but its last digits, since a title may hold numbers too.
    """
    width = len(rows[whole])
    patterns = {re.sub(r"\d+", "0", cell) for cell in rows[whole] if re.search(r"\d", cell)} - {"0"}
    starts = {(len(cell), cell[:4]) for cell in rows[whole] if MEASUREMENT.fullmatch(cell)}
    for n, row in ((n, row) for n, row in rows.items() if header < n < whole):
        if header < 0:
            is_data = any((len(cell), cell[:4]) in starts for cell in row) and 2 * abs(len(row) - width) < width
        else:
            is_data = any(MEASUREMENT.fullmatch(cell) or re.sub(r"\d+", "0", cell) in patterns for cell in row)
        if is_data and len(row) != width:
            _refuse_row(path, n, len(row), width)
        if is_data:
            return n
    return whole


def _looks_like_data(row: list[str], typical: int) -> bool:
    """Not a title that happens to hold numbers, nor a header of numbered columns."""
    words = sum(not _numeric([cell]) and cell.lower() not in BLANKS for cell in row)
    measurements = [bool(MEASUREMENT.fullmatch(cell)) for cell in row]
    return words <= len(row) - typical or measurements[0] or sum(measurements) >= 2
