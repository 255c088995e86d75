"""A model and its layers as a folder of GIS files, figures and a report."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pandas as pd
import xarray as xr

from rastersar.analysis.effects.effects import effects
from rastersar.analysis.layers.matching import matched
from rastersar.analysis.prediction.results import Results, results_of
from rastersar.core import metadata
from rastersar.errors import RasterSARError, recording
from rastersar.model.fitted import heading, require_model
from rastersar.model.model_json import to_json
from rastersar.model.result import Model
from rastersar.runtime.progress import busy
from rastersar.writers import chapters
from rastersar.writers.chapters import Chapter
from rastersar.writers.figures.orders import Footprints, Order, order_figure
from rastersar.writers.folder import RESULT_FILES, Output
from rastersar.writers.gis.qgis import write_project
from rastersar.writers.maps import maps_chapter
from rastersar.writers.report.page import opening_of, python_call, skill_table, write_report
from rastersar.writers.report.sections import Section, model_sections
from rastersar.writers.text import write_csv


def export(
    model: Model,
    stack: xr.Dataset,
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    comparison: pd.DataFrame | None = None,
    scenario: xr.Dataset | None = None,
    local: xr.Dataset | None = None,
    attribution: xr.Dataset | None = None,
) -> Path:
    """Write the model, its rasters on this stack, a QGIS project, figures and a report.

    The folder `out` appears whole or not at all, and is returned.

    Parameters
    ----------
    model
        From `rastersar.fit` or `rastersar.load_model`.
    stack
        The model's layers, from `rastersar.load`: those of the fit, or of another area or date.
    out
        The folder to write into. It is made if need be.
    overwrite
        Replace earlier results in `out`. Other files there, and the inputs, are never touched.
    comparison, scenario, local, attribution
        What `rastersar.compare`, `scenario`, `local` or `attribute` returned, to include.

    Examples
    --------
    >>> import rastersar
    >>> import tempfile
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> model = rastersar.fit(stack, "response", radius=1, bootstrap=20)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     (rastersar.export(model, stack, folder) / "project.qgz").exists()
    True
    """
    from rastersar.writers.attribution import attribution_chapter  # These three load cartopy.
    from rastersar.writers.local import local_chapter
    from rastersar.writers.scenario import scenario_chapter

    require_model(model)
    for name, extra, part in (
        ("compare", comparison, "holdout_rmse"),
        ("scenario", scenario, "covariate_change"),
        ("local", local, "weights"),
        ("attribute", attribution, "matrix"),
    ):
        if extra is not None and not (
            isinstance(extra, pd.DataFrame | xr.Dataset) and part in extra
        ):
            raise RasterSARError(f"export needs the result of rastersar.{name}, as it returned it.")
    output = Output(Path(out), overwrite, RESULT_FILES, files_behind(stack))
    with recording() as said:
        layers = matched(model, stack)
        output.check()
        results = results_of(model, layers)
    with output.writing() as folder:
        extras = []
        if comparison is not None:
            extras.append(chapters.comparison_chapter(comparison, folder))
        if scenario is not None:
            extras.append(scenario_chapter(model, scenario, folder))
        if local is not None:
            extras.append(local_chapter(model, local, folder))
        if attribution is not None:
            extras.append(attribution_chapter(model, attribution, folder))
        for extra in (scenario, attribution):
            said += [] if extra is None else extra.attrs.get("warnings", "").splitlines()
        write_results(results, folder, extras, python_call(model), said)
    return Path(out)


def files_behind(stack: xr.Dataset) -> list[Path]:
    """The files that a stack was read from, by rastersar or by xarray."""
    listed = (layer.attrs.get(metadata.FILES, "") for layer in stack.data_vars.values())
    opened = (part.encoding.get("source") for part in (stack, *stack.data_vars.values()))
    return [Path(name) for name in (*"\n".join(listed).splitlines(), *opened) if name]


@busy("Writing")
def write_results(
    outcome: Results,
    folder: Path,
    extras: Sequence[Chapter],
    command: str,
    warnings: Sequence[str],
) -> None:
    """Fill a staging folder. `extras` are written already.

    `warnings` is read last, so it may still grow.
    """
    sections, orders = write_files(outcome, folder, extras)
    said = chain(outcome.model.warnings, warnings)
    write_report(opening_of(outcome), said, sections, command, folder, orders)


def write_files(
    outcome: Results, folder: Path, extras: Sequence[Chapter]
) -> tuple[list[Section], dict[str, Order]]:
    """All but the report. Returns its sections, and the figures that are still being drawn."""
    model, stack = outcome.model, outcome.stack
    (folder / "model.json").write_text(to_json(model), "utf-8", "backslashreplace")
    if any("Extrapolation" in extra.groups for extra in extras):  # A scenario's includes this one.
        outcome = replace(
            outcome, rasters={k: v for k, v in outcome.rasters.items() if k != "extrapolation"}
        )
    write_csv(model.coefficients.reset_index(), folder / "coefficients.csv")
    write_csv(effects(model).reset_index(), folder / "effects.csv")
    orders = (
        {} if model.covariance else {"stencil.png": order_figure(model, folder / "stencil.png")}
    )
    if model.covariates:
        orders["footprint.png"] = order_figure(
            Footprints(model, model.covariates), folder / "footprint.png"
        )
    results, figures = maps_chapter(outcome, folder)
    # What the user asked for in particular is what the map opens on.
    special = any(layer.visible for x in extras for layers in x.groups.values() for layer in layers)
    on_top = {name: results.groups[name] for name in ("Stations", "Outlines") if model.covariance}
    groups = on_top or dict(chapters.stencil_chapter(model, stack.grid, folder, not special).groups)
    for extra in extras:
        groups |= extra.groups
    for name, layers in results.groups.items():
        if name != "Outlines":
            groups[name] = [replace(own, visible=own.visible and not special) for own in layers]
    write_project(heading(model), groups, stack.grid, folder / "project.qgz")
    sections = [section for extra in extras for section in extra.sections]
    own = model_sections(model, outcome.applied)
    if outcome.applied:
        scores = [Section("Skill here", tables=[skill_table(outcome)])] if outcome.skill else []
        sections += [*scores, *results.sections, *own]
    else:
        sections += [*own, *results.sections]
    return sections, orders | figures
