"""Writes input files with rasterio and netCDF4 alone, so that no test reads our own writing."""

import json

import netCDF4
import numpy as np
import rasterio
from rasterio.transform import from_origin

import rastersar

# Cells of half a degree from 10 E, 50 N. No flip or shift maps the field onto itself.
FIELD = np.random.default_rng(0).integers(100, 900, (8, 12)) / 4
LON, LAT = 10.25 + np.arange(12) / 2, 49.75 - np.arange(8) / 2
TRANSFORM = from_origin(10, 50, 0.5, 0.5)


def tiff(path, values=FIELD, transform=TRANSFORM, crs="EPSG:4326", edit=None, **profile):
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = bands.shape
    profile = {"driver": "GTiff", "dtype": bands.dtype, "crs": crs} | profile
    size = {"count": count, "height": height, "width": width}
    with rasterio.open(path, "w", transform=transform, **size, **profile) as file:
        if edit:
            edit(file)
        file.write(bands)
    return str(path)


def netcdf(path, variables=None, axes=None, model="NETCDF4", **attrs):
    """`axes` maps names to values or (values, attrs). `variables` to (dims, values, attrs)."""
    axes = axes or {"lat": LAT, "lon": LON}
    if not isinstance(variables, dict):
        variables = {"field": (tuple(axes), FIELD if variables is None else variables, attrs)}
    with netCDF4.Dataset(path, "w", format=model) as file:
        for name, axis in axes.items():
            values, described = axis if isinstance(axis, tuple) else (axis, {})
            file.createDimension(name, len(values))
            _variable(file, name, (name,), values, described)
        for name, parts in variables.items():
            _variable(file, name, *parts)
    return str(path)


def _variable(file, name, dims, values, attrs):
    values, attrs = np.asarray(values), dict(attrs)
    variable = file.createVariable(
        name, values.dtype, dims, fill_value=attrs.pop("_FillValue", None)
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(attrs)
    variable[...] = values


def geojson(path, west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    collection = {"type": "FeatureCollection", "features": [feature | {"properties": {}}]}
    path.write_text(json.dumps(collection, indent=1))
    return str(path)


def layers_of(stack, folder, **profile):
    """A GeoTIFF for each layer of a stack."""
    place = {"transform": stack.rio.transform(), "crs": stack.rio.crs} | profile
    return [tiff(folder / f"{name}.tif", layer.values, **place) for name, layer in stack.items()]


def read(layer, **grid):
    [found] = rastersar.load(layer, **grid).values()
    return found


def assert_reads_as(layer, expected=FIELD, **grid):
    """On the cells of `FIELD`."""
    found = read(layer, **grid)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(found.rio.transform()[:6], TRANSFORM[:6], atol=1e-6)
    return found


def zone_of(stack, cells):
    """One polygon around a rectangle of cells."""
    import geopandas
    import shapely

    rows, columns = np.nonzero(cells)
    x, y, half = stack.x.values[columns], stack.y.values[rows], float(stack.x[1] - stack.x[0]) / 2
    box = shapely.box(x.min() - half, y.min() - half, x.max() + half, y.max() + half)
    return geopandas.GeoDataFrame({"name": ["box"]}, geometry=[box], crs=stack.rio.crs)
