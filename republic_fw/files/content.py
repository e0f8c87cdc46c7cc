"""A file's bytes, whatever its compression, and its text, whatever its encoding."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..common.errors import RepublicError

SIZE_LIMIT = 4 * 2**30  # bytes: ten times a quarter of 24 cameras at 25 s as text
UNPACKED_LIMIT = 2**30  # of a compressed file, whose size is known only once it is in memory
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_PLAIN = {"\ufeff": "", "\u2212": "-", "\u00a0": " ", "\u202f": " ", "\r\r\n": "\n", "\r\n": "\n", "\r": "\n"}


def _stream(path: Path, member: str | None) -> Any:
    with path.open("rb") as stream:
        magic = stream.read(6)
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if member or len(names) == 1:
                return archive.open(member or names[0])
    return next((opener for mark, opener in _OPENERS.items() if magic.startswith(mark)), open)(path, "rb")


@contextmanager
def _opened(path: Path, member: str | None = None) -> Iterator[Any]:
    try:
        check_size(path, path.stat().st_size)
        with _stream(path, member) as stream:
            yield stream
    except (OSError, EOFError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise RepublicError(f"Cannot read {path}: {error}. Check the name, or fetch the file again.") from error


def check_size(path: Path, size: int, unpacked: bool = False) -> None:
    """Refuse a file past the limit."""
    if size > (limit := UNPACKED_LIMIT if unpacked else SIZE_LIMIT):
        raise RepublicError(
            f"{path} {'unpacks to' if unpacked else 'holds'} more than the limit of {limit / 2**30:g} GiB. "
            "Split it by camera or by quarter."
        )


def head(path: Path) -> bytes:
    """The start of the uncompressed content; of the file itself, if it is a zip file of several."""
    with _opened(path) as stream:
        return stream.read(2**18)


def content(path: Path, member: str | None = None) -> bytes:
    """All of the uncompressed content, or that of one member of a zip file."""
    with _opened(path, member) as stream:
        if isinstance(stream, io.BufferedReader):
            return stream.read()
        parts = []
        while part := stream.read(2**24):
            parts.append(part)
            check_size(path, sum(map(len, parts)), unpacked=True)
    return b"".join(parts)


def is_fits(start: bytes) -> bool:
    """Whether content that starts so is FITS."""
    return start.startswith(b"SIMPLE  =")


def decoded(data: bytes) -> str:
    """Text with Unix line ends. A legacy code page is taken as Western: it can only affect names."""
    from charset_normalizer import from_bytes

    # A table is far from the prose that the default threshold expects.
    text = str(from_bytes(data, cp_isolation=_ENCODINGS, threshold=99, preemptive_behaviour=False).best() or "")
    for fancy, plain in _PLAIN.items():
        text = text.replace(fancy, plain)
    return text


def text_head(path: Path) -> str:
    """The start of a text file; empty if the file is not text."""
    start = head(path)
    text = "" if is_fits(start) else decoded(start[: 2**15])
    return "" if re.search("[\0-\x08]", text[:32]) else text


def is_prose(text: str) -> bool:
    """Whether text has no more than a line or two that are mostly numbers, as an observer's notes have."""
    lines = [re.findall(r"[^\s,;|]+", line) for line in text.split("\n") if not line.lstrip().startswith("#")]
    numbers = [sum(bool(re.fullmatch(r"[-+]?[\d.]+([de][-+]?\d+)?|nan", word, re.I)) for word in row) for row in lines]
    return bool(text.strip()) and sum(n >= max(2, len(row) / 3) for n, row in zip(numbers, lines, strict=True)) < 3
