"""Progress reports. The library is silent; the command line plugs a display in."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
Display: TypeAlias = Callable[[Iterable[Any], str, int], Iterable[Any]]

log = logging.getLogger("rastersar")
_display: ContextVar[Display | None] = ContextVar("display", default=None)


def track(items: Iterable[T], label: str, total: int) -> Iterable[T]:
    """Pass `items` through, showing how many of `total` are done."""
    display = _display.get()
    return items if display is None or total < 2 else display(items, label, total)


@contextmanager
def busy(label: str) -> Iterator[None]:
    """A bar without an end, for work that cannot be counted."""
    display = _display.get()
    for _ in display([None], label, 0) if display else [None]:
        yield


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
