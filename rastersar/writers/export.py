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
from rastersar.model.fitted import require_model
from rastersar.model.model_json import to_json
from rastersar.model.result import Model
from rastersar.runtime.progress import busy
from rastersar.writers import chapters
from rastersar.writers.chapters import Chapter
from rastersar.writers.curves import write_curves
from rastersar.writers.figures.formats import figures_as
from rastersar.writers.figures.orders import Footprints, Order, Subject, order_figure
from rastersar.writers.folder import RESULT_FILES, Output
from rastersar.writers.gis.project import Groups, answer_first, write_project
from rastersar.writers.latex import write_model_table
from rastersar.writers.maps import maps_chapter
from rastersar.writers.report.files import files_section
from rastersar.writers.report.page import opening_of, python_call, skill_table, write_report
from rastersar.writers.report.sections import Section, model_sections
from rastersar.writers.text import write_csv
from rastersar.writers.weights import write_weights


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
    figures: str | Sequence[str] = "png",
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
    figures
        The formats of the figures: any of "png", "pdf" and "svg", as a list or as "png,pdf".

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
    with figures_as(figures), recording() as said:
        layers = matched(model, stack)
        output.check()
        results = results_of(model, layers)
    with figures_as(figures), output.writing() as folder:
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
        instead = python_call(model, form="auto", method="likelihood")
        write_results(results, folder, extras, python_call(model), instead, said)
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
    instead: str,
    warnings: Sequence[str],
) -> None:
    """Fill a staging folder. `extras` are written already.

    `instead` is the command to run if the data reject the form. `warnings` is read last, so it may
    still grow.
    """
    model, opening = outcome.model, opening_of(outcome, instead)
    whole, orders = write_files(outcome, folder, extras)
    said = [*model.warnings, *warnings]
    write_project(opening, said, whole.groups, outcome.stack.grid, folder / "project.qgz")
    sections = [*whole.sections, files_section(whole.groups, folder)]
    write_report(opening, chain(model.warnings, warnings), sections, command, folder, orders)


def write_files(
    outcome: Results, folder: Path, extras: Sequence[Chapter], with_footprints: Model | None = None
) -> tuple[Chapter, dict[str, Order]]:
    """All but the project and the report. Returns their parts, and the figures still being drawn.

    The footprints are by default the model's own.
    """
    model, stack, spreading = outcome.model, outcome.stack, with_footprints or outcome.model
    (folder / "model.json").write_text(to_json(model), "utf-8", "backslashreplace")
    if any("Extrapolation" in extra.groups for extra in extras):  # A scenario's includes this one.
        outcome = replace(
            outcome, rasters={k: v for k, v in outcome.rasters.items() if k != "extrapolation"}
        )
    write_csv(model.coefficients.reset_index(), folder / "coefficients.csv")
    write_csv(effects(model).reset_index(), folder / "effects.csv")
    subjects = model_figures(model, spreading).items()
    orders = {name: order_figure(subject, folder / name) for name, subject in subjects}
    orders |= write_curves(model, folder)
    maps, figures = maps_chapter(outcome, folder, spreading)
    write_model_table(model, folder / "table.tex")
    write_weights(model, stack, folder / "weights.npz")
    stencil_is_answer = not outcome.applied and not (model.form == "auto" and model.covariates)
    own = dict(maps.groups)
    if not model.covariance:
        stencil = chapters.stencil_chapter(model, stack.grid, folder, stencil_is_answer)
        own = {**stencil.groups, **own}
    groups = _groups(own, extras, stencil_is_answer)
    return Chapter(groups, _sections(outcome, maps, extras)), orders | figures


def model_figures(model: Model, with_footprints: Model) -> dict[str, Subject]:
    """By the name of its file, each figure that needs no map."""
    figures: dict[str, Subject] = {} if model.covariance else {"stencil.png": model}
    if model.covariates:
        figures["footprint.png"] = Footprints(with_footprints, with_footprints.covariates)
    return figures


def _groups(own: Groups, extras: Sequence[Chapter], stencil_is_answer: bool) -> Groups:
    """What the user asked for in particular is the answer. The errors' stencil comes last."""
    asked = {name: layers for extra in extras for name, layers in extra.groups.items()}
    is_special = any(layer.visible for layers in asked.values() for layer in layers)
    for name in sorted(own, key=lambda name: name == "Stencil" and not stencil_is_answer):
        stays = not is_special or name in ("Outlines", "Stations")
        # A raster that is switched on under Inputs is only a copy, as a backdrop.
        layers = [x for x in own[name] if stays or not (x.visible and x.is_given and x.is_opaque)]
        asked[name] = [replace(x, visible=x.visible and (stays or x.is_given)) for x in layers]
    return answer_first(asked)


def _sections(outcome: Results, maps: Chapter, extras: Sequence[Chapter]) -> list[Section]:
    asked = [section for extra in extras for section in extra.sections]
    own = model_sections(outcome.model, outcome.applied)
    if not outcome.applied:
        return asked + sorted([*own, *maps.sections], key=lambda section: not section.is_answer)
    scores = [Section("Skill here", tables=[skill_table(outcome)])] if outcome.skill else []
    return [*asked, *scores, *maps.sections, *own]
