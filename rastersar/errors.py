"""What rastersar raises and warns."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# Not a context variable: warnings also come from the threads that read files.
_recorders: dict[int, list[str]] = {}


class RasterSARError(Exception):
    """A problem that the user can mend. The message names the cause and the cure."""


class ChoiceNeededError(RasterSARError):
    """A file holds several candidates for a layer, and the user must pick one with `key`."""

    def __init__(self, message: str, key: str = "", first: str = "") -> None:
        super().__init__(message)
        self.key, self.first = key, first


class RasterSARWarning(UserWarning):
    """An assumption that was made, or a reason to doubt a result."""


def warn(message: str) -> None:
    for said in list(_recorders.values()):
        said.append(message)
    warnings.warn(message, RasterSARWarning, stacklevel=3)


@contextmanager
def recording() -> Iterator[list[str]]:
    """The warnings that are given meanwhile, for a report to repeat."""
    said: list[str] = []
    _recorders[id(said)] = said
    try:
        yield said
    finally:
        del _recorders[id(said)]
