"""A table with a row for each point: a station, a source or a receptor."""

from pathlib import Path

import pandas as pd
from pyproj import CRS

from rastersar.core.arrays import Floats
from rastersar.readers.spec import LayerSpec
from rastersar.readers.tables.headings import column_called, columns_called, short_names
from rastersar.readers.tables.table import read_table


def table_points(
    path: Path, spec: LayerSpec, as_text: bool = False
) -> tuple[pd.DataFrame, Floats, CRS | None]:
    """The attributes, the places as (2, rows), and their CRS if the table tells it.

    The column that `field` names is read as numbers, unless `as_text`, and all others as text.
    """
    table = read_table(path, spec)
    names, axes = short_names(table.header), table.axes.columns
    columns = {
        name: pd.Series(table.cells[:, index], dtype=object, copy=True)
        for index, name in enumerate(names)
        if index not in axes and name != "geometry"
    }
    if field := spec.keys.get("field"):
        attributes = [heading * (index not in axes) for index, heading in enumerate(table.header)]
        offered = table.header if columns_called(field, table.header) else attributes
        index = column_called(field, offered, spec.label)
        columns.pop(names[index], None)
        values = table.cells[:, index] if as_text else table.numbers(index, spec.nodata_word)
        columns[field] = pd.Series(values, dtype=values.dtype)
    return pd.DataFrame(columns, pd.RangeIndex(len(table.lines))), table.places, table.crs
