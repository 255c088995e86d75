"""The parts of an export. Each writes its own files, and says what it adds to map and report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import xarray as xr

from rastersar.core.grid import Grid
from rastersar.core.stencil import to_kernel
from rastersar.model.direction import as_shown, describes_only_errors, is_directed
from rastersar.model.fitted import label
from rastersar.model.result import Model
from rastersar.readers.dataset import as_stack
from rastersar.writers.colours import WEIGHT, Scale
from rastersar.writers.figures.panel import Panel
from rastersar.writers.gis.qgis import ProjectLayer, outline_layer, styled_raster, vector_layer
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.gis.vectors import (
    area_vector,
    boundary_vector,
    offset_table,
    stencil_vectors,
    write_vectors,
)
from rastersar.writers.report.sections import Section, comparison_table
from rastersar.writers.sheets import Sheet, make_sheets
from rastersar.writers.text import file_stems, write_csv


@dataclass(frozen=True)
class Chapter:
    """Groups of layers for the QGIS project, and sections for the report."""

    groups: Mapping[str, Sequence[ProjectLayer]] = field(default_factory=dict)
    sections: Sequence[Section] = ()


def provenance(model: Model) -> dict[str, str]:
    return {
        "rastersar_model": label(model.settings),
        "rastersar_response": model.response,
        "rastersar_covariates": ", ".join(model.covariates),
        "rastersar_c": repr(model.c),
    }


def panel_of(sheet: Sheet, scale: Scale, unitless: str, spots: bool = False) -> Panel:
    """`unitless` labels the colour bar of a layer that states no units.

    With `spots`, a few lone cells are drawn as discs: a cell is too small to see, and a preview may
    skip it.
    """
    units, discs = sheet.shown_units or unitless, sheet.spots if spots else ()
    return Panel(sheet.dated_title, sheet.grid, sheet.survey, scale, units, spots=discs)


def stencil_chapter(model: Model, grid: Grid, folder: Path, visible: bool) -> Chapter:
    radius, middle = model.stencil.radius, [size // 2 for size in grid.shape]
    rows, columns = (range(centre - radius, centre + radius + 1) for centre in middle)
    kernel, attrs = to_kernel(as_shown(model)), {"long_name": "Weight of each neighbour"}
    if not is_directed(model):
        attrs["long_name"] += ", shared with the opposite one"
    [sheet] = make_sheets(grid.window(rows, columns), [("stencil", "stencil", kernel, attrs)])
    write_rasters([sheet], folder, None, provenance(model))
    write_csv(offset_table(model, grid), folder / "stencil.csv")
    arrows, cells = stencil_vectors(model, grid)
    area, borders = area_vector(grid, "stencil.gpkg"), boundary_vector(grid)
    write_vectors([arrows, cells, area, borders], folder)
    raster = styled_raster(sheet, Scale(WEIGHT, 0, kernel.max() or 1.0), folder, cells.about)
    # Until a cell is 5 mm on the screen, the arrows would be a heap of heads.
    zoomed = replace(vector_layer(arrows, visible), smallest_scale=grid.reach(0, 1)[1] * 1e6 / 5)
    layers = [zoomed, replace(vector_layer(cells, visible), focus=sheet.grid), raster]
    if describes_only_errors(model):
        remark = "It describes only the errors, and says nothing of how a covariate spreads."
        layers = [replace(layer, about=f"{layer.about} {remark}") for layer in layers]
    return Chapter({"Stencil": layers, "Outlines": [outline_layer(area), outline_layer(borders)]})


def comparison_chapter(comparison: pd.DataFrame, folder: Path) -> Chapter:
    write_csv(comparison.reset_index(), folder / "comparison.csv")
    return Chapter(sections=[Section("Comparison", tables=[comparison_table(comparison)])])


def result_sheets(results: xr.Dataset, stems: Mapping[str, str]) -> list[Sheet]:
    """The variables of `results` that `stems` names."""
    stack = as_stack(results[[name for name in stems if name in results]], with_results=True)
    entries = [
        (name, stems[name], stack.rasters[name], stack.attrs[name]) for name in stack.rasters
    ]
    return make_sheets(stack.grid, entries, stack.dates)


def sheets_along(
    results: xr.Dataset, axis: str, stems: Mapping[str, str]
) -> dict[str, list[Sheet]]:
    """`result_sheets` for each name along an `axis`, with which the stems then end."""
    names = results[axis].values.tolist()
    return {
        name: result_sheets(
            results.sel({axis: name}, drop=True), {k: f"{stem}_{end}" for k, stem in stems.items()}
        )
        for name, end in zip(names, file_stems(names), strict=True)
    }
