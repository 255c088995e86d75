"""The attributes that rastersar keeps on a stack and in its NetCDF files."""

from collections.abc import Iterable, Mapping
from typing import Any

from rastersar.core.tables import printable
from rastersar.errors import RasterSARError

FORMAT = "rastersar_format_version"  # On the file.
FORMAT_VERSION = 2  # With a time axis. A file without one is still of format 1.
NAME = "rastersar_name"  # The layer's name, which NetCDF may not allow for the variable.
RESULT = "rastersar_result"  # Marks a variable that is a result, not a layer.
DOUBTS = "doubts"  # On a result: why it is not to be trusted.
SOURCE = "rastersar_source"  # The LAYER that it was read from.
FILES = "rastersar_files"  # The files behind SOURCE, a line each. Never written out.
RESAMPLING = "rastersar_resampling"  # How it came onto the grid, in words.
METHOD = "rastersar_method"  # The `resampling` key, if one was given.
REFINED = "rastersar_refined"  # Present if its own cells were larger.
UNITS = "rastersar_units"  # In NetCDF, if UDUNITS cannot read them. `units` is then 1.
TRANSFORM = "rastersar_transform"
SURROUNDINGS = "rastersar_surroundings"  # In a layer's encoding: reads it beyond the area.
NOTES = "rastersar_notes"  # Assumptions made in reading it, a line each.

CLASSES = "rastersar_classes"  # Present on a layer of class codes: their names and colours.
TERM = "rastersar_term"  # Present on one class of such a layer, as a fit sees it.
MEASURE = "rastersar_measure"  # The `measure` key of a vector layer, and its `field`.
FIELD = "rastersar_field"
POINTS = "rastersar_points"  # On a layer of stations: how many its file has.
PLACES = "rastersar_places"  # On a layer made of points: where each lies, and its value.
UNITS_METADATA = "units_metadata"  # CF 3.1.2: is a temperature on its scale, or a difference?
INHERITED = (
    "units",
    UNITS_METADATA,
    "long_name",
    METHOD,
    REFINED,
    TRANSFORM,
    CLASSES,
    POINTS,
    PLACES,
)
STORED = (*INHERITED, SOURCE, RESAMPLING, NOTES, TERM, MEASURE, FIELD)


def kept(attrs: Mapping[Any, Any], keys: Iterable[str]) -> dict[str, str]:
    """These attributes as text, where they have any."""
    if UNITS in attrs and attrs.get("units") == "1":
        attrs = {**attrs, "units": attrs[UNITS]}
    texts = {key: text for key in keys if (text := str(attrs.get(key, "")).strip())}
    return texts | {
        key: printable(texts[key], False) for key in ("units", "long_name") if key in texts
    }


def require_readable(attrs: Mapping[str, Any], label: str) -> None:
    if int(attrs.get(FORMAT, FORMAT_VERSION)) > FORMAT_VERSION:
        raise RasterSARError(
            f"{label} was written by a newer rastersar (format {attrs[FORMAT]}; this one reads up "
            f"to {FORMAT_VERSION}). Upgrade rastersar."
        )
