"""Steps that several commands share. Import this inside a command: it is heavy."""

from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from rastersar.analysis.fitting.check import checked
from rastersar.analysis.layers.matching import load_for, matched, matched_stack
from rastersar.analysis.prediction.results import results_of
from rastersar.cli.console import command_line, command_with_auto, warned
from rastersar.cli.flags import General, GridFlags
from rastersar.core import metadata
from rastersar.core.options import FitOptions
from rastersar.core.stack import Stack
from rastersar.core.tables import Table, paragraph
from rastersar.errors import warn
from rastersar.fitters.likelihood.warm_up import warm_up
from rastersar.model.misfit import is_rejected, rejected_by_test
from rastersar.model.result import Model
from rastersar.model.summary import as_text
from rastersar.readers.dataset import as_stack
from rastersar.readers.load import load
from rastersar.readers.spec import files_of, parse_layer
from rastersar.runtime.progress import log
from rastersar.writers.chapters import Chapter
from rastersar.writers.export import model_figures, write_results
from rastersar.writers.figures.orders import draw_early
from rastersar.writers.folder import RESULT_FILES, Output
from rastersar.writers.maps import draw_inputs_early
from rastersar.writers.report.page import application, skill_table


def input_files(grid: GridFlags, *layers: str | None) -> list[Path]:
    given = (text for text in (*layers, grid.like, grid.region) if text)
    return [path for text in given for path in files_of(parse_layer(text).path)]


def results_folder(
    out: Path, general: General, inputs: Sequence[Path], more: Sequence[str] = ()
) -> Output:
    """Checked now, before the work."""
    return Output(out, general.overwrite, (*RESULT_FILES, *more), inputs).check()


def read(layers: Sequence[str], grid: GridFlags) -> xr.Dataset:
    log.debug("Reading the layers.")
    dataset = load(layers, **grid.for_load())
    show_layers(as_stack(dataset))
    return dataset


def read_to_fit(
    layers: Sequence[str], grid: GridFlags, options: FitOptions
) -> tuple[Stack, list[str], FitOptions]:
    """The stack, the names of the response and the covariates, and the options that suit them."""
    stack = as_stack(read(layers, grid))
    names, options = checked(stack, next(iter(stack.rasters)), None, options)
    warm_up(options)
    draw_inputs_early(stack, names[0])
    log.debug("Fitting.")
    return stack, names, options


def read_for(model: Model, layers: Sequence[str], grid: GridFlags) -> Stack:
    stack = matched(model, load_for(model, layers, **grid.for_load()))
    show_layers(stack.given())
    return stack


def show_layers(stack: Stack) -> None:
    rows = []
    for name, attrs in stack.attrs.items():
        then = f"; then {attrs[metadata.TRANSFORM]}" if metadata.TRANSFORM in attrs else ""
        rows.append([name, attrs[metadata.RESAMPLING] + then])
    print(Table(f"Resampling onto {stack}", [], rows, first_number=2).text(), end="\n\n")


def finish(
    model: Model,
    stack: Stack,
    output: Output,
    text: str | None = None,
    chapter: Callable[[Path], Chapter] | None = None,
    applied: bool = False,
) -> None:
    """Write the results, then print `text`: by default the model's summary."""
    for warning in model.warnings:  # The gravest first, before any about the maps.
        warn(warning)
    for subject in model_figures(model, model).values():
        draw_early(subject)
    results = results_of(model, matched_stack(model, stack), applied)
    instead = command_with_auto(output.path)
    log.info("Writing rasters, figures and the report.")
    with output.writing() as folder:
        extras = [chapter(folder)] if chapter else []
        write_results(results, folder, extras, command_line(), instead, warned.get())
    if is_rejected(model):
        cure = f"Run instead:\n  {instead}" if instead else "Fit again with --form auto."
        print(f"{rejected_by_test(model)}. {cure}", end="\n\n")
    print(as_text(model, with_warnings=False) if text is None else text)
    if applied:
        print(paragraph(application(results)))
        print(f"\n{skill_table(results).text()}\n" if results.skill else "", end="")
    sign_off(output)


def sign_off(output: Output) -> None:
    if count := len(set(warned.get())):
        log.warning(
            "\nRead the %s above, or in the report.",
            f"{count} warnings" if count > 1 else "warning",
        )
    print(f"\nResults are in {output.path}: open report.html, or project.qgz in QGIS.")
