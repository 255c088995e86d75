"""An attribution as a chapter of an export, and as a folder of its own."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from rastersar.analysis.attribution.findings import answers, in_doubt, tables
from rastersar.analysis.attribution.labels import CAVEAT
from rastersar.core.arrays import Floats
from rastersar.core.stack import Stack
from rastersar.core.tiles import Tiles
from rastersar.model.result import Model
from rastersar.model.roles import role_sentences
from rastersar.runtime.progress import busy
from rastersar.writers.chapters import Chapter, panel_of, provenance, result_sheets
from rastersar.writers.colours import Scale, amount_scale
from rastersar.writers.figures.matrix_plot import write_matrix_figure
from rastersar.writers.figures.orders import Footprints, order_figure
from rastersar.writers.figures.panel import Overlay, Panel, together
from rastersar.writers.figures.zone_plot import draw_spots, draw_zones
from rastersar.writers.gis.origins import write_origins
from rastersar.writers.gis.qgis import ProjectLayer, styled_raster, vector_layer, write_project
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.gis.vectors import boundary_vector, write_vectors
from rastersar.writers.gis.zones import write_zones
from rastersar.writers.report.page import Opening, write_report
from rastersar.writers.report.sections import Section, input_section
from rastersar.writers.sheets import Sheet, make_sheets

FILES = (
    *("contribution.tif", "contribution_low.tif", "contribution_high.tif", "share.tif"),
    *("origin.tif", "matrix.csv", "receptors.csv", "zones.gpkg", "boundaries.gpkg"),
    *("contribution.png", "matrix.png", "origin.png", "project.qgz", "report.html"),
)
_MAPS = "contribution", "share", "contribution_low", "contribution_high"
_ORIGINS_SHOWN = 6
_ROWS_SHOWN = 60
_MOST_SPOTS = 300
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
    covariate = result.attrs["covariate"]
    footprint = order_figure(Footprints(model, (covariate,)), folder / "footprint.png")
    chapter, borders = attribution_chapter(model, result, folder), boundary_vector(stack.grid)
    write_vectors([borders], folder)
    title = f"{model.response} from {covariate}"
    groups = {"Outlines": [vector_layer(borders)], **chapter.groups}
    write_project(title, groups, stack.grid, folder / "project.qgz")
    role = role_sentences(model)[model.covariates.index(covariate)]
    fit = f"The model's map from the covariates has an R2 of {result.attrs['predicted_r2']:.2f}."
    texts = [role, *[fit] * bool(np.isfinite(result.attrs["predicted_r2"]))]
    basis = Section("The footprint behind it", texts, figures=["footprint.png"])
    sections = [*chapter.sections[1:], basis, input_section(stack.given(), [])]
    opening = Opening(title, f"Attributed on {stack}", caveats(model, result), answers(result))
    write_report(opening, warnings, sections, command, folder, {"footprint.png": footprint})


def caveats(model: Model, result: xr.Dataset) -> str:
    credit = (
        f"Whatever lies where {result.attrs['covariate']} does, and is not in the model, is "
        "counted with it." + " The model has no other covariate." * (len(model.covariates) == 1)
    )
    return " ".join([CAVEAT, credit, *result.attrs["notes"].splitlines()])


def attribution_chapter(model: Model, result: xr.Dataset, folder: Path) -> Chapter:
    """The first section has the answers."""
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
    write_matrix_figure(result, folder / "matrix.png")
    groups: dict[str, list[ProjectLayer]] = {
        "Sources and receptors": write_zones(result, grid, folder),
        "Attribution": [
            styled_raster(sheet, scales[name], folder, name == "contribution")
            for name, sheet in sheets.items()
        ],
        # The style that is written last lies beside the file.
        "Origins": [
            styled_raster(sheet, panel.scale, folder)
            for sheet, panel in zip(origins[::-1], of_origins[::-1], strict=True)
        ][::-1],
    }
    for collect in figures:
        collect()
    return Chapter(groups, _sections(model, result))


def _scale(sheet: Sheet, amounts: Scale) -> Scale:
    """A limit has that of the contribution, unless it lies far beyond."""
    own = amount_scale(sheet.survey.preview)
    if sheet.name == "share":
        return replace(own, low=max(own.low, -1), high=min(own.high, 1))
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
    """Point sources are drawn as discs: a cell is too small to see, and a preview may skip it."""
    grid, values, overlays = sheet.grid, sheet.survey.preview, list[Overlay]()
    spots = np.vstack(list(Tiles([sheet.raster]).map(_spots, 0, "Finding point sources")))
    if 0 < len(spots) <= min(_MOST_SPOTS, grid.rows * grid.columns // 100):
        (rows, columns), values = spots[:, :2].T.astype(int), spots[:, 2]
        places = np.column_stack([grid.x[columns], grid.y[rows]])
        overlays.append(partial(draw_spots, grid, places, values))
    if outline := _outlines(result, "receptor").get(sheet.name):
        overlays.append(partial(draw_zones, grid, "receptor", {sheet.name: outline}))
    panel = panel_of(sheet, amount_scale(values), result.attrs["response"])
    return replace(panel, overlay=together(overlays))


def _spots(tile: Floats, rows: range) -> Floats:
    """The row, column and value of each cell that is not 0, until there are too many."""
    places = np.argwhere(np.nan_to_num(tile[0]))[: _MOST_SPOTS + 1]
    return np.column_stack([places + np.array([rows.start, 0]), tile[0][tuple(places.T)]])


def _sections(model: Model, result: xr.Dataset) -> list[Section]:
    covariate, doubt = result.attrs["covariate"], list(filter(None, [in_doubt(result)]))
    maps = (
        f"The contribution is what would go if {covariate} fell to {result.attrs['baseline']:g} "
        f"everywhere. The share is that over {model.response}. It is grey where that is missing or "
        "too near zero, and passes 100% where the model gives a cell more than it has."
    )
    origins = (
        "Each map shows what every cell adds to the mean over one receptor. origin.tif has a band "
        "for each."
    )
    return [
        Section("Attribution", [*answers(result), caveats(model, result)]),
        Section("Who affects whom", [], tables(result, _ROWS_SHOWN), ["matrix.png"]),
        Section("Where it lands", [maps, *doubt], figures=["contribution.png"]),
        Section("Where it comes from", [origins], figures=["origin.png"]),
    ]
