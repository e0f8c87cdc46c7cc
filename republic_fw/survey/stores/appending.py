"""Add a later survey to a store, as a store within it. It counts only once the root's attributes name it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...common.errors import RepublicError
from ...files.atomic import PathLike, atomic_path
from ..axes import Axes
from ..field import Field
from ..joining import check_follows
from ..sources import Source
from .holding import held
from .store import FORMAT_VERSIONS, open_store
from .survey_store import open_survey
from .survey_writing import write_survey

Check = Callable[[Axes], None]
Write = Callable[[Path, Check], None]
"""Writes a survey to a folder, whatever a stopped run left there, after a `Check` of its axes."""


def append_survey(axes: Axes, source: Source, later: Field, progress: bool, client: Any) -> Path:
    """See `Survey.append`. Returns the store."""
    home = source.home()
    if home is None:
        raise RepublicError(
            "This survey is not read from a store. Write it with survey.write(path), and append to "
            "rf.Survey.open(path)."
        )
    stored = open_survey(home)
    if stored.axes.shape != axes.shape or stored.source.identity() != source.identity():
        raise RepublicError(
            f"This survey is not all that {home} holds: it was sliced or divided, or the store has changed. Append to "
            "rf.Survey.open(path)."
        )

    def write(folder: Path, check: Check) -> None:
        check(later.axes)
        write_survey(later, folder, True, progress, client)

    append_part(home, write)
    return home


def append_part(path: PathLike, write: Write) -> None:
    """Nothing that the store holds is written again but its ``zarr.json``, which is replaced in one step."""
    folder, _ = open_store(path, "survey")
    with held(folder):
        earlier = open_survey(folder).axes
        root = json.loads((folder / "zarr.json").read_bytes())
        attributes = root["attributes"]["republic_fw"]
        count = attributes.get("appended", 0) + 1
        write(folder / f"later{count}", lambda later: check_follows(earlier, later))
        attributes |= {"format_version": FORMAT_VERSIONS["survey"], "appended": count}
        with atomic_path(folder / "zarr.json", True) as temporary:
            temporary.write_text(json.dumps(root, indent=2))
