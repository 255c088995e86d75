"""Sources and receptors, drawn over a map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.writers.colours import INK, ZONE_COLOURS
from rastersar.writers.figures.labels import literal
from rastersar.writers.figures.map_plot import shift

_MARKERS = {"source": "^", "receptor": "o"}
_MOST_NAMED = 12


def draw_zones(grid: Grid, role: str, outlines: Mapping[str, str], ax: Axes) -> None:
    """`outlines` are WKT in the grid's coordinates, by name. A few zones are named on the map."""
    shapes = shapely.from_wkt(list(outlines.values()))
    shapes = shapely.transform(shapes, lambda xy: xy - [shift(grid), 0])
    parts, colour = shapely.get_parts(shapes), ZONE_COLOURS[role]
    kinds, few = shapely.get_dimensions(parts), len(shapes) <= _MOST_NAMED
    lines = [*parts[kinds == 1], *shapely.get_rings(parts[kinds == 2])]
    paths = [shapely.get_coordinates(line) for line in lines]
    drawn = LineCollection(paths, colors=colour, linewidths=1 if few else 0.3)
    drawn.set_transform(ax.transData)
    ax.add_collection(drawn, autolim=False)
    x, y = shapely.get_coordinates(parts[kinds == 0]).T
    look: dict[str, Any] = {
        "mfc": "none",
        "mec": colour,
        "markersize": 6 if few else 3,
        "linestyle": "",
    }
    Axes.plot(ax, x, y, marker=_MARKERS[role], scalex=False, scaley=False, **look)
    ax.apply_aspect()
    halo, taken = patheffects.withStroke(linewidth=2, foreground="white"), list[Any]()
    for name, shape in zip(outlines, shapes, strict=True) if few else ():
        place = tuple(shapely.get_coordinates(shape.point_on_surface())[0])
        label = Axes.annotate(ax, "", place, (0, 5), textcoords="offset points", ha="center")
        label.set_annotation_clip(False)  # Otherwise it has no extent until it is drawn.
        label.set(color=colour, size="x-small", path_effects=[halo], **literal(name, 18))
        for rise in (5, -12, 15):  # The first place that is free, and under the title.
            label.set_position((0, rise))
            box = label.get_window_extent()
            if not box.count_overlaps(taken) and box.y1 < ax.get_window_extent().y1:
                break
        taken.append(label.get_window_extent())


def draw_spots(grid: Grid, places: Floats, values: Floats, ax: Axes) -> None:
    """Lone cells, which the eye would miss, as discs in the colours of the map."""
    [image], sizes = ax.images, np.abs(values)
    x, y = (places - [shift(grid), 0]).T
    look: dict[str, Any] = {"edgecolors": "#333", "linewidths": 0.4, "zorder": 3}
    Axes.scatter(ax, x, y, 8 + 130 * sizes / sizes.max(), image.to_rgba(values), **look)


def draw_sources(grid: Grid, places: Floats, ax: Axes) -> None:
    """As triangles that show on either end of a scale."""
    x, y = (places - [shift(grid), 0]).T
    area = float(np.clip(600 / len(places), 6, 28))
    Axes.scatter(ax, x, y, area, "white", marker="^", edgecolors="black", linewidths=0.6, zorder=3)


def draw_stations(grid: Grid, places: Floats, values: Floats | None, ax: Axes) -> None:
    """As discs in the colours of the map, or without `values` as dots."""
    [image], (x, y) = ax.images, (places - [shift(grid), 0]).T
    area = float(np.clip(3000 / len(places), 3, 26))
    if values is None:
        Axes.scatter(ax, x, y, area / 5, INK, linewidths=0, zorder=3)
    else:
        edge = "white" if image.get_array().count() else "#333"  # type: ignore[union-attr]
        look: dict[str, Any] = {"edgecolors": edge, "linewidths": area**0.5 / 8, "zorder": 3}
        Axes.scatter(ax, x, y, area, image.to_rgba(values), **look)
