"""Large simulated inputs for the memory benchmark: python -m benchmarks.big_files FOLDER"""

import sys
from pathlib import Path

import netCDF4
import numpy as np
import rasterio
from rasterio.transform import from_origin
from rasterio.windows import Window
from scipy import signal

import rastersar
from benchmarks import planted
from benchmarks.experiments import STENCILS, cloudy
from benchmarks.scale import cells, repeats

_TILED = {"driver": "GTiff", "count": 1, "dtype": "float32", "tiled": True, "bigtiff": "YES"}
_PER_DEGREE = repeats(120)
_ROWS, _COLUMNS = 180 * _PER_DEGREE, 360 * _PER_DEGREE


def global_30_seconds(folder: Path) -> None:
    """One ramp over the whole Earth, as a tiled GeoTIFF and as NetCDF."""
    place = {
        "crs": "EPSG:4326",
        "transform": from_origin(-180, 90, 1 / _PER_DEGREE, 1 / _PER_DEGREE),
    }
    size = {"height": _ROWS, "width": _COLUMNS, "compress": "deflate", "zlevel": 1}
    with (
        rasterio.open(folder / "global.tif", "w", **_TILED, **place, **size) as tiff,
        netCDF4.Dataset(folder / "global.nc", "w") as netcdf,
    ):
        for name, count, start, step in (("lat", _ROWS, 90, -1), ("lon", _COLUMNS, -180, 1)):
            netcdf.createDimension(name, count)
            centres = start + step * (np.arange(count) + 0.5) / _PER_DEGREE
            netcdf.createVariable(name, "f8", (name,))[:] = centres
        ramp = netcdf.createVariable("ramp", "f4", ("lat", "lon"), "zlib", complevel=1)
        height = ramp.chunking()[0]
        for top in range(0, _ROWS, height):
            rows = np.arange(top, min(top + height, _ROWS), dtype="float32")
            values = rows[:, None] // 10 + np.arange(_COLUMNS, dtype="float32") // 10
            tiff.write(values, 1, window=Window(0, top, _COLUMNS, len(rows)))
            ramp[top : top + len(rows)] = values


def ten_thousand_square(folder: Path) -> None:
    """A cloudy grid of 2,000 x 2,000, five times each way. `plume` is a second response."""
    stack = cloudy(cells(2000))
    kernel = 10 * planted.KINDS["chimney"](6, 1)
    stack["plume"] = stack["response"] + signal.fftconvolve(stack["x1"].values, kernel, "same")
    place = {"crs": "EPSG:3857", "transform": from_origin(-5e5, 5e5, 100, 100)}
    for name, layer in stack.items():
        values = np.tile(layer.values.astype("float32"), (5, 5))
        path = folder / f"{name}.tif"
        size = {"height": len(values), "width": len(values)}
        with rasterio.open(path, "w", **size, **_TILED, **place) as tiff:
            tiff.write(values, 1)


def year_of_days(folder: Path) -> None:
    """A response and a covariate on 365 dates of 500 x 500 cells."""
    days, side = cells(365), cells(500)
    with netCDF4.Dataset(folder / "year.nc", "w") as file:
        for name, values, units in (
            ("time", np.arange(days), "days since 2021-01-01"),
            ("lat", 50 - 0.01 * np.arange(side), "degrees_north"),
            ("lon", 0.01 * np.arange(side), "degrees_east"),
        ):
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "f8", (name,))
            axis[:], axis.units = values, units
        for name in ("response", "x1"):
            file.createVariable(name, "f4", ("time", "lat", "lon"))
        for day in range(days):
            stack = rastersar.simulate(STENCILS[5], shape=(side, side), seed=day)
            for name, layer in stack.items():
                file[name][day] = layer.values


if __name__ == "__main__":
    global_30_seconds(Path(sys.argv[1]))
    ten_thousand_square(Path(sys.argv[1]))
    year_of_days(Path(sys.argv[1]))
