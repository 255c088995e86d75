"""The features of a vector file, a table of points, or a GeoDataFrame."""

from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from rastersar.core.arrays import Floats
from rastersar.core.transforms import transformer
from rastersar.core.urls import is_url
from rastersar.errors import ChoiceNeededError, RasterSARError, warn
from rastersar.readers.files.archives import decompressed, is_zip, raster_members, unzipped
from rastersar.readers.files.kinds import has_features, kind_of, missing_sidecar
from rastersar.readers.files.local import LocalFile
from rastersar.readers.files.remote import remote_file
from rastersar.readers.files.resolve import plain_text
from rastersar.readers.formats.antimeridian import the_short_way
from rastersar.readers.spec import LayerSpec, files_of, parse_crs
from rastersar.readers.tables.headings import column_called
from rastersar.readers.tables.points import table_points
from rastersar.readers.tables.where import chosen_rows
from rastersar.runtime.paths import plain_path

FEATURE_KEYS = ("layer", "member", "crs", "where", "lon", "lat")  # Of any file of features.


def read_features(
    spec: LayerSpec, files: list[LocalFile] | None = None, as_text: bool = False
) -> Any:
    """A GeoDataFrame with a CRS, of the features that `where` keeps.

    The column that `field` names is called just as it was typed. Of a table, that column is read
    as numbers, unless `as_text`, and all others as text.
    """
    import geopandas
    import pandas as pd

    if spec.data is not None:
        table = spec.data
        if not isinstance(table, geopandas.GeoDataFrame):
            table = geopandas.GeoDataFrame(geometry=table)
        table = _chosen(table, spec)
    elif not (files := files or _files(spec)):
        raise RasterSARError(f"{spec.label}: no such file. Check the path.")
    else:
        table, *others = (_read(file, spec, as_text) for file in files)
        others = [moved(other, table.crs) if table.crs and other.crs else other for other in others]
        table = pd.concat([table, *others], ignore_index=True) if others else table
    table = _with_geometries(table, spec.label)
    crs = fitting_crs(table.crs, table.total_bounds[1::2], spec)
    table = table.set_crs(crs, allow_override=True) if "crs" in spec.keys else table
    return the_short_way(table, spec.label) if crs.is_geographic else table


def fitting_crs(declared: CRS | None, y: Floats, spec: LayerSpec) -> CRS:
    """That of the key `crs`, or else the one that is `declared`."""
    crs = parse_crs(spec.keys["crs"], spec.label) if "crs" in spec.keys else declared
    if crs is None or not (crs.is_projected or (crs.is_geographic and np.abs(y).max() <= 91)):
        cure = spec.having(crs="EPSG:CODE").text if spec.data is None else '.set_crs("EPSG:CODE")'
        raise RasterSARError(f"{spec.label} has no CRS that fits its coordinates. Give it: {cure}")
    return crs


def attributes_of(table: Any) -> list[Any]:
    """The names of its columns but the geometry."""
    return [name for name in table.columns if name != getattr(table, "active_geometry_name", None)]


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


def _with_geometries(table: Any, label: str) -> Any:
    missing, empty = table.geometry.isna().to_numpy(), table.geometry.is_empty.to_numpy()
    if missing.any():
        problem = f"{label} has {missing.sum()} features whose geometry is missing or damaged"
        if missing.all():
            raise RasterSARError(f"{problem}, and no others. Export it again.")
        warn(f"{problem}, so they are left out.")
    if empty.any():
        warn(f"{label} has {empty.sum()} features whose geometry is empty, so they are left out.")
    if (lost := missing | empty).all():
        raise RasterSARError(f"{label} has no features. Export it again.")
    return table[~lost] if lost.any() else table


def _files(spec: LayerSpec) -> list[LocalFile]:
    """GDAL reads a folder or a zip of shapefiles as one file, whose layers `layer=` picks from."""
    if is_url(spec.path):
        given = [remote_file(spec.path, spec.label)]
    else:
        given = [LocalFile(path) for path in files_of(spec.path)]
    files = []
    for file in given:
        if is_zip(file.path) and ("member" in spec.keys or not _is_for_gdal(file.path)):
            files += unzipped(file.path, spec)
        elif "member" in spec.keys:
            raise RasterSARError(f"{spec.label} is not a zip. Leave out member=.")
        else:
            files.append(file)
    return files


def _is_for_gdal(archive: Path) -> bool:
    """A lone shapefile is unpacked, so that its encoding can be told."""
    lone = [name.lower()[-4:] for name in raster_members(archive)] == [".shp"]
    return not lone and has_features(archive)


def _read(file: LocalFile, spec: LayerSpec, as_text: bool) -> Any:
    import geopandas
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import GEOSException

    file = plain_text(decompressed(file, spec))
    if kind_of(file) == "table":
        rows, places, crs = table_points(file.path, spec, as_text)
        return geopandas.GeoDataFrame(rows, geometry=geopandas.points_from_xy(*places), crs=crs)
    if "field" in spec.keys and (cause := missing_sidecar(file.path, ".dbf")):
        raise RasterSARError(f"{spec.label} has no attributes: {cause}.")
    try:
        with plain_path(file.path) as path:
            layers = geopandas.list_layers(path).dropna()["name"].tolist()
            layer = spec.keys.get("layer", layers[0] if len(layers) == 1 else None)
            if layers and layer not in layers:
                raise ChoiceNeededError(
                    f"{spec.label} has the layers {', '.join(layers)}.\n"
                    f"Pick one: {spec.having(layer=layers[0]).text}"
                )
            wanted = as_text or {"field", "where"} & set(spec.keys)
            encoding = _undeclared_utf8(file.path) if wanted else None
            table = geopandas.read_file(
                path, layer=layer, columns=None if wanted else [], encoding=encoding
            ).set_geometry("geometry")
    except (DataSourceError, DataLayerError, GEOSException, AttributeError, ValueError, KeyError):
        cause = missing_sidecar(file.path, ".shx") or (
            "it is damaged, or not a vector file. Save it as GeoPackage, or as GeoJSON in UTF-8"
        )
        raise RasterSARError(f"{spec.label} cannot be read: {cause}.") from None
    return _chosen(table, spec)


def _undeclared_utf8(path: Path) -> str | None:
    """Without a .cpg, GDAL takes a shapefile for Latin-1, which is hardly ever valid UTF-8."""
    table = path.with_suffix(".DBF" if path.suffix.isupper() else ".dbf")
    if missing_sidecar(path, ".dbf") or not missing_sidecar(path, ".cpg"):
        return None
    content = table.read_bytes()
    start = int.from_bytes(content[8:10], "little")
    names = (content[at : at + 11].partition(b"\0")[0] for at in range(32, start - 32, 32))
    text = b" ".join([*names, content[start:]]).decode(errors="replace")
    return None if text.isascii() or "\ufffd" in text else "UTF-8"


def _chosen(table: Any, spec: LayerSpec) -> Any:
    if "lon" in spec.keys:
        raise RasterSARError(f"{spec.label} has geometries of its own. Leave out lon= and lat=.")
    names = attributes_of(table)
    header = list(map(str, names))
    if spec.where:
        table = table[chosen_rows(spec, header, lambda i: table[names[i]].to_numpy(), len(table))]
    if field := spec.keys.get("field"):
        return table.rename(columns={names[column_called(field, header, spec.label)]: field})
    return table
