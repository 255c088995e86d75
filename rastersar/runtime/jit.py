"""Compilation of the hot kernels."""

from collections.abc import Callable
from contextlib import suppress
from inspect import isfunction
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.types.misc import unliteral

from rastersar import limits
from rastersar.runtime.progress import log

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def inner(function: F) -> F:
    """A kernel for other kernels alone, which compiles faster. Python must never call it."""
    return cast(F, _compiled(function, no_cpython_wrapper=True))


def _compiled(function: Any, **options: bool) -> Any:
    compiled = numba.njit(**_OPTIONS, **options, no_cfunc_wrapper=True)(function)
    # Otherwise each constant that another kernel passes would have it compiled once more.
    template = compiled.get_call_template
    compiled.get_call_template = lambda given, named: template(tuple(map(unliteral, given)), named)
    return compiled


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep the result on disk where that is possible."""
    try:
        compiled = _compiled(function, cache=True)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(F, _compiled(function))
    # numba dates a kernel by its own file alone, though it builds in those that it calls. After an
    # update of a checkout, stale ones beside fresh ones would give wrong results or crash.
    with suppress(AttributeError, OSError):
        files = sorted({*_files_behind(function), limits.__file__})
        stamps = [(Path(file).stat().st_mtime, Path(file).stat().st_size) for file in files]
        compiled._cache._cache_file._source_stamp = stamps
    return cast(F, compiled)


def awaits_cache(compiled: Any) -> bool:
    """Is this kernel yet to be compiled, and will it then be kept on disk?"""
    with suppress(AttributeError, OSError):
        return not (compiled.signatures or compiled._cache._cache_file._load_index())
    return False


def _files_behind(function: Any) -> set[str]:
    """Its own, and those of the kernels that its module imports."""
    others = (getattr(value, "py_func", None) for value in function.__globals__.values())
    imported = (f for f in others if isfunction(f) and f.__globals__ is not function.__globals__)
    return {function.__code__.co_filename}.union(*map(_files_behind, imported))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when a kernel is not in the cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        ours = str(started.data["dispatcher"].py_func.__module__).startswith("rastersar.")
        if ours and not self.announced:
            self.announced = True
            log.info("Compiling the numerical kernels. Later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Announcer())
