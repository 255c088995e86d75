"""`rastersar transport`."""

from typing import Annotated

from typer import Argument, Option

from rastersar.cli import flags
from rastersar.cli.console import command_line, warned
from rastersar.core.urls import without_secrets
from rastersar.errors import RasterSARError


def transport(
    layer: Annotated[str, Argument(metavar="LAYER", help="One with dates: no2.nc,time=all.")],
    out: flags.Out,
    grid: flags.GridFlags,
    general: flags.WithFigures,
    radius: Annotated[
        int | None, Option(metavar="N", help="The stencil's reach. By default as far as it needs.")
    ] = None,
    window: Annotated[
        int | None, Option(metavar="CELLS", help="The side of the moving windows.")
    ] = None,
    bootstrap: Annotated[int, Option(metavar="N", help="Replicates; 0 for none.")] = 100,
    seed: Annotated[int, Option(metavar="N", help="The seed of all random draws.")] = 0,
    jobs: flags.Jobs = None,
) -> None:
    """Estimate how patterns move from date to date, and forecast the next step.

    rastersar transport era5.nc,var=tcwv,time=all --out drift
    """
    from rastersar.analysis.transport.summary import CAVEAT, drift_finding, drift_table
    from rastersar.analysis.transport.transport import transport_stack
    from rastersar.cli import steps
    from rastersar.core.tables import paragraph
    from rastersar.readers.dataset import as_stack
    from rastersar.writers.folder import Output
    from rastersar.writers.transport import FILES, write_transport

    output = Output(out, general.overwrite, FILES, steps.input_files(grid, layer)).check()
    stack = as_stack(steps.read([layer], grid))
    dated = [name for name, raster in stack.rasters.items() if raster.ndim == 3]
    if len(dated) > 1:
        shown = without_secrets(layer)
        raise RasterSARError(
            f"{shown} has the layers {', '.join(dated)}, and transport takes one. Pick it: "
            f"{shown},var={dated[0]},time=all"
        )
    result = transport_stack(stack, [*dated, *stack.rasters][0], radius, window, bootstrap, seed)
    with output.writing() as folder:
        write_transport(result, stack, folder, command_line(), warned.get())
    texts = (
        paragraph(drift_finding(result.attrs)),
        drift_table(result.attrs).text(),
        paragraph(CAVEAT),
    )
    print(*texts, sep="\n\n")
    steps.sign_off(output)
