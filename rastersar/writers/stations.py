"""Stations as points, in figures and in QGIS. Each lies at the centre of its cell."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import geopandas
import numpy as np

from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.writers.chapters import Chapter, panel_of
from rastersar.writers.colours import Scale
from rastersar.writers.figures.panel import Overlay, Panel, together
from rastersar.writers.gis.qgis import outline_layer, vector_layer
from rastersar.writers.gis.vectors import Vector, area_vector, boundary_vector, write_vectors
from rastersar.writers.sheets import Sheet
from rastersar.writers.text import render

FILE = "stations.gpkg"
_CLASSES = 7


def station_panels(
    observed: Sheet,
    results: Mapping[str, Sheet],
    scales: Mapping[Sheet, Scale],
    hatching: Overlay | None,
    markers: Overlay | None,
) -> list[Panel]:
    """The maps, with the stations on them. The residuals are only points."""

    def panel(sheet: Sheet, values: Sheet | None) -> Panel:
        own = panel_of(sheet, scales[sheet], observed.name)
        places, numbers = _points(values or observed)
        dots = partial(_draw, sheet.grid, places, numbers if values else None)
        if sheet is values:
            blank = np.full(sheet.survey.preview.shape, np.nan)
            own = replace(own, survey=replace(sheet.survey, preview=blank))
        return replace(
            own, overlay=together([hatching if sheet.name == "predicted" else None, dots, markers])
        )

    shown = {"filled": observed, "filled_se": None, "predicted": observed}
    shown |= {"residuals": results["residuals"], "filled_median": None}
    return [panel(results[kind], values) for kind, values in shown.items() if kind in results]


def _points(sheet: Sheet) -> tuple[Floats, Floats]:
    values = np.asarray(sheet.raster)
    rows, columns = np.nonzero(~np.isnan(values))
    return np.column_stack([sheet.grid.x[columns], sheet.grid.y[rows]]), values[rows, columns]


def _draw(grid: Grid, places: Floats, values: Floats | None, ax: Any) -> None:
    from rastersar.writers.figures.zone_plot import draw_stations

    draw_stations(grid, places, values, ax)


def stations_chapter(
    grid: Grid, observed: Sheet | None, results: Sequence[Sheet], scale: Scale | None, folder: Path
) -> Chapter:
    """In place of a stencil's layers. A map without any station has only the outlines."""
    outlines, points = [area_vector(grid, FILE), boundary_vector(grid)], []
    if observed and scale:
        places, values = _points(observed)
        at = ~np.isnan(np.asarray(observed.raster))
        columns = {"observed": values} | {
            sheet.name: np.asarray(sheet.raster)[at]
            for sheet in results
            if sheet.name in ("predicted", "fitted", "residuals")
        }
        table = geopandas.GeoDataFrame(
            columns, geometry=geopandas.points_from_xy(*places.T), crs=grid.crs
        )
        about = "The stations, each at the centre of its cell, with the model's values there."
        style = render("points.xml", classes=_classes(scale, values))
        points = [
            Vector(
                FILE, "stations", f"{observed.name} at the stations", "Point", table, style, about
            )
        ]
    write_vectors([*points, *outlines], folder)
    return Chapter(
        {
            "Stations": list(map(vector_layer, points)),
            "Outlines": list(map(outline_layer, outlines)),
        }
    )


def _classes(scale: Scale, values: Floats) -> list[tuple[float, float, str]]:
    """The ends and the colour of each. The outer two reach to the extremes."""
    stops = scale.stops(2 * _CLASSES + 1)
    ends = [stop[0] for stop in stops[::2]]
    ends[0], ends[-1] = min(ends[0], float(values.min())), max(ends[-1], float(values.max()))
    return [(ends[i], ends[i + 1], stops[2 * i + 1][1]) for i in range(_CLASSES)]
