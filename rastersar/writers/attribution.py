"""An attribution as a chapter of an export, and as a folder of its own."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from rastersar.analysis.attribution.findings import answers, in_doubt, tables
from rastersar.analysis.attribution.labels import CAVEAT, is_by_sector
from rastersar.core.stack import Stack
from rastersar.core.tables import listed
from rastersar.core.tiles import Tiles
from rastersar.model.misfit import full_rejection
from rastersar.model.result import Model
from rastersar.model.roles import role_of
from rastersar.readers.dataset import as_stack
from rastersar.runtime.progress import busy
from rastersar.writers.chapters import Chapter, panel_of, provenance, result_sheets
from rastersar.writers.colours import Scale, amount_scale, share_scale
from rastersar.writers.figures.matrix_plot import write_matrix_figure
from rastersar.writers.figures.orders import Footprints, Order, order_figure
from rastersar.writers.figures.panel import Panel
from rastersar.writers.figures.zone_plot import draw_zones
from rastersar.writers.gis.origins import write_origins
from rastersar.writers.gis.project import write_project
from rastersar.writers.gis.qgis import ProjectLayer, outline_layer, styled_raster
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.gis.vectors import boundary_vector, write_vectors
from rastersar.writers.gis.zones import write_zones
from rastersar.writers.opening import Opening
from rastersar.writers.report.files import files_section
from rastersar.writers.report.page import write_report
from rastersar.writers.report.sections import Section, input_section
from rastersar.writers.sectors import sector_maps
from rastersar.writers.sheets import Sheet, make_sheets

FILES = (
    *("contribution.tif", "contribution_low.tif", "contribution_high.tif", "share.tif"),
    *("origin.tif", "matrix.csv", "receptors.csv", "zones.gpkg", "boundaries.gpkg"),
    *("contribution.png", "matrix.png", "origin.png", "project.qgz", "report.html"),
)
_MAPS = "contribution", "share", "contribution_low", "contribution_high"
_ORIGINS_SHOWN = 6
_ROWS_SHOWN = 60
_ABOUT_ORIGINS = (
    "Each map shows what every cell adds to the mean over one receptor. origin.tif has a band for "
    "each."
)
_TITLE_WIDTH = 45


@busy("Writing")
def write_attribution(
    model: Model,
    result: xr.Dataset,
    stack: Stack,
    folder: Path,
    command: str,
    warnings: Sequence[str],
) -> None:
    covariates = model.covariates if is_by_sector(result) else (result.attrs["covariate"],)
    footprint = order_figure(Footprints(model, covariates), folder / "footprint.png")
    chapter, borders = attribution_chapter(model, result, folder), boundary_vector(stack.grid)
    write_vectors([borders], folder)
    title = f"{model.response} from {listed(covariates)}"
    zones = next(iter(chapter.groups))
    groups = {zones: chapter.groups[zones], "Outlines": [outline_layer(borders)], **chapter.groups}
    texts = f"Attributed on {stack}", caveats(model, result)
    opening = Opening(title, *texts, answers(result), full_rejection(model))
    write_project(opening, warnings, groups, stack.grid, folder / "project.qgz")
    roles = [role_of(model, name).sentence for name in covariates]
    fit = f"The model's map from the covariates has an R2 of {result.attrs['predicted_r2']:.2f}."
    behind = [*roles, *[fit] * bool(np.isfinite(result.attrs["predicted_r2"]))]
    basis = Section("The footprint behind it", behind, figures=["footprint.png"])
    sections = [*chapter.sections[1:], basis, input_section(stack.given(), [])]
    sections.append(files_section(groups, folder))
    write_report(opening, warnings, sections, command, folder, {"footprint.png": footprint})


def caveats(model: Model, result: xr.Dataset) -> str:
    credit = (
        f"Whatever lies where {result.attrs.get('covariate', 'a covariate')} does, and is not in "
        "the model, is counted with it."
        + " The model has no other covariate."
        * (len(model.covariates) == 1)
    )
    return " ".join([CAVEAT, credit, *result.attrs["notes"].splitlines()])


def attribution_chapter(model: Model, result: xr.Dataset, folder: Path) -> Chapter:
    """The first section has the answers."""
    by_sector = is_by_sector(result)
    maps, figures = (
        (sector_maps(model, result, folder), []) if by_sector else _maps(model, result, folder)
    )
    write_matrix_figure(result, folder / "matrix.png")
    share = result[["share"]].isel(source=0, missing_dims="ignore", drop=True)
    zones = write_zones(result, as_stack(share, with_results=True).grid, folder)
    for collect in figures:
        collect()
    title = "What each source adds" if by_sector else "Who affects whom"
    sections = [
        Section("Attribution", [*answers(result), caveats(model, result)]),
        Section(title, [], tables(result, _ROWS_SHOWN), ["matrix.png"]),
    ]
    return Chapter({"Sources and receptors": zones, **maps.groups}, [*sections, *maps.sections])


def _maps(model: Model, result: xr.Dataset, folder: Path) -> tuple[Chapter, list[Order]]:
    """Of one covariate. The figures are still being drawn."""
    stems = dict(zip(_MAPS, _MAPS, strict=True))
    sheets = {s.name: s for s in result_sheets(result, stems)}
    grid, doubts = sheets["share"].grid, result.attrs["doubts"]
    tags = provenance(model) | {"comment": CAVEAT} | ({"doubts": doubts} if doubts else {})
    write_rasters(list(sheets.values()), folder, None, tags)
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.survey.count}
    if doubts and "share" in sheets:
        title = f"{sheets['share'].title} (in doubt: {doubts})"
        sheets["share"] = replace(sheets["share"], attrs={"long_name": title})
    amounts = amount_scale(sheets["contribution"].survey.preview)
    scales = {name: _scale(sheet, amounts) for name, sheet in sheets.items()}
    origins = _origin_sheets(result, sheets["contribution"])
    of_origins = [_origin_panel(result, sheet) for sheet in origins]
    figures = [
        order_figure(list(_panels(result, sheets, scales)), folder / "contribution.png"),
        order_figure(of_origins, folder / "origin.png"),
    ]
    write_origins(result["origin"], grid, folder / "origin.tif", tags)
    groups: dict[str, list[ProjectLayer]] = {
        "Attribution": [
            styled_raster(sheet, scales[name], folder, _about_maps(result), name == "contribution")
            for name, sheet in sheets.items()
        ],
        # The style that is written last lies beside the file.
        "Origins": [
            styled_raster(sheet, panel.scale, folder, _ABOUT_ORIGINS)
            for sheet, panel in zip(origins[::-1], of_origins[::-1], strict=True)
        ][::-1],
    }
    sections = [
        Section("Where it lands", [_about_maps(result)], figures=["contribution.png"]),
        Section("Where it comes from", [_ABOUT_ORIGINS], figures=["origin.png"]),
    ]
    return Chapter(groups, sections), figures


def _scale(sheet: Sheet, amounts: Scale) -> Scale:
    """A limit has that of the contribution, unless it lies far beyond."""
    if sheet.name == "share":
        return share_scale(sheet.survey)
    own = amount_scale(sheet.survey.preview)
    return own if own.high - own.low > 2 * (amounts.high - amounts.low) else amounts


def _outlines(result: xr.Dataset, role: str) -> dict[str, str]:
    pairs = zip(result[role].values.tolist(), result[f"{role}_outline"].values, strict=True)
    return {name: outline for name, outline in pairs if outline}


def _panels(
    result: xr.Dataset, sheets: dict[str, Sheet], scales: dict[str, Scale]
) -> Iterator[Panel]:
    """The sources stand on the contribution, and the receptors on the share."""
    roles = {"contribution": "source", "share": "receptor"}
    for name, sheet in sheets.items():
        panel = panel_of(sheet, scales[name], result.attrs["response"])
        if name in roles and (outlines := _outlines(result, roles[name])):
            panel = replace(panel, overlay=partial(draw_zones, sheet.grid, roles[name], outlines))
        if name == "share":
            own, scale = sheet.survey, scales[name]
            survey = replace(own, preview=100 * own.preview, low=100 * own.low, high=100 * own.high)
            scale = replace(scale, low=100 * scale.low, high=100 * scale.high)
            doubt = textwrap.shorten(in_doubt(result), _TITLE_WIDTH, placeholder=" ...")
            title = f"{result['share'].attrs['long_name']}\n{doubt}".strip()
            panel = replace(panel, title=title, survey=survey, scale=scale, units="per cent")
        yield panel


def _origin_sheets(result: xr.Dataset, like: Sheet) -> list[Sheet]:
    """Of the receptors that get most."""
    origin, sheets = result["origin"], []
    for band in np.sort(np.argsort(-abs(result["total"].values), kind="stable")[:_ORIGINS_SHOWN]):
        name = str(result["receptor"].values[band])
        place = name if _outlines(result, "receptor") else "the area"
        attrs = origin.attrs | {
            "long_name": f"Origins of the {result.attrs['response']} in {place}"
        }
        values = origin.data[band]
        values = np.asarray(values) if Tiles([values]).fits_in_memory else values
        [sheet] = make_sheets(like.grid, [(name, "origin", values, attrs)])
        sheets.append(replace(sheet, shown=int(band)))
    return sheets


def _origin_panel(result: xr.Dataset, sheet: Sheet) -> Panel:
    values = np.array(sheet.spots)[:, 2] if sheet.spots else sheet.survey.preview
    panel = panel_of(sheet, amount_scale(values), result.attrs["response"], spots=True)
    if outline := _outlines(result, "receptor").get(sheet.name):
        overlay = partial(draw_zones, sheet.grid, "receptor", {sheet.name: outline})
        return replace(panel, overlay=overlay)
    return panel


def _about_maps(result: xr.Dataset) -> str:
    attrs = result.attrs
    return (
        f"The contribution is what would go if {attrs['covariate']} fell to {attrs['baseline']:g} "
        f"everywhere. The share is that over {attrs['response']}. It has no value where that is "
        "missing or too near zero, and passes 100% where the model gives a cell more than it has. "
        + in_doubt(result)
    ).strip()
