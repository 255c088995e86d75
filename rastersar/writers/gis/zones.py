"""The sources and receptors of an attribution as a GeoPackage, and its tables as CSV."""

import csv
from collections.abc import Iterator
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from rastersar.analysis.attribution.findings import matrix_frame, percent, receptor_frame
from rastersar.analysis.attribution.labels import is_by_sector
from rastersar.core.grid import Grid
from rastersar.writers.colours import ZONE_COLOURS
from rastersar.writers.gis.qgis import ProjectLayer, vector_layer
from rastersar.writers.gis.vectors import Vector, write_vectors
from rastersar.writers.text import render, write_csv

# By dimension: the ending of a table's name, its type, and what joins the parts of a feature.
_KINDS = (
    ("points", "MultiPoint", shapely.multipoints),
    ("lines", "MultiLineString", shapely.multilinestrings),
    ("areas", "MultiPolygon", shapely.multipolygons),
)
_MARKERS = {"source": "triangle", "receptor": "circle"}
_ABOUT = {
    "source": "The places that give.",
    "receptor": "The places that receive, each with what all sources add to it.",
}


def write_zones(result: xr.Dataset, grid: Grid, folder: Path) -> list[ProjectLayer]:
    _write_table(matrix := matrix_frame(result), folder / "matrix.csv")
    if is_by_sector(result):
        shares = matrix.pivot(index="receptor", columns="source", values="share")
        shares = shares.loc[result["receptor"].values, result["source"].values]
        receptors, labels = shares.add_prefix("share_").reset_index(), [""] * len(shares)
    else:
        _write_table(receptors := receptor_frame(result), folder / "receptors.csv")
        mark = " (in doubt)" * bool(result.attrs["doubts"])
        labels = ["" if np.isnan(own) else f": {percent(own)}{mark}" for own in receptors.share]
    receptors = receptors.rename(columns={"receptor": "name"})
    sources = result["source"].values.astype(object)
    tables = {
        "receptor": receptors.assign(label=receptors["name"] + labels),
        "source": pd.DataFrame({"name": sources, "label": sources}),
    }
    vectors = [
        vector
        for role, table in tables.items()
        for vector in _vectors(role, table, result[f"{role}_outline"].values, grid)
    ]
    write_vectors(vectors, folder)
    about = "What each source adds to the mean of each receptor, and its share of that."
    table = ProjectLayer(
        "Sources and receptors (table)",
        "./matrix.csv",
        "",
        "No geometry",
        False,
        about,
        in_legend=False,
    )
    return [*map(vector_layer, vectors), table]


def _write_table(table: pd.DataFrame, path: Path) -> None:
    """Quotes and a .csvt file keep a name such as 007 as text."""
    write_csv(table, path, csv.QUOTE_NONNUMERIC)
    kinds = ("Real" if pd.api.types.is_float_dtype(kind) else "String" for kind in table.dtypes)
    path.with_suffix(".csvt").write_text(",".join(kinds) + "\n")


def _vectors(role: str, table: pd.DataFrame, outlines: np.ndarray, grid: Grid) -> Iterator[Vector]:
    """One for each kind of geometry that these zones have."""
    shapes = shapely.from_wkt([outline or None for outline in outlines])
    parts, owners = shapely.get_parts(shapes, return_index=True)
    colour = ZONE_COLOURS[role]
    rgba = ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")))
    for dimension, (kind, geometry, joined) in enumerate(_KINDS):
        if (own := shapely.get_dimensions(parts) == dimension).any():
            zones, indices = np.unique(owners[own], return_inverse=True)
            features = geopandas.GeoDataFrame(
                table.iloc[zones], geometry=list(joined(parts[own], indices=indices)), crs=grid.crs
            )
            style = render("zones.xml", kind=kind, marker=_MARKERS[role], colour=colour, rgba=rgba)
            title = f"{role.capitalize()}s ({kind})"
            yield Vector(
                "zones.gpkg", f"{role}_{kind}", title, geometry, features, style, _ABOUT[role]
            )
