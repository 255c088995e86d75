"""The chapter of an export that holds the layers and the model's rasters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rastersar.analysis.diagnostics.used_cells import used_cells
from rastersar.analysis.prediction.results import Results
from rastersar.core import metadata
from rastersar.core.arrays import Raster
from rastersar.core.stack import Stack
from rastersar.model.fitted import is_about_mean
from rastersar.model.result import Model
from rastersar.runtime.aside import has_side_process
from rastersar.writers import hatching, sources
from rastersar.writers.chapters import Chapter, panel_of, provenance
from rastersar.writers.colours import (
    BACKDROP,
    COVARIATE,
    DIVERGING,
    INK,
    SEQUENTIAL,
    WEIGHT,
    Scale,
    field_scale,
    robust_scale,
    scale_of,
)
from rastersar.writers.figures.orders import Order, draw_early, order_figure
from rastersar.writers.figures.panel import Overlay, Panel, together
from rastersar.writers.footprints import footprints_chapter
from rastersar.writers.gis.qgis import ProjectLayer, raster_layer, styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.map_texts import about_input, about_result, of_use, remarks
from rastersar.writers.report.by_date import date_section
from rastersar.writers.report.sections import Section, input_section
from rastersar.writers.sheets import Sheet, Survey, make_sheets, survey
from rastersar.writers.stations import station_panels, stations_chapter
from rastersar.writers.text import file_stems

_COVARIATES_MAPPED = 12
_USED = (0, "lacks a neighbour", "#e69f00"), (1, "used", INK)  # Code, label and colour.


@dataclass(frozen=True, eq=False)
class _Maps:
    """The sheets of an export, with their colour scales."""

    outcome: Results
    inputs: Sequence[Sheet]
    results: Mapping[str, Sheet]  # By kind.
    scales: Mapping[Sheet, Scale]
    shown: int  # The date.

    @property
    def observed(self) -> Sheet | None:
        return self.inputs[0] if self.inputs[0].name == self.outcome.model.response else None

    @property
    def covariates(self) -> Sequence[Sheet]:
        return self.inputs[bool(self.observed) :]

    @property
    def has_gaps(self) -> bool:
        return "filled_se" in self.results and self.results["filled_se"].survey.high > 0


def maps_chapter(
    outcome: Results, folder: Path, with_footprints: Model
) -> tuple[Chapter, dict[str, Order]]:
    """The sections are the maps, any dates, then the inputs.

    The footprints that are written beside the maps are those of the model `with_footprints`.
    """
    shown, by_date = date_section(outcome, folder)
    model, (inputs, sheets) = outcome.model, _sheets(outcome, shown)
    results = {sheet.name: sheet for sheet in sheets}
    maps = _Maps(outcome, inputs, results, _scales(model, inputs, sheets), shown)
    beyond = results.get("extrapolation")
    hatches, hatched = hatching.hatching(beyond, folder) if beyond else (None, [])
    markers, marked = sources.point_sources(maps.covariates, folder)

    panels = _panels(maps, hatches, markers)
    given = _input_panels(maps.covariates[:_COVARIATES_MAPPED], model.response) or panels[:1]
    used = [] if outcome.applied or is_about_mean(model) else _used_sheets(outcome, shown)
    panels += [panel_of(s, Scale(COVARIATE, 0, 1, _USED), "") for s in used if not s.survey.low]
    drawn = {"maps.png": panels or given, "inputs.png": given}
    orders = {name: order_figure(subject, folder / name) for name, subject in drawn.items()}
    write_rasters([*inputs, *sheets], folder, folder / "results.nc", provenance(model))

    groups = _groups(maps, with_footprints, folder)
    groups["Results"] = [*hatched, *groups["Results"]]
    groups["Inputs"] = [*groups["Inputs"], *marked]
    texts = [*remarks(outcome, maps.has_gaps), *(of_use(model, sheet) for sheet in used)]
    texts += [hatching.CAPTION] * bool(hatched) + [sources.CAPTION] * bool(marked)
    first = Section("Maps", texts, figures=["maps.png"], is_answer=True)
    sections = [first, *by_date, input_section(outcome.stack.given(), ["inputs.png"])]
    return Chapter(groups, sections), orders


def _panels(maps: _Maps, hatches: Overlay | None, markers: Overlay | None) -> list[Panel]:
    model, results = maps.outcome.model, maps.results
    if model.covariance and maps.observed:
        return station_panels(maps.observed, results, maps.scales, hatches, markers)
    kinds = [*["predicted"] * bool(maps.covariates), "fitted", "residuals"]
    kinds += ["filled", "filled_se", "filled_median"] if maps.has_gaps else ["predicted_median"]
    panels = []
    for sheet in filter(None, [maps.observed, *map(results.get, kinds)]):
        panel = panel_of(_titled(sheet, model.response), maps.scales[sheet], model.response)
        overlays = [hatches if sheet.stem.startswith("predicted") else None, markers]
        panels.append(replace(panel, overlay=together(overlays)))
    return panels


def _groups(maps: _Maps, with_footprints: Model, folder: Path) -> dict[str, Sequence[ProjectLayer]]:
    model, grid, observed = maps.outcome.model, maps.outcome.stack.grid, maps.observed
    is_answer = model.form == "auto" and not maps.outcome.applied
    footprints = footprints_chapter(with_footprints, grid, _surveys(maps), folder, is_answer)
    is_overlaid = any(layer.visible for layer in footprints.groups.get("Footprints", ()))
    top = _top_sheet(maps, is_overlaid)

    def styled(sheet: Sheet, about: str, visible: bool = False) -> ProjectLayer:
        titled = _titled(sheet, model.response)
        return styled_raster(titled, maps.scales[sheet], folder, about, visible)

    inputs = [styled(sheet, about_input(sheet)) for sheet in maps.inputs]
    if top is observed:  # A copy, so that the layer stays under Inputs too.
        scale = maps.scales[top]
        scale = replace(scale, colours=BACKDROP, alpha=0.45) if is_overlaid else scale
        inputs.append(raster_layer(_titled(top, model.response), scale, about_input(top), True))
    sheets = list(maps.results.values())
    groups = {
        **footprints.groups,
        "Results": [styled(s, about_result(s.name, maps.has_gaps), s is top) for s in sheets],
        "Inputs": [replace(layer, is_given=True) for layer in inputs],
    }
    if model.covariance:
        of_stations = maps.scales[observed] if observed else None
        groups |= stations_chapter(grid, observed, sheets, of_stations, folder).groups
    return groups


def _top_sheet(maps: _Maps, is_overlaid: bool) -> Sheet:
    """The raster that the project opens on. A footprint lies over the observations."""
    model, predicted = maps.outcome.model, maps.results["predicted"]
    if maps.outcome.applied or not maps.observed:
        return predicted
    if maps.has_gaps and (model.covariance or not is_overlaid):
        return maps.results["filled"]
    any_clear = any(kinds["total"].excludes_zero for kinds in model.estimates.effects.values())
    is_answer = model.form == "auto" and any_clear and not is_overlaid
    return predicted if is_answer and metadata.DOUBTS not in predicted.attrs else maps.observed


def _surveys(maps: _Maps) -> dict[str, Survey]:
    """Of the covariates: also of each class of a layer, which has no file of its own."""
    surveys = {sheet.name: sheet.survey for sheet in maps.covariates}
    if terms := [name for name in maps.outcome.model.covariates if name not in surveys]:
        rasters = [maps.outcome.stack.rasters[name] for name in terms]
        surveys |= zip(terms, survey(rasters, maps.shown), strict=True)
    return surveys


def draw_inputs_early(stack: Stack, response: str) -> None:
    """While the fit keeps this process busy, if a second pass over the layers costs little."""
    quick = not stack.dates and not stack.tiles(list(stack.rasters)).lazy
    if has_side_process() and quick and (entries := _entries(stack)[1:][:_COVARIATES_MAPPED]):
        draw_early(_input_panels(make_sheets(stack.grid, entries), response))


def _input_panels(sheets: Sequence[Sheet], response: str) -> list[Panel]:
    return [
        panel_of(_titled(s, response), scale_of(s.survey, s.attrs, COVARIATE), s.name, spots=True)
        for s in sheets
    ]


def _entries(stack: Stack) -> list[tuple[str, str, Raster, Mapping[str, str]]]:
    stems = zip(stack.rasters, file_stems(stack.rasters), strict=True)
    return [
        (name, f"aligned/{stem}", stack.rasters[name], stack.attrs[name]) for name, stem in stems
    ]


def _sheets(outcome: Results, shown: int) -> tuple[list[Sheet], list[Sheet]]:
    model, stack = outcome.model, outcome.stack.given()
    entries = _entries(stack) + [(kind, kind, *pair) for kind, pair in outcome.rasters.items()]
    sheets = make_sheets(stack.grid, entries, stack.dates, shown)
    inputs, results = sheets[: len(stack.rasters)], sheets[len(stack.rasters) :]
    if inputs[0].name == model.response:  # Results are no more precise than it is.
        results = [replace(sheet, dtype=inputs[0].dtype) for sheet in results]
    return inputs, results


def _used_sheets(outcome: Results, shown: int) -> list[Sheet]:
    """The map of the cells that the fit used. It is drawn, and has no file."""
    stack, attrs = outcome.stack, {"long_name": "Cells that the fit used"}
    entry = "used", "", used_cells(outcome.model, stack), attrs
    return make_sheets(stack.grid, [entry], stack.dates, shown)


def _titled(sheet: Sheet, response: str) -> Sheet:
    """An input goes by the name that the user gave it."""
    if not sheet.stem.startswith("aligned/"):
        return sheet
    title = f"{sheet.name}, observed" if sheet.name == response else sheet.name
    return replace(sheet, attrs={**sheet.attrs, "long_name": title})


def _scales(model: Model, inputs: Sequence[Sheet], results: Sequence[Sheet]) -> dict[Sheet, Scale]:
    scales = {s: scale_of(s.survey, s.attrs, COVARIATE) for s in inputs}
    shared = None
    if inputs[0].name == model.response:
        shared = scales[inputs[0]] = field_scale(inputs[0].survey)
        if model.covariance:  # The map goes beyond the stations' range where they missed a peak.
            own = next(field_scale(sheet.survey) for sheet in results if sheet.name == "filled")
            ends = min(own.low, shared.low), max(own.high, shared.high)
            shared = scales[inputs[0]] = replace(own, low=ends[0], high=ends[1], origin=ends[0])
        if model.family == "binary":
            shared = scales[inputs[0]] = Scale(SEQUENTIAL, 0, 1)
    for sheet in results:
        if sheet.name == "residuals":
            scales[sheet] = robust_scale(sheet.survey, DIVERGING, diverging=True)
        elif sheet.name == "filled_se":
            scales[sheet] = robust_scale(sheet.survey, WEIGHT)
        elif sheet.name == "extrapolation":
            scales[sheet] = Scale(WEIGHT, 0, max(sheet.survey.high, 1))
        elif sheet.name.endswith("_median") or not shared:
            scales[sheet] = field_scale(sheet.survey)
        elif model.family != "normal" and not model.covariance and sheet.name != "filled":
            scales[sheet] = _from_zero(sheet)  # Chances are far milder than events.
        elif model.covariance or sheet.name != "predicted" or shared.holds(sheet.survey):
            scales[sheet] = shared
        else:
            scales[sheet] = field_scale(sheet.survey)
    return scales


def _from_zero(sheet: Sheet) -> Scale:
    return Scale(SEQUENTIAL, 0, float(np.nanpercentile(sheet.survey.preview, 99.5)) or 1.0)
