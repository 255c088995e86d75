"""The maps of an attribution to all covariates at once."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from rastersar.analysis.attribution.labels import CAVEAT
from rastersar.core.intervals import LIMITS
from rastersar.model.result import Model
from rastersar.writers.chapters import Chapter, panel_of, provenance, sheets_along
from rastersar.writers.colours import amount_scale, share_scale
from rastersar.writers.figures.orders import order_figure
from rastersar.writers.gis.qgis import ProjectLayer, styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.report.sections import Section

_KINDS = "contribution", "share", "contribution_low", "contribution_high"
_ABOUT = (
    "In each cell, the contributions and the background add up to the response. So the background "
    "also holds whatever the model misses there."
)


def sector_maps(model: Model, result: xr.Dataset, folder: Path) -> Chapter:
    """All contributions are on one scale. The largest is switched on."""
    groups, response = dict[str, list[ProjectLayer]](), result.attrs["response"]
    by_source = sheets_along(result, "source", dict(zip(_KINDS, _KINDS, strict=True)))
    amounts = amount_scale(np.array([sheets[0].survey.preview for sheets in by_source.values()]))
    largest = abs(result["matrix"]).sum("receptor")[:-1].idxmax().item()
    panels = []
    for name, sheets in by_source.items():
        doubts = result["source_doubts"].sel(source=name).item()
        titles = [f"{response} from {name}{limit}" for limit in LIMITS.values()]
        titles.insert(1, f"Share of {response} from {name}" + " (in doubt)" * bool(doubts))
        sheets = [
            replace(sheet, attrs={**sheet.attrs, "long_name": title, "doubts": doubts})
            for sheet, title in zip(sheets, titles, strict=True)
        ]
        tags = provenance(model) | {"comment": CAVEAT} | ({"doubts": doubts} if doubts else {})
        write_rasters(sheets, folder, None, tags)
        panels.append(panel_of(sheets[0], amounts, response))
        about = _ABOUT + f" In doubt: {doubts}." * bool(doubts)
        scales = [amounts, share_scale(sheets[1].survey), amounts, amounts]
        groups[f"From {name}"] = [
            styled_raster(sheet, scale, folder, about, name == largest and sheet is sheets[0])
            for sheet, scale in zip(sheets, scales, strict=True)
            if sheet.survey.count
        ]
    order_figure(panels, folder / "contribution.png")()
    return Chapter(groups, [Section("Where it lands", [_ABOUT], figures=["contribution.png"])])
