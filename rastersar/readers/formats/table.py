"""Tables of x, y and values, with a row for each cell."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rastersar import limits
from rastersar.core.arrays import Floats, Ints
from rastersar.core.dates import some
from rastersar.errors import RasterSARError, warn
from rastersar.readers.dates.patterns import KEY, dates_by_pattern
from rastersar.readers.dates.text import dates_written, has_fractions
from rastersar.readers.files.table_text import (
    AXES,
    axis_columns,
    name_and_units,
    plain_name,
    read_text,
)
from rastersar.readers.formats.table_numbers import Column
from rastersar.readers.formats.table_rows import data_rows
from rastersar.readers.spec import LayerSpec

_COUNTERS = {"", "id", "fid", "index", "objectid", "oid", "row", "col", "unnamed 0", "system index"}
_DIMENSIONS = dict.fromkeys(("time", "date", "datetime", "valid time", "timestamp"), "time")
_DIMENSIONS |= {"level": "level", "year": "time"}
_SPARSEST = 1000  # Cells for each row.


@dataclass(frozen=True, eq=False)
class Table:
    label: str
    names: list[str]
    units: list[str]
    columns: list[Column]
    lines: list[int]
    axes: list[tuple[int, int]]
    mark: str | None  # The decimal mark, if a column shows it.

    def numbers(self, index: int, complete: bool = False, nodata: str = "") -> Floats:
        """`nodata` is a word that stands for a missing value."""
        column = self.columns[index].without(nodata)
        mark = column.decimal_mark() or self.mark
        if not mark and (word := column.unclear(",")):
            raise RasterSARError(
                f"{self.label}: '{word}' in the column {self.names[index]} may have a decimal "
                "comma or one between thousands. Save the numbers with a decimal point, ungrouped."
            )
        values, bad = column.numbers(mark or ".")
        bad = np.flatnonzero(~np.isfinite(values)) if complete else bad
        if len(bad):
            raise RasterSARError(
                f"{self.label}, line {self.lines[bad[0]]}: "
                f"'{column.words[column.codes[bad[0]]][:40]}' in the column "
                f"{self.names[index] or index + 1} is not a number. "
                + ("Mend or delete that line." if complete else "Leave a missing value empty.")
            )
        return values

    def is_numeric(self, index: int) -> bool:
        column = self.columns[index]
        values, bad = column.numbers(column.decimal_mark() or self.mark or ",")
        return bool(len(bad) < np.count_nonzero(~np.isnan(values)))


def read_table(path: Path, label: str) -> Table:
    if (size := path.stat().st_size) > limits.MAX_TABLE_BYTES:
        raise RasterSARError(
            f"{label} is a table of {size / 1e6:,.0f} MB, over the limit of "
            f"{limits.MAX_TABLE_BYTES / 1e6:,.0f} MB. Convert it to GeoTIFF or NetCDF, or split it "
            "into tiles."
        )
    text = read_text(path.read_bytes(), label)
    if not text.named and len(text.header) != 3:
        raise RasterSARError(
            f"{label} has no columns named x and y, or lon and lat, among "
            f"{', '.join(text.header[:12])}. Rename the two that hold the coordinates."
        )
    if not text.named:
        warn(
            f"{label} does not name its coordinates, so its columns were taken as x, y and the "
            "value. If latitude comes first, give it the header lat,lon,value."
        )
    axes = axis_columns(text.header) or [(0, 1)]
    names, units = map(list, zip(*map(name_and_units, text.header), strict=True))
    rows, lines = data_rows(text, axes[0], units, label)
    columns = [
        Column.of([row[i] if i < len(row) else "" for row in rows]) for i in range(len(names))
    ]
    marks = {column.decimal_mark() for column in columns} - {None}
    if not marks:  # Coordinates are hardly ever grouped in thousands.
        words = "".join(word for index in axes[0] for word in columns[index].words)
        marks = {mark for mark in ".," if mark in words}
    mark = marks.pop() if len(marks) == 1 else None
    return Table(label, names, units, columns, lines, axes, mark)


def table_dataset(path: Path, spec: LayerSpec) -> xr.Dataset:
    table = read_table(path, spec.label)
    coords, places = _coordinates(table, spec)
    shape = tuple(len(values) for _, values, _ in coords.values())
    used = {index for pair in table.axes for index in pair}
    others = [
        i for i, name in enumerate(table.names) if i not in used and _dimension(name) not in coords
    ]
    named = [
        i
        for i in others
        if plain_name(table.names[i]) not in _COUNTERS or not table.names[i].isascii()
    ]
    values = [i for i in named if table.is_numeric(i)] or named
    wanted = [i for i in others if table.names[i] == spec.keys.get("var")] or values
    if not wanted:
        raise RasterSARError(
            f"{table.label} has no column of values. Add one, or give measure=count."
        )
    if np.prod(shape, dtype=float) > limits.MAX_TABLE_CELLS:
        _refuse_strays(table)
        raise RasterSARError(
            f"{table.label} spans {' x '.join(map(str, shape))} cells, over the limit of "
            f"{limits.MAX_TABLE_CELLS:,} for a table. Check it for a stray coordinate, or split it."
        )
    cells = np.ravel_multi_index(places, shape)
    _refuse_twice(table, cells, wanted[0])
    variables = {}
    for index in wanted:
        grid = np.broadcast_to(np.nan, shape)  # Of several, the user has yet to pick one.
        if len(wanted) == 1:
            grid = grid.copy()
            grid.flat[cells] = table.numbers(index)
        name = table.names[index].replace("/", "_") or "z"
        name += f"_{index + 1}" * (name in variables or name in coords)
        variables[name] = tuple(coords), grid, {"units": table.units[index]}
    return xr.Dataset(variables, coords)


def _dimension(name: str) -> str | None:
    return _DIMENSIONS.get(plain_name(name))


def _coordinates(
    table: Table, spec: LayerSpec
) -> tuple[dict[str, tuple[str, Floats, dict[str, str]]], list[Ints]]:
    coords: dict[str, tuple[str, Floats, dict[str, str]]] = {}
    places = []
    for index, name in enumerate(table.names):
        if (dimension := _dimension(name)) and dimension not in coords:
            steps, place = np.unique(_steps(table, index, dimension, spec), return_inverse=True)
            coords[dimension] = dimension, steps, {}
            places.append(place)
    for x, y in table.axes:
        (across, columns), (down, rows) = (_lattice(table.numbers(i, True)) for i in (x, y))
        if 0 < len(across) * len(down) <= _SPARSEST * len(rows):
            degrees = plain_name(table.names[x]) in AXES[0][0]
            for axis, values, index in (("y", down, y), ("x", across, x)):
                units = "degrees" if degrees else table.units[index]
                coords[axis] = axis, values, {"units": units}
            return coords, [*places, rows, columns]
    _refuse_strays(table)
    raise RasterSARError(
        f"{table.label} holds scattered points, not the cells of a regular grid. As a covariate, "
        "give it measure=count or measure=distance. Otherwise interpolate it first, as with "
        "gdal_grid."
    )


def _steps(table: Table, index: int, dimension: str, spec: LayerSpec) -> Floats:
    if dimension != "time":
        return table.numbers(index, True)
    column = table.columns[index]
    words = column.words
    if KEY in spec.keys:
        stamps = dates_by_pattern(words, spec.keys[KEY], table.label, whole=True)
    elif not (stamps := dates_written(words) or []):
        if len(set(words)) == 1:  # It holds for all rows, so no more need be known of it.
            return np.zeros(len(column.codes))
        odd = next((i for i, word in enumerate(words) if not dates_written([word])), 0)
        raise RasterSARError(
            f"{table.label}, line {table.lines[int(np.argmax(column.codes == odd))]}: "
            f"'{words[odd][:30]}' is no date, or its day and month cannot be told. Write the dates "
            f"year first, as in 2020-01-31, or spell out their form, as with {KEY}=%d/%m/%Y."
        )
    elif has_fractions(words) and all(
        1 <= round(float(f"0.{w[5:]}") * 100, 1) <= 12 for w in words
    ):
        warn(
            f"{table.label}: '{words[0]}' may be a decimal year, or a year and a month, and was "
            f"read as {stamps[0][:10]}. For months, add {KEY}=%Y.%m; or write the dates in full."
        )
    return np.asarray(np.array(stamps, "datetime64[s]")[column.codes])


def _refuse_strays(table: Table) -> None:
    """A few rows may keep all the others from being a grid. They alone have their x or y."""
    x, y = (table.numbers(index, True) for index in table.axes[0])
    alone = np.zeros(len(x), bool)
    for values in (x, y):
        _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
        alone |= counts[inverse] == 1
    if 0 < alone.sum() <= max(len(x) // 100, 1) < len(x):
        size = len(_lattice(x[~alone])[0]) * len(_lattice(y[~alone])[0])
        if 0 < size <= _SPARSEST * len(x):
            lines = some([str(table.lines[index]) for index in np.flatnonzero(alone)])
            raise RasterSARError(
                f"{table.label}, line {lines}: it lies off the grid that the other rows form. "
                "Mend its coordinates, or delete it. If the rows are scattered points, give "
                "measure=count."
            )


def _lattice(values: Floats) -> tuple[Floats, Ints]:
    """The coordinates of the lines of a grid, empty if there is none, and each value's line."""
    distinct, inverse = np.unique(values, return_inverse=True)
    if np.abs(distinct).max() > 1e12:
        return np.empty(0), inverse
    gaps = np.diff(distinct)
    apart = gaps[gaps > 2e-7 * np.abs(distinct).max()]  # Others are float32's rounding.
    if not len(apart):
        return distinct[:1], 0 * inverse
    step = apart[apart < 1.5 * apart.min()].mean()
    lines = np.r_[0, np.cumsum(np.round(gaps / step))]
    if lines[-1] > limits.MAX_GRID_SIDE or np.abs(gaps / step - np.diff(lines)).max() > 0.34:
        return np.empty(0), inverse
    return np.interp(np.arange(lines[-1] + 1), lines, distinct), lines.astype(np.int64)[inverse]


def _refuse_twice(table: Table, cells: Ints, index: int) -> None:
    """A row that is merely repeated does no harm."""
    rows = pd.DataFrame({"cell": cells, "value": table.columns[index].codes}).drop_duplicates()
    if len(again := rows.index[rows.duplicated("cell")]):
        first = table.lines[int(np.argmax(cells == cells[again[0]]))]
        raise RasterSARError(
            f"{table.label}: lines {first} and {table.lines[again[0]]} give one cell two values. "
            "Keep one, or add a column named time or level that tells them apart."
        )


def table_points(path: Path, spec: LayerSpec, as_text: bool = False) -> Any:
    """The rows as a GeoDataFrame of points, with the columns of numbers, or with all as text."""
    import geopandas

    table = read_table(path, spec.label)
    x, y = table.axes[0]
    wanted = spec.keys.get("field")
    names = list(table.names)
    alike = [i for i, name in enumerate(names) if wanted and name.lower() == wanted.lower()]
    if wanted and len(alike) == 1:
        names[alike[0]] = wanted
    columns: dict[str, Any] = {}
    for i, name in enumerate(names):
        if i in (x, y):
            continue
        if as_text:
            columns[name] = np.array(table.columns[i].typed, object)[table.columns[i].codes]
        elif name == wanted:
            columns[name] = table.numbers(i, nodata=spec.keys.get("nodata", ""))
        elif table.is_numeric(i):
            columns[name] = np.nan
    points = geopandas.points_from_xy(table.numbers(x, True), table.numbers(y, True))
    crs = 4326 if plain_name(table.names[x]) in AXES[0][0] else None
    return geopandas.GeoDataFrame(columns, range(len(points)), geometry=points, crs=crs)
