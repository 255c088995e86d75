"""The layers of a QGIS project, and their styles, as XML. Writing them needs no QGIS."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from rastersar.core import metadata
from rastersar.core.grid import Grid
from rastersar.writers.colours import Scale
from rastersar.writers.gis.vectors import Vector
from rastersar.writers.sheets import Sheet
from rastersar.writers.text import render


@dataclass(frozen=True)
class ProjectLayer:
    title: str
    source: str
    style: str
    geometry: str | None  # None for a raster.
    visible: bool
    about: str
    doubts: str = ""  # Its own, beyond those of the whole result.
    is_given: bool = False  # An input or an outline, on which no doubt about the result bears.
    is_opaque: bool = False  # It covers the area, and so hides all below it.
    in_legend: bool = True  # Of the print layout.
    focus: Grid | None = None  # Where to look, if it covers only a part of the area.
    smallest_scale: float = 0  # As in 1 : 50,000. Zoomed out further, the layer is hidden.

    @property
    def abstract(self) -> str:
        return f"Warning: {self.doubts}\n\n" * bool(self.doubts) + self.about


def raster_layer(sheet: Sheet, scale: Scale, about: str, visible: bool = False) -> ProjectLayer:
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
    return ProjectLayer(
        *(sheet.dated_title, f"./{sheet.stem}.tif", style, None, visible, about),
        doubts=sheet.attrs.get(metadata.DOUBTS, ""),
        is_opaque=not scale.fades,
    )


def styled_raster(
    sheet: Sheet, scale: Scale, folder: Path, about: str, visible: bool = False
) -> ProjectLayer:
    """`raster_layer`, with the .qml that QGIS finds beside the GeoTIFF."""
    layer = raster_layer(sheet, scale, about, visible)
    (folder / f"{sheet.stem}.qml").write_text(render("style.qml", style=layer.style), "utf-8")
    return layer


def vector_layer(vector: Vector, visible: bool = True) -> ProjectLayer:
    source = f"./{vector.file}|layername={vector.table}"
    kind = vector.geometry.removeprefix("Multi").removesuffix("String")
    return ProjectLayer(vector.title, source, vector.style, kind, visible, vector.about)


def outline_layer(vector: Vector) -> ProjectLayer:
    return replace(vector_layer(vector), is_given=True, in_legend=False)
