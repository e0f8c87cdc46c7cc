"""A table as named columns, whatever file it came from."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array, as_float
from ...common.errors import RepublicError, listing, warn
from ...common.limits import COLUMNS
from ...common.names import BRACKETS, column_key, number_in

BLANKS = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "--", "-", "indef")


def parse_numbers(cells: Array) -> tuple[Array, Array]:
    """A column as numbers, with NaN for the usual ways to write nothing; and the rows that hold other text."""
    import pandas as pd

    if cells.dtype.kind == "f":
        return cells, np.empty(0, int)
    codes, texts = pd.factorize(cells)
    values, wrong = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    for n, text in enumerate(texts):
        plain = str(text).strip().lower()
        try:
            values[n] = np.nan if plain in BLANKS else float(plain.replace("d", "e").replace("_", "?"))
        except ValueError:
            wrong[n] = True
    return values[codes], np.flatnonzero(wrong[codes])


@dataclass(eq=False)
class Columns:
    """A table's columns by key, with their units as written. ``named`` is false if it had no header.

    ``part`` names it, if it is one of several tables in a file.
    """

    source: Path | str
    values: dict[str, Array] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)
    named: bool = True
    taken: str | None = None
    part: str | None = None
    cased_units: dict[str, str] = field(default_factory=dict)  # as mJy is not MJy
    names: dict[str, str] = field(default_factory=dict)  # as written, since band I is not band i
    descriptions: dict[str, str] = field(default_factory=dict)
    clocks: dict[str, dict[str, Any]] = field(default_factory=dict)  # FITS's time keywords, for one column alone
    remarks: list[str] = field(default_factory=list)  # a text file's lines above the data
    lines: Callable[[], Array] | None = None  # each row's line, in a text file

    def place(self, row: int) -> str:
        """A row, for a message."""
        return f"data row {row + 1}" + ("" if self.lines is None else f" (line {self.lines()[row]})")

    def add(self, name: str, values: Any, unit: object = None) -> None:
        """Append a column. A repeated name gets a number, so that nothing is lost."""
        key = base = column_key(name) or f"col{len(self.values)}"
        while key in self.values:
            key = f"{base}_{int(key[len(base) + 1 :] or 1) + 1}"
        written = BRACKETS.search(name)
        self.values[key], self.names[key] = values, name
        self.cased_units[key] = str(unit or (written[1] if written else "")).strip()
        self.units[key] = self.cased_units[key].lower()

    def rename(self, old: str, new: str) -> None:
        """Give a column another key, in its place, unless that is taken."""
        if old in self.values and (new := column_key(new)) and new not in self.values:
            self.values = {new if key == old else key: cells for key, cells in self.values.items()}
            for labels in (self.units, self.cased_units, self.names):
                labels[new] = labels.pop(old)

    def find(self, choice: str | int, option: str) -> str:
        """The key of the column that the user chose by number from zero, by its heading, or else by its key."""
        keys = list(self.values)
        if isinstance(choice, int | np.integer) and -len(keys) <= choice < len(keys):
            return keys[choice]
        found = self._headed(choice.strip()) if isinstance(choice, str) else []
        if len(found) == 1:
            return found[0]
        raise RepublicError(
            f"{self.source} has {'more than one' if found else 'no'} column {choice!r} for {option}=. Its columns, "
            f"numbered from 0, are {listing(map(self.shown, keys), 40)}."
        )

    def _headed(self, heading: str) -> list[str]:
        names = {key: self.names.get(key, key) for key in self.values}
        exact = [key for key, name in names.items() if name == heading]
        alike = [key for key, name in names.items() if column_key(heading) in (key, column_key(name))]
        if written := BRACKETS.search(heading):  # flux(13) is not flux(8)
            units = [written[1].strip().lower()] + ([] if number_in(heading) else [""])
            alike = [key for key in alike if self.units.get(key) in units]
        return exact or alike

    def labels(self) -> dict[str, str]:
        """Each column's name outside its table: its key, with what the key drops if that tells columns apart.

        Only columns with the very same heading are told apart by their order, which may differ from file to file.
        """
        headings = {key: self.names.get(key, key).strip() for key in self.values}
        counts = Counter(map(column_key, headings.values()))
        labels = {}
        for key, heading in headings.items():
            base = column_key(heading)
            written = BRACKETS.search(heading)
            full = f"{base}({written[1].strip()})" if written else heading
            labels[key] = full if base and (counts[base] > 1 or number_in(heading)) else key
        counts = Counter(labels.values())
        labels = {key: label if counts[label] == 1 else key for key, label in labels.items()}
        return labels if len(set(labels.values())) == len(labels) else {key: key for key in labels}

    def shown(self, key: str) -> str:
        """A name by which `find` gives a column: its key, or its heading if that is numbered or shares a key."""
        heading = self.names.get(key, key)
        says_more = number_in(heading) or len(self._headed(column_key(heading))) > 1
        return heading if says_more and self._headed(heading) == [key] else key

    def is_filled(self, key: str) -> bool:
        """Whether a column holds anything. A table with no rows is refused elsewhere."""
        values = self.values[key]
        if hasattr(values, "jd1") or not len(values):
            return True
        if values.dtype == object:
            return any(str(cell).strip().lower() not in BLANKS for cell in values)
        return bool(np.isfinite(values).any())

    def without(self, key: str) -> "Columns":
        """The table with one column, which is then passed over, kept only for the numbering."""
        return replace(self, taken=key)

    def numbers(self, key: str) -> Array:
        """A column as float64."""
        values = self.values[key]
        if values.ndim != 1:
            raise RepublicError(f'{self.source}: column "{key}" has several values a row. Choose another.')
        numbers, wrong = parse_numbers(values)
        if len(wrong):
            raise RepublicError(
                f'{self.source}: column "{key}" has "{values[wrong[0]]}" in {self.place(wrong[0])}, which is not a '
                "number. Correct it, or leave the cell empty."
            )
        return numbers

    def numeric(self) -> dict[str, Array]:
        """All the columns that hold one number a row. Stray text among measurements is NaN, with a warning."""
        found = {}
        for key, values in self.values.items():
            if key == self.taken or hasattr(values, "jd1") or values.ndim != 1:
                continue
            numbers, wrong = parse_numbers(values)
            measured = len(wrong) and np.count_nonzero(numbers[np.isfinite(numbers)] % 1) > len(values) / 2
            if measured:
                warn(
                    f'{self.source}: column "{key}" has text in {len(wrong)} of its cells, first "{values[wrong[0]]}" '
                    f"in {self.place(wrong[0])}. Those count as empty."
                )
            if measured or not len(wrong):
                found[key] = numbers
        return found


def from_table(table: Any, source: Path | str) -> Columns:
    """Columns from an astropy table, a data frame or a mapping. A ``Time`` column stays one."""
    columns = Columns(source, meta=dict(getattr(table, "meta", {})))
    names = getattr(table, "colnames", None) or list(table.keys())
    COLUMNS.check(len(names), str(source))
    for name in names:
        values = table[name]
        if description := getattr(values, "description", None):
            columns.descriptions[column_key(str(name))] = str(description)
        columns.add(str(name), _cells(values, name), getattr(values, "unit", None))
    return columns


def _cells(values: Any, name: object) -> Any:
    """Text, and integers too long for a float, are objects."""
    if hasattr(values, "jd1"):
        return values
    plain = np.asarray(values)
    if plain.dtype.kind in "SUOM" or (plain.dtype.kind in "iu" and np.abs(plain).max(initial=0) > 2**53):
        return np.char.strip(np.ma.filled(np.ma.asarray(values).astype(str), "")).astype(object)
    return as_float(values, f'Column "{name}"')
