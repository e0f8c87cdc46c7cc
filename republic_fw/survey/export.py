"""A survey's result as a folder: a FITS file for each star, and a table of all stars.

Each file holds a digest of its star, by which a second run knows what the first has written.
"""

import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.errors import RepublicError, listing, warn
from ..common.lazy_imports import progress_bar
from ..common.units import TimeSystem
from ..files.atomic import PathLike, atomic_path, check_target, local_path, writing
from ..files.encoding import jsonable
from ..files.result_file import read_provenance, write_result
from ..star.conversion import to_lightcurve

TABLE = "stars.ecsv"
_TABLE_VERSION = 3
_LONGEST_NAME = 100
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.I)  # no file can have these names on Windows
_TEMPORARY = re.compile(r"\.[0-9a-f]{32}\.(fits|ecsv)")


class MergedStar(NamedTuple):
    """The arguments of `to_lightcurve`."""

    columns: dict[str, Array]
    system: TimeSystem
    meta: dict[str, Any]

    def digest(self) -> str:
        """The same text for the same star, whether it comes from memory or from a store."""
        content = sha256(json.dumps([jsonable(self.meta), self.system.attributes()], sort_keys=True).encode())
        for values in self.columns.values():
            content.update(values.tobytes())
        return content.hexdigest()[:32]


Stars = Callable[[Array], Iterator[MergedStar]]
"""Streams the stars that have these numbers."""


def export_stars(
    folder: PathLike, table: Any, meta: Mapping[str, Any], stars: Stars, overwrite: bool, progress: bool
) -> None:
    """See `SurveyResult.export`. ``table`` has a row for each star. A refusal writes nothing."""
    root, names = local_path(folder), file_names(table["id"].tolist())
    if root.exists() and not root.is_dir():
        raise RepublicError(f"{root} is a file. Give the name of a folder.")
    corrected = table["status"] != "failed"
    present = np.array([(root / name).exists() for name in names])
    done = _written_already(root, names, np.flatnonzero(corrected & present), stars, progress)
    text = _table_text(table, np.where(corrected, names, ""), meta)

    outdated = [root / names[i] for i in np.flatnonzero(present & ~done)]
    if (root / TABLE).is_file() and (root / TABLE).read_bytes() != text:
        outdated.insert(0, root / TABLE)
    if outdated and not overwrite:
        raise RepublicError(
            f"{root} holds files that are damaged, or not of this result: {listing((p.name for p in outdated), 3)}. "
            "Choose another folder, or pass overwrite=True (--overwrite)."
        )
    _clear(root, [check_target(path, True) for path in (root / TABLE, *outdated)])

    left = np.flatnonzero(corrected & ~done)
    with progress_bar(int(corrected.sum()), progress, int(done.sum())) as bar:
        for i, star in zip(left, stars(left), strict=True):
            curve = to_lightcurve(star.columns, star.system, star.meta | {"DIGEST": star.digest()})
            write_result(curve, root / names[i], False)
            bar.update()
    with atomic_path(root / TABLE, True) as temporary:
        temporary.write_bytes(text)
    if others := sorted({path.name for path in root.glob("*.fits")} - set(names)):
        warn(f"{root} also holds FITS files that are not of this result, and not in {TABLE}: {listing(others, 3)}.")


def file_names(ids: Sequence[str]) -> list[str]:
    """A name for each star that any file system takes. Ids that would share one also get a digest of themselves."""
    stems = [re.sub(r"[^A-Za-z0-9_+.-]|^[.-]", "_", name)[:_LONGEST_NAME] or "_" for name in ids]
    stems = [f"_{stem}" if _DEVICES.fullmatch(stem.partition(".")[0]) else stem for stem in stems]
    uses = Counter(map(str.lower, stems))
    return [
        f"{stem}.fits" if uses[stem.lower()] == 1 else f"{stem}~{sha256(ascii(name).encode()).hexdigest()[:12]}.fits"
        for stem, name in zip(stems, ids, strict=True)
    ]


def _written_already(root: Path, names: Sequence[str], numbers: Array, stars: Stars, progress: bool) -> Array:
    """For all stars, whether it is one of ``numbers`` and its file holds it whole."""
    done = np.zeros(len(names), bool)
    with progress_bar(len(numbers), progress and len(numbers) > 0) as bar:
        bar.set_description("Checking")
        for i, star in zip(numbers, stars(numbers), strict=True):
            done[i] = read_provenance(root / names[i], star.columns).get("DIGEST") == star.digest()
            bar.update()
    return done


def _clear(root: Path, outdated: Sequence[Path]) -> None:
    """Remove these files, and any that a killed run left half written. A stop then never leaves two results mixed."""
    with writing(root):
        root.mkdir(parents=True, exist_ok=True)
        for path in [*outdated, *(path for path in root.iterdir() if _TEMPORARY.fullmatch(path.name))]:
            path.unlink(missing_ok=True)


def _table_text(columns: Any, files: Array, meta: Mapping[str, Any]) -> bytes:
    """ECSV. A row starts with its number, because one that started with an id such as "#1" would be a comment."""
    from astropy.table import Table

    table = Table({"number": np.arange(len(files)), "id": columns["id"], "file": files, **columns.columns})
    table["id"] = [" ".join(name.splitlines()) for name in columns["id"]]
    table["reason"] = [" ".join(reason.split()) for reason in columns["reason"]]
    table.meta = {"FORMAT_VERSION": _TABLE_VERSION} | {key: meta[key] for key in ("CREATOR", "VERSION", "METHOD")}
    table.write(stream := io.StringIO(), format="ascii.ecsv")
    return stream.getvalue().encode()
