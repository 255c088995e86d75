"""The result of `transport` as a folder of GIS files, figures and a report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes

from rastersar.analysis.transport.drift import drift_of
from rastersar.analysis.transport.summary import CAVEAT, drift_finding, drift_table
from rastersar.core.grid import Grid
from rastersar.core.series import on_date
from rastersar.core.stack import Stack
from rastersar.runtime.progress import busy
from rastersar.writers.chapters import panel_of, result_sheets
from rastersar.writers.colours import robust_scale
from rastersar.writers.figures.map_plot import draw_arrows, stretch
from rastersar.writers.figures.pages import saved_figure, write_maps
from rastersar.writers.figures.stencil_plot import draw_step_kernel
from rastersar.writers.figures.style import text_scale
from rastersar.writers.gis.drift_arrows import Arrows, arrow_vectors, drift_arrows
from rastersar.writers.gis.netcdf import write_dataset
from rastersar.writers.gis.project import write_project
from rastersar.writers.gis.qgis import outline_layer, styled_raster, vector_layer
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.gis.vectors import boundary_vector, write_vectors
from rastersar.writers.opening import Opening
from rastersar.writers.report.page import write_report
from rastersar.writers.report.sections import Section, input_section
from rastersar.writers.sheets import make_sheets

FILES = (
    *("transport.nc", "drift.gpkg", "forecast.tif", "latest.tif", "boundaries.gpkg"),
    *("drift.png", "stencil.png", "forecast.png", "project.qgz", "report.html"),
)
_FORECAST = (
    "The last date, moved on by the whole area's weights. The mean of the area is taken to stay as "
    "it is, and what enters from beyond the edges is unknown."
)


@busy("Writing")
def write_transport(
    result: xr.Dataset, stack: Stack, folder: Path, command: str, warnings: Sequence[str]
) -> None:
    assert stack.dates
    name, grid = result.attrs["response"], stack.grid
    title = f"Transport of {name}"
    write_dataset(result, folder / "transport.nc", title)
    attrs = stack.attrs[name] | {"long_name": f"{name} on {stack.dates.labels[-1]}"}
    last = on_date(stack.rasters[name], len(stack.dates) - 1)
    [latest] = make_sheets(grid, [(name, "latest", last, attrs)])
    [ahead] = result_sheets(result, {"forecast": "forecast"})
    write_rasters([latest, ahead], folder, None, {})
    scale, arrows = robust_scale(latest.survey), drift_arrows(result, grid, stretch(grid))
    panels = [panel_of(sheet, scale, name) for sheet in (latest, ahead)]
    write_maps(panels, folder / "forecast.png")
    over = replace(panels[0], title=f"Drift, over {latest.title}")
    write_maps([replace(over, overlay=partial(_draw, arrows, grid))], folder / "drift.png")
    side = min(3.6 + 0.4 * result.attrs["radius"], 7.5)
    with saved_figure(folder / "stencil.png", side + 1.8, side + 1.2) as figure:
        width, height = figure.get_size_inches() / text_scale()
        ax = figure.add_axes((0.85 / width, 0.7 / height, side / width, side / height))
        weights = result["weights"].values
        draw_step_kernel(ax, weights, drift_of(weights), grid)
    # QGIS shows degrees unstretched.
    drift, borders = arrow_vectors(drift_arrows(result, grid, 1.0), grid), boundary_vector(grid)
    drift = drift if len(arrows.table) else drift[:1]
    write_vectors([*drift, borders], folder)
    groups = {
        "Drift": [vector_layer(vector) for vector in reversed(drift)],
        "Outlines": [outline_layer(borders)],
        "Maps": [
            styled_raster(ahead, scale, folder, _FORECAST),
            styled_raster(latest, scale, folder, "The observations on the last date.", True),
        ],
    }
    opening = Opening(title, f"Estimated on {stack}", drift_finding(result.attrs))
    write_project(opening, warnings, groups, grid, folder / "project.qgz")
    write_report(opening, warnings, _sections(result, stack), command, folder)


def _draw(arrows: Arrows, grid: Grid, ax: Axes) -> None:
    if len(arrows.table):
        tails = arrows.table[["x", "y"]].to_numpy() - arrows.steps / 2
        drawn = draw_arrows(ax, grid, tails, arrows.steps, 0.0035)
        font = {"size": "small"}
        above = 1 + 0.1 / (ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi)
        ax.quiverkey(
            drawn, 0.04, above, arrows.key_length, arrows.key, labelpos="E", fontproperties=font
        )


def _sections(result: xr.Dataset, stack: Stack) -> list[Section]:
    arrows = (
        "An arrow points the way that patterns move, and its length follows their speed. There is "
        "none where the steps do not agree on a direction, nor along the edges. About one window "
        "in twenty passes that test by chance, so do not trust a lone arrow."
    )
    weights = (
        "The means of each date and each cell are taken out. What is left in a cell is a weighted "
        "sum of the cells around it one step earlier. The weight lies upstream: on the side from "
        "which patterns come. The arrow is the drift of one step."
    )
    return [
        Section("Drift", [CAVEAT, arrows], [drift_table(result.attrs)], ["drift.png"]),
        Section("Stencil", [weights], figures=["stencil.png"]),
        Section("Forecast", [_FORECAST], figures=["forecast.png"]),
        input_section(stack, []),
    ]
