"""`rastersar local`."""

from functools import partial
from typing import Annotated

from typer import Option

from rastersar.cli import flags
from rastersar.core.options import FitOptions


def local(
    layers: flags.ResponseAndCovariates,
    out: flags.Out,
    grid: flags.GridFlags,
    general: flags.WithFigures,
    window: Annotated[
        int | None,
        Option(metavar="CELLS", help="A window's side. By default a quarter of the area's."),
    ] = None,
    form: flags.Form = FitOptions.form,
    curves: flags.Curves = "auto",
    radius: flags.Radius = FitOptions.radius,
    criterion: flags.Criterion = FitOptions.criterion,
    bootstrap: Annotated[
        int, Option(metavar="N", help="Replicates; 0 for no test.", rich_help_panel="Fit")
    ] = 500,
    seed: flags.Seed = FitOptions.seed,
    jobs: flags.Jobs = None,
) -> None:
    """Map the effects and the stencil by region, and test whether one of each suffices.

    It also writes all that fit does, for the whole area.
    """
    options = FitOptions(
        form=form,
        radius=radius,
        criterion=criterion,
        bootstrap=bootstrap,
        seed=seed,
        jobs=jobs,
        curves=flags.curves_of(curves),
    )
    from rastersar.analysis.fitting.fit import fit_stack
    from rastersar.analysis.local.findings import effect_verdicts, verdict
    from rastersar.analysis.local.local import local_stack
    from rastersar.cli import steps
    from rastersar.core.tables import paragraph
    from rastersar.writers.local import local_chapter

    inputs = steps.input_files(grid, *layers)
    output = steps.results_folder(out, general, inputs, ["local_c.tif", "local.gpkg"])
    stack, names, options = steps.read_to_fit(layers, grid, options)
    result = local_stack(stack, names, window, options)
    model = fit_stack(stack, names, options)
    text = (
        f"In windows of {result.attrs['window']} cells, c runs from {result['c'].min():.3f} to "
        f"{result['c'].max():.3f}. For the whole area it is {model.c:.3f}.\n{verdict(result)}"
    )
    text = "\n".join([*map(paragraph, effect_verdicts(result, model)), text])
    steps.finish(model, stack, output, text, partial(local_chapter, model, result))
