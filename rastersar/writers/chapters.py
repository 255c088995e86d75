"""The parts of an export. Each writes its own files, and says what it adds to map and report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from scipy import ndimage

from rastersar.analysis.local import verdict
from rastersar.analysis.scenario import CAVEAT
from rastersar.core.grid import Grid
from rastersar.core.stencil import to_kernel
from rastersar.core.tables import Table, number
from rastersar.model.direction import as_shown, is_directed
from rastersar.model.result import Model, label
from rastersar.readers.dataset import as_stack
from rastersar.writers.colours import WEIGHT, Scale, change_scale, robust_scale
from rastersar.writers.figures.map_plot import draw_arrows
from rastersar.writers.figures.pages import Panel, write_maps, write_stencil_figure
from rastersar.writers.gis.qgis import ProjectLayer, styled_raster, vector_layer
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.gis.vectors import (
    Vector,
    boundary_vector,
    local_arrows,
    offset_table,
    stencil_vectors,
    write_vectors,
)
from rastersar.writers.hatching import CAPTION, hatching, outline_of
from rastersar.writers.report.sections import Section, comparison_table
from rastersar.writers.sheets import Sheet, make_sheets
from rastersar.writers.text import write_csv

_SCENARIO_STEMS = {
    "change": "scenario",
    "change_low": "scenario_low",
    "change_high": "scenario_high",
    "change_percent": "scenario_percent",
    "change_low_percent": "scenario_low_percent",
    "change_high_percent": "scenario_high_percent",
    "covariate_change": "scenario_covariate",
    "extrapolation": "extrapolation",
}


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


def panel_of(sheet: Sheet, scale: Scale, unitless: str) -> Panel:
    """`unitless` labels the colour bar of a layer that states no units."""
    return Panel(sheet.dated_title, sheet.grid, sheet.survey, scale, sheet.shown_units or unitless)


def stencil_chapter(model: Model, grid: Grid, folder: Path, visible: bool) -> Chapter:
    radius, middle = model.stencil.radius, [size // 2 for size in grid.shape]
    rows, columns = (range(centre - radius, centre + radius + 1) for centre in middle)
    kernel, attrs = to_kernel(as_shown(model)), {"long_name": "Weight of each neighbour"}
    if not is_directed(model):
        attrs["long_name"] += ", shared with the opposite one"
    [sheet] = make_sheets(grid.window(rows, columns), [("stencil", "stencil", kernel, attrs)])
    write_rasters([sheet], folder, None, provenance(model))
    write_csv(offset_table(model, grid), folder / "stencil.csv")
    write_stencil_figure(model, folder / "stencil.png")
    arrows, cells, area = stencil_vectors(model, grid)
    borders = boundary_vector(grid)
    write_vectors([arrows, cells, area, borders], folder)
    raster = styled_raster(sheet, Scale(WEIGHT, 0, kernel.max() or 1.0), folder)
    # Until a cell is 5 mm on the screen, the arrows would be a heap of heads.
    zoomed = replace(vector_layer(arrows, visible), smallest_scale=grid.reach(0, 1)[1] * 1e6 / 5)
    layers = [zoomed, vector_layer(cells, visible), raster]
    return Chapter({"Stencil": layers, "Outlines": [vector_layer(area), vector_layer(borders)]})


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


def scenario_table(scenario: xr.Dataset) -> Table:
    changed = scenario["covariate_change"].fillna(0) != 0
    key, rows = "change_percent" if "change_percent" in scenario else "change", []
    for place, where in (("where the covariate changes", changed), ("elsewhere", ~changed)):
        part = scenario.where(where)
        change, clear = part[key], "-"
        if not (cells := int(change.count())):
            continue
        if "change_low" in part:
            clear = f"{int((part['change_low'] * part['change_high'] > 0).sum()) / cells:.0%}"
        figures = (number(float(figure)) for figure in (change.mean(), change.min(), change.max()))
        rows.append([place, f"{cells:,}", *figures, clear])
    title = f"{scenario[key].attrs['long_name']} with {scenario.attrs['scenario']}"
    title += ", in per cent" * (key != "change")
    header = ["", "cells", "mean", "least", "most", "95% interval excludes 0"]
    return Table(title, header, rows, CAVEAT)


def scenario_chapter(model: Model, scenario: xr.Dataset, folder: Path) -> Chapter:
    sheets = {sheet.name: sheet for sheet in result_sheets(scenario, _SCENARIO_STEMS)}
    tags = provenance(model) | {"scenario": scenario.attrs["scenario"], "comment": CAVEAT}
    write_rasters(list(sheets.values()), folder, None, tags)
    groups: dict[str, list[ProjectLayer]] = {}
    overlay = None
    if beyond := sheets.pop("extrapolation", None):
        overlay, hatched = hatching(beyond, folder)
        scale = Scale(WEIGHT, 0, max(beyond.survey.high, 1))
        groups["Extrapolation"] = [*hatched, styled_raster(beyond, scale, folder)]
    covariate = sheets.pop("covariate_change")
    scales = {covariate: change_scale(covariate.survey, "PuOr_r")}
    for ending in ("", "_percent"):  # The last that there is goes on show.
        if family := [
            sheets[k] for part in ("", "_low", "_high") if (k := f"change{part}{ending}") in sheets
        ]:
            shown, (change, *limits) = family, [change_scale(sheet.survey) for sheet in family]
            widest = max([change, *limits], key=lambda scale: scale.high)
            scales |= dict.fromkeys(family, widest)
            if widest.high > 1.5 * change.high:  # Wide limits would leave the change itself pale.
                scales[family[0]] = change
    outline = partial(_draw_region, covariate)
    panels = [panel_of(sheet, scales[sheet], "change") for sheet in (covariate, *shown)]
    panels[1:] = [replace(p, overlay=partial(_draw_all, [outline, overlay])) for p in panels[1:]]
    write_maps(panels, folder / "scenario.png")
    order = [*sheets.values(), covariate]
    groups["What if"] = [styled_raster(s, scales[s], folder, s is shown[0]) for s in order]
    texts = [
        "The change includes any spillover: the part that cells pass on to those that follow them. "
        "If the covariate changes only in part of the area, a green line surrounds that part."
    ]
    texts += [CAPTION] * bool(overlay)
    return Chapter(
        groups, [Section("What if", texts, [scenario_table(scenario)], ["scenario.png"])]
    )


def _draw_all(overlays: Sequence[Callable[[Axes], None] | None], ax: Axes) -> None:
    for overlay in filter(None, overlays):
        overlay(ax)


def _draw_region(covariate: Sheet, ax: Axes) -> None:
    """Unless the change is all over, or in so many specks that lines would bury the map."""
    values = covariate.survey.preview
    changed = ndimage.binary_closing(np.pad(np.nan_to_num(values) != 0, 2), iterations=2)[
        2:-2, 2:-2
    ]
    if changed.sum() < 0.9 * np.isfinite(values).sum() and 0 < ndimage.label(changed)[1] <= 50:
        patch = PathPatch(
            outline_of(covariate, changed)[1], fill=False, color="#008837", linewidth=1.1
        )
        patch.set_transform(ax.transData)
        ax.add_artist(patch)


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
    return Chapter(
        {"Local stencils": [vector_layer(arrows), styled_raster(sheet, scale, folder, True)]},
        [Section("Local stencils", [verdict(local), text], figures=["local.png"])],
    )


def _draw_arrows(arrows: Vector, grid: Grid, ax: Axes) -> None:
    if len(points := shapely.get_coordinates(arrows.features.geometry)):
        draw_arrows(ax, grid, points[::2], points[1::2] - points[::2], 0.006)
