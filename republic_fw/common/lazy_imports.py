"""Slow or optional libraries, loaded when they are first needed."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .errors import RepublicError


@cache
def lightkurve() -> Any:
    """lightkurve, without its warning about a package that we never use."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="(?s).*(oktopus|tpfmodel)")
        return import_module("lightkurve")


def require_stores() -> None:
    """Give the command that installs Zarr and Dask, if they are missing."""
    try:
        missing = [name for name in ("zarr", "distributed", "filelock") if find_spec(name) is None]
    except ImportError as error:
        missing = [error.name or "zarr"]
    if missing:
        raise RepublicError(
            f"Zarr stores and Dask clusters need the extra 'survey' ({' and '.join(missing)} not found). Install "
            "it with: pip install 'republic-fw[survey]', or in a clone of the project: pip install '.[survey]'"
        )


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread. More make our small matrices slower, and results depend on their number."""
    return _thread_pools().limit(limits=1, user_api="blas")


def progress_bar(total: int, shown: bool, done: int = 0) -> Any:
    """A bar that counts stars."""
    from tqdm import tqdm

    return tqdm(total=total, initial=done, unit=" stars", disable=not shown, mininterval=0.5)


def counted(files: Sequence[Any]) -> Iterable[Any]:
    """The files, with a bar if reading them takes more than a few seconds."""
    from tqdm import tqdm

    return tqdm(files, unit=" files", disable=len(files) < 50, delay=2, mininterval=0.5, leave=False)
