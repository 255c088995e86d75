"""The chapter of an export that maps the cells which the fit used."""

from dataclasses import replace
from pathlib import Path

from rastersar.analysis.diagnostics.used_cells import used_cells
from rastersar.core import metadata
from rastersar.core.classes import Legend
from rastersar.core.stack import Stack
from rastersar.model.result import Model
from rastersar.writers.chapters import Chapter, panel_of, provenance
from rastersar.writers.colours import Scale
from rastersar.writers.figures.orders import Order, order_figure
from rastersar.writers.gis.qgis import styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.report.sections import Section
from rastersar.writers.sheets import make_sheets

_CODES = " (1) or not (0)"
_RAMP = "cividis_r"  # The classes have the colours of its ends.
_CLASSES = (0, "lacks a neighbour", "#fee838"), (1, "used", "#00224e")


def used_chapter(model: Model, stack: Stack, folder: Path) -> tuple[Chapter, dict[str, Order]]:
    legend = Legend({code: name for code, name, _ in _CLASSES}, {c: rgb for c, _, rgb in _CLASSES})
    attrs = {
        metadata.RESULT: "used",
        "long_name": f"Cells that the fit used{_CODES}",
    } | legend.attrs()
    [sheet] = make_sheets(
        stack.grid, [("used", "used", used_cells(model, stack), attrs)], stack.dates
    )
    scale = Scale(_RAMP, 0, 1, _CLASSES)
    panel = panel_of(sheet, scale, "")
    panel = replace(panel, title=panel.title.replace(_CODES, ""))
    order = order_figure([panel], folder / "used.png")
    write_rasters([sheet], folder, None, provenance(model))
    text = f"The fit used all {model.n_cells:,} cells that have a value in every layer."
    if model.n_cells < sheet.survey.count:
        drew = "drew its samples from" if model.method == "two-step" else "used"
        text = (
            f"Of the {sheet.survey.count:,} cells with a value in every layer, the fit {drew} "
            f"{model.n_cells:,}. The others lie too near an edge, a coast or a hole to have all "
            "their neighbours, and count only as the neighbours of other cells."
        )
    section = Section("Cells used", [f"{text} Grey cells lack a layer."], figures=["used.png"])
    return Chapter({"Fit": [styled_raster(sheet, Scale(_RAMP, 0, 1), folder)]}, [section]), {
        "used.png": order
    }
