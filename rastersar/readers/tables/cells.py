"""A table with a row for each cell of a regular grid, as a Dataset."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from rastersar import limits
from rastersar.core.arrays import Floats, Ints
from rastersar.core.dates import some
from rastersar.core.grid import WGS84
from rastersar.errors import ChoiceNeededError, RasterSARError, warn
from rastersar.readers.dates.patterns import KEY, dates_by_pattern
from rastersar.readers.dates.text import dates_written, has_fractions
from rastersar.readers.spec import LayerSpec
from rastersar.readers.tables.headings import (
    axes_in,
    column_called,
    columns_called,
    plain_name,
    short_names,
)
from rastersar.readers.tables.lattice import lattice_of
from rastersar.readers.tables.numbers import tidied
from rastersar.readers.tables.repeats import choice_among, telling_columns
from rastersar.readers.tables.rows import lines_text
from rastersar.readers.tables.table import Table, axes_to_try, open_table, table_of
from rastersar.readers.tables.where import conditions

NOTES = "notes"  # The Dataset's attribute for what was assumed.
_COUNTERS = {"", "id", "fid", "index", "objectid", "oid", "row", "col", "unnamed 0", "system index"}
_DIMENSIONS = dict.fromkeys(("time", "date", "datetime", "valid time", "timestamp"), "time")
_DIMENSIONS |= {"level": "level", "year": "time"}
_IN_TONNES = re.compile(r"(?i)[ _](tonnes|tons|kt|tpy)$")


class ScatteredError(ChoiceNeededError):
    """The rows are points, and the user must say what to measure."""


def table_dataset(path: Path, spec: LayerSpec) -> xr.Dataset:
    """With the variable that `var` names, or else with all, of which the user has yet to pick."""
    table, lattice = _on_a_lattice(path, spec)
    coords, places = {}, []
    for index in range(len(table.header)):
        if (dimension := _dimension(table, index)) and dimension not in coords:
            steps, place = np.unique(_steps(table, index, dimension, spec), return_inverse=True)
            coords[dimension] = dimension, steps, dict[str, str]()
            places.append(place)
    for name, axis, (lines, place) in zip(
        "yx", (table.axes.y, table.axes.x), lattice[::-1], strict=True
    ):
        units = "degrees" if table.axes.in_degrees else table.units[axis.main[0]]
        coords[name] = name, lines, {"units": units}
        places.append(place)
    shape = tuple(len(values) for _, values, _ in coords.values())
    if np.prod(shape, dtype=float) > limits.MAX_TABLE_CELLS:
        _refuse_strays(table)
        raise RasterSARError(
            f"{table.label} spans {' x '.join(map(str, shape))} cells, over the limit of "
            f"{limits.MAX_TABLE_CELLS:,} for a table. Check it for a stray coordinate, or split it."
        )
    names, wanted = _variable_names(table, list(coords)), _value_columns(table, spec)
    units_above = table.units_above * (len(wanted) == 1)
    var = spec.keys.get("var", "")
    called = columns_called(var, table.header)
    if var in names.values() and len(called) < 2:
        wanted = [index for index, name in names.items() if name == var]
    elif var and called:
        wanted = [column_called(var, table.header, table.label)]
        names[wanted[0]] = var
    if not wanted:
        raise ScatteredError(f"{table.label} has no column of values. Give measure=count.")
    cells, variables = np.ravel_multi_index(places, shape), {}
    _refuse_twice(table, cells, wanted, spec)
    for index in wanted:
        grid = np.broadcast_to(np.nan, shape)
        if len(wanted) == 1:
            grid = grid.copy()
            grid.flat[cells] = table.numbers(index, spec.nodata_word)
            if np.isnan(grid).all():
                warn(f"{table.label}: the column {table.header[index]} has no values.")
        suffix = _IN_TONNES.search(table.header[index])
        units = table.units[index] or (suffix[1] if suffix else units_above)
        variables[names[index]] = tuple(coords), grid, {"units": units}
    dataset = xr.Dataset(variables, coords, {NOTES: table.notes})
    if table.crs and table.crs != WGS84:
        dataset.coords["spatial_ref"] = (), 0, {"crs_wkt": table.crs.to_wkt()}
    return dataset


def _on_a_lattice(path: Path, spec: LayerSpec) -> tuple[Table, list[tuple[Floats, Ints]]]:
    """A projected grid may list its cells' longitudes and latitudes too."""
    text, tables = open_table(path, spec), []
    for axes in axes_to_try(text.header, spec):
        tables.append(table_of(text, axes, spec))
        if lattice := lattice_of(tables[-1].places):
            return tables[-1], lattice
    _refuse_strays(tables[0])
    raise ScatteredError(
        f"{spec.label} holds scattered points, not the cells of a regular grid. For stations, give "
        "it field=COLUMN,measure=mean; for sources, field=COLUMN; or else measure=count or "
        "measure=distance."
    )


def _dimension(table: Table, index: int) -> str | None:
    dimension = _DIMENSIONS.get(plain_name(table.header[index]))
    return None if dimension == "level" and not table.is_numeric(index) else dimension


def _variable_names(table: Table, taken: list[str]) -> dict[int, str]:
    """For each column that is no coordinate."""
    names: dict[int, str] = {}
    for index, name in enumerate(short_names(table.header)):
        if index not in table.axes.columns and not _dimension(table, index):
            name = name.replace("/", "_") or "z"
            names[index] = name + f"_{index + 1}" * (name in (*taken, *names.values()))
    return names


def _value_columns(table: Table, spec: LayerSpec) -> list[int]:
    pairs = [table.axes, *(axes for axes in axes_in(table.header) if not axes.qualified)]
    used = {*conditions(spec, table.header), *(i for axes in pairs for i in axes.columns)}
    named = [
        index
        for index, heading in enumerate(table.header)
        if index not in used
        and not _dimension(table, index)
        and (plain_name(heading) not in _COUNTERS or not heading.isascii())
    ]
    return [i for i in named if table.is_numeric(i, spec.nodata_word)] or named


def _steps(table: Table, index: int, dimension: str, spec: LayerSpec) -> Floats:
    if dimension != "time":
        levels = table.numbers(index)
        if len(blank := table.lines[np.isnan(levels)]):
            raise RasterSARError(f"{table.label}, line {blank[0]}: it has no level. Give it one.")
        return levels
    codes, typed = pd.factorize(table.cells[:, index])
    words = list(map(tidied, typed))
    if KEY in spec.keys:
        stamps = dates_by_pattern(words, spec.keys[KEY], table.label, whole=True)
    elif not (stamps := dates_written(words) or []):
        if len(set(words)) == 1:  # It holds for all rows, so no more need be known of it.
            return np.zeros(len(codes))
        odd = next((i for i, word in enumerate(words) if not dates_written([word])), 0)
        raise RasterSARError(
            f"{table.label}, line {table.lines[int(np.argmax(codes == odd))]}: "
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
    return np.asarray(np.array(stamps, "datetime64[s]")[codes])


def _refuse_strays(table: Table) -> None:
    """A few rows may keep all the others from being a grid. They alone have their x or y."""
    alone = np.zeros(len(table.lines), bool)
    for values in table.places:
        _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
        alone |= counts[inverse] == 1
    few = 0 < alone.sum() <= max(len(alone) // 100, 1) < len(alone)
    if few and lattice_of(table.places[:, ~alone]):
        raise RasterSARError(
            f"{table.label}, line {lines_text(table.lines[alone])}: it lies off the grid that the "
            "other rows form. Mend its coordinates, or delete it. If the rows are scattered "
            "points, give measure=count."
        )


def _refuse_twice(table: Table, cells: Ints, wanted: list[int], spec: LayerSpec) -> None:
    """A row that is merely repeated does no harm, unless it is of another sector or the like."""
    places = pd.factorize(cells)[0]
    if places.max() + 1 == len(places):
        return
    skipped = {*table.axes.columns, *(wanted if len(wanted) == 1 else ())}
    columns = {h: table.cells[:, i] for i, h in enumerate(table.header) if i not in skipped}
    rows = pd.DataFrame({"cell": cells, "value": table.cells[:, wanted[0]]}).drop_duplicates()
    again = rows.index[rows.duplicated("cell")]
    if len(again) and (telling := telling_columns(places, columns)):
        listed, narrowed = choice_among(telling, columns, spec)
        summed = spec.without("var").having(field=table.header[wanted[-1]])
        raise ChoiceNeededError(
            f"{table.label}: a cell has a row for each {listed}.\nPick one: {narrowed.text}\n"
            f"Or add them up as points, on another layer's grid: {summed.text}",
            "where",
            narrowed.keys["where"],
        )
    if len(again):
        first = int(np.argmax(cells == cells[again[0]]))
        differing = [h for h, column in columns.items() if column[first] != column[again[0]]]
        cure = f"choose rows with where=, by {some(differing)}"
        raise RasterSARError(
            f"{table.label}: lines {table.lines[first]} and {table.lines[again[0]]} give one cell "
            f"two values. Keep one, or {cure if differing else 'add a column named time or level'}."
        )
