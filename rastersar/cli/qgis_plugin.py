"""`rastersar qgis-plugin`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rastersar.cli.flags import General
from rastersar.errors import RasterSARError


def qgis_plugin(
    general: General,
    out: Annotated[Path, Option(metavar="FILE.zip", help="The zip to write.")] = Path(
        "rastersar.zip"
    ),
) -> None:
    """Write a plugin that puts fit, predict, scenario, attribute and transport into QGIS."""
    if out.suffix.lower() != ".zip":
        raise RasterSARError(f"A plugin is a zip. End --out with .zip, not as {out}.")
    from rastersar.writers.folder import check_file, writing_file
    from rastersar.writers.gis.plugin import program, write_plugin

    check_file(out, general.overwrite, [])
    with writing_file(out) as path:
        write_plugin(path)
    print(
        f"The plugin is in {out}. It will run {program()}\n"
        "In QGIS: Plugins > Manage and Install Plugins > Install from ZIP. The tools are then in "
        "the Processing Toolbox, under rastersar."
    )
