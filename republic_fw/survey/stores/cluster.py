"""Run chunks on a Dask cluster."""

import logging
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any

import cloudpickle
import dask
from distributed import Client, KilledWorker, LocalCluster, as_completed

from ...common.errors import RepublicError

PATIENCE = 45  # seconds to wait for the first worker
IN_FLIGHT = 4  # chunks for each thread


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Client]:
    """A client of the given scheduler, or of a new cluster that listens on loopback alone."""
    if scheduler is not None:
        for name in ("distributed", "distributed.client", "tornado", "asyncio"):  # they would add tracebacks
            logging.getLogger(name).setLevel(logging.CRITICAL)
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


def _unpacked(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)  # our own bytes, never a file's
    except Exception as error:
        raise RepublicError(
            f"A worker cannot load the method, trends or survey ({type(error).__name__}: {error}). Install the "
            "same republic-fw and plugins on every worker."
        ) from None


def _packed(value: Any) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise RepublicError(
            f"The method, trends or survey cannot be sent to a worker ({error}). Keep open files, locks and the "
            "like out of a plugin's attributes, or run without a cluster."
        ) from None


def _run(task: Callable[..., Any], shared: Any, stars: slice, arguments: bytes) -> Any:
    return task(shared, stars, *_unpacked(arguments))


def map_on_cluster(
    client: Client, task: Callable[..., Any], shared: Any, chunks: Iterable[tuple[slice, tuple[Any, ...]]]
) -> Iterator[tuple[slice, Any]]:
    """See `map_chunks`."""
    try:
        yield from _mapped(client, task, shared, iter(chunks))
    except Exception as error:  # a closed client raises a bare Exception in older versions of Dask
        if client.status == "running" and not isinstance(error, CancelledError | OSError | RuntimeError):
            raise
        raise RepublicError(
            f"The Dask scheduler was lost ({type(error).__name__}). Start it again, and repeat the command: a run "
            "into a store resumes."
        ) from error


def _mapped(
    client: Client, task: Callable[..., Any], shared: Any, waiting: Iterator[Any]
) -> Iterator[tuple[slice, Any]]:
    """Only a few chunks for each thread are in flight, so memory does not grow with the survey.

    ``shared`` is the result of a task rather than scattered data, so that Dask can make it again if the workers
    that hold it die.
    """
    common = _submit(client, _unpacked, _packed(shared))
    finished = as_completed(loop=client.loop)
    running: dict[Any, slice] = {}
    lost = []
    try:
        _require_workers(client)
        while True:
            room = IN_FLIGHT * max(sum(client.nthreads().values()), 1) - len(running)
            for stars, arguments in islice(waiting, max(room, 0)):
                future = _submit(client, _run, task, common, stars, _packed(arguments))
                running[future] = stars
                finished.add(future)
            if not running:
                break
            future = next(finished)
            stars = running.pop(future)
            try:
                yield stars, future.result()
            except KilledWorker:
                lost.append(stars)
    finally:
        for future in running:
            future.release()
    if lost:
        raise RepublicError(
            f"Workers died again and again on {len(lost)} chunks (the first has stars {lost[0].start} to "
            f"{lost[0].stop - 1}); the rest are done. Give the workers more memory, and run it again."
        )


def _submit(client: Client, *call: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(*call, pure=False)


def _require_workers(client: Client) -> None:
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError:
        raise RepublicError(
            f"The Dask scheduler has had no workers for {PATIENCE} s. Start some, with dask worker ADDRESS, and "
            "repeat the command."
        ) from None
