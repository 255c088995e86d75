"""A line that every file of an output carries, such as that its data are stand-ins."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_stamp: ContextVar[str] = ContextVar("stamp", default="")


@contextmanager
def stamped(text: str) -> Iterator[None]:
    """Meanwhile figures get it as a footer, tables as a column, and GIS files as a tag."""
    token = _stamp.set(text)
    try:
        yield
    finally:
        _stamp.reset(token)


def stamp() -> dict[str, str]:
    """As {"note": text}, or empty if there is none."""
    return {"note": text} if (text := _stamp.get()) else {}
