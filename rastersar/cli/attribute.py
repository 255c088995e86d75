"""`rastersar attribute`."""

from collections.abc import Sequence
from typing import Annotated

from typer import Option

from rastersar.cli.flags import GridFlags, Jobs, Layers, ModelFile, Out, WithFigures
from rastersar.errors import RasterSARError, warn

_ROWS_SHOWN = 20


def attribute(
    model: ModelFile,
    layers: Layers,
    out: Out,
    grid: GridFlags,
    general: WithFigures,
    covariate: Annotated[
        str | None, Option(metavar="NAME", help="The covariate to attribute to. By default all.")
    ] = None,
    baseline: Annotated[
        list[str] | None,
        Option(metavar="X|NAME=X", help="Its value where there is no source, by default 0."),
    ] = None,
    sources: Annotated[
        str | None, Option(metavar="FILE", help="The places that give. By default the area.")
    ] = None,
    receptors: Annotated[
        str | None, Option(metavar="FILE", help="The places that receive. By default the area.")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Say how much of the response is due to a covariate, and who affects whom.

    With no --covariate, one table has all of them and the background. Repeat --baseline NAME=X to
    give each its own.

    Sources and receptors are vector files, with a feature for each. They are named by the column
    name, or by another as in towns.gpkg,field=label.

    rastersar attribute results results/results.nc --covariate plants --sources plants.csv
    --receptors towns.gpkg --out shares
    """
    from rastersar.analysis.attribution import findings
    from rastersar.analysis.attribution.attribute import attribute as attributed
    from rastersar.analysis.attribution.attribute import attributed_to
    from rastersar.cli import steps
    from rastersar.cli.console import command_line, warned
    from rastersar.core.tables import paragraph
    from rastersar.model.loading import load_model
    from rastersar.model.model_json import model_file
    from rastersar.writers.attribution import FILES, caveats, write_attribution
    from rastersar.writers.figures.orders import Footprints, draw_early
    from rastersar.writers.folder import Output

    fitted = load_model(model)
    names = tuple(attributed_to(fitted, covariate, sources))
    baselines = _baselines(baseline or [], names)
    draw_early(Footprints(fitted, names))
    inputs = [model_file(model), *steps.input_files(grid, *layers, sources, receptors)]
    output = Output(out, general.overwrite, FILES, inputs).check()
    stack = steps.read_for(fitted, layers, grid)
    for warning in fitted.warnings:
        warn(warning)
    zones = {"sources": sources, "receptors": receptors}
    result = attributed(fitted, stack.given().dataset(), covariate, baseline=baselines, **zones)
    with output.writing() as folder:
        write_attribution(fitted, result, stack, folder, command_line(), warned.get())
    answers = (paragraph(answer, "  - ") for answer in findings.answers(result))
    print("Where it comes from", *answers, sep="\n", end="\n\n")
    for table in findings.tables(result, _ROWS_SHOWN):
        print(table.text(), end="\n\n")
    print(paragraph(caveats(fitted, result)))
    steps.sign_off(output)


def _baselines(given: Sequence[str], covariates: Sequence[str]) -> dict[str, float]:
    """A number alone holds for those that are not named."""
    values = dict[str, float]()
    for text in given:
        name, _, number = text.rpartition("=")
        try:
            values[name] = float(number)
        except ValueError:
            raise RasterSARError(
                f"--baseline takes a number, or NAME=NUMBER as in elevation=100, not {text!r}."
            ) from None
    return dict.fromkeys(covariates, values.pop("", 0.0)) | values
