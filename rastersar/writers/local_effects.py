"""Each covariate's effect by place, as rasters, a figure and layers of the project."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from rastersar.analysis.local.findings import differs, effect_verdicts, tested
from rastersar.core.intervals import LIMITS
from rastersar.model.result import Model
from rastersar.writers.chapters import Chapter, panel_of, provenance, sheets_along
from rastersar.writers.colours import DIVERGING, SEQUENTIAL, Scale
from rastersar.writers.figures.pages import write_maps
from rastersar.writers.gis.qgis import styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.report.sections import Section

_ABOUT = (
    "The total effect of one more unit of the covariate in each place, wherever that effect lands. "
    "It is a smooth surface, which is flat as far as the data allow."
)


def effects_chapter(model: Model, local: xr.Dataset, folder: Path) -> Chapter:
    """The first effect that differs is switched on."""
    if not (names := tested(local)):
        return Chapter()
    kinds = {"effect" + ending: "local_effect" + ending for ending in LIMITS}
    shown = next((name for name in names if differs(local, name)), None)
    layers, panels = [], []
    for name, sheets in sheets_along(local.sel(covariate=names), "covariate", kinds).items():
        own = local.sel(covariate=name)
        p_value, scale = float(own["effect_p_value"]), _scale(own)
        titles = [f"Effect of {name} by place (p = {p_value:.2g})"]
        titles += [f"Effect of {name}{limit}" for limit in LIMITS.values() if limit]
        sheets = [
            replace(sheet, attrs={**sheet.attrs, "long_name": title})
            for sheet, title in zip(sheets, titles, strict=True)
        ]
        write_rasters(sheets, folder, None, provenance(model) | {"rastersar_p_value": str(p_value)})
        for sheet in sheets:
            visible = name == shown and sheet is sheets[0]
            layers.append(styled_raster(sheet, scale, folder, _ABOUT, visible))
            panels.append(panel_of(sheet, scale, f"{model.response} for each unit"))
    write_maps(panels, folder / "local_effects.png", len(kinds))
    texts = [*effect_verdicts(local, model), _ABOUT]
    section = Section("Effects by region", texts, figures=["local_effects.png"])
    return Chapter({"Effects by region": layers}, [section])


def _scale(own: xr.Dataset) -> Scale:
    """It holds both limits, so that noise does not look like a pattern."""
    low, high = np.nanmin(own["effect_low"]), np.nanmax(own["effect_high"])
    reach = float(max(-low, high)) or 1.0
    if low * high > 0 and low < high:
        return Scale(SEQUENTIAL, float(low), float(high))
    return Scale(DIVERGING, -reach, reach)
