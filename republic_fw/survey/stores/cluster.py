"""Run chunks on a Dask cluster."""

import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster, as_completed

from ...common.errors import RepublicError


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Client]:
    """A client of the given scheduler, or of a new cluster that listens on loopback alone."""
    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=20, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RepublicError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check the address, and that it is running."
            ) from None
        with client:
            yield client
        return
    # By default Dask's workers return freed memory at once, which costs page faults for every array we make.
    allocator = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
    with (
        dask.config.set({f"distributed.nanny.pre-spawn-environ.{name}": size for name, size in allocator.items()}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _same(value: Any) -> Any:
    return value


def map_chunks(
    client: Client, task: Callable[..., Any], shared: Any, chunks: Iterable[tuple[slice, tuple[Any, ...]]]
) -> Iterator[tuple[slice, Any]]:
    """``task(shared, stars, *arguments)`` for each chunk, as they finish.

    Only a few chunks are in flight, so memory does not grow with the survey. ``shared`` is the result of a
    task rather than scattered data, so that Dask can make it again if the workers that hold it die.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        common = client.submit(_same, shared, pure=False)
    running: dict[Any, slice] = {}
    waiting, lost = iter(chunks), []
    finished = as_completed(loop=client.loop)

    def top_up() -> None:
        for stars, arguments in islice(waiting, max(4 * max(sum(client.nthreads().values()), 1) - len(running), 0)):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = client.submit(task, common, stars, *arguments, pure=False)
            running[future] = stars
            finished.add(future)

    try:
        top_up()
        for future in finished:
            stars = running.pop(future)
            try:
                yield stars, future.result()
            except KilledWorker:
                lost.append(stars)
            top_up()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
    if lost:
        raise RepublicError(
            f"Workers died again and again on {len(lost)} chunks (the first has stars {lost[0].start} to "
            f"{lost[0].stop - 1}); the rest are done. Give the workers more memory, and run it again."
        )
