"""The chapter of an export that holds the layers and the model's rasters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rastersar.analysis.diagnostics.model_warnings import spreads
from rastersar.analysis.diagnostics.used_cells import used_cells
from rastersar.analysis.prediction.results import Results
from rastersar.core.arrays import Raster
from rastersar.core.stack import Stack
from rastersar.model.effect_sizes import expected_name
from rastersar.model.fitted import (
    has_fair_rival,
    has_fixed_effects,
    is_about_mean,
    with_fixed_effects,
)
from rastersar.model.result import Model
from rastersar.runtime.aside import has_side_process
from rastersar.writers.chapters import Chapter, panel_of, provenance
from rastersar.writers.colours import (
    COVARIATE,
    DIVERGING,
    INK,
    SEQUENTIAL,
    WEIGHT,
    Scale,
    robust_scale,
    scale_of,
)
from rastersar.writers.figures.orders import Order, draw_early, order_figure
from rastersar.writers.figures.panel import Panel
from rastersar.writers.gis.qgis import styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.hatching import CAPTION, hatching
from rastersar.writers.report.by_date import date_section
from rastersar.writers.report.sections import Section, input_section
from rastersar.writers.sheets import Sheet, make_sheets
from rastersar.writers.stations import station_panels, stations_chapter
from rastersar.writers.text import file_stems

_COVARIATES_MAPPED = 12
_USED = (0, "lacks a neighbour", "#e69f00"), (1, "used", INK)  # Code, label and colour.
_SMALL = 250_000  # Cells.


def maps_chapter(outcome: Results, folder: Path) -> tuple[Chapter, dict[str, Order]]:
    """The sections are the maps, any dates, then the inputs."""
    shown, by_date = date_section(outcome, folder)
    model, (inputs, sheets) = outcome.model, _sheets(outcome, shown)
    scales, results = _scales(model, inputs, sheets), {sheet.name: sheet for sheet in sheets}
    beyond = results.get("extrapolation")
    overlay, hatched = hatching(beyond, folder) if beyond else (None, [])

    observed = [sheet for sheet in inputs if sheet.name == model.response]
    covariates = inputs[len(observed) :][:_COVARIATES_MAPPED]
    has_gaps = "filled_se" in results and results["filled_se"].survey.high > 0
    kinds = ["fitted", "residuals", *["predicted"] * bool(covariates)]
    kinds += ["filled", "filled_se", "filled_median"] if has_gaps else ["predicted_median"]
    panels = [panel_of(_titled(s, model.response), scales[s], model.response) for s in observed]
    for sheet in (
        results[kind] for kind in kinds if kind in results and kind not in outcome.undrawn
    ):
        panel = panel_of(sheet, scales[sheet], model.response)
        panels.append(replace(panel, overlay=overlay) if "predicted" in sheet.name else panel)
    given = _input_panels(covariates, model.response) or panels[: len(observed)]
    used = [] if outcome.applied or is_about_mean(model) else _used_sheets(outcome, shown)
    if model.covariance and observed:
        panels = station_panels(observed[0], results, scales, overlay)
    panels += [panel_of(sheet, Scale(COVARIATE, 0, 1, _USED), "") for sheet in used]
    drawn = {"maps.png": panels or given, "inputs.png": given}
    orders = {name: order_figure(subject, folder / name) for name, subject in drawn.items()}
    write_rasters([*inputs, *sheets], folder, folder / "results.nc", provenance(model))

    top = results["filled"] if has_gaps else (sheets or inputs)[0]
    groups = {
        group: [
            styled_raster(_titled(s, model.response), scales[s], folder, s is top) for s in members
        ]
        for group, members in (("Results", sheets), ("Inputs", inputs))
    }
    groups["Results"][:0] = hatched
    if model.covariance:
        own = observed[0] if observed else None
        points = stations_chapter(
            outcome.stack.grid, own, sheets, scales[own] if own else None, folder
        )
        groups |= {name: list(layers) for name, layers in points.groups.items()}
    remarks = [*_remarks(outcome, has_gaps, bool(hatched)), *(_of_use(model, s) for s in used)]
    maps = Section("Maps", remarks, figures=["maps.png"])
    sections = [maps, *by_date, input_section(outcome.stack.given(), ["inputs.png"])]
    return Chapter(groups, sections), orders


def draw_inputs_early(stack: Stack, response: str) -> None:
    """While a small fit keeps this process busy, and the side process has nothing to do."""
    small = not stack.dates and np.prod(stack.grid.shape) <= _SMALL
    if has_side_process() and small and (entries := _entries(stack)[1:][:_COVARIATES_MAPPED]):
        draw_early(_input_panels(make_sheets(stack.grid, entries), response))


def _input_panels(sheets: Sequence[Sheet], response: str) -> list[Panel]:
    return [
        panel_of(_titled(s, response), scale_of(s.survey, s.attrs, COVARIATE), s.name)
        for s in sheets
    ]


def _entries(stack: Stack) -> list[tuple[str, str, Raster, Mapping[str, str]]]:
    stems = zip(stack.rasters, file_stems(stack.rasters), strict=True)
    return [
        (name, f"aligned/{stem}", stack.rasters[name], stack.attrs[name]) for name, stem in stems
    ]


def _remarks(results: Results, has_gaps: bool, hatched: bool) -> Iterator[str]:
    model = results.model
    if results.skill and model.family != "normal":
        yield (
            f"The predicted map is the {expected_name(model)}, from the covariates alone. It "
            f"explains {results.skill['predicted_r2']:.0%} of the deviance here. The fitted map "
            "also draws on the events in the cells around."
        )
    elif results.skill and model.covariates:
        at_home = has_fair_rival(model) and not results.applied
        plain = results.skill.get("ols_r2", model.diagnostics.get("ols_r2") if at_home else None)
        same = " with the same effects" * has_fixed_effects(model)
        rivals = (
            "" if plain is None else f" Least squares{same} has {plain:.2f}, and the flat mean 0."
        )
        yield with_fixed_effects(
            model,
            "The predicted map, from the covariates alone, has an R2 of "
            f"{results.skill['predicted_r2']:.2f} against the observations here.{rivals}",
        )
    if hatched:
        yield CAPTION
    if model.covariance and has_gaps:
        yield (
            "The discs are the stations, each at the centre of its cell and on the map's own "
            "scale. A residual is a station's value less its prediction from the other stations."
        )
    elif has_gaps:
        yield "The filled map keeps every observed cell, and predicts only in the gaps."
    if model.c > 0.95 and spreads(model) and "predicted" in results.rasters:
        yield (
            "With c this near 1, the predicted map magnifies any broad misfit of the covariates up "
            f"to {1 / (1 - model.c):,.0f} times. Where the response is observed, trust the "
            "fitted map."
        )
    if any(kind.endswith("_median") for kind in results.rasters):
        yield (
            f"{model.response} was fitted as a logarithm. The files that end in _median are in its "
            "original units. They hold medians, which lie below the means, so their sum "
            "understates a total."
        )
    yield "Colour scales leave out the extremes, as their pointed ends show."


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


def _of_use(model: Model, used: Sheet) -> str:
    if model.n_cells >= used.survey.count:
        return f"The fit used all {model.n_cells:,} cells that have a value in every layer."
    verb = "drew its samples from" if model.method == "two-step" else "used"
    return (
        f"Of the {used.survey.count:,} cells with a value in every layer, the fit {verb} "
        f"{model.n_cells:,}. The others lie too near an edge, a coast or a hole to have all their "
        "neighbours, and count only as the neighbours of other cells."
    )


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
        shared = scales[inputs[0]] = robust_scale(inputs[0].survey)
        if model.covariance:  # The map goes beyond the stations' range where they missed a peak.
            own = next(robust_scale(sheet.survey) for sheet in results if sheet.name == "filled")
            ends = min(own.low, shared.low), max(own.high, shared.high)
            shared = scales[inputs[0]] = Scale(SEQUENTIAL, *ends)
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
            scales[sheet] = robust_scale(sheet.survey)
        elif model.family != "normal" and not model.covariance and sheet.name != "filled":
            scales[sheet] = _from_zero(sheet)  # Chances are far milder than events.
        elif model.covariance or sheet.name != "predicted" or shared.holds(sheet.survey):
            scales[sheet] = shared
        else:
            scales[sheet] = robust_scale(sheet.survey)
    return scales


def _from_zero(sheet: Sheet) -> Scale:
    return Scale(SEQUENTIAL, 0, float(np.nanpercentile(sheet.survey.preview, 99.5)) or 1.0)
