"""The features of a vector file, a table of points, or a GeoDataFrame."""

from typing import Any

import numpy as np
from pyproj import CRS

from rastersar.core.transforms import transformer
from rastersar.core.urls import is_url
from rastersar.errors import ChoiceNeededError, RasterSARError, warn
from rastersar.readers.files.archives import decompressed
from rastersar.readers.files.kinds import kind_of
from rastersar.readers.files.local import LocalFile
from rastersar.readers.files.remote import remote_file
from rastersar.readers.files.resolve import plain_text
from rastersar.readers.formats.table import table_points
from rastersar.readers.spec import LayerSpec, files_of, parse_crs
from rastersar.runtime.paths import plain_path


def read_features(
    spec: LayerSpec, files: list[LocalFile] | None = None, columns: Any = (), as_text: bool = False
) -> Any:
    """A GeoDataFrame with a CRS. `columns` are the attributes to read, or None for all.

    Those of a table of points are read as numbers, or `as_text`.
    """
    import geopandas
    import pandas as pd

    if spec.data is not None:
        table = spec.data
        if not isinstance(table, geopandas.GeoDataFrame):
            table = geopandas.GeoDataFrame(geometry=table)
    elif not (files := files or _files(spec)):
        raise RasterSARError(f"{spec.label}: no such file. Check the path.")
    else:
        first, *others = (_read(file, spec, columns, as_text) for file in files)
        others = [moved(other, first.crs) if first.crs and other.crs else other for other in others]
        table = pd.concat([first, *others], ignore_index=True)
    if table.empty:
        raise RasterSARError(f"{spec.label} has no features. Export it again.")
    if unread := int(table.geometry.isna().sum()):
        problem = f"{spec.label} has {unread} features whose geometry is missing or damaged"
        if unread == len(table):
            raise RasterSARError(f"{problem}, and no others. Export it again.")
        warn(f"{problem}, so they are left out.")
    if empty := int(table.geometry.is_empty.sum()):
        warn(f"{spec.label} has {empty} features whose geometry is empty, so they are left out.")
    table = table[~(table.geometry.isna() | table.geometry.is_empty)]
    if table.empty:
        raise RasterSARError(f"{spec.label} has no features. Export it again.")
    if "crs" in spec.keys:
        table = table.set_crs(parse_crs(spec.keys["crs"], spec.label), allow_override=True)
    placed = table.crs is not None and (table.crs.is_geographic or table.crs.is_projected)
    if not placed or (table.crs.is_geographic and np.abs(table.total_bounds[1::2]).max() > 91):
        cure = spec.having(crs="EPSG:CODE").text if spec.data is None else '.set_crs("EPSG:CODE")'
        raise RasterSARError(f"{spec.label} has no CRS that fits its coordinates. Give it: {cure}")
    return table


def _files(spec: LayerSpec) -> list[LocalFile]:
    if is_url(spec.path):
        return [remote_file(spec.path, spec.label)]
    return [LocalFile(path) for path in files_of(spec.path)]


def moved(shapes: Any, crs: CRS) -> Any:
    """A GeoDataFrame or a GeoSeries in another CRS, by the transform that the grids take."""
    import geopandas
    import shapely

    move = transformer(shapes.crs, crs).transform
    own = shapely.transform(
        shapes.geometry.to_numpy(), lambda xy: np.column_stack(move(*xy.T.copy()))
    )
    series = geopandas.GeoSeries(own, shapes.index, crs=crs, name=shapes.geometry.name)
    return shapes.set_geometry(series) if isinstance(shapes, geopandas.GeoDataFrame) else series


def _read(file: LocalFile, spec: LayerSpec, columns: Any, as_text: bool) -> Any:
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import GEOSException

    file = plain_text(decompressed(file, spec))
    if kind_of(file) == "table":
        return table_points(file.path, spec, as_text)
    try:
        with plain_path(file.path) as path:
            layers = geopandas.list_layers(path).dropna()["name"].tolist()
            layer = spec.keys.get("layer", layers[0] if len(layers) == 1 else None)
            if layers and layer not in layers:
                raise ChoiceNeededError(
                    f"{spec.label} has the layers {', '.join(layers)}.\n"
                    f"Pick one: {spec.having(layer=layers[0]).text}"
                )
            wanted = None if columns is None else list(columns)
            return geopandas.read_file(path, layer=layer, columns=wanted).set_geometry("geometry")
    except (DataSourceError, DataLayerError, GEOSException, AttributeError, ValueError, KeyError):
        raise RasterSARError(
            f"{spec.label} cannot be read: it is damaged, or not a vector file. Save it as "
            "GeoPackage, or as GeoJSON in UTF-8."
        ) from None
