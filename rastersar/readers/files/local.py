"""A file on disk as the readers get it, which may be an unpacked copy."""

import shutil
import weakref
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rastersar.errors import RasterSARError
from rastersar.runtime.paths import plain_temporary_folder


class Scratch:
    """A temporary folder that lives as long as something in this process refers to it."""

    def __init__(self) -> None:
        self.path = plain_temporary_folder()
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def __deepcopy__(self, memo: Any) -> "Scratch":
        return self


@dataclass(frozen=True)
class LocalFile:
    path: Path
    scratch: Scratch | None = None  # Keeps an unpacked copy alive.
    dataset: Any = field(default=None, compare=False)  # Its content, once xarray holds that.
    address: str = ""  # For GDAL, if it stays on a server. `path` is then only its name.
    table: str = ""  # The raster to open, of those in a GeoPackage.


def head_of(path: Path, size: int = 16) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise RasterSARError(
            f"{path} cannot be read ({error.strerror}). Check its permissions, and close any "
            "program that has it open."
        ) from None
