"""Steps that several commands share. Import this inside a command: it is heavy."""

from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from rastersar.analysis.fit import layer_names
from rastersar.analysis.matching import load_for, matched
from rastersar.analysis.results import results_of
from rastersar.cli.console import command_line
from rastersar.cli.flags import General, GridFlags
from rastersar.core import metadata
from rastersar.core.stack import Stack
from rastersar.core.tables import Table
from rastersar.errors import warn
from rastersar.model.result import Model
from rastersar.model.summary import as_text
from rastersar.readers.dataset import as_stack
from rastersar.readers.load import load
from rastersar.readers.spec import files_of, parse_layer
from rastersar.runtime.progress import log
from rastersar.writers.chapters import Chapter
from rastersar.writers.export import write_results
from rastersar.writers.folder import RESULT_FILES, Output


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


def read_to_fit(layers: Sequence[str], grid: GridFlags, form: str) -> tuple[Stack, list[str]]:
    """The stack, and the names of the response and the covariates."""
    stack = as_stack(read(layers, grid))
    log.debug("Fitting.")
    return stack, layer_names(stack, next(iter(stack.rasters)), None, form)


def read_for(model: Model, layers: Sequence[str], grid: GridFlags) -> Stack:
    stack = matched(model, load_for(model, layers, **grid.for_load()))
    show_layers(stack)
    return stack


def show_layers(stack: Stack) -> None:
    rows = []
    for name, attrs in stack.attrs.items():
        then = f"; then {attrs[metadata.TRANSFORM]}" if metadata.TRANSFORM in attrs else ""
        rows.append([name, attrs[metadata.RESAMPLING] + then])
    print(Table(f"Resampling onto {stack.grid}", [], rows, first_number=2).text(), end="\n\n")


def finish(
    model: Model,
    stack: Stack,
    output: Output,
    text: str | None = None,
    chapter: Callable[[Path], Chapter] | None = None,
) -> None:
    """Write the results, then print `text`: by default the model's summary."""
    results = results_of(model, stack)
    log.info("Writing rasters, figures and the report.")
    with output.writing() as folder:
        write_results(results, folder, [chapter(folder)] if chapter else [], command_line())
    print(as_text(model, with_warnings=False) if text is None else text)
    for warning in model.warnings:
        warn(warning)
    print(f"\nResults are in {output.path}: open report.html, or project.qgz in QGIS.")
