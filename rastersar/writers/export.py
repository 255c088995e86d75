"""A model and its layers as a folder of GIS files, figures and a report."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from rastersar.analysis.matching import matched
from rastersar.analysis.results import Results, results_of
from rastersar.core import metadata
from rastersar.errors import RasterSARError
from rastersar.model.model_json import to_json
from rastersar.model.result import Model
from rastersar.model.summary import heading
from rastersar.writers import chapters
from rastersar.writers.chapters import Chapter
from rastersar.writers.folder import RESULT_FILES, Output
from rastersar.writers.gis.qgis import write_project
from rastersar.writers.maps import maps_chapter
from rastersar.writers.report.page import model_sections, write_report


def export(
    model: Model,
    stack: xr.Dataset,
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    comparison: pd.DataFrame | None = None,
    scenario: xr.Dataset | None = None,
    local: xr.Dataset | None = None,
) -> Path:
    """Write the model, its rasters on this stack, a QGIS project, figures and a report.

    The folder `out` appears whole or not at all, and is returned.

    Parameters
    ----------
    overwrite
        Replace earlier results in `out`. Other files there, and the inputs, are never touched.
    comparison, scenario, local
        What `rastersar.compare`, `rastersar.scenario` or `rastersar.local` returned, to include.
    """
    layers = matched(model, stack)
    for name, extra, part in (
        ("compare", comparison, "holdout_rmse"),
        ("scenario", scenario, "covariate_change"),
        ("local", local, "weights"),
    ):
        if extra is not None and not (
            isinstance(extra, pd.DataFrame | xr.Dataset) and part in extra
        ):
            raise RasterSARError(f"export needs the result of rastersar.{name}, as it returned it.")
    with Output(Path(out), overwrite, RESULT_FILES, files_behind(stack)).writing() as folder:
        extras = []
        if comparison is not None:
            extras.append(chapters.comparison_chapter(comparison, folder))
        if scenario is not None:
            extras.append(chapters.scenario_chapter(model, scenario, folder))
        if local is not None:
            extras.append(chapters.local_chapter(model, local, folder))
        write_results(results_of(model, layers), folder, extras)
    return Path(out)


def files_behind(stack: xr.Dataset) -> list[Path]:
    """The files that a stack was read from, by rastersar or by xarray."""
    listed = (layer.attrs.get(metadata.FILES, "") for layer in stack.data_vars.values())
    opened = (part.encoding.get("source") for part in (stack, *stack.data_vars.values()))
    return [Path(name) for name in (*"\n".join(listed).splitlines(), *opened) if name]


def write_results(
    found: Results,
    folder: Path,
    extras: Sequence[Chapter] = (),
    command: str | None = None,
) -> None:
    """Fill a staging folder. `extras` are written already."""
    model, stack = found.model, found.stack
    (folder / "model.json").write_text(to_json(model), "utf-8", "backslashreplace")
    results = maps_chapter(found, folder)
    # What the user asked for in particular is what the map opens on.
    special = any(layer.visible for x in extras for layers in x.groups.values() for layer in layers)
    stencil = chapters.stencil_chapter(model, stack.grid, folder, visible=not special)
    groups = dict(stencil.groups)
    for extra in extras:
        groups |= extra.groups
    for name, layers in results.groups.items():
        groups[name] = [replace(layer, visible=layer.visible and not special) for layer in layers]
    write_project(heading(model), groups, stack.grid, folder / "project.qgz")
    sections = [section for extra in extras for section in extra.sections]
    write_report(model, [*sections, *model_sections(model), *results.sections], command, folder)
