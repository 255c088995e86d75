"""QGIS styles and a project, as XML. Writing them needs no QGIS."""

import math
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rastersar.core.grid import Grid
from rastersar.writers.colours import Scale
from rastersar.writers.gis.vectors import Vector
from rastersar.writers.sheets import Sheet
from rastersar.writers.stamp import stamp
from rastersar.writers.text import render


@dataclass(frozen=True)
class ProjectLayer:
    title: str
    source: str
    style: str
    geometry: str | None  # None for a raster.
    visible: bool
    smallest_scale: float = 0  # As in 1 : 50,000. Zoomed out further, the layer is hidden.


def styled_raster(sheet: Sheet, scale: Scale, folder: Path, visible: bool = False) -> ProjectLayer:
    """Write the .qml that QGIS finds beside the GeoTIFF."""
    decimals = max(2 - math.floor(math.log10(scale.high - scale.low)), 0)
    huge = max(abs(scale.low), abs(scale.high)) >= 1e7 or decimals > 6
    stops = [
        (value, colour, format(value, ".3g" if huge else f".{decimals}f"))
        for value, colour in scale.stops()
    ]
    units = f" {sheet.shown_units}" if sheet.shown_units else ""
    style = render(
        "classes.xml" if scale.classes else "raster.xml",
        scale=scale,
        stops=stops,
        units=units,
        band=sheet.shown + 1,
    )
    (folder / f"{sheet.stem}.qml").write_text(render("style.qml", style=style), "utf-8")
    return ProjectLayer(sheet.dated_title, f"./{sheet.stem}.tif", style, None, visible)


def vector_layer(vector: Vector, visible: bool = True) -> ProjectLayer:
    source = f"./{vector.file}|layername={vector.table}"
    kind = vector.geometry.removeprefix("Multi").removesuffix("String")
    return ProjectLayer(vector.title, source, vector.style, kind, visible)


def write_project(
    title: str, groups: Mapping[str, Sequence[ProjectLayer]], grid: Grid, path: Path
) -> None:
    """Groups and their layers are listed from the top of the map down."""
    west, south, east, north = grid.bounds
    margin = 0.03 * max(east - west, north - south)
    authority = grid.crs.to_authority(min_confidence=100)
    xml = render(
        "project.qgs",
        title=". ".join([title, *stamp().values()]),
        groups={name: layers for name, layers in groups.items() if layers},
        extent=(west - margin, south - margin, east + margin, north + margin),
        wkt=grid.crs.to_wkt(),
        authid=":".join(authority) if authority else "",
        crs_name=grid.crs.name,
        geographic=grid.crs.is_geographic,
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{path.stem}.qgs", xml)
