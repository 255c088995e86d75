"""`rastersar compare`."""

from functools import partial

from rastersar.cli.flags import FitFlags, GridFlags, Out, ResponseAndCovariates, WithFigures


def compare(
    layers: ResponseAndCovariates, out: Out, grid: GridFlags, flags: FitFlags, general: WithFigures
) -> None:
    """Set estimated weights against queen, rook and least squares, on held-out blocks.

    It also writes all that fit does, for the model that --form, --method and --weights name.
    A form other than lag adds its own rows, and one for gradient boosting. Counts and yes or no
    are set against the plain regression, and stations against buffers and ordinary kriging.
    """
    options = flags.options()
    from rastersar.analysis.validation.compare import compare_stack
    from rastersar.cli import steps
    from rastersar.model.fitted import label
    from rastersar.writers.chapters import comparison_chapter
    from rastersar.writers.report.sections import comparison_table

    inputs = steps.input_files(grid, *layers)
    output = steps.results_folder(out, general, inputs, ["comparison.csv"])
    stack, names, options = steps.read_to_fit(layers, grid, options)
    table, models = compare_stack(stack, names, options)
    model = models[label(options)]
    text = comparison_table(table).text()
    steps.finish(model, stack, output, text, partial(comparison_chapter, table))
