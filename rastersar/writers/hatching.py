"""Cells where a result is an extrapolation, hatched in figures and in QGIS."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import shapely
from affine import Affine
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from rasterio import features

from rastersar.core.arrays import Mask
from rastersar.writers.figures.map_plot import shift
from rastersar.writers.gis.qgis import ProjectLayer, vector_layer
from rastersar.writers.gis.vectors import Vector, write_vectors
from rastersar.writers.sheets import Sheet
from rastersar.writers.text import render

CAPTION = "Hatching marks the cells where a covariate lies outside what the fit saw."


def hatching(
    sheet: Sheet, folder: Path
) -> tuple[Callable[[Axes], None] | None, list[ProjectLayer]]:
    """An overlay for maps and a layer for the project, if any cell of `sheet` is above 0."""
    cells, grid = sheet.survey.preview > 0, sheet.grid
    if not cells.any():
        return None, []
    polygons, outline = outline_of(sheet, cells)
    table = geopandas.GeoDataFrame(
        {"covariates": ["outside"] * len(polygons)}, geometry=polygons, crs=grid.crs
    )
    title = "Extrapolation"
    vector = Vector(
        "extrapolation.gpkg", "extrapolation", title, "Polygon", table, render("hatch.xml")
    )
    write_vectors([vector], folder)
    return partial(_draw, outline), [vector_layer(vector)]


def outline_of(sheet: Sheet, cells: Mask) -> tuple[list[Any], Outline]:
    """Cells of the sheet's preview as polygons, and as one path on its map."""
    place = sheet.grid.transform * Affine.scale(sheet.survey.step)
    found = features.shapes(cells.astype(np.uint8), cells, transform=place)
    polygons = [shapely.geometry.polygon.orient(shapely.geometry.shape(p)) for p, _ in found]
    rings = map(shapely.get_coordinates, shapely.get_rings(polygons))
    paths = (Outline(ring - [shift(sheet.grid), 0], closed=True) for ring in rings)
    return polygons, Outline.make_compound_path(*paths)


def _draw(outline: Outline, ax: Axes) -> None:
    """Two colours, so that it shows on either end of a scale."""
    for colour, hatch in (("black", "////"), ("white", "\\\\\\\\")):
        patch = PathPatch(
            outline, fill=False, hatch=hatch, edgecolor=colour, linewidth=0, alpha=0.7
        )
        patch.set_transform(ax.transData)
        ax.add_artist(patch)
