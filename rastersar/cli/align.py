"""`rastersar align`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rastersar.cli.flags import General, GridFlags, Jobs, Layers
from rastersar.errors import RasterSARError


def align(
    layers: Layers,
    out: Annotated[Path, Option(metavar="STACK.nc", help="The NetCDF file to write.")],
    grid: GridFlags,
    general: General,
    jobs: Jobs = None,
) -> None:
    """Put layers on one grid, and save them as a stack.

    Other commands take the stack in place of its layers; the first is the response.

    rastersar align no2.tif pop=gpw.zip,resampling=sum --bounds -105 21 -99 27 --out stack.nc
    """
    if out.suffix.lower() not in (".nc", ".nc4"):
        raise RasterSARError(f"A stack is a NetCDF file. End --out with .nc, not as {out}.")
    from rastersar.cli import steps
    from rastersar.writers.folder import check_file, writing_file
    from rastersar.writers.gis.rasters import sheets_of, write_rasters

    check_file(out, general.overwrite, steps.input_files(grid, *layers))
    sheets = sheets_of(steps.read(layers, grid))
    with writing_file(out) as path:
        write_rasters(sheets, None, path, {})
    print(f"The stack is in {out}.")
