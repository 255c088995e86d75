"""What rastersar raises and warns."""

import warnings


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
    warnings.warn(message, RasterSARWarning, stacklevel=3)
