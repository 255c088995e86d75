"""`rastersar fit`."""

from rastersar.cli.flags import FitFlags, GridFlags, Out, ResponseAndCovariates, WithFigures


def fit(
    layers: ResponseAndCovariates, out: Out, grid: GridFlags, flags: FitFlags, general: WithFigures
) -> None:
    """Explain the first layer by the others, and find which of them spread.

    It writes a report, rasters and a QGIS project. On real layers, give --form auto.

    rastersar fit no2.tif pop=gpw.zip,resampling=sum --form auto --out results

    rastersar fit fires.tif roads.gpkg,measure=length forest.tif --family count --exposure forest
    --out results

    rastersar fit monitors.csv,field=no2,measure=mean traffic.tif --out results

    rastersar fit no2.tif plants.csv,field=nox u=era5.nc,var=u v=era5.nc,var=v --form auto
    --wind u,v --out results
    """
    options = flags.options()
    from rastersar.analysis.fitting.fit import fit_stack
    from rastersar.cli import steps

    output = steps.results_folder(out, general, steps.input_files(grid, *layers))
    stack, names, options = steps.read_to_fit(layers, grid, options)
    steps.finish(fit_stack(stack, names, options), stack, output)
