"""Covariates that are a few points, marked on maps and in QGIS. Each lies at its cell's centre."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import geopandas
import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.writers.figures.panel import Overlay
from rastersar.writers.gis.qgis import ProjectLayer, vector_layer
from rastersar.writers.gis.vectors import Vector, write_vectors
from rastersar.writers.sheets import Sheet
from rastersar.writers.text import render

CAPTION = "Triangles mark the point sources."


def point_sources(
    covariates: Sequence[Sheet], folder: Path
) -> tuple[Overlay | None, list[ProjectLayer]]:
    """An overlay for maps and a layer for the project, if any covariate is a few points."""
    sparse = [sheet for sheet in covariates if sheet.spots]
    if not sparse:
        return None, []
    grid, names = sparse[0].grid, [sheet.name for sheet in sparse]
    x, y, values = np.vstack([sheet.spots for sheet in sparse]).T
    owners = np.repeat(np.array(names, dtype=object), [len(sheet.spots) for sheet in sparse])
    table = geopandas.GeoDataFrame(
        {"covariate": owners, "value": values},
        geometry=geopandas.points_from_xy(x, y),
        crs=grid.crs,
    )
    about = "The cells in which a covariate of a few points is not 0, with its value there."
    style = render("sources.xml", names=names)
    vector = Vector("sources.gpkg", "sources", "Point sources", "Point", table, style, about)
    write_vectors([vector], folder)
    return partial(_draw, grid, np.column_stack([x, y])), [
        replace(vector_layer(vector), is_given=True)
    ]


def _draw(grid: Grid, places: Floats, ax: Any) -> None:
    from rastersar.writers.figures.zone_plot import draw_sources

    draw_sources(grid, places, ax)
