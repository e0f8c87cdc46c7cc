"""The files that a name, a folder, a glob or a list stands for."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..common.errors import RepublicError
from .atomic import PathLike, local_path

Paths = PathLike | Iterable[PathLike]
_NOT_DATA = re.compile(
    r"(readme|licen[cs]e).*|.*\.(png|jpe?g|pdf|md|rst|log|ya?ml|toml|json|py|ipynb|html|docx?|odt|rtf|tex)|thumbs\.db",
    re.I,
)
_PLATOSIM = re.compile(r"\.table$|\.yaml$|_((E-)?(LIGHTCURVE|COB|SKYPOS)_\w+|target_star|[a-z]+_psf)\.hdf5$")


def find_files(paths: Paths) -> list[Path]:
    """The files that were named, each once. Folders and globs are in natural order: cam2 before cam10."""
    found: dict[Path, Path] = {}
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not isinstance(given, str | os.PathLike):
            raise RepublicError(f"Give the name of a file or folder, not {type(given).__name__}.")
        path = local_path(given)
        matches = [path] if path.exists() else [Path(name) for name in glob.glob(str(path), recursive=True)]  # noqa: PTH207
        if not matches:
            raise RepublicError(f"No file matches {given}. Check the name and the working folder.")
        for match in sorted(matches, key=natural_order):
            if (match / "zarr.json").exists():
                raise RepublicError(f"{match} is a Zarr store. Open it with rf.Survey.open.")
            inside = _data_files(match) if match.is_dir() else [match]
            if not inside:
                raise RepublicError(f"The folder {match} holds no data files.")
            for file in inside:
                found.setdefault(file.resolve(), file)
    if not found:
        raise RepublicError("The list of files is empty.")
    return _without_companions(list(found.values()))


def _without_companions(files: list[Path]) -> list[Path]:
    """Less the files that PlatoSim writes beside a light curve, if that is among them."""
    places = {file: _place(file) for file in files}
    best: dict[Path, int] = {}
    for stem, rank in places.values():
        best[stem] = min(rank, best.get(stem, rank))
    return [file for file, (stem, rank) in places.items() if rank == best[stem]]


def _place(file: Path) -> tuple[Path, int]:
    """A file's stem, and how far it is from the finished light curve of the usual mask."""
    if not (match := _PLATOSIM.search(file.name)):
        return file.parent / file.stem, 0
    curves = ("_LIGHTCURVE_L1A", "_E-LIGHTCURVE_L1A", "_LIGHTCURVE_", "_E-LIGHTCURVE_", "")
    return file.parent / file.name[: match.start()], [match[0].startswith(curve) for curve in curves].index(True)


def _data_files(folder: Path) -> list[Path]:
    files = []
    for place, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name[0] != "." and not Path(place, name, "zarr.json").exists()]
        files += [Path(place, name) for name in names if name[0] != "." and not _NOT_DATA.fullmatch(name)]
    return sorted(files, key=natural_order)


def file_stem(path: Path) -> str:
    """A file's name without the suffixes of its format and its compression."""
    return Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name, flags=re.I)).stem


def natural_order(name: object) -> list[Any]:
    """A sort key that compares runs of digits as numbers."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", str(name)))]
