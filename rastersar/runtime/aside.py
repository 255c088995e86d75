"""A second process for work that holds Python's lock: importing, compiling and drawing.

Only the command line starts one. Without it, or if it fails, the work is done here.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any, TypeVar

T = TypeVar("T")

_ANSWER = b"rastersar answers:\n"
_submit: ContextVar[Callable[[Any], Any] | None] = ContextVar("submit", default=None)


@contextmanager
def side_process(module: str) -> Iterator[None]:
    """While it waits for work, it imports `module` and calls its `rehearse`."""
    command, pipe = [sys.executable, "-P", "-m", __name__, module], subprocess.PIPE
    # The same code as here, and one core: waiting BLAS threads would spin on the others.
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        process = subprocess.Popen(
            command, env=env, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
        )
    except OSError:
        yield
        return
    pool = ThreadPoolExecutor(1)
    token = _submit.set(lambda job: pool.submit(_exchange, process, job))
    try:
        yield
    finally:
        _submit.reset(token)
        # Closing its input fails if a job is unsent. That must not replace the command's error.
        with suppress(OSError), process, pool:
            process.kill()


def has_side_process() -> bool:
    return _submit.get() is not None


def aside(work: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """Starts `work`, which must only return a value. Call the result to wait for that."""
    submit = _submit.get()
    started = submit((work, arguments)) if submit else None

    def result() -> T:
        results: list[T] = started.result() if started and not started.exception() else []
        return results[0] if results else work(*arguments)

    return result


def _exchange(process: Any, job: Any) -> Any:
    process.stdin.write(pickle.dumps(job))
    process.stdin.flush()
    # Python may print as it starts, before `_serve` can keep that from the answers.
    while (line := process.stdout.readline()) and not line.endswith(_ANSWER):
        pass
    return pickle.load(process.stdout)


def _serve(module: str) -> None:
    """It ends at the first failure, and when the command's end closes its input."""
    gc.set_threshold(100_000)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get among the answers.
    import_module(module).rehearse()
    while True:
        work, arguments = pickle.load(sys.stdin.buffer)
        answers.write(_ANSWER + pickle.dumps([work(*arguments)]))
        answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
