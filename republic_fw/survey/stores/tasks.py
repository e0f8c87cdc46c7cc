"""Run a task on each chunk of a survey, here or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ...common.errors import RepublicError, whole_number
from ...common.lazy_imports import require_stores


def map_chunks(
    client: Any, task: Callable[..., Any], shared: Any, chunks: Iterable[tuple[slice, tuple[Any, ...]]]
) -> Iterator[tuple[slice, Any]]:
    """Each chunk's stars with ``task(shared, stars, *arguments)``. On a cluster they come in any order."""
    if client is None:
        return ((stars, task(shared, stars, *arguments)) for stars, arguments in chunks)
    from .cluster import map_on_cluster

    return map_on_cluster(client, task, shared, chunks)


def cluster(workers: int | None, client: Any) -> AbstractContextManager[Any]:
    """A client of a new cluster of some ``workers``, or of a scheduler's address; or else ``client`` itself."""
    if workers is not None and client is not None:
        raise RepublicError("Give either workers (--workers), to start a cluster, or a client (--scheduler), not both.")
    if workers is None and not isinstance(client, str):
        return nullcontext(client)
    require_stores()
    from .cluster import connect

    return connect(None if workers is None else whole_number("workers", workers), client)
