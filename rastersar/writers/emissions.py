"""The result of `emissions` as a folder: a table, a figure, a QGIS project and a report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rastersar.analysis.emissions.findings import (
    CAVEAT,
    answers,
    emission_table,
    has_rates,
    largest,
)
from rastersar.core.grid import WGS84
from rastersar.core.series import on_date
from rastersar.core.stack import Stack
from rastersar.core.tables import number
from rastersar.model.result import Model
from rastersar.model.roles import role_of
from rastersar.model.winds import wind_notes
from rastersar.readers.formats.features import moved
from rastersar.readers.formats.source import mean_of
from rastersar.runtime.progress import busy
from rastersar.writers.chapters import panel_of, provenance
from rastersar.writers.colours import UNLISTED, robust_scale
from rastersar.writers.figures.emission_plot import write_emission_figure
from rastersar.writers.figures.pages import write_maps
from rastersar.writers.figures.zone_plot import draw_zones
from rastersar.writers.gis.project import write_project
from rastersar.writers.gis.qgis import ProjectLayer, outline_layer, styled_raster, vector_layer
from rastersar.writers.gis.rasters import write_rasters
from rastersar.writers.gis.vectors import Vector, boundary_vector, write_vectors
from rastersar.writers.opening import Opening
from rastersar.writers.report.files import files_section
from rastersar.writers.report.page import write_report
from rastersar.writers.report.sections import Section, input_section
from rastersar.writers.sheets import make_sheets
from rastersar.writers.text import render, write_csv

FILES = (
    *("emissions.csv", "emissions.gpkg", "emissions.png", "observed.tif", "observed.png"),
    *("boundaries.gpkg", "project.qgz", "report.html"),
)
_ROWS_SHOWN, _NAMED = 60, 12


@busy("Writing")
def write_emissions(
    model: Model, table: Any, stack: Stack, folder: Path, command: str, warnings: Sequence[str]
) -> None:
    attrs, degrees = table.attrs, moved(table.geometry, WGS84)
    plain = pd.DataFrame(table.drop(columns="geometry")).assign(units=attrs["units"])
    write_csv(plain.assign(lon=degrees.x, lat=degrees.y), folder / "emissions.csv")
    write_emission_figure(table, folder / "emissions.png")
    sources, borders = _vector(moved(table, stack.grid.crs)), boundary_vector(stack.grid)
    write_vectors([sources, borders], folder)
    observed = _observed(model, table, stack, folder)
    groups = {
        "Emissions": [vector_layer(sources)],
        "Outlines": [outline_layer(borders)],
        "Maps": observed,
    }
    title = f"Emissions of {attrs['covariate']}, from {model.response}"
    opening = Opening(title, f"Estimated on {stack}", CAVEAT, list(answers(table)))
    write_project(opening, warnings, groups, stack.grid, folder / "project.qgz")
    figures = ["emissions.png", *["observed.png"] * bool(observed)]
    sections = [
        Section("Sources", [], [emission_table(table, _ROWS_SHOWN)], figures),
        Section(
            "The model behind it", [role_of(model, attrs["covariate"]).sentence, *wind_notes(model)]
        ),
        input_section(stack.given(), []),
        files_section(groups, folder),
    ]
    write_report(opening, warnings, sections, command, folder)


def _vector(table: Any) -> Vector:
    """A disc's area goes as the source's size."""
    key, units = ("rate", table.attrs["units"]) if has_rates(table) else ("factor", "")
    sizes = (table["rate"] if has_rates(table) else table["listed"] * table["factor"]).fillna(0)
    named = np.where(table["unlisted"], "", table["name"] + ": ")
    labels = [name + number(own, ".2g") for name, own in zip(named, table[key], strict=True)]
    features = table.assign(label=labels, size=1.5 + 5 * np.sqrt(sizes / (sizes.max() or 1)))
    rgba = ",".join(map(str, bytes.fromhex(f"{UNLISTED[1:]}ff")))
    title = f"Emissions, {units}" if units else "Factors on the listed amounts"
    style = render("emissions.xml", unlisted=rgba)
    return Vector("emissions.gpkg", "emissions", title, "Point", features, style, CAVEAT)


def _observed(model: Model, table: Any, stack: Stack, folder: Path) -> list[ProjectLayer]:
    """The response, if the stack has it, as a map under the largest sources."""
    if (raster := stack.rasters.get(model.response)) is None:
        return []
    name, title = model.response, f"Observed {model.response}"
    if raster.ndim == 3:
        raster = mean_of(np.array(on_date(raster, date), float) for date in range(len(raster)))
        title += f", the mean of {len(stack.dates or ())} dates"
    [sheet] = make_sheets(
        stack.grid, [(name, "observed", raster, stack.attrs[name] | {"long_name": title})]
    )
    write_rasters([sheet], folder, None, provenance(model))
    scale, named = robust_scale(sheet.survey), moved(largest(table, _NAMED), stack.grid.crs)
    outlines = dict(zip(named["name"], named.geometry.to_wkt(), strict=True))
    overlay = partial(draw_zones, stack.grid, "source", outlines)
    write_maps([replace(panel_of(sheet, scale, name), overlay=overlay)], folder / "observed.png")
    return [replace(styled_raster(sheet, scale, folder, f"{title}.", True), is_given=True)]
