"""`rastersar predict`."""

from rastersar.cli.flags import GridFlags, Jobs, Layers, ModelFile, Out, WithFigures


def predict(
    model: ModelFile,
    layers: Layers,
    out: Out,
    grid: GridFlags,
    general: WithFigures,
    jobs: Jobs = None,
) -> None:
    """Apply a saved model to other layers or another region.

    Layers are matched by name, and get the model's transforms and cell size. Without the
    response, only predicted.tif can be made; with it, that map is scored. Stated units are
    converted to the model's.

    rastersar predict results/model.json t=era5.nc,time=mean pop=gpw.zip --out north
    """
    from rastersar.cli import steps
    from rastersar.model.fitted import heading
    from rastersar.model.loading import load_model
    from rastersar.model.model_json import model_file

    fitted = load_model(model)
    inputs = [model_file(model), *steps.input_files(grid, *layers)]
    output = steps.results_folder(out, general, inputs)
    stack = steps.read_for(fitted, layers, grid)
    steps.finish(fitted, stack, output, f"Applied the model of {heading(fitted)}.", applied=True)
