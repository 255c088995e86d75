"""A raster as a map, with boundaries, a graticule, a scale bar and a colour bar."""

import math
import textwrap
from dataclasses import replace
from typing import Any

import cartopy.crs as ccrs
import numpy as np
import shapely
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from cartopy.mpl.ticker import LatitudeFormatter, LongitudeFormatter
from matplotlib import patheffects, rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import FuncNorm, ListedColormap
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FixedLocator, MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from pyproj import Geod

from rastersar.core import metadata
from rastersar.core.arrays import Floats
from rastersar.core.grid import WGS84, Grid, unit_of
from rastersar.errors import RasterSARError
from rastersar.readers.alignment import boxes
from rastersar.writers.boundaries import boundaries
from rastersar.writers.colours import DIVERGING, Scale, robust_scale, scale_of
from rastersar.writers.figures.labels import literal
from rastersar.writers.sheets import Survey, shown_units, survey

_LINE_WIDTHS = {"states": 0.25, "countries": 0.7, "coastlines": 0.55}
_BUSY = 6  # Half the outline of the map, times this.
_NO_DATA = "#e6e6e6"
_DIVERGING_RESULTS = ("residuals", "change", "covariate_change")


def plot_map(
    raster: xr.DataArray,
    ax: Axes | None = None,
    *,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
    diverging: bool | None = None,
    cmap: str | None = None,
) -> Axes:
    """Draw a layer or a result, and return the axes.

    Parameters
    ----------
    raster
        A layer of a stack, or a result such as that of `rastersar.predict`.
    ax
        Cartopy axes in any projection, or plain ones, which then show the grid's coordinates. By
        default, a new figure in the grid's own projection.
    title
        By default the raster's `long_name`, or its name.
    limits
        The ends of the colour scale. By default robust ones.
    diverging
        Centre the scale on zero. By default for residuals and changes.
    cmap
        The name of a matplotlib colour map. By default that of `rcParams["image.cmap"]`.

    Examples
    --------
    >>> import rastersar
    >>> stack = rastersar.simulate({(1, 0): 0.5}, shape=(60, 60), coefficients=[2])
    >>> rastersar.plot_map(stack["response"], title="Simulated").get_title()
    'Simulated'
    """
    from rastersar.readers.dataset import as_stack  # The side process does without it.

    if not isinstance(raster, xr.DataArray):
        raise RasterSARError('plot_map draws one layer. Pick it, as in plot_map(stack["no2"]).')
    if diverging is None:
        diverging = str(raster.attrs.get(metadata.RESULT)).startswith(_DIVERGING_RESULTS)
    stack = as_stack(raster.to_dataset(name="raster"), with_results=True)
    if stack.dates:
        raise RasterSARError(
            f"plot_map draws one date, and this has {stack.dates}. Pick it, as in "
            "plot_map(raster.isel(time=0))."
        )
    surveyed = survey([stack.rasters["raster"]])[0]
    colours = cmap or (DIVERGING if diverging else rcParams["image.cmap"])
    scale = Scale(colours, *limits) if limits else robust_scale(surveyed, colours, diverging)
    if metadata.CLASSES in stack.attrs["raster"] and not (limits or cmap):
        scale = scale_of(surveyed, stack.attrs["raster"], colours)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="compressed").add_subplot(projection=projection(stack.grid))
    name = "" if raster.name is None else str(raster.name)
    draw_map(ax, stack.grid, surveyed, scale, shown_units(raster.attrs) or name)
    set_title(ax, str(raster.attrs.get("long_name", name)) if title is None else title, 60)
    return ax


def projection(grid: Grid) -> Any:
    """The grid's own CRS for cartopy, so that cells are drawn as they are."""
    if grid.crs.is_geographic:
        return ccrs.PlateCarree(central_longitude=shift(grid))
    crs = ccrs.Projection(grid.crs.to_wkt())
    west, south, east, north = grid.bounds
    crs.bounds = west, east, south, north
    crs.threshold = min(east - west, north - south) / 100
    return crs


def shift(grid: Grid) -> float:
    """What to take from x, so that a grid across 180 degrees is drawn in one piece."""
    west, _, east, _ = grid.bounds
    across = grid.crs.is_geographic and max(-west, east) > 180 + grid.dx
    return (west + east) / 2 if across else 0.0


def stretch(grid: Grid) -> float:
    """Height over width of a unit of the coordinates: shapes are true at the middle latitude."""
    _, south, _, north = grid.bounds
    if not grid.crs.is_geographic or grid.is_global:
        return 1.0
    return 1 / max(math.cos(math.radians((south + north) / 2)), 0.2)


def set_title(ax: Axes, title: str, width: int) -> None:
    ax.set_title("", y=1.0).set(**literal(title, width))


def draw_map(ax: Axes, grid: Grid, surveyed: Survey, scale: Scale, units: str) -> None:
    crs, left = projection(grid), shift(grid) if isinstance(ax, GeoAxes) else 0.0
    west, south, east, north = np.array(grid.bounds) - [left, 0, left, 0]
    colours: dict[str, Any] = {"cmap": scale.colours, "vmin": scale.low, "vmax": scale.high}
    if scale.power != 1:
        norm = FuncNorm((scale.bent, scale.unbent), scale.low, scale.high)
        colours = {"cmap": scale.colours, "norm": norm}
    if scale.classes:
        codes, _, shades = zip(*scale.classes, strict=True)
        colours = {"cmap": ListedColormap(shades), "vmin": -0.5, "vmax": len(codes) - 0.5}
        ranks = np.where(
            np.isnan(surveyed.preview), np.nan, np.searchsorted(codes, surveyed.preview)
        )
        surveyed = replace(surveyed, preview=ranks, low=0, high=1)
    extent = west, east, south, north
    placed: dict[str, Any] = {"transform": ax.transData}
    if isinstance(ax, GeoAxes) and ax.projection != crs:
        placed = {"transform": crs}
        image = ax.imshow(surveyed.preview, extent=extent, origin="upper", **colours, **placed)
        ax.set_global() if grid.is_global else ax.set_extent(extent, crs)
    else:
        # Past cartopy, which would resample a grid whose cells overhang a pole.
        image = Axes.imshow(ax, surveyed.preview, extent=extent, origin="upper", **colours)
        ax.set(xlim=(west, east), ylim=(south, north), aspect=stretch(grid))
    sharp = scale.classes or max(surveyed.preview.shape) < 500
    image.set_interpolation("nearest" if sharp else "antialiased")
    ax.set_facecolor(_NO_DATA)
    for kind, lines in boundaries(grid).items():
        if kind == "states" and sum(shapely.length(lines)) > _BUSY * (east - west + north - south):
            continue  # So many provinces would bury the map.
        paths = [shapely.get_coordinates(line) - [left, 0] for line in lines]
        width = _LINE_WIDTHS[kind] * (0.5 if grid.is_global else 1)
        halo = patheffects.withStroke(linewidth=width + 0.6, foreground="white", alpha=0.4)
        effects = [] if kind == "states" or grid.is_global else [halo]
        drawn = LineCollection(
            paths, colors="#222", linewidths=width, path_effects=effects, **placed
        )
        ax.add_collection(drawn, autolim=False)
    _graticule(ax, grid)
    plain = ccrs.PlateCarree() if grid.crs.is_geographic else crs
    _scale_bar(ax, getattr(ax, "projection", plain), grid)
    _colour_bar(ax, image, surveyed, scale, units)


def _degrees(grid: Grid) -> tuple[float, float, float, float]:
    if grid.crs.is_geographic:
        return grid.bounds
    return boxes.footprint(grid.bounds, grid.crs, WGS84) or (-180, -90, 180, 90)


def _graticule(ax: Axes, grid: Grid) -> None:
    look: dict[str, Any] = {"color": "#555", "alpha": 0.35, "linewidth": 0.4}
    shape = (grid.rows * grid.dy * stretch(grid)) / (grid.columns * grid.dx)
    most_across = 6 if shape < 0.7 else 5 if shape < 2 else 3
    if not isinstance(ax, GeoAxes):
        for axis, degrees in ((ax.xaxis, LongitudeFormatter), (ax.yaxis, LatitudeFormatter)):
            if grid.crs.is_geographic:
                axis.set_major_formatter(degrees())
            else:
                axis.set_label_text(unit_of(grid.crs))
        # By default, matplotlib leaves room for shorter labels than these.
        ax.xaxis.set_major_locator(MaxNLocator(most_across, steps=[1, 2, 5, 10]))
        ax.grid(**look)
        return
    west, south, east, north = _degrees(grid)
    meridians = _round_degrees(west, east, most_across)
    ax.gridlines(
        draw_labels={"bottom": "x", "left": "y"},
        xlocs=np.unique((meridians + 180) % 360 - 180),
        ylocs=_round_degrees(south, north, 6 if shape > 0.35 else 3),
        xlabel_style={"size": rcParams["xtick.labelsize"]},
        ylabel_style={"size": rcParams["ytick.labelsize"]},
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        **look,
    )


def _round_degrees(low: float, high: float, most: int) -> Any:
    steps = [1, 1.5, 2, 3, 6, 10] if high - low > 10 * most else [1, 2, 5, 10]
    return np.round(MaxNLocator(most, steps=steps).tick_values(low, high), 8)


def _scale_bar(ax: Axes, view: Any, grid: Grid) -> None:
    """True at the centre of the map, which the label says where that matters."""
    (left, right), y = ax.get_xlim(), sum(ax.get_ylim()) / 2
    step = (right - left) / 1000
    xs = (left + right) / 2 + np.array([0, step])
    lon, lat, _ = ccrs.PlateCarree().transform_points(view, xs, np.array([y, y])).T
    km_a_unit = Geod(ellps="WGS84").inv(lon[0], lat[0], lon[1], lat[1])[2] / 1000 / step
    if not km_a_unit > 0:
        return
    wanted = (right - left) * km_a_unit / 4
    power = 10.0 ** math.floor(math.log10(wanted))
    km = max(digit * power for digit in (1, 2, 5) if digit * power <= wanted)
    label = f"{km:,g} km" if km >= 1 else f"{km * 1000:g} m"
    _, south, _, north = _degrees(grid)
    if north - south > 15 and grid.crs.is_geographic:
        side = "N" if lat[0] > 0 else "S"
        label += f"\nat {abs(lat[0]):.0f}°{side}" if abs(lat[0]) >= 0.5 else "\nat the equator"
    font = FontProperties(size="x-small")
    bar = AnchoredSizeBar(
        ax.transData, km / km_a_unit, label, "lower left", 0.45, 0.5, fontproperties=font
    )
    bar.size_bar.get_children()[0].set_linewidth(1.6)
    bar.txt_label.get_children()[0].set_multialignment("center")
    bar.patch.set(alpha=0.8, edgecolor="none")
    ax.add_artist(bar)


def _colour_bar(ax: Axes, image: Any, surveyed: Survey, scale: Scale, units: str) -> None:
    box = ax.get_position().transformed(ax.figure.transSubfigure)
    inch = ax.figure.dpi / box.width
    beyond = surveyed.low < scale.low, surveyed.high > scale.high
    extend = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
    tall = max(1.1 * ax.figure.dpi / box.height, 1)  # Beside a thin strip, it overhangs.
    place = ax.inset_axes((1 + 0.09 * inch, (1 - tall) / 2, 0.12 * inch, tall))
    bar = ax.figure.colorbar(image, cax=place, extend=extend, ticks=MaxNLocator(6))
    if scale.classes:
        size = min(
            0.8 * rcParams["font.size"], tall * box.height / ax.figure.dpi * 62 / len(scale.classes)
        )
        labels = [
            textwrap.fill(label, 15, max_lines=1 + (len(scale.classes) < 9), placeholder="...")
            for _, label, _ in scale.classes
        ]
        bar.set_ticks(range(len(labels)), labels=labels, size=size, parse_math=False)
        place.tick_params(length=0)
        return
    if scale.power != 1:  # Even steps of value would crowd the top, and leave the rest bare.
        for digits in (2, 1):  # The fewest that keep them apart.
            rounded = {float(f"{value:.{digits}g}") for value, _ in scale.stops(17)[2::3]}
            if len(rounded) == 5:
                bar.locator = FixedLocator(sorted(rounded))
    bar.formatter.set_powerlimits((-3, 5))  # type: ignore[attr-defined]
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    place.yaxis.get_offset_text().set(ha="left")
    place.yaxis.set_offset_position("left")
    letters = int(tall * box.height / ax.figure.dpi * 15)
    place.yaxis.label.set(**literal(units, letters))


def draw_arrows(ax: Axes, grid: Grid, tails: Floats, steps: Floats, width: float) -> Any:
    """In the grid's coordinates, a row each. `width` is a share of the map's."""
    look: dict[str, Any] = {"color": "white", "edgecolor": "black", "linewidth": 0.4, "zorder": 3}
    look |= {"headlength": 3.5, "headaxislength": 3.2}
    x, y = (tails - [shift(grid), 0]).T
    return Axes.quiver(
        ax, x, y, *steps.T, angles="xy", scale_units="xy", scale=1, width=width, **look
    )


def draw_polygons(ax: Axes, grid: Grid, polygons: list[Any], **look: Any) -> None:
    """In the grid's coordinates, and not filled."""
    rings = map(shapely.get_coordinates, shapely.get_rings(polygons))
    paths = (Path(ring - [shift(grid), 0], closed=True) for ring in rings)
    patch = PathPatch(Path.make_compound_path(*paths), fill=False, **look)
    patch.set_transform(ax.transData)
    ax.add_artist(patch)
