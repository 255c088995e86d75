"""The active dask.distributed client, if there is one, and its failures in plain words."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from rastersar.errors import RasterSARError
from rastersar.runtime.memory import release_memory
from rastersar.runtime.parallel import MOST_AT_ONCE, ordered_map, workers
from rastersar.runtime.progress import log

S = TypeVar("S")
T = TypeVar("T")

PATIENCE = 20  # Seconds to wait for a first worker.


def _client() -> Any:
    if "distributed" not in sys.modules:
        return None
    import dask.base

    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "nthreads") else None


def cluster_threads() -> int:
    """0 without a client."""
    if (client := _client()) is None:
        return 0
    if not client.nthreads():
        log.warning("The dask scheduler has no workers. Waiting %s seconds for one.", PATIENCE)
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise RasterSARError(
                "The dask scheduler has no workers. Start one with dask worker ADDRESS, or work "
                "without a cluster."
            ) from None
    return int(sum(client.nthreads().values()))


@contextmanager
def cluster_failures() -> Iterator[None]:
    try:
        yield
    except (Exception, CancelledError) as error:
        kinds = {kind.__module__.split(".")[0] for kind in type(error).__mro__}
        lost = isinstance(error, CancelledError | OSError | RuntimeError | TimeoutError)
        if "distributed" not in kinds and not (lost and _unreachable()):
            raise
        cause = "a worker died, perhaps for lack of memory"
        if type(error).__name__ != "KilledWorker":
            cause = "the scheduler was lost"
        raise RasterSARError(
            f"The dask cluster failed: {cause} ({error}). Restart it and run again, or work "
            "without a cluster."
        ) from None


def _unreachable() -> bool:
    return (client := _client()) is not None and client.status != "running"


def far_map(
    work: Callable[..., T], read: Callable[[S], tuple[Any, ...]], items: Sequence[S]
) -> Iterator[T]:
    """`work(*read(item))` in order: on the cluster if there is one, or else on a few threads.

    `read` runs here, so it may use this machine's temporary files.
    """
    with cluster_failures():
        if not (threads := cluster_threads()):
            jobs = workers(None, MOST_AT_ONCE)
            for done in ordered_map(lambda item: work(*read(item)), items, jobs):
                yield done
                release_memory()
            return
        client, pending = _client(), deque[Any]()
        for item in items:
            sent = client.scatter([read(item)], hash=False)[0]
            pending.append(client.submit(_applied, work, sent, pure=False))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _applied(work: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    return work(*arguments)
