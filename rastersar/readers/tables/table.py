"""A table's rows of data, each with its place."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pyproj import CRS

from rastersar import limits
from rastersar.core.arrays import Floats, Ints
from rastersar.core.dates import some
from rastersar.core.grid import WGS84
from rastersar.errors import ChoiceNeededError, RasterSARError, warn
from rastersar.readers.spec import LayerSpec, parse_crs
from rastersar.readers.tables import coordinates
from rastersar.readers.tables.datums import datum_column, in_one_crs
from rastersar.readers.tables.headings import (
    Axes,
    Axis,
    axes_in,
    column_called,
    columns_called,
    name_and_units,
)
from rastersar.readers.tables.lattice import centred, corner_stated
from rastersar.readers.tables.numbers import (
    Cells,
    cure_for,
    decimal_mark,
    numbers_in,
    unclear_comma,
)
from rastersar.readers.tables.rows import data_rows
from rastersar.readers.tables.text import TableText, by_headings, read_text
from rastersar.readers.tables.where import chosen_rows

_SAMPLE = 2000  # Cells that tell whether a column is of numbers.
_WITH_A_FLAG = re.compile(r"[-+]0\d{3},\w|0\d{4},\w|\+9999,9")
_UNITS_ABOVE = re.compile(
    r"(?i)(?<!coordinate )\bunits?\s*[:=]\s*(\S.*?)\s*(?:[;,|\t]|\s\s|\s\w+\s*:|$)"
)


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` is (rows, columns) of text, and `places` is (2, rows) of x and y."""

    label: str
    header: list[str]
    units: list[str]
    cells: Cells
    lines: Ints
    mark: str | None  # The decimal mark, if a column shows it.
    axes: Axes
    places: Floats
    crs: CRS | None  # As far as the table itself tells.
    units_above: str = ""  # Stated above the header, for the table as a whole.
    notes: tuple[str, ...] = ()

    def numbers(self, index: int, nodata: str = "") -> Floats:
        """`nodata` is a word that stands for a missing value."""
        cells, name = self.cells[:, index], self.header[index] or index + 1
        mark = decimal_mark(cells) or self.mark
        if mark == "," and (word := next(filter(_WITH_A_FLAG.fullmatch, cells[:_SAMPLE]), "")):
            raise RasterSARError(
                f"{self.label}: '{word}' in the column {name} looks like a value and a code for "
                "its quality, as in NOAA's ISD, and not like a decimal comma. Give each a column."
            )
        if not mark and (word := unclear_comma(cells)):
            raise RasterSARError(
                f"{self.label}: '{word}' in the column {name} may have a decimal comma or one "
                "between thousands. Save the numbers with a decimal point, ungrouped."
            )
        values, bad = numbers_in(cells, mark or ".", nodata)
        if len(bad):
            cure = cure_for(cells[bad[0]])
            if np.isnan(values).all() and "limit" not in cure:
                cure = "Nor is any other there. Choose a column of numbers."
            raise RasterSARError(
                f"{self.label}, line {self.lines[bad[0]]}: '{cells[bad[0]][:40]}' in the column "
                f"{name} is not a number. {cure}"
            )
        return values

    def is_numeric(self, index: int, nodata: str = "") -> bool:
        return is_numeric(self.cells[:, index], self.mark, nodata)


def is_numeric(cells: Cells, mark: str | None, nodata: str = "") -> bool:
    """Has the column more numbers than words?"""
    filled = cells[(cells != "") & (cells != nodata)]
    for sample in (filled[:: len(filled) // _SAMPLE + 1], filled):
        values, bad = numbers_in(sample, decimal_mark(sample) or mark or ",", nodata)
        if (count := np.count_nonzero(~np.isnan(values))) or len(bad):
            return bool(len(bad) < count)
    return False


def open_table(path: Path, spec: LayerSpec) -> TableText:
    if (size := path.stat().st_size) > limits.MAX_TABLE_BYTES:
        raise RasterSARError(
            f"{spec.label} is a table of {size / 1e6:,.0f} MB, over the limit of "
            f"{limits.MAX_TABLE_BYTES / 1e6:,.0f} MB. Convert it to GeoTIFF or NetCDF, or split it "
            "into tiles."
        )

    def by_keys(headings: list[str]) -> tuple[int, int] | None:
        x, y = (columns_called(spec.keys[key], headings) for key in ("lon", "lat"))
        return (x[0], y[0]) if x and y else by_headings(headings)

    return read_text(path.read_bytes(), spec.label, by_keys if "lon" in spec.keys else by_headings)


def read_table(path: Path, spec: LayerSpec) -> Table:
    text = open_table(path, spec)
    return table_of(text, axes_to_try(text.header, spec)[0], spec)


def axes_to_try(header: list[str], spec: LayerSpec) -> list[Axes]:
    """The pairs of columns that may be the coordinates, the likeliest first."""
    projected = "crs" in spec.keys and parse_crs(spec.keys["crs"], spec.label).is_projected
    if "lon" in spec.keys:
        x, y = (column_called(spec.keys[key], header, spec.label) for key in ("lon", "lat"))
        if x == y:
            raise RasterSARError(f"{spec.label}: lon= and lat= name the same column. Name two.")
        return [Axes(Axis((x,)), Axis((y,)), not projected)]
    pairs = sorted(
        axes_in(header),
        key=lambda a: (a.qualified and "crs" in spec.keys, a.in_degrees == projected),
    )
    pairs = [axes for axes in pairs if axes.in_degrees or not axes.qualified] or pairs
    rivals = [axes for axes in pairs if axes.qualified]
    if len(rivals) > 1:
        pairs = [axes for axes in pairs if not axes.qualified]
    if pairs:
        return [replace(axes, in_degrees=axes.in_degrees and not projected) for axes in pairs]
    if len(header) == 3:
        warn(
            f"{spec.label} does not name its coordinates, so its columns were taken as x, y and "
            "the value. If they are not, name them with lon= and lat=, or give it a header such "
            "as lat,lon,value."
        )
        return [Axes(Axis((0,)), Axis((1,)), False)]
    problem, lon, lat = "has no columns named x and y, or lon and lat", "COLUMN", "COLUMN"
    if rivals:
        problem = "has several pairs of coordinates"
        lon, lat = header[rivals[0].x.main[0]], header[rivals[0].y.main[0]]
    raise ChoiceNeededError(
        f"{spec.label} {problem}, among {some(header, 30)}.\nName the two that hold its places: "
        f"{spec.having(lon=lon, lat=lat).text}"
    )


def table_of(text: TableText, axes: Axes, spec: LayerSpec) -> Table:
    label, header, along = spec.label, text.header, (axes.x, axes.y)
    main = axes.x.main[0], axes.y.main[0]
    mark = _decimal_mark(text, main)
    places = np.array(
        [
            coordinates.coordinate(text, columns, axis, mark, axes.in_degrees, label)
            for axis, columns in enumerate(along)
        ]
    )
    places[:, coordinates.is_fill(places, axes.in_degrees)] = np.nan
    chosen = chosen_rows(spec, header, lambda index: text.cells[:, index], len(text.cells))
    rows, stated = data_rows(text, places, main, chosen, label)
    units = [name_and_units(h)[1] or (stated[i] if stated else "") for i, h in enumerate(header)]
    cells = text.cells if len(rows) == len(text.cells) else text.cells[rows]
    places, lines, crs, notes = places[:, rows], text.lines[rows], None, []
    if axes.in_degrees:
        for axis in (axis for axis in (0, 1) if len(along[axis].main) == 1):
            heading, own = header[main[axis]], units[main[axis]]
            places[axis] = coordinates.eastward(places[axis], heading, own, axis, label)
        coordinates.check_degrees(places, lines, label)
        crs = WGS84
    corner = axes.x.corner, axes.y.corner
    if len(axes.x.main) == 1 and not any(corner):
        corner = corner_stated(text.above, label)
    if any(corner) and (moved := centred(places, corner)) is not places:
        places = moved
        notes.append("Its coordinates are corners of cells, and were moved to the centres.")
    if "crs" not in spec.keys and (datum := datum_column(header, header[main[0]])) is not None:
        places, crs = in_one_crs(places, crs, cells[:, datum], header[datum], label)
    above = next((match[1] for line in text.above if (match := _UNITS_ABOVE.search(line))), "")
    return Table(label, header, units, cells, lines, mark, axes, places, crs, above, tuple(notes))


def _decimal_mark(text: TableText, axes: tuple[int, int]) -> str | None:
    """The one that the columns show. Coordinates are hardly ever grouped in thousands."""
    marks = {decimal_mark(column) for column in text.cells.T} - {None}
    if not marks:
        words = "".join(text.cells[:, axes].flat)
        marks = {mark for mark in ".," if mark in words}
    return marks.pop() if len(marks) == 1 else None
