"""A check of ESRI ASCII grids. GDAL reads a word that is no number as 0, without complaint."""

import re
from pathlib import Path

from rastersar.errors import RasterSARError
from rastersar.readers.formats.source import unreadable

_HEADER = re.compile(rb"\s*(ncols|nrows|[xy]ll|cellsize|d[xy]\s|nodata)", re.IGNORECASE)
_NUMBER = re.compile(rb"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|[-+]?inf", re.IGNORECASE)
_PLAIN = b"0123456789.+-eE \t\r\n"


def require_sound_ascii(path: Path, shape: tuple[int, int], label: str) -> None:
    count = 0
    with path.open(encoding="latin-1") as lines:  # As text, which knows every line ending.
        for number, line in enumerate((text.encode("latin-1") for text in lines), start=1):
            words = line.split()
            header = not count and _HEADER.match(line)
            if header or line.translate(None, _PLAIN):
                for word in words[1:2] if header else words:
                    if not _NUMBER.fullmatch(word):
                        raise RasterSARError(
                            f"{label}, line {number}: '{word.decode(errors='replace')[:40]}' is "
                            "not a number. Separate values with spaces, and write a missing one "
                            "as the header's NODATA_value."
                        )
            count += 0 if header else len(words)
    if count != shape[0] * shape[1]:
        raise unreadable(label, f"it has {count:,} values for {shape[0]} x {shape[1]} cells")
