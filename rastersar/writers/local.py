"""The chapter of an export that holds local effects and stencils."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes

from rastersar.analysis.local.findings import verdict
from rastersar.core.grid import Grid
from rastersar.model.result import Model
from rastersar.writers.chapters import Chapter, panel_of, provenance, result_sheets
from rastersar.writers.colours import robust_scale
from rastersar.writers.figures.map_plot import draw_arrows
from rastersar.writers.figures.pages import write_maps
from rastersar.writers.gis.qgis import styled_raster, vector_layer
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.gis.vectors import Vector, local_arrows, write_vectors
from rastersar.writers.local_effects import effects_chapter
from rastersar.writers.report.sections import Section


def local_chapter(model: Model, local: xr.Dataset, folder: Path) -> Chapter:
    [sheet] = result_sheets(local, {"c": "local_c"})
    tags = provenance(model) | {
        f"rastersar_{key}": str(value) for key, value in local.attrs.items()
    }
    write_rasters([sheet], folder, None, tags)
    arrows = local_arrows(local, sheet.grid)
    write_vectors([arrows], folder)
    scale = robust_scale(sheet.survey)
    if scale.high - scale.low < 0.1:  # Noise should not look like a pattern.
        low = float(np.clip((scale.low + scale.high) / 2 - 0.05, 0, 0.9))
        scale = replace(scale, low=low, high=low + 0.1)
    panel = replace(
        panel_of(sheet, scale, "c"),
        title="Local c, with arrows from the neighbours that cells follow",
        overlay=partial(_draw_arrows, arrows, sheet.grid),
    )
    write_maps([panel], folder / "local.png")
    text = (
        f"The stencil was fitted again in windows of {local.attrs['window']} cells across. An "
        "arrow starts on the side that cells follow; there is none where the window's data "
        "establish no direction."
    )
    effects = effects_chapter(model, local, folder)
    on_top = not any(layer.visible for layers in effects.groups.values() for layer in layers)
    layers = [vector_layer(arrows), styled_raster(sheet, scale, folder, text, on_top)]
    section = Section("Local stencils", [verdict(local), text], figures=["local.png"])
    return Chapter({"Local stencils": layers, **effects.groups}, [*effects.sections, section])


def _draw_arrows(arrows: Vector, grid: Grid, ax: Axes) -> None:
    if len(points := shapely.get_coordinates(arrows.features.geometry)):
        draw_arrows(ax, grid, points[::2], points[1::2] - points[::2], 0.006)
