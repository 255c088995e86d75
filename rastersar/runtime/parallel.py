"""Threads for independent pieces of work."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController, threadpool_limits

S = TypeVar("S")
T = TypeVar("T")


MOST_AT_ONCE = 4  # Tiles or blocks, so that memory does not grow with the cores.

_thread = threading.local()
_bound: list[int] = []  # Not a context variable: it holds in every thread.


@contextmanager
def bounded(jobs: int | None) -> Iterator[None]:
    """Meanwhile no work takes more threads, be it ours, dask's or another library's."""
    if jobs is None:
        yield
        return
    import dask

    # Libraries that are not loaded yet read these.
    earlier = {name: os.environ.get(name) for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")}
    os.environ.update(dict.fromkeys(earlier, str(jobs)))
    _bound.append(jobs)
    try:
        with dask.config.set(num_workers=jobs), threadpool_limits(jobs):
            yield
    finally:
        _bound.pop()
        for name, value in earlier.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def workers(jobs: int | None, most: int | None = None) -> int:
    """How many threads `jobs` asks for. None means one for each core that we may use."""
    if most is not None:
        return min(workers(jobs), most)
    if jobs is not None or _bound:
        return jobs or _bound[-1]
    if getattr(_thread, "busy", False):  # The other cores have work of their own.
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads the second BLAS, so that the controller sees it)

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: our matrices are small, and its sums then have one order."""
    return cast(AbstractContextManager[Any], _blas().limit(limits=1, user_api="blas"))


def ordered_map(
    work: Callable[[S], T], items: Sequence[S], jobs: int | None, ahead: int = 2
) -> Iterator[T]:
    """Like `map`, on threads. Each thread is only a few results `ahead` of the consumer."""
    count = min(workers(jobs), len(items))
    if count <= 1:
        yield from map(work, items)
        return
    pending: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(count, initializer=setattr, initargs=(_thread, "busy", True))
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > ahead * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
