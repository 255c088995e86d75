"""The chapter of an export that holds a scenario."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import ndimage

from rastersar.analysis.attribution.findings import in_doubt
from rastersar.analysis.scenarios.scenario import CAVEAT
from rastersar.core import metadata
from rastersar.core.tables import Table, number
from rastersar.model.result import Model
from rastersar.writers.chapters import Chapter, panel_of, provenance, result_sheets
from rastersar.writers.colours import WEIGHT, Scale, change_scale
from rastersar.writers.figures.map_plot import draw_polygons
from rastersar.writers.figures.pages import write_maps
from rastersar.writers.figures.panel import together
from rastersar.writers.figures.zone_plot import draw_sources
from rastersar.writers.gis.qgis import ProjectLayer, styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.hatching import CAPTION, hatching, polygons_of
from rastersar.writers.map_texts import about_result
from rastersar.writers.report.sections import Section
from rastersar.writers.sheets import Sheet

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
    return Table(title, header, rows, f"{in_doubt(scenario)} {CAVEAT}".strip())


def scenario_chapter(model: Model, scenario: xr.Dataset, folder: Path) -> Chapter:
    sheets = {sheet.name: sheet for sheet in result_sheets(scenario, _SCENARIO_STEMS)}
    tags = provenance(model) | {"scenario": scenario.attrs["scenario"], "comment": CAVEAT}
    tags |= metadata.kept(scenario.attrs, [metadata.DOUBTS])
    write_rasters(list(sheets.values()), folder, None, tags)
    groups: dict[str, list[ProjectLayer]] = {}
    overlay = None
    if beyond := sheets.pop("extrapolation", None):
        overlay, hatched = hatching(beyond, folder)
        scale = Scale(WEIGHT, 0, max(beyond.survey.high, 1))
        groups["Extrapolation"] = [
            *hatched,
            styled_raster(beyond, scale, folder, about_result("extrapolation", True)),
        ]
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
    panels = [panel_of(covariate, scales[covariate], "change", spots=True)]
    for sheet in shown:
        panel = panel_of(sheet, scales[sheet], "change")
        title = f"{panel.title}\n{in_doubt(scenario)}".strip()
        panels.append(replace(panel, title=title, overlay=together([outline, overlay])))
    write_maps(panels, folder / "scenario.png")
    order = [*sheets.values(), covariate]
    about = f"What the model expects with {scenario.attrs['scenario']}. {CAVEAT}"
    layers = [styled_raster(s, scales[s], folder, about, s is shown[0]) for s in order]
    groups["What if"] = [
        replace(x, title=f"{x.title} with {scenario.attrs['scenario']}") if x.visible else x
        for x in layers
    ]
    texts = [
        "The change includes any spillover: the part that cells pass on to those that follow them. "
        "If the covariate changes only in part of the area, a green line surrounds that part, or "
        "triangles mark it."
    ]
    texts += [CAPTION] * bool(overlay)
    return Chapter(
        groups, [Section("What if", texts, [scenario_table(scenario)], ["scenario.png"])]
    )


def _draw_region(covariate: Sheet, ax: Axes) -> None:
    """Unless the change is all over, or in so many specks that lines would bury the map."""
    if covariate.spots:
        draw_sources(covariate.grid, np.array(covariate.spots)[:, :2], ax)
        return
    values = covariate.survey.preview
    padded = np.pad(np.nan_to_num(values) != 0, 2)
    changed = ndimage.binary_closing(padded, iterations=2)[2:-2, 2:-2]
    if changed.sum() < 0.9 * np.isfinite(values).sum() and 0 < ndimage.label(changed)[1] <= 50:
        polygons = polygons_of(covariate, changed)
        draw_polygons(ax, covariate.grid, polygons, color="#008837", linewidth=1.1)
