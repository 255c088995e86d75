"""GeoPackages with their styles inside: the stencil, local arrows and the boundaries."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyogrio.errors import DataLayerError, DataSourceError
from pyogrio.raw import write

from rastersar.core.grid import Grid
from rastersar.core.stencil import compass
from rastersar.model.direction import (
    as_shown,
    axes_remark,
    is_directed,
    se_as_shown,
    selected_as_shown,
)
from rastersar.model.result import Model
from rastersar.writers.boundaries import boundaries
from rastersar.writers.colours import WEIGHT, Scale
from rastersar.writers.stamp import stamp
from rastersar.writers.text import render

_STYLES_TABLE = """CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30), update_time DATETIME)"""
_CLASSES = 5


@dataclass(frozen=True, eq=False)
class Vector:
    """A table of a GeoPackage. `style` is the QGIS XML that draws it, and `about` explains it."""

    file: str
    table: str
    title: str
    geometry: str  # As GDAL names it, such as "Polygon" or "MultiPoint".
    features: Any
    style: str
    about: str


def offset_table(model: Model, grid: Grid) -> pd.DataFrame:
    """The offsets, with where each lies from the middle cell of `grid`."""
    table = model.offsets
    pairs = list(zip(table.east, table.north, strict=True))
    bearing, distance = np.array([grid.reach(*pair) for pair in pairs]).T
    return table.assign(
        direction=[compass(*pair) for pair in pairs], bearing=bearing, distance_km=distance
    )


def shown_table(model: Model, grid: Grid) -> pd.DataFrame:
    """As `offset_table`, but it claims no more direction than the data establish."""
    table = offset_table(model, grid)
    shown = {
        "weight": as_shown(model),
        "se": se_as_shown(model),
        "selected": selected_as_shown(model),
    }
    return table.assign(fitted_weight=table.weight).assign(**shown)


def stencil_vectors(model: Model, grid: Grid) -> list[Vector]:
    table, centre = shown_table(model, grid), np.array(grid.centre)
    size = np.array([grid.dx, grid.dy])
    steps = table[["east", "north"]].to_numpy()
    cells = shapely.box(*(centre + (steps - 0.5) * size).T, *(centre + (steps + 0.5) * size).T)
    used = (table.weight > 0).to_numpy()
    # Short of both centres, so that heads do not pile up and labels stay clear.
    unit = steps / np.hypot(*steps.T)[:, None]
    ends = np.stack([steps - 0.25 * unit, 0.2 * unit], axis=1)
    arrows = shapely.linestrings(centre + ends * size)
    top = float(table.weight.max()) or 1.0
    stops = Scale(WEIGHT, 0, top).stops(2 * _CLASSES + 1)
    classes = [(stops[i - 1][0], stops[i + 1][0], stops[i][1]) for i in range(1, len(stops), 2)]
    layers = (
        ("arrows", "Neighbour to cell", "LineString", table[used], arrows[used], "arrows"),
        (
            "stencil",
            "Weights" if is_directed(model) else "Weights (axes, no direction)",
            "Polygon",
            table,
            cells,
            "cells",
        ),
    )
    about = {
        "arrows": "An arrow from each neighbour that has a weight, to the middle cell.",
        "stencil": "The stencil at its true size, around the middle cell. It holds for every cell. "
        "The table has each weight's standard error, and how often the bootstrap selected it.",
    }
    return [
        Vector(
            "stencil.gpkg",
            name,
            title,
            kind,
            geopandas.GeoDataFrame(rows, geometry=list(shapes), crs=grid.crs),
            render(f"{style}.xml", classes=classes, field="weight", top=top),
            f"{about[name]} {axes_remark(model)}".strip(),
        )
        for name, title, kind, rows, shapes, style in layers
    ]


def area_vector(grid: Grid, file: str) -> Vector:
    area = shapely.segmentize(
        shapely.box(*grid.bounds), max(grid.shape) * max(grid.dx, grid.dy) / 50
    )
    features = geopandas.GeoDataFrame({"grid": [str(grid)]}, geometry=[area], crs=grid.crs)
    return Vector(
        file,
        "study_area",
        "Study area",
        "Polygon",
        features,
        render("area.xml"),
        f"The outline of {grid}.",
    )


def local_arrows(local: xr.Dataset, grid: Grid) -> Vector:
    """From the side that cells follow towards the other, like the stencil's arrows."""
    every = max(max(grid.shape) // 16, 1)
    some = local[["c", "east", "north"]].isel(dict.fromkeys("yx", slice(every // 2, None, every)))
    table = some.to_dataframe().dropna().reset_index()
    table["pull"] = np.hypot(table.east, table.north)
    top = max(float(np.percentile(table.pull, 95)) if len(table) else 0, 0.3)
    table = table[table.pull > 0.05 * top]
    reach = 0.45 * every * table[["east", "north"]].to_numpy() * [grid.dx, grid.dy]
    reach /= np.maximum(table.pull.to_numpy(), top)[:, None]
    centres = table[["x", "y"]].to_numpy()
    shapes = shapely.linestrings(np.stack([centres + reach, centres - reach], axis=1))
    table["follows"] = [compass(*pair) for pair in zip(table.east, table.north, strict=True)]
    columns = table[["c", "east", "north", "pull", "follows"]]
    features = geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=grid.crs)
    about = "From the side that the cells of each window follow, where that is established."
    style = render("arrows.xml", field="pull", top=2 * top)
    return Vector("local.gpkg", "arrows", "Net direction", "LineString", features, style, about)


def boundary_vector(grid: Grid) -> Vector:
    by_kind = boundaries(grid)
    kinds = [kind for kind, lines in by_kind.items() for _ in lines]
    shapes = [line for lines in by_kind.values() for line in lines]
    table = pd.DataFrame({"kind": pd.Series(kinds, dtype=object)})
    features = geopandas.GeoDataFrame(table, geometry=shapes, crs=grid.crs)
    title = "Boundaries (Natural Earth)"
    return Vector(
        "boundaries.gpkg",
        "boundaries",
        title,
        "LineString",
        features,
        render("boundaries.xml"),
        "Coasts and borders.",
    )


def write_vectors(vectors: Sequence[Vector], folder: Path) -> None:
    try:
        # Stations or polygons first: a program that opens one table takes the first.
        for vector in sorted(
            vectors, key=lambda v: (v.table != "stations", v.geometry != "Polygon")
        ):
            _write_table(vector, folder / vector.file)
        for file in {vector.file for vector in vectors}:
            _store_styles([vector for vector in vectors if vector.file == file], folder / file)
    except (DataSourceError, DataLayerError, sqlite3.OperationalError) as error:
        raise OSError(str(error)) from error


def _write_table(vector: Vector, path: Path) -> None:
    """Not through geopandas, which fails on a CRS that has neither an EPSG code nor a WKT 1."""
    features, crs = vector.features, vector.features.crs
    fields = [name for name in features.columns if name != features.geometry.name]
    write(
        str(path),
        shapely.to_wkb(features.geometry.to_numpy()),
        [features[name].to_numpy() for name in fields],
        fields,
        layer=vector.table,
        driver="GPKG",
        geometry_type=vector.geometry,
        crs=f"EPSG:{code}" if (code := crs.to_epsg(100)) else crs.to_wkt(),
        layer_metadata=stamp() or None,
        dataset_options={"VERSION": "1.2"},  # Older GDALs warn about 1.4.
    )


def _store_styles(vectors: Sequence[Vector], path: Path) -> None:
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(_STYLES_TABLE)
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"
        )
        # QGIS looks for an empty schema, and does not find NULL.
        database.executemany(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
            "f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description) "
            "VALUES ('', '', ?, 'geom', ?, ?, '', 1, ?)",
            [(v.table, v.table, render("style.qml", style=v.style), v.title) for v in vectors],
        )
