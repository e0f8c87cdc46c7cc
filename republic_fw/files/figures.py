"""Save a picture."""

from pathlib import Path
from typing import Any

from ..common.errors import RepublicError, listing
from .atomic import PathLike, atomic_path, check_target

_KINDS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_figure(path: PathLike, overwrite: bool) -> Path:
    """Refuse, before any work is done, a picture that cannot be written."""
    if Path(path).suffix.lower() not in _KINDS:
        raise RepublicError(f"Cannot tell what kind of picture {path} is. End the name in one of {listing(_KINDS)}.")
    return check_target(path, overwrite)


def save_figure(figure: Any, path: PathLike, overwrite: bool) -> None:
    """Write the figure atomically, and close it."""
    import matplotlib.pyplot as plt

    with atomic_path(check_figure(path, overwrite), overwrite) as temporary:
        figure.savefig(temporary, dpi=110)
    plt.close(figure)
