"""The chapter of an export that holds the layers and the model's rasters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from rastersar.analysis.doubts import spreads
from rastersar.analysis.results import Results
from rastersar.model.result import Model, with_fixed_effects
from rastersar.runtime.progress import log
from rastersar.writers.chapters import Chapter, panel_of, provenance
from rastersar.writers.colours import COVARIATE, DIVERGING, WEIGHT, Scale, robust_scale, scale_of
from rastersar.writers.figures.pages import write_maps
from rastersar.writers.gis.qgis import styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.hatching import CAPTION, hatching
from rastersar.writers.report.by_date import date_section
from rastersar.writers.report.sections import Section, input_section
from rastersar.writers.sheets import Sheet, make_sheets
from rastersar.writers.text import file_stems

_COVARIATES_MAPPED = 12


def maps_chapter(found: Results, folder: Path) -> Chapter:
    """The sections are the maps, any dates, then the inputs."""
    shown, by_date = date_section(found, folder)
    model, (inputs, sheets) = found.model, _sheets(found, shown)
    scales, results = _scales(model, inputs, sheets), {sheet.name: sheet for sheet in sheets}
    write_rasters([*inputs, *sheets], folder, folder / "results.nc", provenance(model))
    beyond = results.get("extrapolation")
    overlay, hatched = hatching(beyond, folder) if beyond else (None, [])

    observed = [sheet for sheet in inputs if sheet.name == model.response]
    covariates = inputs[len(observed) :][:_COVARIATES_MAPPED]
    has_gaps = "filled_se" in results and results["filled_se"].survey.high > 0
    kinds = ["fitted", "residuals", *["predicted"] * bool(covariates)]
    kinds += ["filled", "filled_se", "filled_median"] if has_gaps else ["predicted_median"]
    log.debug("Drawing the maps.")
    panels = [panel_of(_titled(s, model), scales[s], model.response) for s in observed]
    for sheet in (results[kind] for kind in kinds if kind in results):
        panel = panel_of(sheet, scales[sheet], model.response)
        panels.append(replace(panel, overlay=overlay) if "predicted" in sheet.name else panel)
    given = [panel_of(_titled(s, model), scales[s], s.name) for s in covariates or observed]
    write_maps(panels or given, folder / "maps.png")
    write_maps(given, folder / "inputs.png")

    top = results["filled"] if has_gaps else (sheets or inputs)[0]
    groups = {
        group: [styled_raster(_titled(s, model), scales[s], folder, s is top) for s in members]
        for group, members in (("Results", sheets), ("Inputs", inputs))
    }
    groups["Results"][:0] = hatched
    maps = Section("Maps", list(_remarks(found, has_gaps, bool(hatched))), figures=["maps.png"])
    return Chapter(groups, [maps, *by_date, input_section(found.stack.given(), ["inputs.png"])])


def _remarks(found: Results, has_gaps: bool, hatched: bool) -> Iterator[str]:
    model = found.model
    if found.skill and model.covariates:
        ours, plain = (found.skill[key] for key in ("predicted_r2", "ols_r2"))
        yield with_fixed_effects(
            model,
            f"The predicted map, from the covariates alone, has an R2 of {ours:.2f} against the "
            f"observations here. Least squares has {plain:.2f}, and the flat mean 0.",
        )
    if hatched:
        yield CAPTION
    if has_gaps:
        yield "The filled map keeps every observed cell, and predicts only in the gaps."
    if model.c > 0.95 and spreads(model) and "predicted" in found.rasters:
        yield (
            "With c this near 1, the predicted map magnifies any broad misfit of the covariates up "
            f"to {1 / (1 - model.c):,.0f} times. Where the response is observed, trust the "
            "fitted map."
        )
    if any(kind.endswith("_median") for kind in found.rasters):
        yield (
            f"{model.response} was fitted as a logarithm. The files that end in _median are in its "
            "original units. They hold medians, which lie below the means, so their sum "
            "understates a total."
        )
    yield "Colour scales leave out the extremes, as their pointed ends show."


def _sheets(found: Results, shown: int) -> tuple[list[Sheet], list[Sheet]]:
    model, stack = found.model, found.stack.given()
    entries = [
        (name, f"aligned/{stem}", stack.rasters[name], stack.attrs[name])
        for name, stem in zip(stack.rasters, file_stems(stack.rasters), strict=True)
    ]
    entries += [(kind, kind, *pair) for kind, pair in found.rasters.items()]
    sheets = make_sheets(stack.grid, entries, stack.dates, shown)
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
    scales = {s: scale_of(s.survey, s.attrs, COVARIATE) for s in inputs}
    shared = None
    if inputs[0].name == model.response:
        shared = scales[inputs[0]] = robust_scale(inputs[0].survey)
    for sheet in results:
        if sheet.name == "residuals":
            scales[sheet] = robust_scale(sheet.survey, DIVERGING, diverging=True)
        elif sheet.name == "filled_se":
            scales[sheet] = robust_scale(sheet.survey, WEIGHT)
        elif sheet.name == "extrapolation":
            scales[sheet] = Scale(WEIGHT, 0, max(sheet.survey.high, 1))
        elif sheet.name.endswith("_median") or not shared:
            scales[sheet] = robust_scale(sheet.survey)
        elif sheet.name != "predicted" or shared.holds(sheet.survey):
            scales[sheet] = shared
        else:
            scales[sheet] = robust_scale(sheet.survey)
    return scales
