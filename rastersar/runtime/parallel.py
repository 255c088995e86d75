"""Threads for independent pieces of work."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar, cast

from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")


def workers(jobs: int | None) -> int:
    """How many threads `jobs` asks for. None means one for each core that we may use."""
    if jobs is not None:
        return jobs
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


def ordered_map(work: Callable[[S], T], items: Sequence[S], jobs: int | None) -> Iterator[T]:
    """Like `map`, on threads. Only a few results are computed ahead of the consumer."""
    count = min(workers(jobs), len(items))
    if count <= 1:
        yield from map(work, items)
        return
    pending: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(count)
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
