"""The formats in which an output's figures are saved. This module loads no heavy library."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from rastersar.errors import RasterSARError

FORMATS = "png", "pdf", "svg"
_chosen: ContextVar[tuple[str, ...]] = ContextVar("formats", default=("png",))


@contextmanager
def figures_as(formats: str | Iterable[str]) -> Iterator[None]:
    """Meanwhile figures are saved in these formats, which may be one text with commas."""
    given = formats.split(",") if isinstance(formats, str) else formats
    names = [str(n).strip(" .").lower() for n in given] if isinstance(given, Iterable) else []
    if not names or not set(names) <= set(FORMATS):
        raise RasterSARError(
            f"figures must be one or more of {', '.join(FORMATS)}, as in png,pdf, not {formats!r}."
        )
    token = _chosen.set(tuple(dict.fromkeys(names)))
    try:
        yield
    finally:
        _chosen.reset(token)


def chosen_formats() -> tuple[str, ...]:
    return _chosen.get()


def drawn_formats() -> tuple[str, ...]:
    """The chosen ones and PNG, which a report embeds."""
    return tuple(dict.fromkeys(("png", *_chosen.get())))


def remove_unchosen(folder: Path) -> None:
    """Removes the PNG files of a staging folder, if they were drawn only for its report."""
    for path in () if "png" in _chosen.get() else list(folder.glob("*.png")):
        path.unlink()
