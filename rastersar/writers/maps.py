"""The chapter of an export that holds the layers and the model's rasters."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rastersar.analysis.doubts import spreads
from rastersar.analysis.results import Results
from rastersar.model.result import Model
from rastersar.runtime.progress import log
from rastersar.writers.chapters import Chapter, panel_of, provenance
from rastersar.writers.colours import COVARIATE, DIVERGING, WEIGHT, Scale, robust_scale
from rastersar.writers.figures.pages import write_maps
from rastersar.writers.gis.qgis import styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.report.page import Section, input_section
from rastersar.writers.sheets import Sheet, make_sheets
from rastersar.writers.text import file_stems

_COVARIATES_MAPPED = 12


def maps_chapter(found: Results, folder: Path) -> Chapter:
    """The sections are the maps, then the inputs."""
    model, stack, remarks = found.model, found.stack, list(found.remarks)
    inputs, results = _sheets(found)
    scales = _scales(model, inputs, results)
    write_rasters([*inputs, *results], folder, folder / "results.nc", provenance(model))

    observed = [sheet for sheet in inputs if sheet.name == model.response]
    covariates = inputs[len(observed) :][:_COVARIATES_MAPPED]
    has_gaps = any(sheet.name == "filled_se" and sheet.survey.high > 0 for sheet in results)
    shown = [*observed, *(s for s in results if has_gaps or not s.name.startswith("filled"))]
    log.debug("Drawing the maps.")
    panels = [panel_of(_titled(s, model), scales[s], model.response) for s in shown or covariates]
    write_maps(panels, folder / "maps.png")
    panels = [panel_of(_titled(s, model), scales[s], s.name) for s in covariates or observed]
    write_maps(panels, folder / "inputs.png")

    top = (results or inputs)[0]
    groups = {
        group: [styled_raster(_titled(s, model), scales[s], folder, s is top) for s in sheets]
        for group, sheets in (("Results", results), ("Inputs", inputs))
    }
    if has_gaps:
        remarks.append("The filled map keeps every observed cell, and predicts only in the gaps.")
    if model.c > 0.95 and spreads(model) and "predicted" in found.rasters:
        remarks.append(
            "With c this near 1, the predicted map magnifies any broad misfit of the covariates up "
            f"to {1 / (1 - model.c):,.0f} times. Where the response is observed, trust the "
            "fitted map."
        )
    if not stack.grid.same_cells(model.grid):
        remarks.append(f"The model was fitted elsewhere, and is applied here to {stack.grid}.")
    remarks.append("Colour scales leave out the extremes, as their pointed ends show.")
    maps = Section("Maps", remarks, figures=["maps.png"])
    return Chapter(groups, [maps, input_section(stack, ["inputs.png"])])


def _sheets(found: Results) -> tuple[list[Sheet], list[Sheet]]:
    model, stack = found.model, found.stack
    entries = [
        (name, f"aligned/{stem}", stack.rasters[name], stack.attrs[name])
        for name, stem in zip(stack.rasters, file_stems(stack.rasters), strict=True)
    ]
    entries += [(kind, kind, *pair) for kind, pair in found.rasters.items()]
    sheets = make_sheets(stack.grid, entries)
    inputs, results = sheets[: len(stack.rasters)], sheets[len(stack.rasters) :]
    if inputs[0].name == model.response:  # Results are no more precise than it is.
        results = [replace(sheet, dtype=inputs[0].dtype) for sheet in results]
    return inputs, results


def _titled(sheet: Sheet, model: Model) -> Sheet:
    """An input goes by the name that the user gave it."""
    if not sheet.stem.startswith("aligned/"):
        return sheet
    title = f"{sheet.name}, observed" if sheet.name == model.response else sheet.name
    return replace(sheet, attrs={**sheet.attrs, "long_name": title})


def _scales(model: Model, inputs: Sequence[Sheet], results: Sequence[Sheet]) -> dict[Sheet, Scale]:
    scales = {sheet: robust_scale(sheet.survey, COVARIATE) for sheet in inputs}
    shared = None
    if inputs[0].name == model.response:
        shared = scales[inputs[0]] = robust_scale(inputs[0].survey)
    for sheet in results:
        if sheet.name == "residuals":
            scales[sheet] = robust_scale(sheet.survey, DIVERGING, diverging=True)
        elif sheet.name == "filled_se":
            scales[sheet] = robust_scale(sheet.survey, WEIGHT)
        elif shared and (sheet.name != "predicted" or shared.holds(sheet.survey)):
            scales[sheet] = shared
        else:
            scales[sheet] = robust_scale(sheet.survey)
    return scales
