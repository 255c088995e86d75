"""`rastersar scenario`."""

from functools import partial
from typing import Annotated

from typer import Option

from rastersar.cli.flags import GridFlags, Jobs, Layers, ModelFile, Out, WithFigures


def scenario(
    model: ModelFile,
    layers: Layers,
    out: Out,
    change: Annotated[str, Option(metavar="NAME", help="The covariate that changes.")],
    grid: GridFlags,
    general: WithFigures,
    raster: Annotated[str | None, Option(metavar="LAYER", help="Its new values.")] = None,
    factor: Annotated[float | None, Option(metavar="X", help="Or what to multiply it by.")] = None,
    add: Annotated[float | None, Option(metavar="X", help="Or what to add to it.")] = None,
    inside: Annotated[
        str | None, Option(metavar="VECTOR_FILE", help="Change it only in these polygons.")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Map what a changed covariate would do to the response, spillover included.

    The result is the model's association, not a proven cause.

    rastersar scenario results/model.json results/results.nc --change pop --factor 1.5
    --inside city.gpkg --out growth
    """
    from rastersar.analysis.scenarios.scenario import scenario as what_if
    from rastersar.cli import steps
    from rastersar.model.loading import load_model
    from rastersar.model.model_json import model_file
    from rastersar.writers.scenario import scenario_chapter, scenario_table

    fitted = load_model(model)
    inputs = [model_file(model), *steps.input_files(grid, *layers, raster, inside)]
    output = steps.results_folder(out, general, inputs, ["scenario.tif"])
    stack = steps.read_for(fitted, layers, grid)
    result = what_if(
        fitted,
        stack.given().dataset(),
        change,
        raster=raster,
        factor=factor,
        add=add,
        inside=inside,
    )
    text = scenario_table(result).text()
    steps.finish(fitted, stack, output, text, partial(scenario_chapter, fitted, result))
