"""Which line of a text table names its columns."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...common.errors import RepublicError
from .lines import records

_UNIT = re.compile(r"[\[(].*[\])]|-*|d|days?|s|sec|mag|mmag|pp[mt]|pix(els?)?|adu|counts|e-?/s|arcsec|deg", re.I)
_TIME = re.compile(r"[a-z]{0,2}jd.*|time|t|date", re.I)
_USUAL = re.compile(
    rf"{_TIME.pattern}|.*(flux|mag).*|.?err(or)?|sigma|airmass|fwhm|sky|camera|filter|band|d?[xy]", re.I
)
_STATEMENT = re.compile(r"\s*#\s*\w+\s*=")


def _fields(line: str, separator: str) -> list[str]:
    if '"' not in line or "\n" in line:
        return [cell.strip() for cell in line.split(separator.strip(" ") or None)]
    return [cell.strip() for _, row in records([line[:100_000]], separator) for cell in row]


def usual_names(row: list[str]) -> int:
    """How many cells hold a word that columns of photometry are often named by."""
    return sum(any(map(_USUAL.fullmatch, re.findall(r"[a-z]+", cell, re.I))) for cell in row)


def find_header(path: Path, lines: list[str], separator: str, width: int, filled: int) -> tuple[list[str] | None, int]:
    """The line above the data that has a name for each column, with any row of units folded in; and its index.

    A remark may have as many words, so the line with the most usual names wins, and then the last. Rows have
    ``width`` cells, of which those after the first ``filled`` are always empty. Only names for such cells may be
    left out or be extra: anything else could put a name over its neighbour's numbers.
    """
    units, unmatched, found = [""] * width, None, []
    for index in (n for n in reversed(range(len(lines))) if not _STATEMENT.match(lines[n])):
        line = lines[index]
        for row in _readings(line, separator):
            named = max((n + 1 for n, cell in enumerate(row) if cell), default=0)
            if sum(map(bool, row)) < min(2, width):
                continue
            if not (named <= width and len(row) >= filled):
                unmatched = unmatched or (row if separator in line.strip() and named >= width - 2 else None)
                continue
            row = (row + [""] * width)[:width]
            if all(_UNIT.fullmatch(cell) for cell in row):
                units = [cell.strip("[]()-") for cell in row]
            else:
                rank = usual_names(row), separator in line.strip(), line.lstrip()[0] != "#"
                names = [f"{name} [{unit}]" if unit else name for name, unit in zip(row, units, strict=True)]
                found.append((rank, names, index))
            break
    if found:
        return max(found, key=lambda candidate: candidate[0])[1:]
    if unmatched and any(re.search(r"jd|time|date", cell, re.I) for cell in unmatched):
        raise RepublicError(
            f"{path}: the header has {len(unmatched)} names, but the rows have {width} values, so they cannot be "
            "matched. Give each column one name, or remove the header and choose the columns by number."
        )
    return None, -1


def refuse_second_header(path: Path, text: str, header: list[str], separator: str) -> None:
    """Files that were joined may name their columns differently, in a comment among the rows."""
    first = sorted(map(_bare, header))
    for match in re.finditer(r"\n([ \t]*#[^\n]*)", text):
        readings = [row for row in _readings(match[1], separator) if len(row) == len(header)]
        bare = [sorted(map(_bare, row)) for row in readings]
        names = first in bare or any(any(map(_TIME.fullmatch, row)) and 2 * usual_names(row) > len(row) for row in bare)
        if names and not any(all(map(_same_column, row, header)) for row in readings):
            number = text.count("\n", 0, match.start(1)) + 1
            raise RepublicError(
                f"{path}: line {number} names the columns differently from the first header. Split the file there, "
                "and read the parts together."
            )


def _bare(name: str) -> str:
    return re.sub(r"\s*[\[(].*", "", name).casefold()


def _same_column(later: str, first: str) -> bool:
    """The first header may have had a row of units folded in."""
    return later.casefold() in (first.casefold(), _bare(first))


def _readings(line: str, separator: str) -> Iterator[list[str]]:
    """The ways to read a line as names: a leading # is the mark of a comment, or the name of the row numbers."""
    bare = line.lstrip(" ").lstrip("#%!").lstrip(" ")
    if separator != " " and separator in bare:
        yield _fields(bare, separator)
        if line.lstrip(" ")[0] in "#%!" and bare.startswith(separator):
            yield _fields(bare[1:], separator)
        return
    for way in dict.fromkeys([separator, ",", " "]):
        row = _fields(bare, way) if bare.strip() else []
        yield _join_units(row) if way == " " else row  # "time [s]" is one name
    yield re.split(r"\s{2,}", bare.strip())  # as is "norm. flux", between wider gaps


def _join_units(row: list[str]) -> list[str]:
    joined: list[str] = []
    for cell in row:
        if joined and cell[:1] in ("[", "(") and row[0][:1] not in ("[", "("):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined
