"""`rastersar emissions`."""

from typing import Annotated

from typer import Option

from rastersar.cli.flags import GridFlags, Layers, ModelFile, Out, WithFigures
from rastersar.errors import warn

_ROWS_SHOWN = 20


def emissions(
    model: ModelFile,
    layers: Layers,
    covariate: Annotated[str, Option(metavar="NAME", help="The layer of sources.")],
    out: Out,
    grid: GridFlags,
    general: WithFigures,
    molar_mass: Annotated[
        float | None, Option(metavar="X", help="In g/mol, for rates in kg/s. NO2 has 46.")
    ] = None,
    ratio: Annotated[
        float, Option(metavar="X", help="Multiplies the rates, as from NO2 to NOx.")
    ] = 1.0,
) -> None:
    """Say what each source emits, and find those that the list lacks.

    Rates need a fit with --wind, of a response that is a column, such as mol/m2. Without a wind,
    each point has a factor on its listed amount.

    rastersar emissions results results/results.nc --covariate plants --molar-mass 46 --out rates
    """
    from rastersar.analysis.effects.footprint import require_covariate
    from rastersar.analysis.emissions import findings
    from rastersar.analysis.emissions.emissions import emissions_of
    from rastersar.cli import steps
    from rastersar.cli.console import command_line, warned
    from rastersar.core.tables import paragraph
    from rastersar.model.loading import load_model
    from rastersar.model.model_json import model_file
    from rastersar.writers.emissions import FILES, write_emissions
    from rastersar.writers.folder import Output

    require_covariate(fitted := load_model(model), covariate)
    inputs = [model_file(model), *steps.input_files(grid, *layers)]
    output = Output(out, general.overwrite, FILES, inputs).check()
    stack = steps.read_for(fitted, layers, grid)
    table = emissions_of(fitted, stack, covariate, molar_mass, ratio)
    for warning in (own for own in fitted.warnings if own not in table.attrs["doubts"]):
        warn(warning)
    with output.writing() as folder:
        write_emissions(fitted, table, stack, folder, command_line(), warned.get())
    answers = (paragraph(answer, "  - ") for answer in findings.answers(table))
    print("What the sources emit", *answers, sep="\n", end="\n\n")
    print(findings.emission_table(table, _ROWS_SHOWN).text(), end="\n\n")
    print(paragraph(findings.CAVEAT))
    steps.sign_off(output)
