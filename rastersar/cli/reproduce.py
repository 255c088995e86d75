"""`rastersar reproduce mexico` and `rastersar reproduce simulation`."""

from pathlib import Path
from typing import Annotated, TypeAlias

from typer import Option

from rastersar.cli.flags import GridFlags, Jobs, Out, Seed, WithFigures
from rastersar.core.options import FitOptions
from rastersar.core.urls import without_secrets
from rastersar.errors import RasterSARError

_Named: TypeAlias = Annotated[
    str | None, Option(metavar="LAYER", help="Name this layer outright.", rich_help_panel="Layers")
]


def mexico(
    general: WithFigures,
    data: Annotated[
        Path | None, Option(metavar="DIR", help="The folder with the five layers, zipped or not.")
    ] = None,
    out: Out = Path("rastersar-mexico"),
    no2: _Named = None,
    pm25: _Named = None,
    temperature: _Named = None,
    population: _Named = None,
    elevation: _Named = None,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """The paper's NO2 application, on your copies of its five layers.

    Without --data it runs on bundled stand-ins, and says what to download.
    """
    from rastersar.studies import sedac
    from rastersar.studies.example import example_layers

    given = zip(sedac.PRODUCTS, (no2, pm25, temperature, population, elevation), strict=True)
    named = {name: layer for name, layer in given if layer}
    options, stand_ins = FitOptions(method="two-step", seed=seed, jobs=jobs), not (data or named)
    if stand_ins:
        layers = dict(layer.split("=", 1) for layer in example_layers())
    else:
        layers = sedac.find_layers(data, named)
    from rastersar.cli import steps
    from rastersar.cli.console import command_line, warned
    from rastersar.studies import mexico as study
    from rastersar.studies.mexico_account import STAND_INS
    from rastersar.studies.mexico_report import write_application

    picked = (f"  {name}: {without_secrets(str(layer))}" for name, layer in layers.items())
    print(STAND_INS if stand_ins else "Picked", *picked, sep="\n", end="\n\n")
    inputs = steps.input_files(GridFlags(), *layers.values())
    output = steps.results_folder(out, general, inputs, ["comparison.csv", "table2.csv"])
    regions = study.load_regions(layers)
    steps.show_layers(regions[study.HOME])
    result = study.run(regions, options, stand_ins)
    with output.writing() as folder:
        write_application(result, folder, command_line(), warned.get())
    print(result.text() + f"\n\n{sedac.download_steps()}" * stand_ins)
    steps.sign_off(output)


def simulation(
    out: Out,
    general: WithFigures,
    replications: Annotated[int, Option(metavar="N", help="The paper used 1000.")] = 200,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None:
    """The paper's Monte Carlo study, for both methods, beside the published values."""
    options = FitOptions(seed=seed, jobs=jobs)
    if not 2 <= replications <= 100_000:
        raise RasterSARError(f"replications must be from 2 to 100,000, not {replications}.")
    from rastersar.studies import monte_carlo, monte_carlo_output
    from rastersar.writers.folder import Output

    output = Output(out, general.overwrite, monte_carlo_output.FILES, kind="study").check()
    study = monte_carlo.run(replications, options.seed, options.jobs)
    with output.writing() as folder:
        monte_carlo_output.write_study(study, monte_carlo.time_fits(options.seed), folder)
    print(monte_carlo_output.as_text(study))
    print(f"\nResults are in {out}.")
