"""Lines and polygons that step from 178 to -178 degrees, though RFC 7946 asks that they be cut."""

from typing import Any

import numpy as np

from rastersar.core.arrays import Floats
from rastersar.errors import warn


def the_short_way(table: Any, label: str) -> Any:
    """A GeoDataFrame in degrees, whose longitudes run on past 180 where its features cross it."""
    import shapely

    shapes = table.geometry.to_numpy()
    wide = np.flatnonzero(shapely.get_dimensions(shapes) > 0)
    wide = wide[np.diff(shapely.bounds(shapes[wide])[:, ::2]).ravel() > 180]
    shapes, ways = shapes.copy(), []
    for index in wide:
        parts = shapely.get_parts(shapely.get_parts(shapes[index]))
        mended = [_mended(part) for part in parts]
        if crossing := [way for _, way in mended if way]:
            ways.append(crossing[0])
            if "short" in crossing:
                shapes[index] = shapely.geometrycollections([part for part, _ in mended])
    for way in dict.fromkeys(ways):
        cure = "add a vertex halfway" if way == "short" else "cut them at 180 degrees"
        warn(
            f"{label}: {ways.count(way):,} features step over more than 180 degrees of longitude. "
            f"They were taken to go the {way} way round the Earth. If that is wrong, {cure}."
        )
    if "short" not in ways:
        return table
    import geopandas

    series = geopandas.GeoSeries(shapes, table.index, crs=table.crs, name=table.geometry.name)
    return table.set_geometry(series)


def _mended(part: Any) -> tuple[Any, str]:
    """The part, and the way that its long steps go, if it has any."""
    import shapely

    is_area = part.geom_type == "Polygon"
    outline = shapely.get_coordinates(part.exterior if is_area else part)
    if not (turns := _turns(outline[:, 0], is_area)).any():
        return part, ""
    x = outline[:, 0] + turns
    if not is_area:
        return shapely.linestrings(x, outline[:, 1]), "short"
    # A box may well span most of the world. It is read the way that leaves it less elongated.
    short, long, height = np.ptp(x), np.ptp(outline[:, 0]), np.ptp(outline[:, 1])
    if turns[-1] or (part.is_valid and (short > 90 or short * long < height**2)):
        return part, "long"
    middle = (x.min() + x.max()) / 2
    holes = [shapely.get_coordinates(ring) for ring in part.interiors]
    holes = [hole + np.round((middle - hole[:, :1]) / 360) * [360, 0] for hole in holes]
    return shapely.Polygon(np.column_stack([x, outline[:, 1]]), holes), "short"


def _turns(x: Floats, is_area: bool) -> Floats:
    """What to add to each longitude. A vertex on the seam shows that a shape was cut there."""
    seams = (0, 360) if x.max() > 180.5 and x.min() >= 0 else (-180, 180)
    steps, on_the_seam = np.diff(x), np.isin(x.round(6), seams)
    cut = (np.logical_or if is_area else np.logical_and)(on_the_seam[:-1], on_the_seam[1:])
    if not is_area and len(x) > 2:  # Within a line, 180 and -180 are the same place.
        cut &= np.abs(steps) != 360
    crossing = (np.abs(steps) > 180) & ~cut & ((np.abs(steps) < 360) | (not is_area))
    return np.append(0.0, -360 * np.cumsum(np.sign(steps) * crossing))
