"""Write a file completely or not at all."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlparse

from ..common.errors import RepublicError

PathLike = str | os.PathLike[str]


def local_path(path: PathLike) -> Path:
    """A name on this machine. A URL would otherwise become a local folder."""
    name = os.fspath(path)
    if name.startswith("file:/"):
        address = urlparse(name)
        if address.netloc in ("", "localhost"):
            return Path(unquote(address.path))
    if re.match(r"[a-z][\w+.-]+(:/|::)", name, re.I):  # Path has already made one slash of two
        raise RepublicError(f"{name} is a URL, and only local files are used. Copy it here, or mount its file system.")
    return Path(name).expanduser()


def check_target(path: PathLike, overwrite: bool) -> Path:
    """Refuse, before any work is done, a file that may not be written."""
    target = local_path(path)
    if target.is_dir():
        raise RepublicError(f"{target} is a folder. Give the name of a file.")
    if target.exists() and not overwrite:
        raise RepublicError(f"{target} exists. Choose another name, or pass overwrite=True (--overwrite).")
    return target


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Turn the system's refusal to write into a clear error."""
    try:
        yield
    except OSError as error:
        raise RepublicError(
            f"Cannot write {target}: {error.strerror or error}. Free some disk space or check the folder's "
            "permissions, and try again."
        ) from error


@contextmanager
def atomic_path(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """A temporary name beside ``path``, which takes its place if the block succeeds."""
    target = check_target(path, overwrite).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("r+b") as stream:
                os.fsync(stream.fileno())
            temporary.replace(check_target(target, overwrite))
        finally:
            temporary.unlink(missing_ok=True)


def check_version(path: PathLike, found: object, newest: int) -> None:
    """Refuse a file from a later release."""
    if not isinstance(found, int) or found > newest:
        raise RepublicError(
            f"{path} has format version {found}, and this release reads up to {newest}. Upgrade republic-fw."
        )
