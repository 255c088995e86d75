"""The attributes that rastersar keeps on a stack and in its NetCDF files."""

import threading
from collections.abc import Mapping
from typing import Any

from rastersar.errors import RasterSARError

FORMAT = "rastersar_format_version"  # On the file.
FORMAT_VERSION = 2  # With a time axis. A file without one is still of format 1.
NAME = "rastersar_name"  # The layer's name, which NetCDF may not allow for the variable.
RESULT = "rastersar_result"  # Marks a variable that is a result, not a layer.
SOURCE = "rastersar_source"  # The LAYER that it was read from.
FILES = "rastersar_files"  # The files behind SOURCE, a line each. Never written out.
RESAMPLING = "rastersar_resampling"  # How it came onto the grid, in words.
METHOD = "rastersar_method"  # The `resampling` key, if one was given.
REFINED = "rastersar_refined"  # Present if its own cells were larger.
TRANSFORM = "rastersar_transform"
NOTES = "rastersar_notes"  # Assumptions made in reading it, a line each.

INHERITED = ("units", "long_name", METHOD, REFINED, TRANSFORM)
STORED = (*INHERITED, SOURCE, RESAMPLING, NOTES)

# The HDF5 library under NetCDF is not safe to call from two threads, readers or writers.
NETCDF_LOCK = threading.RLock()


def require_readable(attrs: Mapping[str, Any], label: str) -> None:
    if int(attrs.get(FORMAT, FORMAT_VERSION)) > FORMAT_VERSION:
        raise RasterSARError(
            f"{label} was written by a newer rastersar (format {attrs[FORMAT]}; this one reads up "
            f"to {FORMAT_VERSION}). Upgrade rastersar."
        )
