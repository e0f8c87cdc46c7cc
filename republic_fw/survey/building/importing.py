"""The command ``import``: a folder into a store, without surveying the folder again when it is resumed."""

from functools import partial
from typing import Any

import numpy as np

from ...files.atomic import PathLike, local_path
from ...files.finding import find_files
from ..field import Field
from ..stores.appending import Check, append_part
from ..stores.request import describe
from ..stores.survey_writing import write_resumably
from .assembly import Kept, file_source, files_by_star, from_files
from .segmenting import segmented

_ROOM = 300e6  # bytes of light curves that are kept between the passes over a folder


def import_folder(
    folder: PathLike,
    output: PathLike,
    options: dict[str, Any],
    overwrite: bool,
    client: Any = None,
    check: Check | None = None,
) -> None:
    """The files count as unchanged while their names, sizes and times of modification are."""
    options = dict(options)
    choice, files = options.pop("format", None), find_files(local_path(folder).absolute())
    stamps = np.array([(status.st_size, status.st_mtime_ns) for status in (file.stat() for file in files)])
    request = describe(input=[np.array(list(map(str, files))), stamps], options=[choice, options])

    def start() -> tuple[Field, Any]:
        kept = Kept(_ROOM if client is None else 0)  # what is kept would travel to the workers
        stars = files_by_star(folder, choice, options, kept)
        axes, source, unlabelled = from_files(stars, choice, options, kept)
        if check is not None:
            check(axes)
        return Field(None, segmented(axes, source, unlabelled), source), stars

    resume = partial(file_source, choice=choice, options=options)
    write_resumably(output, request, start, resume, overwrite, True, client)


def append_folder(folder: PathLike, store: PathLike, options: dict[str, Any], client: Any = None) -> None:
    """``import --append``."""
    append_part(store, lambda part, check: import_folder(folder, part, options, True, client, check))
