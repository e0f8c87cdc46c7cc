"""One writer at a time, who replaces only what we wrote."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...common.errors import RepublicError
from ...files.atomic import writing

_ARRAYS = (
    r"flux|(flux|slow|white)_err|n_cameras|weights|gains|lags?|scatter|magnitude|share|facts|reason|status|noise|time"
    r"|mask_updates|measures|position|segment|ids|(column|own|star)\d+|trends(/((time|vectors|cadenceno|prior)\d+|field_\w+))?"
)
_PART = r"(later\d+|\.later\d+\.partial)"  # an appended survey, whole or not
_OURS = re.compile(
    rf"({_PART}/)?({_ARRAYS})/(zarr\.json|c(/\d+)+|.*\.partial)|\.run-\w+/\w+|{_PART}/(zarr|notes)\.json"
    r"|\.later\d+\.lock"
)
_OUR_FOLDERS = re.compile(rf"({_PART}/)?({_ARRAYS})(/c(/\d+)*)?|\.run-\w+|{_PART}")


def beside(target: Path, ending: str) -> Path:
    """A hidden name next to a store."""
    return target.with_name(f".{target.name}.{ending}")


@contextmanager
def held(target: Path) -> Iterator[None]:
    """Be the store's only writer. The system lifts the lock when a process dies, so a killed run blocks nothing."""
    lock = FileLock(beside(target, "lock"), timeout=0)
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise RepublicError(
                f"{target} is being written by another run. Wait, stop it, or choose another output."
            ) from None
    try:
        yield
    finally:
        lock.release()


def remove_ours(store: Path) -> None:
    """Delete a store's arrays, but nothing that anyone else has put among them."""
    for folder, _, files in os.walk(store, topdown=False):
        place = Path(folder).relative_to(store)
        for name in files:
            if _OURS.fullmatch((place / name).as_posix()):
                (store / place / name).unlink()
        if _OUR_FOLDERS.fullmatch(place.as_posix()):
            with suppress(OSError):
                Path(folder).rmdir()


def install(built: Path, target: Path) -> None:
    """Put a store in the target's place. If that is cut short, the target is left marked as half replaced."""
    if not target.exists():
        built.rename(target)
        return
    root = json.loads((built / "zarr.json").read_bytes())
    root["attributes"]["republic_fw"] |= {"complete": False, "replacing": True}
    beside(target, "root").write_text(json.dumps(root))
    beside(target, "root").replace(target / "zarr.json")
    remove_ours(target)
    for folder, _, files in os.walk(built, topdown=False):  # the root, and so its zarr.json, comes last
        (place := target / Path(folder).relative_to(built)).mkdir(parents=True, exist_ok=True)
        for name in files:
            Path(folder, name).replace(place / name)
        Path(folder).rmdir()
