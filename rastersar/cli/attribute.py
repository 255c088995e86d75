"""`rastersar attribute`."""

from typing import Annotated

from typer import Option

from rastersar.cli.flags import GridFlags, Jobs, Layers, ModelFile, Out, WithFigures

_ROWS_SHOWN = 20


def attribute(
    model: ModelFile,
    layers: Layers,
    out: Out,
    covariate: Annotated[str, Option(metavar="NAME", help="The covariate to attribute to.")],
    grid: GridFlags,
    general: WithFigures,
    baseline: Annotated[
        float, Option(metavar="X", help="Its value where there is no source.")
    ] = 0.0,
    sources: Annotated[
        str | None, Option(metavar="FILE", help="The places that give. By default the area.")
    ] = None,
    receptors: Annotated[
        str | None, Option(metavar="FILE", help="The places that receive. By default the area.")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Say how much of the response is due to a covariate, and who affects whom.

    Sources and receptors are vector files, with a feature for each. They are named by the column
    name, or by another as in towns.gpkg,field=label.

    rastersar attribute results results/results.nc --covariate plants --sources plants.csv
    --receptors towns.gpkg --out shares
    """
    from rastersar.analysis.attribution import findings
    from rastersar.analysis.attribution.attribute import attribute as attributed
    from rastersar.analysis.effects.footprint import require_covariate
    from rastersar.cli import steps
    from rastersar.cli.console import command_line, warned
    from rastersar.core.tables import paragraph
    from rastersar.errors import warn
    from rastersar.model.loading import load_model
    from rastersar.model.model_json import model_file
    from rastersar.writers.attribution import FILES, caveats, write_attribution
    from rastersar.writers.folder import Output

    fitted = load_model(model)
    require_covariate(fitted, covariate)
    inputs = [model_file(model), *steps.input_files(grid, *layers, sources, receptors)]
    output = Output(out, general.overwrite, FILES, inputs).check()
    stack = steps.read_for(fitted, layers, grid)
    for warning in fitted.warnings:
        warn(warning)
    zones = {"sources": sources, "receptors": receptors}
    result = attributed(fitted, stack.given().dataset(), covariate, baseline=baseline, **zones)
    with output.writing() as folder:
        write_attribution(fitted, result, stack, folder, command_line(), warned.get())
    answers = (paragraph(answer, "  - ") for answer in findings.answers(result))
    print("Where it comes from", *answers, sep="\n", end="\n\n")
    for table in findings.tables(result, _ROWS_SHOWN):
        print(table.text(), end="\n\n")
    print(paragraph(caveats(fitted, result)))
    steps.sign_off(output)
