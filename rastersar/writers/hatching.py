"""Cells where a result is an extrapolation, hatched in figures and in QGIS."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import shapely
from affine import Affine
from rasterio import features

from rastersar.core.arrays import Mask
from rastersar.core.grid import Grid
from rastersar.writers.gis.qgis import ProjectLayer, vector_layer
from rastersar.writers.gis.vectors import Vector, write_vectors
from rastersar.writers.sheets import Sheet
from rastersar.writers.text import render

CAPTION = "Hatching marks the cells where a covariate lies outside what the fit saw."


def hatching(sheet: Sheet, folder: Path) -> tuple[Callable[[Any], None] | None, list[ProjectLayer]]:
    """An overlay for maps and a layer for the project, if any cell of `sheet` is above 0."""
    cells, grid = sheet.survey.preview > 0, sheet.grid
    if not cells.any():
        return None, []
    polygons = polygons_of(sheet, cells)
    table = geopandas.GeoDataFrame(
        {"covariates": ["outside"] * len(polygons)}, geometry=polygons, crs=grid.crs
    )
    title = "Extrapolation"
    vector = Vector(
        "extrapolation.gpkg", "extrapolation", title, "Polygon", table, render("hatch.xml"), CAPTION
    )
    write_vectors([vector], folder)
    return partial(_draw, polygons, grid), [vector_layer(vector)]


def polygons_of(sheet: Sheet, cells: Mask) -> list[Any]:
    """Of cells of the sheet's preview."""
    place = sheet.grid.transform * Affine.scale(sheet.survey.step)
    shapes = features.shapes(cells.astype(np.uint8), cells, transform=place)
    return [shapely.geometry.polygon.orient(shapely.geometry.shape(p)) for p, _ in shapes]


def _draw(polygons: list[Any], grid: Grid, ax: Any) -> None:
    """Two colours, so that it shows on either end of a scale."""
    from rastersar.writers.figures.map_plot import draw_polygons

    for colour, hatch in (("black", "////"), ("white", "\\\\\\\\")):
        draw_polygons(ax, grid, polygons, hatch=hatch, edgecolor=colour, linewidth=0, alpha=0.7)
