"""The local drift as arrows, whose length follows the speed on the ground."""

import math
from dataclasses import dataclass

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from rastersar.core.arrays import Floats
from rastersar.core.grid import Grid
from rastersar.writers.gis.vectors import Vector
from rastersar.writers.text import render

_ACROSS = 22


@dataclass(frozen=True, eq=False)
class Arrows:
    """`steps` are in the grid's coordinates. An arrow of `key_length` has the speed in `key`."""

    table: pd.DataFrame
    steps: Floats
    key: str
    key_length: float


def drift_arrows(result: xr.Dataset, grid: Grid, stretch: float) -> Arrows:
    """`stretch` is the height of a unit of y on the map, over the width of a unit of x."""
    spacing = (grid.columns * grid.dx * grid.rows * grid.dy * stretch) ** 0.5 / _ACROSS
    down, across = (max(round(spacing / size), 1) for size in (grid.dy * stretch, grid.dx))
    some = result[["drift_east", "drift_north"]].isel(
        y=slice(down // 2, None, down), x=slice(across // 2, None, across)
    )
    table = some.drop_vars("spatial_ref").to_dataframe().dropna().reset_index()
    x, y, east, north = table[["x", "y", "drift_east", "drift_north"]].to_numpy().T
    table["bearing"], metres = grid.moved(x, y, east, north)
    table["speed"] = metres / result.attrs["step_seconds"]
    timed = result.attrs["step_seconds"] > 0
    sizes, units = (table.speed.to_numpy(), "m/s") if timed else (metres / 1000, "km a step")
    top = float(np.percentile(sizes, 90)) if len(table) else 1.0
    power = 10.0 ** math.floor(math.log10(top))
    key = max(digit * power for digit in (1, 2, 5) if digit * power <= top * (1 + 1e-9))
    steps, scale = np.column_stack([east * grid.dx, north * grid.dy]), 0.9 * across * grid.dx / top
    steps *= (scale * sizes / np.hypot(steps[:, 0], stretch * steps[:, 1]))[:, None]
    return Arrows(table, steps, f"{key:g} {units}", key * scale)


def arrow_vectors(arrows: Arrows, grid: Grid) -> list[Vector]:
    """The arrows, and their key below the area's left corner."""
    centres, (west, south, east, north) = arrows.table[["x", "y"]].to_numpy(), grid.bounds
    lines = shapely.linestrings(
        np.stack([centres - arrows.steps / 2, centres + arrows.steps / 2], 1)
    )
    left, bottom = west + 0.04 * (east - west), south - 0.012 * max(east - west, north - south)
    key = shapely.linestrings([[[left, bottom], [left + arrows.key_length, bottom]]])
    style = render("arrows.xml", field="", top=0)
    layers = (
        ("arrows", "Drift", arrows.table.drop(columns=["x", "y"]), lines, style),
        ("key", "Key to the arrows", {"label": [arrows.key]}, key, style + render("key.xml")),
    )
    about = {
        "arrows": "The way that patterns move. An arrow's length follows their speed.",
        "key": "An arrow of a stated speed.",
    }
    return [
        Vector(
            "drift.gpkg",
            name,
            title,
            "LineString",
            geopandas.GeoDataFrame(rows, geometry=list(shapes), crs=grid.crs),
            look,
            about[name],
        )
        for name, title, rows, shapes, look in layers
    ]
