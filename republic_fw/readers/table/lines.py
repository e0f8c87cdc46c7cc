"""The lines and cells of a text table: no quotation mark swallows rows, and no row is cut short in silence."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...common.errors import RepublicError, warn

# Blank lines and comments. A spreadsheet's error values start with # too, but are data.
NOT_DATA = re.compile(r"\n(?:[ \t\"]*#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)[^\n]*|[ \t,;|\"]*)(?=\n|\Z)")
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
MEASUREMENT = re.compile(r"[-+]?\d+[.,]\d+([eE][-+]?\d+)?")
_RULE = re.compile(r"^ *-{2,}( +-+)+ *$", re.M)
_ALIKE = 10  # rows, that show how long the last cell of a row should be


def is_content(line: str) -> bool:
    """Neither blank nor a comment."""
    return not NOT_DATA.fullmatch(f"\n{line}")


def records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with the index of the line on which it starts."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    index = 0
    for row in reader:
        if row:
            yield index, row
        index = reader.line_num


def refuse_open_quote(path: Path, index: int, row: list[str], separator: str) -> None:
    """A quoted cell may run over several lines, but not over the numbers of other rows."""
    pieces = (piece.strip() for cell in row if "\n" in cell for piece in re.split(f"[\n{separator}]", cell))
    if any(map(NUMBER.fullmatch, pieces)):
        raise RepublicError(f"{path}: a quotation mark on line {index + 1} takes in later rows. Close or remove it.")


def ruled_as_tabs(text: str) -> str:
    """A table whose columns a line of dashes marks out, with tabs between them, since its cells may hold spaces."""
    rule = _RULE.search(text[: 2**16])
    if rule is None or "\t" in text:
        return text
    start = text.rfind("\n", 0, max(rule.start() - 1, 0)) + 1  # of the header
    spans = [slice(*dashes.span()) for dashes in re.finditer(r"-+", rule[0])]
    lines = text[start:].split("\n")
    ruled = "\n".join("\t".join(line[span].strip() for span in spans) if is_content(line) else line for line in lines)
    return text[:start] + ruled if ruled.split() == text[start:].split() else text  # or the dashes are an ornament


def without_cut_line(path: Path, text: str, separator: str) -> str:
    """The text less a last line that stops in the middle of a number, as a file that is still being copied does."""
    *before, last = text[-40_000:].split("\n")
    rows = [line for line in before[1:] if is_content(line)][-200:]
    if not is_content(last) or len(rows) < _ALIKE:
        return text
    *cells, cut = (line.split(separator.strip(" ") or None)[-1].strip() for line in [*rows, last])
    lengths = [len(cell.lstrip("+-")) for cell in cells if MEASUREMENT.fullmatch(cell)]
    if len(lengths) < len(cells) - 2 or not re.fullmatch(r"[-+\d.,eE]*", cut):
        return text
    if len(cut.lstrip("+-")) >= min(lengths) - 2 * (len(set(lengths)) > 1):  # writers that drop trailing zeros vary
        return text
    number = text.count("\n") + 1
    warn(f"{path}: line {number}, the last, is cut short, and is left out. If it is whole, end it with a line break.")
    return text[: -len(last)]
